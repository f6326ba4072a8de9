"""Put data into DNA and get it back."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fastdna import codes
from fastdna.errors import FastDNAError, InputError, NotEnoughReadsError, UsageError
from fastdna.version import __version__

if TYPE_CHECKING:
    from fastdna import arrow as arrow
    from fastdna import reads as reads
    from fastdna import reports as reports
    from fastdna import typing as typing
    from fastdna.codes import BurstCode as BurstCode
    from fastdna.codes import EditBCode as EditBCode
    from fastdna.codes import EditCode as EditCode
    from fastdna.codes import GCBalancedCode as GCBalancedCode
    from fastdna.codes import IndelCode as IndelCode
    from fastdna.codes import LevenshteinCode as LevenshteinCode
    from fastdna.codes import NucleotideEditCode as NucleotideEditCode
    from fastdna.codes import QaryIndelCode as QaryIndelCode
    from fastdna.codes import SVTCode as SVTCode
    from fastdna.codes import TenengoltsCode as TenengoltsCode
    from fastdna.codes import VTCode as VTCode
    from fastdna.codes.base import Code as Code
    from fastdna.codes.registry import get_code as get_code
    from fastdna.codes.results import Decoded as Decoded
    from fastdna.codes.results import ListDecoded as ListDecoded
    from fastdna.codes.results import Status as Status
    from fastdna.jobs.bench import bench as bench
    from fastdna.jobs.bundle import bundle as bundle
    from fastdna.jobs.compile import compile as compile
    from fastdna.jobs.convert import convert as convert
    from fastdna.jobs.decode import decode as decode
    from fastdna.jobs.decode_bytes import decode_bytes as decode_bytes
    from fastdna.jobs.encode import encode as encode
    from fastdna.jobs.encode_bytes import encode_bytes as encode_bytes
    from fastdna.jobs.inspect import inspect as inspect
    from fastdna.jobs.plan import plan as plan
    from fastdna.jobs.qc import qc as qc
    from fastdna.jobs.rows import decode_rows as decode_rows
    from fastdna.jobs.rows import encode_rows as encode_rows
    from fastdna.jobs.simulate import simulate as simulate
    from fastdna.jobs.simulate import simulate_table as simulate_table
    from fastdna.jobs.sweep import sweep as sweep
    from fastdna.kernels.sequences import Sequences as Sequences
    from fastdna.records.codec import RecordCodec as RecordCodec

# Numba takes half a second to import, so every name that needs it loads on first use.
_HOMES = {
    **dict.fromkeys(codes.__all__, "fastdna.codes"),
    "Code": "fastdna.codes.base",
    "Decoded": "fastdna.codes.results",
    "ListDecoded": "fastdna.codes.results",
    "Status": "fastdna.codes.results",
    "get_code": "fastdna.codes.registry",
    "Sequences": "fastdna.kernels.sequences",
    "RecordCodec": "fastdna.records.codec",
    "simulate": "fastdna.jobs.simulate",
    "bench": "fastdna.jobs.bench",
    "compile": "fastdna.jobs.compile",
    "encode": "fastdna.jobs.encode",
    "decode": "fastdna.jobs.decode",
    "encode_bytes": "fastdna.jobs.encode_bytes",
    "decode_bytes": "fastdna.jobs.decode_bytes",
    "simulate_table": "fastdna.jobs.simulate",
    "sweep": "fastdna.jobs.sweep",
    "convert": "fastdna.jobs.convert",
    "inspect": "fastdna.jobs.inspect",
    "plan": "fastdna.jobs.plan",
    "qc": "fastdna.jobs.qc",
    "bundle": "fastdna.jobs.bundle",
    "encode_rows": "fastdna.jobs.rows",
    "decode_rows": "fastdna.jobs.rows",
}
_SUBMODULES = ("arrow", "reads", "reports", "typing")

__all__ = ["FastDNAError", "InputError", "NotEnoughReadsError", "UsageError", "__version__", "codes", *_HOMES]
__all__.remove("compile")  # `from fastdna import *` must not hide Python's own


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in _SUBMODULES:
        return import_module(f"fastdna.{name}")
    raise AttributeError(f"module 'fastdna' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_HOMES, *_SUBMODULES})
