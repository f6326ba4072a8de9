"""Going through files that hold whole oligos, one pool after another, for `inspect` and `convert`."""

from collections.abc import Iterator, Sequence

import numpy as np

from fastdna.content.catalogue import CatalogueEntry
from fastdna.decoder.batches import ReadBatch
from fastdna.decoder.identify.search import search_for_pool
from fastdna.decoder.identify.types import IdentifyTask, NotIdentified
from fastdna.decoder.inputs.sources import ReadSource, peek, undamaged_reads
from fastdna.decoder.pools.library import catalogue_of
from fastdna.decoder.pools.listing import CATALOGUE, LibraryListing
from fastdna.decoder.pools.sorting import sort_reads
from fastdna.decoder.scan.driver import scan_sources
from fastdna.decoder.store.blocks import BlockDecoder
from fastdna.decoder.store.reads import ReadStore, StoredReads
from fastdna.decoder.types import DecodeRequest, PoolSpec
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.pool.manifest import Manifest
from fastdna.poolfile.reader import PoolReader, PoolRows
from fastdna.poolfile.survey import OligoShape, survey_pools
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.runtime.executor import Executor, Resources
from fastdna.runtime.scratch import ScratchStore

Pool = tuple[PoolReader, Iterator[tuple[PoolRows, Array]]]


class PoolFiles:
    """The input is read once. Rows that are not strands of the first pool are kept, and searched for another."""

    def __init__(
        self, sources: Sequence[ReadSource], primer_hint: tuple[str, str] | None, resources: Resources
    ) -> None:
        self._sources, self._resources = sources, resources
        self._request = DecodeRequest(primer_hint, effort="direct")
        self._stray_rows: Array | None = None
        self.not_identified: NotIdentified | None = None
        """What the last search saw."""
        self.libraries: dict[int, LibraryListing] = {}
        """By id. Each is here before the first of its pools is given out."""

    @property
    def stray_rows(self) -> Array:
        """The numbers, from 0, of the rows that are intact strands of none of the pools so far."""
        return np.empty(0, np.int64) if self._stray_rows is None else self._stray_rows

    def stray_lengths(self) -> Iterator[Array]:
        return (batch.merged().reads.lengths for batch in peek(self._sources))

    def pools(self) -> Iterator[Pool]:
        """Each pool with its batches, and the row numbers of their intact strands. Finish one before the next."""
        found: list[PoolSpec] = []
        while not found or len(self.stray_rows):
            result = search_for_pool(IdentifyTask(self._sources, self._request, scanned=found), self._resources)
            if isinstance(result, NotIdentified):
                self.not_identified = result
                return
            if any(pool.manifest == result.pool.manifest for pool in found):  # its strands, between other primers
                return
            found.append(result.pool)
            if result.pool.manifest.library and result.pool.manifest.rules:
                yield from self._library_pools(result.pool.manifest, found)
                continue
            samples = (batch.merged().reads for batch in peek(self._sources))
            reader = PoolReader(result.pool.manifest, result.pool.amplicon, samples)
            yield reader, self._batches(reader)

    def _library_pools(self, member: Manifest, found: list[PoolSpec]) -> Iterator[Pool]:
        """Sort the rows by their primers first, so that each pool goes through its own rows only."""
        assert member.library is not None and member.rules is not None
        shape = OligoShape(member.layout.code, member.rules.left_length, member.rules.right_length)
        survey = survey_pools((batch.merged().reads for batch in peek(self._sources)), "the input", shape)
        pools = survey.members_of(member.library.library_id)
        pairs = [(pool.left, pool.right) for pool in pools.values()]
        numbered = ((ReadBatch.of(reads.without_qualities()), numbers) for reads, numbers in self._numbered_reads())
        *groups, others = sort_reads(numbered, pairs, [True] * (len(pairs) + 1), self._resources)
        specs = [PoolSpec(pool.manifest, Amplicon(pool.left, pool.right, shape.code.n)) for pool in pools.values()]
        catalogue = self._read_catalogue(specs[0], StoredReads.of(groups[0].segments)) if CATALOGUE in pools else None
        primers = {primer for pair in pairs + [(one.left, one.right) for one in catalogue or ()] for primer in pair}
        ids = {number: pool.manifest.name for number, pool in pools.items()}
        self.libraries[member.library.library_id] = LibraryListing(member.library, catalogue, ids, primers=(*primers,))
        found += specs

        stray_sources, stray_rows = [StoredReads.of(others.segments)], [others.ids]
        for spec, group in zip(specs, groups, strict=True):
            self._sources, self._stray_rows = [own := StoredReads.of(group.segments)], group.ids
            reader = PoolReader(spec.manifest, spec.amplicon, (batch.reads for batch in own.batches()))
            yield reader, self._batches(reader)
            stray_sources += [source for source in self._sources if isinstance(source, StoredReads)]
            stray_rows.append(self.stray_rows)
        self._sources, self._stray_rows = stray_sources, np.concatenate(stray_rows)

    def _read_catalogue(self, spec: PoolSpec, rows: StoredReads) -> list[CatalogueEntry] | None:
        executor = Executor(self._resources)
        blocks = BlockDecoder(spec.manifest, executor)
        blocks.add_segments([segment for scan in scan_sources([rows], spec, executor) for segment in scan.strands])
        blocks.update()
        return catalogue_of(blocks, executor)

    def _numbered_reads(self) -> Iterator[tuple[Sequences, Array]]:
        first = 0
        for reads in undamaged_reads(self._sources):
            numbers, first = np.arange(first, first + len(reads)), first + len(reads)
            yield reads, numbers if self._stray_rows is None else self._stray_rows[numbers]

    def _batches(self, reader: PoolReader) -> Iterator[tuple[PoolRows, Array]]:
        def place(numbered: tuple[Sequences, Array]) -> tuple[Sequences, Array, PoolRows]:
            return *numbered, reader.place(numbered[0])

        resources, stray_rows = self._resources, [np.empty(0, np.int64)]
        strays = ReadStore(ScratchStore(resources.scratch, resources.plan.undecoded_reads))
        for reads, numbers, rows in map_in_order(place, self._numbered_reads(), resources.threads):
            if len(rows.intact) < len(reads):
                others = np.delete(np.arange(len(reads)), rows.intact)
                strays.add(ReadBatch.of(reads.without_qualities()[others].packed()))
                stray_rows.append(numbers[others])
            yield rows, numbers[rows.intact]
        self._sources, self._stray_rows = [StoredReads.of(strays.flush())], np.concatenate(stray_rows)
