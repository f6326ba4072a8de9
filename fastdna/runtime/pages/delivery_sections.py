"""The sections of the page of `qc`. Each answers one question about the delivery."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fastdna.runtime.delivery_text import delivery_sentences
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
    in_percent,
    shares_chart,
)
from fastdna.runtime.pages.markup import Section, paragraph, table

_MIN_BASES = 0.1  # of the best-covered position. Rates from fewer bases would hide the others
_MIN_CLASS_BASES = 200


def delivery_sections(report: Mapping[str, Any]) -> Iterator[Section]:
    text, reads = delivery_sentences(report), report["reads"]

    def about(*topics: str) -> str:
        return paragraph(" ".join(text[topic] for topic in topics if topic in text))

    outcomes = ("assigned", "of one oligo", GREEN), ("ambiguous", "fit several", ORANGE), ("foreign", "foreign", GREY)
    bars = shares_chart([(label, colour, reads[key]) for key, label, colour in outcomes], reads["total"])
    yield "What are the reads of?", about("reads") + bars + _foreign(report["foreign"])
    if report["dropout"] is None:
        return
    yield "Are oligos missing, or only unread?", about("oligos", "dropout", "unevenness") + _counts(report["oligos"])
    note = paragraph("The mean reads per oligo, with two standard errors. The dashed line is the mean of all.")
    by, mean, sigma = report["coverage_by"], report["oligos"]["mean_reads"], report["unevenness"]
    charts = (
        _coverage(by["gc"], "G and C, in percent", mean, sigma),
        _coverage(by["longest_run"], "longest homopolymer", mean, sigma),
    )
    yield "Does coverage depend on the sequence?", note + "".join(charts)
    if errors := report["errors"]:
        yield "Which errors are there, and where?", about("errors", "synthesis") + _by_position(errors["by_position"])
        contexts = contexts_chart(report) if report["error_model"] else ""
        yield "Do errors depend on the sequence?", _by_homopolymer(errors["by_homopolymer"]) + contexts
        yield "Are the oligos whole?", about("truncations") + _truncations(report["truncations"])


def _foreign(foreign: Mapping[str, Any]) -> str:
    if not foreign["reads"]:
        return ""
    common = [(f"{one['share']:.0%} start with", one["sequence"]) for one in foreign["commonest"]]
    return paragraph(f"The median foreign read has {foreign['median_length']:,} bases.") + table(common)


def _counts(oligos: Mapping[str, Any]) -> str:
    """The last class has no end, and is left out. The others are drawn per read of their width."""
    classes = {name: np.array(values) for name, values in oligos["by_reads"].items()}
    starts, widths = classes["from"][:-1], np.diff(classes["from"])
    middles = starts + (widths - 1) / 2
    figure, axes = chart(2.2, "reads", "oligos")
    axes.bar(middles, classes["oligos"][:-1] / widths, widths - 0.15, color=[RED] + [BLUE] * (len(starts) - 1))
    axes.plot(middles, classes["expected"][:-1] / widths, color="black", linewidth=1, label="fitted")
    axes.plot(middles, classes["if_even"][:-1] / widths, color=ORANGE, linestyle="--", label="sampling alone")
    return as_svg(figure)


def _coverage(classes: Mapping[str, Any], label: str, mean: float, sigma: float) -> str:
    oligos = np.array(classes["oligos"])
    error = 2 * np.sqrt((mean + mean**2 * np.expm1(sigma**2)) / oligos)
    figure, axes = chart(1.7, label, "reads per oligo")
    axes.errorbar(classes["from"], np.array(classes["reads"]) / oligos, error, fmt="o", color=BLUE, markersize=4)
    axes.axhline(mean, color=GREY, linestyle="--", linewidth=1)
    axes.set_ylim(bottom=0, top=max(axes.get_ylim()[1], 1.3 * mean))
    return as_svg(figure)


def _by_position(counts: Mapping[str, list[int]]) -> str:
    bases = np.array(counts["bases"], float)
    bases[bases < _MIN_BASES * bases.max()] = np.nan
    figure, axes = chart(2.0, "position in the oligo", "errors per base")
    for kind, colour in KIND_COLOURS.items():
        axes.plot(counts[kind] / bases, color=colour, linewidth=1, label=kind)
    in_percent(axes)
    return as_svg(figure)


def _by_homopolymer(counts: Mapping[str, list[int]]) -> str:
    runs = np.flatnonzero(np.array(counts["bases"]) >= _MIN_CLASS_BASES)
    figure, axes = chart(1.8, "length of the homopolymer that a base lies in", "errors per base")
    for kind, colour in KIND_COLOURS.items():
        rates = np.array(counts[kind])[runs] / np.array(counts["bases"])[runs]
        axes.plot(runs, rates, color=colour, marker="o", markersize=4, label=kind)
    in_percent(axes)
    return as_svg(figure)


def _truncations(truncations: Mapping[str, Any]) -> str:
    if not truncations["reads"]:
        return ""
    figure, axes = chart(1.6, "bases that a truncated read holds, without the primers", "reads")
    axes.stairs(truncations["by_length"], fill=True, color=BLUE)
    text = f"{truncations['lack_start']:,} lack its start, and {truncations['lack_end']:,} its end."
    return paragraph(text) + as_svg(figure)
