"""The candidates that a read gives once its unknown bases are filled in."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from fastdna.codes.base import Code
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.reads.doubtful_bases import erase_low_qualities
from fastdna.reads.erasures import enumerate_fillings, solve_fillings
from fastdna.reads.primers.amplicon import Amplicon, Inserts
from fastdna.reads.primers.trim import find_inserts

_MAX_FILLINGS = 64  # three Ns; each filling is another chance for a wrong strand to pass the seal


@dataclass(frozen=True)
class Filler:
    amplicon: Amplicon
    code: Code
    max_codewords: int
    """An insert with more solutions than this gives none."""
    is_unsettled: Callable[[Array], Array]
    """For rows of the reads, whether each still has no strand. It is asked again after each batch of candidates."""

    def candidates(self, reads: Sequences, inserts: Inserts, may_erase: Array | None = None) -> Iterator[Inserts]:
        """`may_erase` limits the reads whose bases of very low quality are taken for Ns too."""
        yield from self._fillings(inserts)
        # A base of very low quality is often right, so it is erased only now.
        erased, rows = erase_low_qualities(reads if may_erase is None else reads[may_erase])
        rows = rows if may_erase is None else np.flatnonzero(may_erase)[rows]
        if len(rows):
            cuts = find_inserts(erased, self.amplicon, thorough=True)
            yield from self._fillings(Inserts(cuts.sequences, rows[cuts.read]))

    def _fillings(self, inserts: Inserts) -> Iterator[Inserts]:
        # An insert that is one base short has been tried already, as a deletion.
        solve = partial(solve_fillings, code=self.code, limit=self.max_codewords, min_cropped=2)
        for fill in (partial(enumerate_fillings, limit=_MAX_FILLINGS), solve):
            failing = np.flatnonzero(self.is_unsettled(inserts.read))
            filled = fill(inserts.sequences[failing])
            yield Inserts(filled.sequences, inserts.read[failing[filled.read]])
