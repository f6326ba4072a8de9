"""`Code.encode` and `Code.decode` for Arrow columns, on their buffers."""

from fastdna.arrow.coding import decode, encode

__all__ = ["decode", "encode"]
