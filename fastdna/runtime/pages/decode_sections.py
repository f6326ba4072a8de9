"""The sections of a page about decoded reads."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastdna.runtime.delivery_text import KINDS, rates_in_words
from fastdna.runtime.pages.charts import (
    BLUE,
    GREEN,
    GREY,
    KIND_COLOURS,
    ORANGE,
    RED,
    as_svg,
    chart,
    contexts_chart,
    shares_chart,
)
from fastdna.runtime.pages.markup import Section, paragraph

_OUTCOMES = {
    "clean": ("clean", GREEN),
    "substitution": ("one substitution", BLUE),
    "deletion": ("one deletion", BLUE),
    "insertion": ("one insertion", BLUE),
    "erasures": ("unknown bases filled in", BLUE),
    "search": ("recovered by search", ORANGE),
    "consensus": ("recovered by consensus", ORANGE),
    "assembly": ("part of an assembled strand", ORANGE),
    "unsettled": ("not decoded, or not needed", GREY),
    "no_insert": ("no insert found", GREY),
    "other_pool": ("of another pool", GREY),
}
_MIN_DIRECT_SHARE = 0.5  # of the decoded reads. Fewer with at most one edit are no fair sample of a run's errors


def decode_sections(report: dict[str, Any]) -> Iterator[Section]:
    if "blocks" in report:
        yield "Parity left in the worst block", _parity(report)
    if report["reads"].get("outcomes") and report["reads"]["total"]:
        yield "Read outcomes", _outcomes(report["reads"])
    if "by_reads" in report["strands"]:
        yield "Reads per strand", _coverage(report)
    if report.get("fragments"):
        yield "Fragment lengths", _fragments(report["fragments"])
    if "edits" in report:
        yield _errors(report)


def _parity(report: dict[str, Any]) -> str:
    blocks, worst = report["blocks"], report["blocks"]["worst"]
    parity, left = blocks["parity"], worst["parity_left"]
    if report["stopped_early"] and left >= 0:
        return paragraph(
            "It is not known, because the decode stopped as soon as it had enough strands. To see the margin, decode "
            "all the reads with --effort max, or give them to `fastdna qc`."
        )
    text = f"{left:,} of {parity:,} parity strands ({left / parity:.0%}) were left"
    if left < 0:
        text = f"Its {parity:,} parity strands fell short by at least {-left:,}"
    text += f": {worst['lost']:,} strands were lost, and {worst['wrong']:,} found wrong. "
    text += "Each wrong strand takes two parity strands. "
    text += f"{blocks['decoded']:,} of {blocks['total']:,} blocks decoded."
    figure, axes = chart(1.0, "parity strands", "")
    start = 0
    for label, size, colour in (
        ("lost", worst["lost"], ORANGE),
        ("wrong", 2 * worst["wrong"], RED),
        ("left", max(left, 0), GREEN),
    ):
        axes.barh(0, size, left=start, color=colour, label=label)
        start += size
    axes.axvline(parity, color="black", label="all parity")
    axes.set_yticks([])
    return paragraph(text) + as_svg(figure)


def _outcomes(reads: dict[str, Any]) -> str:
    shown = [(*_OUTCOMES[name], count) for name in _OUTCOMES if (count := reads["outcomes"][name])]
    text = f"{reads['total']:,} reads, each counted once."
    if reads.get("pairs"):
        text += (
            f" {2 * reads['pairs']:,} of them are the mates of {reads['pairs']:,} pairs. "
            f"The {reads['merged_pairs']:,} pairs that were merged count here as two reads each."
        )
    return paragraph(text) + shares_chart(shown, reads["total"])


def _unit(report: dict[str, Any]) -> str:
    """What the counts of verified strands and of edits count: a merged pair gives its strand once."""
    return "merged pairs and single reads" if report["reads"].get("merged_pairs") else "reads"


def _coverage(report: dict[str, Any]) -> str:
    strands, unit = report["strands"], _unit(report)
    counts = np.array(strands["by_reads"])
    last = max(5, int(np.searchsorted(np.cumsum(counts), 0.998 * counts.sum())))
    shown = np.append(counts[:last], counts[last:].sum())
    figure, axes = chart(1.8, f"verified {unit} (the last bar holds all from there up)", "strands")
    axes.bar(np.arange(len(shown)), shown, color=[RED] + [BLUE] * (len(shown) - 1))
    stages = ", ".join(f"{count:,} {stage}" for stage, count in strands["by_stage"].items() if count)
    text = f"{strands['recovered']:,} of {strands['total']:,} strands were recovered ({stages or 'none'})."
    text += " The decode then stopped, so some of the others have reads too." * report["stopped_early"]
    return paragraph(text) + as_svg(figure)


def _fragments(fragments: dict[str, Any]) -> str:
    figure, axes = chart(1.8, "bases before the adapter (the last bar holds the whole oligos)", "reads")
    axes.bar(np.arange(len(fragments["by_length"])), fragments["by_length"], width=1, color=BLUE)
    text = f"The median fragment has {fragments['median_length']} bases."
    if fragments["breaks_per_base"] is not None:
        text += f" The lengths suggest {fragments['breaks_per_base']:g} breaks per base."
    return paragraph(text) + as_svg(figure)


def _errors(report: dict[str, Any]) -> Section:
    rates, outcomes = report["error_rates"], report["reads"]["outcomes"]
    direct = sum(outcomes[name] for name in ("clean", *KINDS))
    text = f"The errors per base are {rates_in_words(rates)}. " if rates else ""
    if direct < _MIN_DIRECT_SHARE * (report["reads"]["total"] - outcomes["other_pool"] - outcomes["no_insert"]):
        if report["error_model"] is None:
            return "Errors", paragraph(
                "Too few reads were decoded to show the run's errors. `fastdna qc` measures them."
            )
        text += "They were learnt from the reads of verified strands. `fastdna qc` also shows them by position."
        return "Errors by kind and context", paragraph(text) + contexts_chart(report)
    figure, axes = chart(2.0, "position in the insert", _unit(report))
    for kind, colour in KIND_COLOURS.items():
        axes.plot(report["edits"][kind][: None if kind == "insertion" else -1], color=colour, linewidth=1, label=kind)
    text += f"The chart counts the {_unit(report)} with exactly one edit."
    return "Edits by kind and position", paragraph(text) + as_svg(figure)
