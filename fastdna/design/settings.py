"""The settings of a pool, from the values that users write."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fastdna.design import defaults
from fastdna.design.layout import Settings
from fastdna.design.primer_notation import primer_bases
from fastdna.design.primers.design import PrimerDesigner
from fastdna.errors import UsageError
from fastdna.pool.constraints import Rules
from fastdna.validation import real_number, whole_number

Pair = str | Sequence[Any]


def asks_for_design(primers: Pair | None) -> bool:
    return isinstance(primers, str) and primers.strip().lower() == "auto"


def library_primers(primers: Pair | None) -> str:
    """The value of `primers` that `--library` implies."""
    if primers is not None and not asks_for_design(primers):
        raise UsageError("--library designs a primer pair for each entry, so leave out --primers")
    return "auto"


def parse_primers(primers: Pair | None) -> tuple[str, str]:
    """`LEFT,RIGHT` or a pair. Either may be empty."""
    if primers is None:
        return "", ""
    parts = _split(primers)
    if len(parts) != 2:
        raise UsageError(f"--primers takes two sequences, LEFT,RIGHT, either of which may be empty; not {primers!r}")
    left, right = (primer_bases(str(part or "")) for part in parts)
    return left, right


def parse_motifs(avoid: Pair | None) -> tuple[str, ...]:
    parts = (part for entry in _split(avoid or ()) for part in _split(entry))
    return tuple(dict.fromkeys(motif for part in parts if (motif := part.strip().upper().replace("U", "T"))))


def parse_gc(gc: Pair) -> tuple[float, float]:
    try:
        low, high = map(float, _split(gc))
    except (TypeError, ValueError):
        raise UsageError(f"--gc must be two shares, such as 0.4,0.6, not {gc!r}") from None
    return low, high


def pool_settings(
    code: str = defaults.CODE,
    length: int = defaults.LENGTH,
    parity: float = defaults.PARITY,
    primers: Pair | None = None,
    max_run: int = defaults.MAX_RUN,
    gc: Pair = (0.4, 0.6),
    avoid: Pair | None = (),
    allow_primer_ends: bool = False,
    check_bits: int = defaults.CHECK_BITS,
    screen: bool = False,
    other_primers: Sequence[str] = (),
) -> Settings:
    length, max_run, check_bits = (
        whole_number("length", length),
        whole_number("max_run", max_run),
        whole_number("check_bits", check_bits),
    )
    pair = parse_primers(None if asks_for_design(primers) else primers)
    rules = Rules(length, *pair, max_run, parse_gc(gc), parse_motifs(avoid), not allow_primer_ends)
    if asks_for_design(primers):  # the real ones depend on the content, and these show whether the rest can work
        [(left, right)] = PrimerDesigner(rules).pairs(b"", 1)
        rules = replace(rules, left=left, right=right)
    rules = replace(rules, screen=bool(screen), other_primers=tuple(other_primers))
    return Settings(code, rules, real_number("parity", parity), check_bits)


def describe_settings(settings: Settings) -> dict[str, Any]:
    """The arguments with which `pool_settings` makes them again."""
    rules = settings.rules
    return {
        "code": settings.code,
        "length": rules.length,
        "parity": settings.parity,
        "primers": [rules.left, rules.right],
        "max_run": rules.max_run,
        "gc": list(rules.gc),
        "avoid": list(rules.avoid),
        "allow_primer_ends": not rules.avoid_primer_ends,
        "check_bits": settings.check_bits,
        # Absent unless they are used, so that earlier releases can still take the rest as their own arguments.
        **({"screen": True} if rules.screen else {}),
        **({"other_primers": list(rules.other_primers)} if rules.other_primers else {}),
    }


def _split(value: Pair) -> Sequence[Any]:
    return value.split(",") if isinstance(value, str) else value
