"""Codes by name. A code's module loads only when it is asked for."""

import math
from importlib import import_module
from typing import Any

from fastdna.codes.base import Code
from fastdna.kernels.planes import MAX_CODE_LENGTH
from fastdna.typing import CodeName
from fastdna.validation import checked_integer

CODES = {
    "edit": ("edit", "EditCode"),
    "indel": ("indel", "IndelCode"),
    "gc": ("gc", "GCBalancedCode"),
    "nucleotide": ("nucleotide", "NucleotideEditCode"),
    "burst": ("burst", "BurstCode"),
    "edit-b": ("edit_b", "EditBCode"),
    "vt": ("vt", "VTCode"),
    "levenshtein": ("levenshtein", "LevenshteinCode"),
    "svt": ("svt", "SVTCode"),
    "tenengolts": ("tenengolts", "TenengoltsCode"),
    "qary-indel": ("qary_indel", "QaryIndelCode"),
}
"""Each name's module and class."""
_MAX_EXTRA_SYMBOLS = 1 << 14  # far beyond any redundancy, since a large class or burst needs a long code


def code_class(name: str) -> type[Code]:
    if name not in CODES:
        raise ValueError(f"code must be one of {', '.join(CODES)}, not {name!r}")
    module, class_name = CODES[name]
    return getattr(import_module(f"fastdna.codes.{module}"), class_name)


def get_code(
    name: CodeName, n: int | None = None, *, message_bytes: int | None = None, message_bits: int | None = None,
    **parameters: Any,
) -> Code:  # fmt: skip
    """The code of that name with codewords of length `n`. Further parameters go by keyword: `a=`, `b=`, `q=`, ...

    Given `message_bytes` or `message_bits` in place of `n`, it is the shortest whose messages hold at least so much.

    >>> get_code("edit", message_bytes=32)
    EditCode(n=137, a=0)
    """
    constructor: Any = code_class(name)
    if sum(size is not None for size in (n, message_bytes, message_bits)) != 1:
        raise TypeError("give exactly one of n, message_bytes and message_bits")
    if n is not None:
        return constructor(n, **parameters)
    if message_bytes is not None:
        message_bits = 8 * checked_integer("message_bytes", message_bytes, 1, MAX_CODE_LENGTH)
    return _shortest(constructor, checked_integer("message_bits", message_bits, 1, 8 * MAX_CODE_LENGTH), parameters)


def _shortest(constructor: Any, message_bits: int, parameters: dict[str, Any]) -> Code:
    """Codes lack some lengths, and hold fewer bits just past a power of two, so each length is tried in turn."""
    usual_q = (constructor.__init__.__kwdefaults__ or {}).get("q", 4 if constructor.dna else 2)
    first = math.ceil(message_bits / math.log2(checked_integer("q", parameters.get("q", usual_q), 2, 256)))
    refusal = None
    for n in range(first, first + _MAX_EXTRA_SYMBOLS):
        try:
            if (code := constructor(n, **parameters)).message_bits >= message_bits:
                return code
        except ValueError as error:
            refusal = error
    raise ValueError(f"no {constructor.name} code with these parameters holds {message_bits:,} bits: {refusal}")
