"""The codes of Cai, Chee, Gabrys, Kiah and Nguyen, one module a construction. Each loads on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fastdna.codes.burst import BurstCode as BurstCode
    from fastdna.codes.edit import EditCode as EditCode
    from fastdna.codes.edit_b import EditBCode as EditBCode
    from fastdna.codes.gc import GCBalancedCode as GCBalancedCode
    from fastdna.codes.indel import IndelCode as IndelCode
    from fastdna.codes.levenshtein import LevenshteinCode as LevenshteinCode
    from fastdna.codes.nucleotide import NucleotideEditCode as NucleotideEditCode
    from fastdna.codes.qary_indel import QaryIndelCode as QaryIndelCode
    from fastdna.codes.svt import SVTCode as SVTCode
    from fastdna.codes.tenengolts import TenengoltsCode as TenengoltsCode
    from fastdna.codes.vt import VTCode as VTCode

_HOMES = {
    "BurstCode": "burst",
    "EditCode": "edit",
    "EditBCode": "edit_b",
    "GCBalancedCode": "gc",
    "IndelCode": "indel",
    "LevenshteinCode": "levenshtein",
    "NucleotideEditCode": "nucleotide",
    "QaryIndelCode": "qary_indel",
    "SVTCode": "svt",
    "TenengoltsCode": "tenengolts",
    "VTCode": "vt",
}

__all__ = [*_HOMES]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"fastdna.codes.{_HOMES[name]}"), name)
    if name == "parts":
        return import_module("fastdna.codes.parts")
    raise AttributeError(f"module 'fastdna.codes' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "parts"])
