"""Codes by name. A code's module loads only when it is asked for."""

from importlib import import_module
from typing import Any

from fastdna.codes.base import Code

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


def code_class(name: str) -> type[Code]:
    if name not in CODES:
        raise ValueError(f"code must be one of {', '.join(CODES)}, not {name!r}")
    module, class_name = CODES[name]
    return getattr(import_module(f"fastdna.codes.{module}"), class_name)


def get_code(name: str, n: int, **parameters: Any) -> Code:
    """The code of that name with codewords of length `n`. Further parameters go by keyword: `a=`, `b=`, `q=`, ..."""
    constructor: Any = code_class(name)
    return constructor(n, **parameters)
