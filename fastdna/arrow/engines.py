"""Codes inside the queries of Polars and DuckDB. Each engine calls them batch by batch, on its own threads."""

from typing import Any

import pyarrow as pa

from fastdna.arrow.coders import AnyCode, RowCoder, RowDecoder, RowEncoder
from fastdna.columns.sources import table_or_column

_SQL_TYPES = {pa.string(): "VARCHAR", pa.uint8(): "UTINYINT", pa.int32(): "INTEGER"}


def encode_expression(code: AnyCode, column: Any = None) -> Any:
    """A Polars expression, named `sequence`, for the strands of a column or of another expression.

    The default column is `message` for a code and `value` for a `RecordCodec`.
    """
    return _expression(RowEncoder(code), column).alias("sequence")


def decode_expression(code: AnyCode, column: Any = None) -> Any:
    """A Polars expression, named `decoded`, for a struct with the columns that `decode_batches` adds.

    `.struct.unnest()` makes columns of them. The default column of reads is `sequence`.
    """
    return _expression(RowDecoder(code), column).alias("decoded")


def register_functions(code: AnyCode, connection: Any = None, *, prefix: str = "dna") -> None:
    """Give a DuckDB connection, or the default one, the SQL functions PREFIX_encode and PREFIX_decode.

    The first takes a BLOB. The second gives a struct with the columns that `decode_batches` adds.
    """
    import duckdb

    encoder, decoder = RowEncoder(code), RowDecoder(code)
    strand = _sql_type(encoder.added.types[0])
    decoded = f"STRUCT({', '.join(f'{field.name} {_sql_type(field.type)}' for field in decoder.added)})"
    for name, function, taken, given in (
        ("encode", lambda cells: _converted(encoder, cells), "BLOB", strand),
        ("decode", lambda cells: _converted(decoder, cells), strand, decoded),
    ):
        (connection or duckdb).create_function(
            f"{prefix}_{name}", function, [taken], given, type="arrow", null_handling="special"
        )


def _expression(coder: RowCoder, column: Any) -> Any:
    import polars as pl

    def convert(cells: pl.Series) -> pl.Series:
        return pl.Series(_converted(coder, cells))

    cells = column if isinstance(column, pl.Expr) else pl.col(column or coder.usual_column)
    return cells.map_batches(convert, convert(pl.Series([], dtype=pl.Binary)).dtype, is_elementwise=True)


def _converted(coder: RowCoder, cells: Any) -> pa.Array:
    """The one added column, or a struct of several."""
    added = coder.convert(table_or_column(cells))
    return added[0] if len(added) == 1 else pa.StructArray.from_arrays(added, coder.added.names)


def _sql_type(kind: pa.DataType) -> str:
    return _SQL_TYPES.get(kind, "BLOB")
