"""The assembly stages: recover the strands that no read spans, from their fragments."""

import re

import numpy as np

from fastdna.decoder.recovery.types import RecoveryInput, Results
from fastdna.decoder.store.reads import StoredReads
from fastdna.kernels.adapters import READ_THROUGH
from fastdna.kernels.sampling import even_sample
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.runtime.executor import Executor, Resources

_PROBE_READS = 256  # enough to tell a majority
_ADAPTER = re.compile("|".join(READ_THROUGH))
_SHORT, _LONG = 0.85, 2.0  # times an insert's length; errors do not change a read's length by so much
_MIN_FRAGMENT = 25  # shorter reads are primer dimers or junk


def assemble_if_fragmented(given: RecoveryInput, executor: Executor) -> Results:
    """If most undecoded reads are fragments, the stages for whole reads would find little, so assembly goes first."""
    if executor.run(_is_fragmented, (given.reads, given.pool.amplicon)):
        from fastdna.decoder.recovery.assembly_rounds import assemble_reads  # other runs do not pay for these imports

        yield from assemble_reads(given.reads, given.pool, executor, with_lengths=True)


def assemble_if_short(given: RecoveryInput, executor: Executor) -> Results:
    """The last resort: a few fragments, beside the whole reads that were too few or too noisy for a consensus."""
    if len(given.strands.verified) < given.pool.manifest.layout.blocks:
        from fastdna.decoder.recovery.assembly_rounds import assemble_reads

        yield from assemble_reads(given.reads, given.pool, executor, with_lengths=False)


def _is_fragmented(task: tuple[StoredReads, Amplicon], resources: Resources) -> bool:
    """Whether most of the first reads are too short to hold an insert, or are concatemers with no primers to cut at."""
    stored, amplicon = task
    reads = next(stored.batches()).reads
    probe = even_sample(reads, _PROBE_READS).to_strings()
    lengths = np.array([len(_ADAPTER.split(read, maxsplit=1)[0]) for read in probe])
    is_short = (lengths >= _MIN_FRAGMENT) & (lengths < _SHORT * amplicon.length)
    is_joined = (lengths > _LONG * amplicon.length) & (not amplicon.left and not amplicon.right)
    return bool(np.mean(is_short | is_joined) > 0.5)
