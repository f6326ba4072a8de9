"""The views of a sample, in the order in which they are tried, and those that take each read alone."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from fastdna.decoder.identify.hypotheses import Probe, probe_reads
from fastdna.decoder.identify.samples import Sample
from fastdna.decoder.identify.subsets import Depth
from fastdna.decoder.identify.types import Hypothesis
from fastdna.decoder.identify.view import OBVIOUS_SHARE, SearchContext, View
from fastdna.kernels.alphabet import BASE_NUMBERS, NO_BASE
from fastdna.kernels.sampling import even_sample
from fastdna.kernels.sequences import Sequences
from fastdna.pool.layout import POOL_CODES, pool_code
from fastdna.reads.erasures import MAX_CROPPED_BASES, solve_fillings
from fastdna.reads.primers.amplicon import Amplicon, Inserts
from fastdna.reads.primers.infer import infer_amplicons, infer_degenerate_amplicons
from fastdna.reads.primers.trim import trim

_FEW_READS, _FEW_BASES = 128, 1 << 17  # enough to show the primers of an ordinary run
_MEASURED_READS, _MEASURED_BASES = 512, 1 << 18  # enough to judge lengths
_LIKELY_AMPLICONS = 8  # the others are variants of these
_NOISY_SHARE_WITHIN_ONE = 0.6  # as with three or more indels per insert, which leave at most 1 in 20 free of them
_MIN_NOISY_READS = 40  # fewer cannot make the clusters of a manifest and a block
_MIN_FRAGMENT_BASES = 10_000  # fewer cannot cover the strands of the smallest pool
_MAX_OPEN_END = 2  # degenerate positions next to the insert, which look like more of the insert
_SOLVED_READS, _SOLVED_BASES = 100, 1 << 16  # solving costs far more per read than cutting
_SOLVED_AMPLICONS = 4  # per code; with many unknown bases, a wrong amplicon is often solved too
_MIN_INCOMPLETE_SHARE = 0.15  # of all reads, and
_MIN_ALIKE_SHARE = 0.4  # of those near the length: so many lack the same bases after a fault of the run, not by errors

MakeViews = Callable[[SearchContext], Iterable[View]]


def in_order(context: SearchContext, depth: Depth) -> Iterator[MakeViews]:
    """The cheapest first, except that views which need nearly exact reads come last if the reads have many indels."""
    yield _as_read
    if context.task.expected and depth is Depth.CLUSTERS:
        yield _consensus
    if context.task.expected or depth is Depth.USUAL_CODES:
        return
    is_noisy = _has_many_indels(context.sample)
    yield from () if is_noisy else [_under_every_code]
    if depth is Depth.AS_READ:
        return
    yield _with_degenerate_primers
    yield from () if is_noisy else [_with_erasures_solved]
    yield from (_contigs_of_fragments, _consensus) if depth is Depth.CLUSTERS else ()
    yield from (_under_every_code, _with_erasures_solved)
    yield from [_contigs] if depth is Depth.CLUSTERS else ()
    yield _behind_the_commonest_amplicon


def _has_many_indels(sample: Sample) -> bool:
    """Whether the inserts are of one length, but so spread about it that hardly any can be an exact codeword."""
    if not sample.amplicons:
        return False
    amplicon, reads = sample.amplicons[0], even_sample(sample.reads, _MEASURED_READS, _MEASURED_BASES)
    excess = abs(trim(reads, amplicon).sequences.lengths - amplicon.length)
    near, within_one = (int((excess <= reach).sum()) for reach in (amplicon.length // 10, 1))
    return 2 * near > len(reads) and within_one < _NOISY_SHARE_WITHIN_ONE * near


def _as_read(context: SearchContext) -> Iterator[View]:
    """The usual codes, and the likeliest amplicons of a few reads. That is enough for most inputs."""
    sample, task = context.sample, context.task
    if task.expected:
        yield View(context, task.expected)
        return
    if len(sample.reads) > _FEW_READS:
        few = even_sample(sample.reads, _FEW_READS, _FEW_BASES)
        first = Probe(few, infer_amplicons(few, sample.primer_hint)[:1]).hypotheses(POOL_CODES[:1])
        yield View(context, (one for one in first if one.share > OBVIOUS_SHARE))
    probe = probe_reads(sample.reads)
    amplicons = sample.amplicons if len(probe) == len(sample.reads) else infer_amplicons(probe, sample.primer_hint)
    yield View(context, Probe(sample.reads, amplicons[:_LIKELY_AMPLICONS]).hypotheses(context.usual_codes))
    unscanned = [
        pool for pool in task.known if pool not in task.scanned and not (task.scanned and pool.manifest.library)
    ]
    yield View(context, [Hypothesis(pool.amplicon, pool.manifest.layout.code_name) for pool in unscanned])


def _under_every_code(context: SearchContext) -> Iterator[View]:
    yield View(context, context.ranked(context.sample.reads, context.sample.amplicons))


def _behind_the_commonest_amplicon(context: SearchContext) -> Iterator[View]:
    """A pool may be too rare to show in the sample, and yet have the primers and length of the commonest reads."""
    guesses = product(context.sample.amplicons[:1], context.usual_codes)
    yield View(context, [Hypothesis(one, name) for one, name in guesses if pool_code(name, one.length)])


def _with_degenerate_primers(context: SearchContext) -> Iterator[View]:
    sample = context.sample
    if context.holds_codewords:
        return
    if amplicons := infer_degenerate_amplicons(sample.reads, sample.primer_hint):
        yield View(context, context.ranked(sample.reads, [*amplicons, *_with_open_ends(amplicons[0])]))
        yield _SolvedView(context, _solvable(context, amplicons))
    elif sample.amplicons and not context.task.scanned:
        yield View(context, Probe(sample.reads, _with_open_ends(sample.amplicons[0])).hypotheses(context.usual_codes))


def _with_open_ends(amplicon: Amplicon) -> list[Amplicon]:
    counts = (range(1 + _MAX_OPEN_END * bool(primer)) for primer in (amplicon.left, amplicon.right))
    return [
        Amplicon(amplicon.left + "N" * before, "N" * after + amplicon.right, amplicon.length - before - after)
        for before, after in product(*counts)
        if 0 < before + after < amplicon.length
    ]


class _SolvedView(View):
    """For failed cycles, cropped inserts and gaps between mates."""

    name = "the reads with unknown bases solved"

    def inserts(self, sequences: Sequences, hypothesis: Hypothesis) -> Sequences:
        return solve_fillings(
            trim(sequences.without_qualities(), hypothesis.amplicon).sequences, hypothesis.code
        ).sequences


def _with_erasures_solved(context: SearchContext) -> Iterator[View]:
    yield _SolvedView(context, _solvable(context, context.sample.amplicons))


def _solvable(context: SearchContext, amplicons: Sequence[Amplicon]) -> Iterator[Hypothesis]:
    """Those under which many reads can be solved. They are guesses, since a solution is a codeword by design."""
    probe = even_sample(context.sample.reads, _SOLVED_READS, _SOLVED_BASES)
    cuts = {one: inserts for one in _with_longer_inserts(probe, amplicons) if (inserts := _incomplete(probe, one))}
    for name in context.usual_codes if context.task.scanned else POOL_CODES:
        solved = {
            amplicon: len(np.unique(inserts.read[solve_fillings(inserts.sequences, code).read])) / len(probe)
            for amplicon, inserts in cuts.items()
            if (code := pool_code(name, amplicon.length))
        }
        ranked = sorted(solved, key=solved.__getitem__, reverse=True)[:_SOLVED_AMPLICONS]
        yield from (Hypothesis(amplicon, name) for amplicon in ranked if solved[amplicon] >= _MIN_INCOMPLETE_SHARE)


def _with_longer_inserts(probe: Sequences, amplicons: Sequence[Amplicon]) -> list[Amplicon]:
    """Each amplicon in both orientations, and with a longer insert if the reads end inside it."""
    likeliest = [*amplicons[:_SOLVED_AMPLICONS], Amplicon("", "", max(int(np.median(probe.lengths)), 1))]
    # Reads of both strands that stop short show one primer each.
    opened = [one if one.left else one.reverse_complement() for one in likeliest if bool(one.left) != bool(one.right)]
    closed = [Amplicon(one.left, two.reverse_complement().right, one.length) for one, two in combinations(opened, 2)]
    longer = [
        replace(one, length=one.length + cropped)
        for one in closed + [one for one in likeliest if not (one.left and one.right)]
        for cropped in range(1, MAX_CROPPED_BASES + 1)
    ]
    return list(dict.fromkeys(either for one in likeliest + longer for either in (one, one.reverse_complement())))


def _incomplete(probe: Sequences, amplicon: Amplicon) -> Inserts | None:
    """The inserts, if many have unknown letters or are short by the same few bases."""
    inserts, read = trim(probe, amplicon)
    missing = amplicon.length - inserts.lengths
    fits = (missing >= 0) & (missing <= MAX_CROPPED_BASES)
    inserts, read, missing = inserts[fits], read[fits], missing[fits]
    letters = inserts.to_matrix()
    has_unknown = ((BASE_NUMBERS[letters] == NO_BASE) & (letters != 0)).any(axis=1)
    alike = np.bincount(missing[has_unknown | (missing > 0)], minlength=1).max()
    return (
        Inserts(inserts, read)
        if alike >= max(_MIN_INCOMPLETE_SHARE * len(probe), _MIN_ALIKE_SHARE * len(read))
        else None
    )


def _consensus(context: SearchContext) -> Iterator[View]:
    if context.sample.total >= _MIN_NOISY_READS:
        from fastdna.decoder.identify.consensus_views import consensus_views  # a clean run does not pay for this import

        yield from consensus_views(context)


def _contigs(context: SearchContext, only_if_staggered: bool = False) -> Iterator[View]:
    if context.sample.reads.lengths.sum() >= _MIN_FRAGMENT_BASES and not context.holds_codewords:
        from fastdna.reads.assembly.staggered import are_staggered

        if are_staggered(context.sample.reads) == only_if_staggered:
            from fastdna.decoder.identify.contig_views import contig_views

            yield from contig_views(context)


def _contigs_of_fragments(context: SearchContext) -> Iterator[View]:
    """Clustering is slow to give up on fragments, so reads that overlap as fragments do are assembled before it."""
    return _contigs(context, only_if_staggered=True)


COSTLY = (_consensus, _contigs, _contigs_of_fragments)
