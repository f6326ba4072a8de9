"""Codes and `RecordCodec` on Arrow data: whole columns, lazy streams, Polars expressions and DuckDB functions."""

from fastdna.arrow.coding import decode, encode
from fastdna.arrow.engines import decode_expression, encode_expression, register_functions
from fastdna.arrow.streams import decode_batches, encode_batches

__all__ = [
    "decode",
    "decode_batches",
    "decode_expression",
    "encode",
    "encode_batches",
    "encode_expression",
    "register_functions",
]
