"""The inputs of a decode as sources of batches, which identification may look into before the scan reads them."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import count

from fastdna.decoder.batches import Batch, ReadBatch, ReadPairBatch
from fastdna.decoder.inputs.files import ReadFiles, sort_files
from fastdna.decoder.inputs.reading import Chunk, ReadingLog, read_chunks, read_files
from fastdna.decoder.inputs.shards import shards_of_files
from fastdna.decoder.store.reads import ReadSegment, StoredReads
from fastdna.errors import InputError
from fastdna.io.atomic import PathLike
from fastdna.io.inputs import Source, find_inputs
from fastdna.io.reader import BATCH_BYTES
from fastdna.kernels.sequences import Sequences
from fastdna.runtime.executor import Resources
from fastdna.runtime.scratch import ScratchStore

SHARD_BYTES = 32 << 20
"""The least input that is worth a task of its own."""
_MAX_SHARD_BYTES = 1 << 30
_TARGET_SHARDS = 256  # per file


@dataclass
class FileSource:
    """A file, a part of one, or a pair of files. `log` tells how the latest pass over it went."""

    read_files: ReadFiles
    scratch: ScratchStore
    """For reads that wait for their mates."""
    threads: int = 1
    """For the members of a gzip file."""
    batch_bytes: int | None = None
    """By default, few enough that a look at the start of the file is cheap."""
    log: ReadingLog = field(default_factory=ReadingLog)
    needs_this_process = False

    @property
    def files(self) -> list[Source]:
        return self.read_files.files

    def batches(self) -> Iterator[Batch]:
        self.log = ReadingLog()
        return read_files(self.read_files, self.log, copy(self.scratch), self.threads, self.batch_bytes or BATCH_BYTES)

    peek = batches

    def chunks(self) -> Iterator[Chunk]:
        """Like `batches`, for a caller that can parse text itself."""
        self.log = ReadingLog()
        return read_chunks(self.read_files, self.log, copy(self.scratch), self.threads, self.batch_bytes or BATCH_BYTES)

    def with_resource_share(self, count: int, batch_bytes: int) -> "FileSource":
        """The same, with its share of the threads and memory while so many sources are read at once."""
        scratch = ScratchStore(self.scratch.folder, self.scratch.room // count)
        return replace(self, scratch=scratch, threads=max(1, self.threads // count), batch_bytes=batch_bytes)


class KeptBatches:
    """Batches that have been read and wait for the scan."""

    needs_this_process = True

    def __init__(self, scratch: ScratchStore) -> None:
        self.log, self._scratch = ReadingLog(), scratch
        self._kept: list[list[ReadSegment]] = []  # for each batch, its reads or the two sides of its pairs

    def keep(self, batch: Batch) -> None:
        parts = map(ReadBatch.of, (batch.first, batch.second)) if isinstance(batch, ReadPairBatch) else [batch]
        self._kept.append([ReadSegment.of([part], self._scratch) for part in parts])

    def peek(self) -> Iterator[Batch]:
        return map(_restored, self._kept)

    def batches(self) -> Iterator[Batch]:
        while self._kept:
            yield _restored(self._kept.pop(0))


class PipeSource(KeptBatches):
    """A source that can be read only once, so whatever is peeked at is kept for the scan."""

    def __init__(self, source: FileSource, scratch: ScratchStore) -> None:
        super().__init__(scratch)
        self._rest = source.batches()
        self.log = source.log

    def peek(self) -> Iterator[Batch]:
        """Several of these may be under way at once."""
        for given in count():
            if given == len(self._kept):
                if (batch := next(self._rest, None)) is None:
                    return
                self.keep(batch)
            yield _restored(self._kept[given])

    def batches(self) -> Iterator[Batch]:
        yield from super().batches()
        yield from self._rest


def _restored(segments: list[ReadSegment]) -> Batch:
    parts = [segment.read() for segment in segments]
    return parts[0] if len(parts) == 1 else ReadPairBatch(parts[0].reads, parts[1].reads)


ReadSource = FileSource | KeptBatches | StoredReads
"""`batches` gives the reads for the scan. `peek` gives them too, any number of times before that."""


@dataclass(frozen=True)
class OpenedInputs:
    sources: list[ReadSource]
    files: list[Source]
    passed_over: list[tuple[str, str]]
    """The name of each file that will not be read, and the reason."""


def open_reads(
    reads: Sequence[PathLike | Source], mates: Sequence[PathLike | Source], resources: Resources, live: bool = False
) -> OpenedInputs:
    """A source for each input, or pair of inputs. If `live`, a pipe gives its reads whenever its writer pauses."""
    inputs, seconds = find_inputs(reads), [second for mate in mates for second in find_inputs([mate]).sources]
    if live:
        inputs.sources[:], seconds = (
            [replace(one, is_live=one.is_stream) for one in files] for files in (inputs.sources, seconds)
        )
    return _opened(*sort_files(inputs, seconds, resources.plan.read_fingerprints, resources.threads), resources)


def open_reads_of_any_design(
    reads: Sequence[PathLike], mates: Sequence[PathLike], resources: Resources
) -> OpenedInputs:
    seconds = [second for mate in mates for second in find_inputs([mate]).sources]
    entries, passed_over = sort_files(find_inputs(reads), seconds, resources.plan.read_fingerprints, resources.threads)
    return _opened([replace(entry, erases_cycles=False) for entry in entries], passed_over, resources)


def open_pool_files(paths: Sequence[PathLike], resources: Resources) -> OpenedInputs:
    """Unlike reads, the files of a pool are never mates."""
    inputs = find_inputs(paths)
    return _opened([ReadFiles(file) for file in inputs.sources], inputs.passed_over, resources)


def shards_of(source: ReadSource, min_bytes: int | None = None) -> Iterator[ReadSource]:
    """Parts that can be scanned apart. They depend only on the file, so that a later run finds the same ones."""
    if isinstance(source, FileSource):
        size = min(max(min_bytes or SHARD_BYTES, source.files[0].size // _TARGET_SHARDS), _MAX_SHARD_BYTES)
        yield from (replace(source, read_files=part) for part in shards_of_files(source.read_files, size))
    else:
        yield source


def log_of(source: ReadSource) -> ReadingLog:
    return ReadingLog() if isinstance(source, StoredReads) else source.log


def peek(sources: Iterable[ReadSource]) -> Iterator[Batch]:
    return (batch for source in sources for batch in source.peek() if len(batch))


def undamaged_reads(sources: Iterable[ReadSource]) -> Iterator[Sequences]:
    """Every read, for jobs in which a damaged file is an error."""
    for source in sources:
        yield from (batch.merged().reads for batch in source.batches())
        if faults := log_of(source).messages:
            raise InputError("; ".join(faults))


def _opened(entries: list[ReadFiles], passed_over: list[tuple[str, str]], resources: Resources) -> OpenedInputs:
    spool = ScratchStore(resources.scratch, resources.plan.sampled_reads)
    waiting = ScratchStore(resources.scratch, resources.plan.waiting_mates)
    files = (FileSource(entry, waiting, resources.threads) for entry in entries)
    sources = [PipeSource(one, spool) if any(file.is_stream for file in one.files) else one for one in files]
    return OpenedInputs([*sources], [file for entry in entries for file in entry.files], passed_over)
