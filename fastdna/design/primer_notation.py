"""Primers as vendors and papers write them: `5'-/5Phos/ACG T*C-3'` is the bases ACGTC."""

import re

from fastdna.errors import UsageError

_PRIME = "['\u2032\u2019\u2018`\u00b4]"
_DASHES = "\\-\u2010-\u2015\u2212"
_END_MARK = re.compile(f"\\(?([35]){_PRIME}\\)?")
# IDT puts modifications between slashes, and other vendors between brackets.
_MODIFICATION = re.compile(r"/([^/]*)/|\[([^\]]*)\]")
_MODIFIED_BASES = {
    "deoxyi": "N", "di": "N", "i": "N", "inosine": "N", "deoxyu": "T", "du": "T", "u": "T",
    "me-dc": "C", "medc": "C", "hydmedc": "C", "biodt": "T", "fluort": "T", "ammc6t": "T", "ddc": "C",
}  # fmt: skip
"""Modifications that stand for a base. Inosine pairs with any, so its copies may hold any."""
_MAY_HOLD_BASE = re.compile(r"(?i).*(d[acgtiu]|moer.|super.*|nitind|2f[acgu]|amp(u)?r)")
_DECORATION = re.compile(f"[\\s\u200b\ufeff*+{_DASHES}]")  # a phosphorothioate bond, a locked base, or a separator


def primer_bases(written: str) -> str:
    """The letters from 5' to 3', in upper case. Notation that could mean several things is a `UsageError`."""
    ends = _END_MARK.findall(written)
    text = _END_MARK.sub("", written, count=2)
    if ends not in ([], ["5"], ["3"], ["5", "3"], ["3", "5"]):
        raise UsageError(f"--primers: cannot tell the ends of {written!r}; write it as 5'-ACGT-3', or just its bases")

    def bases_of(modification: re.Match[str]) -> str:
        name = (modification[1] or modification[2] or "").casefold().strip()
        sides = (_MODIFICATION.sub("", side) for side in (text[: modification.start()], text[modification.end() :]))
        is_inside = all(_DECORATION.sub("", side) for side in sides)
        if base := _MODIFIED_BASES.get(name) or _MODIFIED_BASES.get(name[1:]):  # IDT's start with 5, i or 3
            return base
        if is_inside or _MAY_HOLD_BASE.fullmatch(name) or re.fullmatch("[acgtu/]*", name):
            raise UsageError(
                f"--primers: cannot tell which bases {modification[0]} stands for in {written!r}; write them as letters"
            )
        return ""

    letters = _DECORATION.sub("", _MODIFICATION.sub(bases_of, text)).upper().replace("U", "T").replace("I", "N")
    starts_at_three = re.match(f"\\s*\\(?3{_PRIME}", written) is not None
    return letters[::-1] if starts_at_three else letters
