"""The report of `qc`, made from its tally."""

from collections import Counter

import numpy as np

from fastdna.delivery.candidates import END_MARGIN
from fastdna.delivery.evenness import Evenness
from fastdna.delivery.references import References
from fastdna.delivery.tally import OUTCOMES, Tally
from fastdna.design.read_counts import count_chances
from fastdna.kernels.composition import composition_of
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.runtime.report import Report
from fastdna.simulation.breakage import breakage_leaving

_GC_STEP = 2  # percent
_FOREIGN_PREFIX, _COMMONEST_FOREIGN = 50, 3
_MIN_FOREIGN_COPIES, _MIN_FOREIGN_SHARE = 3, 0.01


def describe_reads(tally: Tally) -> Report:
    totals, outcomes = tally.totals, dict(zip(OUTCOMES, tally.outcomes.tolist(), strict=True))
    molecules, truncated = max(totals["molecules"], 1), int(tally.aligned_lengths.sum())
    length, (start, stop) = np.median(tally.assigner.oligos.lengths), np.median(tally.assigner.cores, axis=0)
    margins = int(start) + END_MARGIN, int(length - stop) + END_MARGIN
    return {
        "reads": {
            "total": sum(outcomes.values()),
            "pairs": totals["pairs"],
            "merged_pairs": totals["merged_pairs"],
            **outcomes,
            "further_oligos": totals["further"],
            "reverse_share": round(totals["reverse"] / molecules, 4),
        },
        "truncations": {
            "reads": truncated,
            "share": round(truncated / molecules, 6),
            "lack_start": totals["lack_start"],
            "lack_end": totals["lack_end"],
            "breaks_per_base": float(f"{breakage_leaving(1 - truncated / molecules, int(length), margins):.2g}"),
            "by_length": np.trim_zeros(tally.aligned_lengths, "b").tolist(),
        },
        "foreign": {
            "reads": outcomes["foreign"],
            "share": round(outcomes["foreign"] / max(sum(outcomes.values()), 1), 6),
            **_describe_foreign(Sequences.concatenate(tally.foreign)),
        },
    }


def _describe_foreign(sample: Sequences) -> Report:
    """A primer dimer or an adapter shows as a start that many reads share."""
    starts = Counter(Sequences(sample.data, sample.starts, np.minimum(sample.lengths, _FOREIGN_PREFIX)).to_strings())
    least = max(_MIN_FOREIGN_COPIES, _MIN_FOREIGN_SHARE * len(sample))
    commonest = [(text, count) for text, count in starts.most_common(_COMMONEST_FOREIGN) if count >= least]
    return {
        "median_length": int(np.median(sample.lengths)) if len(sample) else None,
        "commonest": [{"sequence": text, "share": round(count / len(sample), 4)} for text, count in commonest],
    }


def countable(tally: Tally) -> Array:
    """The oligos whose counts mean something: not those whose reads all fit another as well."""
    return (tally.reads > 0) | (tally.ambiguous == 0)


def describe_coverage(tally: Tally, fit: Evenness | None) -> Report:
    reads, counted = tally.reads, int(countable(tally).sum())
    oligos: Report = {
        "total": len(reads),
        "unread": int(np.count_nonzero(reads == 0)),
        "only_ambiguous": len(reads) - counted,
        "unread_by_sampling": None,
        "mean_reads": round(float(reads.mean()), 4),
        "by_reads": None,
    }
    if fit is None:
        return {"oligos": oligos, **dict.fromkeys(("dropout", "unevenness", "intervals", "plausible"))}
    oligos["unread_by_sampling"] = max(int(fit.observed[0]) - round(fit.dropout * counted), 0)
    oligos["by_reads"] = {
        "from": fit.edges.tolist(),
        "oligos": fit.observed.tolist(),
        "expected": fit.expected.round(1).tolist(),
        "if_even": (counted * count_chances(reads.sum() / counted, 0.0, fit.edges)).round(1).tolist(),
    }

    def outward(interval: tuple[float, float]) -> list[float]:
        return [float(np.floor(1e4 * interval[0])) / 1e4, float(np.ceil(1e4 * interval[1])) / 1e4]

    return {
        "oligos": oligos,
        "dropout": round(fit.dropout, 4),
        "unevenness": round(fit.unevenness, 4),
        "intervals": {"dropout": outward(fit.dropout_interval), "unevenness": outward(fit.unevenness_interval)},
        "plausible": dict(zip(("dropout", "unevenness"), fit.plausible.T.round(4).tolist(), strict=True)),
    }


def coverage_by_composition(references: References, reads: Array) -> Report:
    parts = [composition_of(references.oligos.letters(part)) for part in references.slices()]
    gc, longest_run = map(np.concatenate, zip(*parts, strict=True))

    def table(classes: Array) -> dict[str, list[int]]:
        columns = {"oligos": None, "reads": reads, "unread": reads == 0}
        starts = np.flatnonzero(np.bincount(classes))
        sums = {name: np.bincount(classes, weights)[starts].astype(np.int64) for name, weights in columns.items()}
        return {"from": starts.tolist(), **{name: values.tolist() for name, values in sums.items()}}

    return {
        "gc": table(100 * gc // references.oligos.lengths // _GC_STEP * _GC_STEP),
        "longest_run": table(longest_run),
    }
