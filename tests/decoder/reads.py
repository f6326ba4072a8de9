"""Pools and reads in memory, for the tests of single stages."""

import numpy as np

from fastdna import Sequences
from fastdna.decoder.batches import ReadBatch
from fastdna.decoder.store.reads import ReadStore, StoredReads
from fastdna.decoder.types import PoolSpec
from fastdna.design.layout import Content, design
from fastdna.design.settings import pool_settings
from fastdna.pool.strands import verify_inserts
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.runtime.scratch import ScratchStore
from fastdna.simulation.channel import Channel, sequence
from tests.pools import Pool, noise

PRIMERS = ("CTACAACGCAGATTACAACC", "TGAGCCTGCAGTACGTCAGA")
OTHER_PRIMERS = ("GTCTCGTGGGCTCGGAGATG", "CTGTCACTTATACACATCTG")


class KnownPool(Pool):
    """A pool with the `spec` that identification should find."""

    def __init__(self, size, name="pool", **settings):
        super().__init__(noise(size, name), name, **settings)
        parsed, digest = pool_settings(**settings), bytes.fromhex(self.report["sha256"])
        self.manifest = design(parsed, Content("file", size, digest, size, digest))
        self.id, rules = self.facts["id"], parsed.rules
        assert self.manifest.name == self.id
        self.spec = PoolSpec(self.manifest, Amplicon(rules.left, rules.right, rules.insert_length))

    def records(self, addresses):
        start, length = len(self.spec.amplicon.left), self.spec.amplicon.length
        inserts = Sequences.from_strings(self.strands[address][start : start + length] for address in addresses)
        return verify_inserts(inserts, self.manifest).records

    def reads(self, copies, errors=0.0, seed=0):
        picks = np.random.default_rng(seed).permutation(np.repeat(np.arange(len(self.strands)), copies))
        channel = Channel(sub=errors / 3, deletion=errors / 3, insertion=errors / 3, reverse=0.5)
        return sequence(Sequences.from_strings(self.strands), picks, channel, seed).to_strings()


def stored(reads, batch_rows=5000):
    store = ReadStore(ScratchStore.in_memory())
    for start in range(0, len(reads), batch_rows):
        store.add(ReadBatch.of(Sequences.from_strings(reads[start : start + batch_rows])))
        store.flush()
    return StoredReads.of(store.segments)


def random_dna(rng, count, length):
    return [row.tobytes().decode() for row in np.frombuffer(b"ACGT", np.uint8)[rng.integers(0, 4, (count, length))]]


def shuffled(rng, reads):
    return [reads[row] for row in rng.permutation(len(reads))]
