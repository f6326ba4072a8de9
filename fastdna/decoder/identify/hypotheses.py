"""Testing a few reads for exact codewords, under each amplicon and code that they may have."""

import math
import sys
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from fastdna.codes.base import Code
from fastdna.codes.results import Status
from fastdna.decoder.identify.types import Hypothesis
from fastdna.kernels.jit import Bytes
from fastdna.kernels.sampling import even_sample
from fastdna.kernels.sequences import Sequences
from fastdna.pool.layout import pool_code
from fastdna.pool.strands import verify_manifest_strands
from fastdna.reads.erasures import enumerate_fillings
from fastdna.reads.primers.amplicon import Amplicon, Inserts
from fastdna.reads.primers.trim import find_inserts

_SIGNIFICANCE = 1e-3  # a false alarm costs only time, since a seal must confirm it
_MODEL_MARGIN = 3  # real reads are not random, and are codewords up to a few times as often as random ones
_PROBE_READS, _PROBE_BYTES = 1500, 1 << 20  # a pool with 1% of the reads, half of them exact, shows in so many
_MAX_FILLINGS = 16  # two Ns
_CONVINCING_SHARE = 0.25  # with this share of exact codewords, no other amplicon of that length needs to be tried
_PROMISING_SHARE = 0.01  # with this share, a hypothesis is tried before the other lengths have been tested
_CODEWORDS_COMPARED = 200  # so many distinct codewords are never chance
_AGREEMENT = 0.9  # of the codewords found by any cut, the share that the right amplicon finds at its first
_MAX_HYPOTHESES = 4  # per code, of those that are not promising: each may cost a pass over all the reads
_LIKELY_AMPLICONS = 4  # the first few get every cut of every read; the many variants must first show a codeword
_SCREENED_READS = 100  # in which a variant must show one
_CORE_BASES = 8  # of a primer, near the insert, by which it is told from another


def is_significant(count: int, by_chance: float) -> bool:
    """Whether a count stands out from a Poisson one of that mean. It is the only such test of identification."""
    mean = max(_MODEL_MARGIN * by_chance, sys.float_info.min)
    if count <= max(mean, 1):  # a run may repeat any one sequence
        return False
    # P(X >= count) <= P(X = count) / (1 - mean / (count + 1)), since the terms fall at least as fast as that ratio.
    log_tail = count * math.log(mean) - mean - math.lgamma(count + 1) - math.log1p(-mean / (count + 1))
    return log_tail < math.log(_SIGNIFICANCE)


def count_distinct(messages: Bytes) -> int:
    return len(set(messages.view(f"V{messages.shape[1]}").ravel().tolist()))


def probe_reads(reads: Sequences) -> Sequences:
    return even_sample(reads, _PROBE_READS, _PROBE_BYTES)


def every_cut(reads: Sequences, amplicon: Amplicon) -> Inserts:
    """Every plausible cut, with bases in place of its Ns: after a failed cycle, no read is an exact codeword."""
    cuts = find_inserts(reads, amplicon, thorough=True)
    filled = enumerate_fillings(cuts.sequences, _MAX_FILLINGS)
    if not len(filled.read):
        return cuts
    sequences = Sequences.concatenate([cuts.sequences, filled.sequences])
    read = np.concatenate([cuts.read, cuts.read[filled.read]])
    order = np.argsort(read, kind="stable")
    return Inserts(sequences[order], read[order])


