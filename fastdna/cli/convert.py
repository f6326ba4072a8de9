from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from typer import Argument, Option

from fastdna.cli import options
from fastdna.cli.display import run_job


def command(
    pool: Annotated[list[str], Argument(metavar="POOL", help="A pool's files or folder, or - for standard input.")],
    output: options.PoolOutput,
    format: options.PoolFormat = None,
    vendor: options.Vendor = None,
    split: Annotated[int, Option(metavar="N", help="Spread the strands evenly over N sub-pools.")] = 1,
    only: Annotated[str | None, Option(metavar="NAME", help="Write only this entry of a library.")] = None,
    unread: Annotated[
        str | None, Option(metavar="COUNTS", help="Write only the strands with no read in a table of qc --counts.")
    ] = None,
    parquet_compression: options.ParquetCompression = None,
    threads: options.Threads = None,
    tmp: options.Tmp = None,
    report: options.Report = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Write a pool in another format, as an order form, or in parts."""
    arguments = {name: value for name, value in locals().items() if name != "quiet"}
    from fastdna.jobs.convert import convert

    run_job(lambda progress: convert(**arguments, progress=progress), _summary, quiet)


def _summary(report: Mapping[str, Any]) -> Iterator[str]:
    outputs = report["outputs"]
    ids, strands = [pool["id"] for pool in report["pools"]], sum(output["strands"] for output in outputs)
    written = f"Wrote {strands:,} strands of " + (
        f"pool {' and '.join(ids)}" if len(ids) < 4 else f"{len(ids):,} pools"
    )
    if len(outputs) == 1:
        yield f"{written}."
        return
    yield f"{written} to {outputs[0]['path']} ... {outputs[-1]['path']}."
    if spare := report["sub_pools_to_spare"]:
        yield f"Its parity covers the loss of any {spare} of them, if the rest are read whole."
    else:
        yield "Its parity does not cover the loss of one of them: for that, split further or raise --parity."
