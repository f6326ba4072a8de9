"""Files whose reads are all in other files too, as when a run is delivered both as BAM and as FASTQ."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from fastdna.decoder.inputs.sample import LENIENT, FileSample
from fastdna.errors import InputError
from fastdna.io.reader import read_named_batches
from fastdna.io.source import Source
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.reads.kmer_tables import hash_reads

_MIN_BYTES_PER_READ = 40  # on disk, compressed
_BYTES_PER_FINGERPRINT = 48  # with the copies and indices of a sort
_COMPARED_READS = 32  # so many do not agree by chance


def find_duplicates(samples: dict[Source, FileSample], memory: int, threads: int) -> list[Source]:
    """The files that can be passed over. FASTQ is kept rather than BAM, and an earlier file rather than a later.

    Samples only raise the suspicion. The suspects are then read through, so that a file with reads of its own is never
    dropped. If their fingerprints would not fit in `memory`, an even share of the reads is compared.
    """
    suspects = _suspects({source: sample for source, sample in samples.items() if len(sample.keys)})
    if not suspects:
        return []
    needed = sum(source.size for source in suspects) // _MIN_BYTES_PER_READ * _BYTES_PER_FINGERPRINT
    limit = np.uint64((2**64 - 1) // (1 + needed // max(memory, 1)))

    def fingerprints_of(source: Source) -> Array:
        found = [np.empty(0, np.uint64)]
        with suppress(InputError):  # the reads before the damage are all that this file can give
            for batch in read_named_batches(source, options=LENIENT):
                prints = _fingerprints(batch.keys(samples[source].has_suffix), batch.reads)
                found.append(prints[prints <= limit])
        return np.unique(np.concatenate(found))

    by_file = list(map_in_order(fingerprints_of, suspects, threads))
    distinct, files_with = np.unique(np.concatenate(by_file), return_counts=True)
    duplicates = []
    for index in sorted(range(len(suspects)), key=lambda i: (samples[suspects[i]].has_stated_flags, i), reverse=True):
        places = np.searchsorted(distinct, by_file[index])
        if len(places) and (files_with[places] > 1).all():
            files_with[places] -= 1
            duplicates.append(suspects[index])
    return duplicates


def _suspects(samples: dict[Source, FileSample]) -> Sequence[Source]:
    if len({sample.has_stated_flags for sample in samples.values()}) > 1:  # a BAM file may be merged, or sorted
        return list(samples)
    if len(samples) < 2:
        return []
    heads = {
        source: set(_fingerprints(sample.keys[:_COMPARED_READS], sample.reads[:_COMPARED_READS]).tolist())
        for source, sample in samples.items()
    }
    files_with = Counter(fingerprint for head in heads.values() for fingerprint in head)
    repeats = any(3 * sum(files_with[one] > 1 for one in head) > len(head) for head in heads.values())
    return list(samples) if repeats else []  # all of them, since one may be the others joined


def _fingerprints(keys: Array, reads: Sequences) -> Array:
    """A read is the same if its name and its bases are."""
    return keys + hash_reads(reads)
