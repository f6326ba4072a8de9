"""The folder of `decode --work`: a checkpoint for each shard of the input, which later runs need not read again.

A checkpoint keeps every read of its shard, either as a verified strand or as it came. It counts only once its record is
written. The record names the inputs and the release that read them, and has a checksum of every file and of itself.
"""

import json
import os
import re
import uuid
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from fastdna.decoder.batches import Batch
from fastdna.decoder.inputs.sources import FileSource, ReadSource, shards_of
from fastdna.decoder.scan.driver import ScanTask, scan_batches
from fastdna.decoder.scan.input_digest import ReadsDigest
from fastdna.decoder.scan.result import ScanResult
from fastdna.decoder.store.reads import ReadSegment
from fastdna.decoder.store.strands import Partitions
from fastdna.decoder.types import PoolSpec
from fastdna.errors import FastDNAError
from fastdna.io.atomic import PathLike, atomic_output, remove_folder
from fastdna.io.remote.storage import Location, Url, locate, read_range
from fastdna.io.remote.urls import is_url, shown
from fastdna.io.source import Source
from fastdna.pool.manifest import parse_manifest
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.runtime.executor import Executor, Resources
from fastdna.runtime.partitioned import Partitioned
from fastdna.runtime.scratch import Blob, scratch_errors
from fastdna.runtime.system import try_lock
from fastdna.version import __version__

_FOLDER_PREFIX = "fastdna-share-"
_RECORD = "done.json"
_LAYOUT = 4
"""Raise this when the record or a segment changes, so that older checkpoints are not misread."""
_PLAIN_FIELDS = ("pairs", "merged_pairs", "damage", "is_cut_short", "reads_by_input")
_CHUNK_BYTES = 1 << 20

Identity = list[list[Any]]
"""For each file of a shard: its path, size, marks of change, and part. It is empty for a stream."""


@dataclass(frozen=True, eq=False)
class Checkpoint:
    identity: Identity
    digest: ReadsDigest
    scan: ScanResult


@dataclass
class ResumePlan:
    """How the checkpoints of earlier runs bear on this run's inputs."""

    remaining: list[ReadSource]
    """The shards that have no checkpoint."""
    reused: list[Checkpoint] = field(default_factory=list)
    """Those of shards that this run names."""
    of_other_inputs: list[Checkpoint] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@contextmanager
def open_work(path: PathLike | None) -> Iterator[Location | None]:
    """The folder, made if need be, and locked against other runs. A store has no locks."""
    if path is None:
        yield None
        return
    folder = locate(path).absolute()
    with ExitStack() as stack:
        with scratch_errors(folder):
            folder.mkdir(parents=True, exist_ok=True)
            is_ours = isinstance(folder, Url) or try_lock(stack.enter_context((folder / ".fastdna-lock").open("ab")))
        if not is_ours:
            raise FastDNAError(f"another decode is using --work {path}; wait for it, or name another folder")
        yield folder


def load_checkpoints(work: Location, sources: Sequence[ReadSource], executor: Executor) -> ResumePlan:
    shards = [shard for source in sources for shard in shards_of(source)]
    identities = [_identity(shard) for shard in shards]
    named_files = {file[0] for identity in identities for file in identity}
    named_shards = {json.dumps(identity) for identity in identities if identity}
    plan, loaded = ResumePlan([]), set()
    folders = sorted(
        (one for one in work.iterdir() if re.fullmatch(_FOLDER_PREFIX + "[0-9a-f]{32}", one.name)), key=str
    )
    found = executor.map(_load, folders, 4 * _CHUNK_BYTES)
    for checkpoint in sorted(found, key=_precedence):
        if isinstance(checkpoint, str):
            plan.warnings.append(f"some work in {work} is not used: {checkpoint}")
        elif checkpoint is None or (key := json.dumps(checkpoint.identity)) in loaded:
            continue
        elif key in named_shards:
            if not checkpoint.scan.is_cut_short:  # that may have been a passing fault of the disk, so read it again
                plan.reused.append(checkpoint)
                loaded.add(key)
        elif any(file[0] in named_files for file in checkpoint.identity):
            changed = checkpoint.identity[0][0]
            plan.warnings.append(f"some work in {work} is not used: {changed} or its pairing has changed")
        else:
            plan.of_other_inputs.append(checkpoint)
            loaded.update([key] if checkpoint.identity else [])
    plan.remaining = [shard for shard, one in zip(shards, identities, strict=True) if json.dumps(one) not in loaded]
    return plan


def _precedence(found: Checkpoint | str | None) -> tuple[bool, str]:
    """An input that was once cut short may since have been read whole, so the whole ones come first, by name."""
    return (found.scan.is_cut_short, json.dumps(found.identity)) if isinstance(found, Checkpoint) else (False, "")


def scan_to_checkpoints(
    shards: Sequence[ReadSource], pool: PoolSpec | None, work: Location, executor: Executor
) -> list[Checkpoint]:
    return list(executor.map_exclusive(_scan_and_keep, (_CheckpointTask([shard], pool, work) for shard in shards)))


