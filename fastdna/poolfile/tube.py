"""What is already in the tube that a new pool is to join: the primers and the inserts of `--beside`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fastdna.errors import InputError, UsageError
from fastdna.io.atomic import is_stream
from fastdna.io.inputs import Source, find_inputs
from fastdna.io.reader import read_batches
from fastdna.io.remote.urls import shown
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.pool.lookalikes import MAX_EDITS, PrimerSearch
from fastdna.poolfile.survey import Survey, survey_pools


@dataclass(frozen=True)
class Tube:
    files: Sequence[tuple[list[Source], Survey]] = ()
    threads: int = 1

    @classmethod
    def read(cls, paths: Iterable[str], threads: int) -> "Tube":
        files = []
        for path in paths:
            if is_stream(path):
                raise UsageError("--beside reads its pool more than once, so it takes a name and not a stream")
            sources = find_inputs(path).sources
            survey = survey_pools(_batches(sources), f"--beside {shown(path)}")
            _refuse_other_rows(sources, survey, shown(path))
            files.append((sources, survey))
        return cls(files, threads)

    @property
    def primers(self) -> tuple[str, ...]:
        pools = (pool for _, survey in self.files for pool in survey.pools)
        return tuple(sorted({primer for pool in pools for primer in (pool.left, pool.right) if primer}))

    @property
    def insert_count(self) -> int:
        return sum(survey.rows for _, survey in self.files)

    def lookalikes(self, primers: Sequence[str]) -> Array:
        """For each primer and each d up to MAX_EDITS, the inserts with a stretch within d edits of it."""
        search = PrimerSearch(primers)
        inserts = (
            survey.shape.inserts(survey.shape.oligos(batch))
            for sources, survey in self.files
            for batch in _batches(sources)
        )
        counts = (found.rows_within for found in map_in_order(search.search, inserts, self.threads))
        return sum(counts, np.zeros((len(primers), MAX_EDITS + 1), np.int64))


def _batches(sources: list[Source]) -> Iterator[Sequences]:
    return (batch for source in sources for batch in read_batches(source))


def _refuse_other_rows(sources: list[Source], survey: Survey, name: str) -> None:
    """A row of some other pool would have primers of which nothing stays clear."""
    shape, pairs = survey.shape, [(pool.left + pool.right).encode("latin-1") for pool in survey.pools]
    known = np.array(pairs, f"S{max(1, len(pairs[0]))}")
    for batch in _batches(sources):
        flanks = np.delete(shape.oligos(batch), slice(shape.left_length, shape.left_length + shape.code.n), axis=1)
        is_known = not flanks.size or np.isin(np.ascontiguousarray(flanks).view(known.dtype), known).all()
        if len(flanks) < len(batch) or not is_known:
            raise InputError(
                f"--beside {name} holds rows that are not oligos of pool {survey.pools[0].manifest.name}; "
                "give the file that `encode` wrote and not reads, and repeat --beside for each further pool"
            )
