"""`decode --partial`: what was recovered, and which of its bytes can be trusted."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from fastdna.decoder.store.pool_strands import PoolStrands
from fastdna.io.atomic import PathLike, atomic_output, staged_output
from fastdna.io.remote.storage import extended
from fastdna.pool.layout import SALT_BYTES
from fastdna.runtime.executor import Executor, Resources
from fastdna.runtime.report import Report
from fastdna.runtime.scratch import scratch_errors, scratch_file

STATES = ("verified", "unverified", "missing")
MAX_RANGES_REPORTED = 10_000


class Span(NamedTuple):
    """Bytes from `start` up to but not including `stop`."""

    start: int
    stop: int
    state: str


def partial_names(output: PathLike) -> tuple[str, str]:
    """Of the content, and of the table of its ranges."""
    return extended(output, ".partial"), extended(output, ".partial.ranges.tsv")


def salvage_names(output: PathLike) -> tuple[str, str]:
    """Of the folder of whole files, and of the table of every file's state."""
    return extended(output, ".partial.files"), extended(output, ".partial.files.tsv")


def write_partial(strands: PoolStrands, output: PathLike, force: bool, executor: Executor) -> Report:
    """Write the two files, and for a folder its whole files too. Returns their entry in the report."""
    content, table = partial_names(output)
    with executor.output_path(content, force) as content_place, executor.output_path(table, force) as table_place:
        entry = executor.run(_write, (strands, content_place, table_place))
    entry = {"path": content, "ranges_path": table, "compressed": strands.manifest.expanded_size is not None, **entry}
    if strands.manifest.kind == "folder":
        folder, listing = salvage_names(output)
        with staged_output(folder, force, folder=True) as temporary, executor.output_path(listing, force) as place:
            files = executor.near(temporary).run(_salvage, (strands, temporary, place))
        entry.update(files_path=folder, files_table_path=listing, files=files)
    return entry


def describe_partial(partial: Report) -> Iterator[str]:
    """Sentences on what `write_partial` saved."""
    if not partial["bytes"]["verified"] + partial["bytes"]["unverified"]:
        cause = ": compressed content comes only in whole frames, and none is" * partial.get("compressed", False)
        yield f"Nothing could be saved{cause}, so {partial['path']} holds only zeros."
        return
    sizes = ", ".join(f"{size:,} {state}" for state, size in partial["bytes"].items())
    yield f"Wrote {partial['path']} (bytes: {sizes}); {partial['ranges_path']} lists the ranges."
    if "files" in partial:
        whole, table = partial["files"]["whole"], partial["files_table_path"]
        saved = f"{partial['files_path']} holds the {whole:,} that are whole" if whole else "none could be saved whole"
        yield f"Of the folder's files, {saved}; {table} gives the state of each."


def _salvage(task: tuple[PoolStrands, Path, tuple[PathLike, bool]], resources: Resources) -> dict[str, int]:
    from fastdna.decoder.restore.salvage import salvage_files

    strands, folder, table_place = task
    with scratch_file(resources.scratch) as archive, atomic_output(*table_place) as table:
        with scratch_errors(resources.scratch):
            spans = list(_write_spans(strands, archive, resources))
        came = _merged(span._replace(state="present") if span.state != "missing" else span for span in spans)
        present = [(start, stop) for start, stop, state in came if state == "present"]
        verified = [(start, stop) for start, stop, state in spans if state == "verified"]
        return salvage_files(archive, strands.manifest.content_size, (present, verified), folder, table, resources)


def _write_spans(strands: PoolStrands, target: BinaryIO, resources: Resources) -> Iterator[Span]:
    is_compressed = strands.manifest.expanded_size is not None
    return _merged(_write_expanded(strands, target, resources) if is_compressed else _write_stored(strands, target))


def _write(task: tuple[PoolStrands, tuple[PathLike, bool], tuple[PathLike, bool]], resources: Resources) -> Report:
    strands, content_place, table_place = task
    entry: Report = {"bytes": dict.fromkeys(STATES, 0), "ranges": {state: [] for state in STATES}, "ranges_cut": False}
    with atomic_output(*content_place) as content, atomic_output(*table_place) as table:
        table.write(b"start\tstop\tstate\n")
        for start, stop, state in _write_spans(strands, content, resources):
            table.write(f"{start}\t{stop}\t{state}\n".encode())
            entry["bytes"][state] += stop - start
            if len(entry["ranges"][state]) < MAX_RANGES_REPORTED:
                entry["ranges"][state].append([start, stop])
            else:
                entry["ranges_cut"] = True
    return entry


def _write_stored(strands: PoolStrands, target: BinaryIO) -> Iterator[Span]:
    """Write the stored bytes, with zeros for the missing ones, and yield their spans in order.

    A block that decoded is verified. In any other block, a strand has been checked only by its seal.
    """
    layout, size, done = strands.manifest.layout, strands.manifest.stored_size, 0
    target.truncate(size)
    for partition in strands.seen_partitions:
        votes = strands.votes(partition)
        for block, rows in strands.block_rows(partition):
            if not (place := layout.byte_range(block, size)):
                continue
            yield Span(done, place.start, "missing")
            target.seek(place.start)
            done = place.stop
            if block in strands.verified:
                target.write(strands.verified[block].read().data)
                yield Span(place.start, place.stop, "verified")
                continue
            target.write(votes.payloads(rows, layout.payload_bytes).reshape(-1)[: len(place)].data)
            was_read = votes.reads[rows] > 0
            firsts = np.flatnonzero(np.diff(was_read, prepend=~was_read[0]))
            edges = np.minimum(place.start + np.append(firsts, len(was_read)) * layout.payload_bytes, done).tolist()
            yield from map(Span, edges, edges[1:], np.where(was_read[firsts], "unverified", "missing").tolist())
    yield Span(done, size, "missing")


def _write_expanded(strands: PoolStrands, target: BinaryIO, resources: Resources) -> Iterator[Span]:
    """The same for compressed content. Only whole frames can be expanded, and each has a checksum of its own."""
    from fastdna.content.zstd_frames import salvage

    manifest, threads = strands.manifest, resources.threads
    size, salt = manifest.content_size, manifest.digest[:SALT_BYTES]
    target.truncate(size)
    with scratch_file(resources.scratch) as file:
        with scratch_errors(resources.scratch):
            spans = list(_merged(_write_stored(strands, file)))
        verified = [(start, stop) for start, stop, state in spans if state == "verified"]
        restored = salvage(file, target, salt, size, [(0, manifest.stored_size)], threads=threads)
        trusted = salvage(file, target, salt, size, verified, threads=threads)
    edges = np.unique([0, size, *np.ravel(restored), *np.ravel(trusted)]).astype(np.int64)
    # An edge lies inside a list of ranges if an odd number of their ends are at or before it.
    depths = sum(np.searchsorted(np.ravel(ranges), edges[:-1], "right") % 2 for ranges in (restored, trusted))
    return map(Span, edges.tolist(), edges[1:].tolist(), np.array(STATES[::-1])[depths].tolist())


def _merged(spans: Iterable[Span]) -> Iterator[Span]:
    for state, job in groupby((span for span in spans if span.start < span.stop), key=lambda span: span.state):
        alike = list(job)
        yield Span(alike[0].start, alike[-1].stop, state)
