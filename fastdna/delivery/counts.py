"""`qc --counts`: a table with the number of reads of every oligo, in the order of the references."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdna.delivery.pools import OwnPool
from fastdna.delivery.references import References
from fastdna.delivery.tally import Tally
from fastdna.io.atomic import PathLike
from fastdna.io.writer import open_table
from fastdna.poolfile.writer import integer_column, name_column, role_column

_BATCH_ROWS = 1 << 16


def write_counts(references: References, pools: list[OwnPool], tally: Tally, path: PathLike, force: bool) -> None:
    """An oligo without a name is called as in its pool's own files, or else by its number from 1."""
    own = _own_columns(pools, len(references)) if pools else {}
    numbers = integer_column(np.arange(1, len(references) + 1)).cast(pa.string())
    names = pc.coalesce(references.names, *([own["strand"]] if own else []), numbers)
    if own and pc.all(pc.equal(names, own["strand"])).as_py():
        del own["strand"]
    table = pa.table(
        {"name": names, **own, "reads": integer_column(tally.reads), "ambiguous": integer_column(tally.ambiguous)}
    )
    with open_table(path, table.schema, force=force, format="csv" if path == "-" else None) as writer:
        for start in range(0, len(table), _BATCH_ROWS):
            writer.write(table.slice(start, _BATCH_ROWS).combine_chunks().to_batches()[0])


def _own_columns(pools: list[OwnPool], oligos: int) -> dict[str, pa.Array]:
    """Null in the rows of other oligos."""
    rows = np.concatenate([pool.rows for pool in pools])
    places = np.full(oligos, len(rows))
    places[rows] = np.arange(len(rows))
    columns = {
        "strand": [name_column(pool.manifest, pool.addresses) for pool in pools],
        "address": [integer_column(pool.addresses) for pool in pools],
        "role": [role_column(pool.manifest, pool.addresses).cast(pa.string()) for pool in pools],
    }
    return {
        name: pa.concat_arrays([*parts, pa.nulls(1, parts[0].type)]).take(integer_column(places))
        for name, parts in columns.items()
    }