def without_copies(checkpoints: Sequence[Checkpoint]) -> tuple[list[Checkpoint], list[str]]:
    """Leave out each input whose reads are exactly those of an input before it, and return a warning for each."""
    by_input: dict[tuple[Any, ...], list[Checkpoint]] = {}
    for number, checkpoint in enumerate(checkpoints):
        by_input.setdefault(tuple(file[0] for file in checkpoint.identity) or (number,), []).append(checkpoint)
    kept, warnings, names_by_digest = [], [], dict[ReadsDigest, str]()
    for shards in by_input.values():
        shards.sort(key=lambda shard: [file[-1] or [] for file in shard.identity])
        digest = sum((shard.digest for shard in shards), ReadsDigest())
        name = " and ".join(file[0] for file in shards[0].identity) or "a stream"
        if digest.rows and digest in names_by_digest:
            warnings.append(f"{name} holds the same reads as {names_by_digest[digest]}, so they are counted once")
        else:
            names_by_digest[digest] = name
            kept += shards
    return kept, warnings


def _identity(shard: ReadSource) -> Identity:
    return [_file_identity(source) for source in shard.files] if isinstance(shard, FileSource) else []


def _file_identity(source: Source) -> list[Any]:
    if is_url(source.path):
        name, version = shown(source.path), [*(source.version or ())]
    else:
        status = os.stat(source.path)
        # On Windows, st_ctime is the time of creation, so the first bytes stand in for it.
        mark = zlib.crc32(read_range(locate(source.path), 0, _CHUNK_BYTES)) if os.name == "nt" else status.st_ctime_ns
        name, version = os.path.realpath(source.path), [status.st_size, status.st_mtime_ns, mark]
    return ["/".join([name, *source.inner_path]), *version, source.part and list(source.part)]


@dataclass(frozen=True)
class _CheckpointTask(ScanTask):
    work: Location


def _scan_and_keep(task: _CheckpointTask, resources: Resources) -> Checkpoint:
    [shard], folder, digests = task.sources, task.work / f"{_FOLDER_PREFIX}{uuid.uuid4().hex}", []
    identity = _identity(shard)

    def batches() -> Iterator[Batch]:
        for batch in filter(len, shard.batches()):
            digests.append(ReadsDigest.of(batch))
            yield batch

    with scratch_errors(folder):
        folder.mkdir()
    try:
        scan = scan_batches(batches(), task.pool, replace(resources, scratch=folder, must_spill=True))
        scan.add_logs([shard])
        checkpoint = Checkpoint(identity, sum(digests, ReadsDigest()), scan)
        record = json.dumps(_record(checkpoint)).encode()
        with atomic_output(folder / _RECORD) as file:
            file.write(b"[%d, %b]" % (zlib.crc32(record), record))
    except BaseException:
        remove_folder(folder)
        raise
    return checkpoint


def _record(checkpoint: Checkpoint) -> dict[str, Any]:
    def file_of(blob: Blob) -> list[Any]:
        assert isinstance(blob.content, Location)
        return [blob.content.name, blob.nbytes, _checksum(blob.content)]

    scan, pool = checkpoint.scan, checkpoint.scan.pool
    return {
        "fastdna_version": __version__,
        "layout": _LAYOUT,
        "inputs": checkpoint.identity,
        "digest": asdict(checkpoint.digest),
        "pool": pool and {"manifest": pool.manifest.body.hex(), "amplicon": asdict(pool.amplicon)},
        "tally": scan.tally.tolist(),
        "edits": scan.edits.tolist(),
        "strands": [file_of(segment.blob) for segment in scan.strands],
        "undecoded": [[*file_of(segment.blob), segment.rows] for segment in scan.undecoded],
        "others": {name: getattr(scan, name) for name in _PLAIN_FIELDS},
    }


def _load(folder: Location, resources: Resources) -> Checkpoint | str | None:
    """A checkpoint, or the reason why it cannot be trusted. One that a crash left unfinished is removed."""
    if not (folder / _RECORD).exists():
        if not isinstance(folder, Url):  # without a lock, another run may still be writing it
            remove_folder(folder)
        return None
    with suppress(OSError, ValueError, TypeError, KeyError):
        checksum, record = json.loads((folder / _RECORD).read_bytes())
        if (record["fastdna_version"], record.get("layout")) != (__version__, _LAYOUT):
            return f"fastdna {record['fastdna_version']} made it"
        files = [*record["strands"], *record["undecoded"]]
        if checksum == zlib.crc32(json.dumps(record).encode()) and all(
            _checksum(folder / name) == expected for name, _, expected, *_ in files
        ):
            return Checkpoint(record["inputs"], ReadsDigest(**record["digest"]), _scan_result(record, folder))
    return "its files are damaged"


def _scan_result(record: dict[str, Any], folder: Location) -> ScanResult:
    scan = ScanResult(None, np.array(record["tally"]), np.array(record["edits"]), **record["others"])
    scan.undecoded = [ReadSegment(Blob(folder / name, nbytes), rows) for name, nbytes, _, rows in record["undecoded"]]
    if pool := record["pool"]:
        manifest = parse_manifest(bytes.fromhex(pool["manifest"]))
        partitions = len(Partitions(manifest))
        scan.pool = PoolSpec(manifest, Amplicon(**pool["amplicon"]))
        scan.strands = [Partitioned(Blob(folder / name, nbytes), partitions) for name, nbytes, _ in record["strands"]]
    return scan


def _checksum(path: Location) -> int:
    checksum = 0
    with path.open("rb") as file:
        while data := file.read(_CHUNK_BYTES):
            checksum = zlib.crc32(data, checksum)
    return checksum