class Probe:
    """A few reads, cut by each amplicon as it is needed."""

    def __init__(self, reads: Sequences, amplicons: list[Amplicon]) -> None:
        self.reads = probe_reads(reads)
        self._by_length: dict[int, list[Amplicon]] = {}
        for amplicon in dict.fromkeys(either for one in amplicons for either in (one, one.reverse_complement())):
            self._by_length.setdefault(amplicon.length, []).append(amplicon)
        bare = [amplicon for amplicon in amplicons if not amplicon.left and not amplicon.right]
        self._likely = {_either_way(amplicon) for amplicon in amplicons[:_LIKELY_AMPLICONS] + bare[:1]}
        self._first_cuts: dict[Amplicon, Sequences] = {}
        self._all_cuts: dict[tuple[frozenset[Amplicon], int], Inserts] = {}

    def hypotheses(self, code_names: Iterable[str], min_exact: int = 0) -> Iterator[Hypothesis]:
        """The best amplicon of each length and pair of primers that gives more codewords than chance would.

        An amplicon is passed over unless `min_exact` reads have exactly its length.
        """
        for code_name in code_names:
            yield from self._under(code_name, min_exact)

    def _under(self, code_name: str, min_exact: int) -> Iterator[Hypothesis]:
        weak = []
        for length, amplicons in self._by_length.items():
            while best := self._best_of(amplicons, code_name, length, min_exact):
                amplicons = [other for other in amplicons if _are_unrelated(best.amplicon, other)]
                if best.share >= _PROMISING_SHARE:
                    yield best
                else:
                    weak.append(best)
        yield from sorted(weak, key=lambda one: -one.share)[:_MAX_HYPOTHESES]

    def _best_of(self, amplicons: list[Amplicon], code_name: str, length: int, min_exact: int) -> Hypothesis | None:
        """Trying every cut forgives an amplicon that is reversed or a base out. The first cut tells the right one."""
        best, best_score, tested = None, 0.0, dict[frozenset[Amplicon], float]()
        for amplicon in amplicons:
            exact = self._exact_first_cuts(amplicon)
            if len(exact) < min_exact or (code := pool_code(code_name, length)) is None:
                continue
            first_share = _count_codewords(exact, code) / len(self.reads)
            if (key := _either_way(amplicon)) not in tested or (first_share and not tested[key]):
                is_worthwhile = first_share or key in self._likely or self._shows_a_codeword(amplicon, code)
                tested[key] = self._codeword_share(amplicon, code) if is_worthwhile else 0
            if not (share := tested[key]):
                continue
            found, is_bare = Hypothesis(amplicon, code_name, share), not amplicon.left and not amplicon.right
            if first_share >= max(_CONVINCING_SHARE, 0 if is_bare else _AGREEMENT * share):
                # An amplicon with primers serves for trimmed reads too.
                return best if is_bare and best and best.share > share else found
            if share + first_share > best_score:
                best, best_score = found, share + first_share
        return best

    def _exact_first_cuts(self, amplicon: Amplicon) -> Sequences:
        if amplicon not in self._first_cuts:
            cuts = find_inserts(self.reads, amplicon).sequences
            self._first_cuts[amplicon] = cuts[cuts.lengths == amplicon.length]
        return self._first_cuts[amplicon]

    def _cuts(self, amplicon: Amplicon, rows: int) -> Inserts:
        """The cuts that have the amplicon's length. They are the same for its reverse complement."""
        if (key := (_either_way(amplicon), rows)) not in self._all_cuts:
            cuts = every_cut(even_sample(self.reads, rows, _PROBE_BYTES), amplicon)
            exact = cuts.sequences.lengths == amplicon.length
            self._all_cuts[key] = Inserts(cuts.sequences[exact], cuts.read[exact])
        return self._all_cuts[key]

    def _shows_a_codeword(self, amplicon: Amplicon, code: Code) -> bool:
        return _count_codewords(self._cuts(amplicon, _SCREENED_READS).sequences, code) > 0

    def _codeword_share(self, amplicon: Amplicon, code: Code) -> float:
        """The share of the reads with a cut that is a codeword, or 0 if chance could explain them."""
        candidates, read = self._cuts(amplicon, _PROBE_READS)
        decoded = code.decode(candidates, threads=1)
        clean = decoded.status == Status.CLEAN.value
        distinct = count_distinct(decoded.messages[clean][:_CODEWORDS_COMPARED])
        is_many = distinct == _CODEWORDS_COMPARED or is_significant(distinct, len(candidates) / 2**code.redundancy_bits)
        if not is_many and not len(verify_manifest_strands(decoded, code)[0]):
            return 0
        return max(1, len(np.unique(read[clean]))) / len(self.reads)


def _count_codewords(inserts: Sequences, code: Code) -> int:
    return int(np.count_nonzero(code.decode(inserts, threads=1).status == Status.CLEAN.value)) if len(inserts) else 0


def _are_unrelated(one: Amplicon, other: Amplicon) -> bool:
    """Whether `other` has a primer that is not just one of the first's, cut a little differently."""
    known = " ".join(text for way in _either_way(one) for text in (way.left, way.right))
    cores = other.left[-_CORE_BASES - 3 : -3], other.right[3 : 3 + _CORE_BASES]
    return any(len(core) == _CORE_BASES and core not in known for core in cores)


@lru_cache(maxsize=1024)
def _either_way(amplicon: Amplicon) -> frozenset[Amplicon]:
    return frozenset((amplicon, amplicon.reverse_complement()))
