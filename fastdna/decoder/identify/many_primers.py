"""Identifying one pool among the many of a library, where no primer pair is common enough to stand out."""

import logging
from collections.abc import Iterator

from fastdna.decoder.identify.sampling import Sample, first_sample
from fastdna.kernels.sampling import even_sample
from fastdna.kernels.sequences import reverse_complement
from fastdna.pool.library_primers import CATALOGUE_PRIMERS, PRIMER_LENGTH, PrimerPair
from fastdna.reads.primers.demultiplex import UNASSIGNED, Demultiplexer
from fastdna.reads.primers.many_pairs import infer_primer_pairs

logger = logging.getLogger(__name__)

PAIR_SAMPLE_BASES = 1_000_000
"""Enough to show the commonest pairs of the largest library. Counting its k-mers takes a fraction of a second."""
_WORD = 14  # a stretch of a primer that chance hardly puts in a sample, and that errors often spare
_MIN_WORDS = 8
_WHOLE_TUBE_SHARE, _GLANCED_READS = 0.01, 1500
_MIN_PAIRS, _PAIRS_TRIED = 3, 2  # with fewer pairs in the reads, the ordinary methods would have seen them


def catalogue_samples(sample: Sample, min_share: float = 0.0) -> Iterator[Sample]:
    """The reads with the standard primers of a catalogue, if the first of the sample show enough of them."""
    reads = sample.reads[: _GLANCED_READS if min_share else None]
    text = reads.without_qualities().packed().data.tobytes().upper()
    words = [strand[:_WORD] for primer in CATALOGUE_PRIMERS for strand in (primer, reverse_complement(primer))]
    if sum(text.count(word.encode()) for word in words) >= max(_MIN_WORDS, min_share * len(reads)):
        yield _with_primers(sample, CATALOGUE_PRIMERS)


def whole_tube_samples(sample: Sample) -> Iterator[Sample]:
    """The same, where the catalogue is too common to be a trace after PCR. Looking costs about a millisecond."""
    return catalogue_samples(sample, _WHOLE_TUBE_SHARE)


def commonest_pair_samples(sample: Sample) -> Iterator[Sample]:
    """The reads of each of the commonest pairs of designed primers."""
    pairs = infer_primer_pairs(even_sample(sample.reads, len(sample.reads), PAIR_SAMPLE_BASES), PRIMER_LENGTH)
    if len(pairs) >= _MIN_PAIRS:
        yield from (_with_primers(sample, (pair.left, pair.right)) for pair in pairs[:_PAIRS_TRIED])


def _with_primers(sample: Sample, pair: PrimerPair) -> Sample:
    logger.info("looking at the reads that have the primers %s and %s", *pair)
    demultiplexer = Demultiplexer([pair])
    return first_sample(sample.origin.without(lambda reads: demultiplexer.assign(reads) == UNASSIGNED), pair)
