"""Charts as inline SVG."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fastdna.runtime.delivery_text import KINDS

BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#999999"
KIND_COLOURS = dict(zip(KINDS, (BLUE, ORANGE, GREEN), strict=True))
STYLE: Any = {
    "svg.fonttype": "none",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def chart(height: float, across: str, up: str) -> tuple[Figure, Any]:
    figure = Figure((8, height), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=across, ylabel=up)
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return figure, axes


def in_percent(axes: Any) -> None:
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_ylim(bottom=0)


def as_svg(figure: Figure) -> str:
    if any(axes.get_legend_handles_labels()[0] for axes in figure.axes):
        figure.legend(loc="outside right center")
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return text.getvalue()[text.getvalue().index("<svg") :]


def shares_chart(rows: Sequence[tuple[str, str, int]], total: int) -> str:
    """A bar for each label, colour and number of reads."""
    labels, colours, counts = zip(*reversed(rows), strict=True)
    figure, axes = chart(0.6 + 0.2 * len(rows), "reads", "")
    bars = axes.barh(labels, counts, color=colours)
    axes.bar_label(bars, [f"{count:,} ({count / total:.1%})" for count in counts], padding=3)
    axes.margins(x=0.2)
    return as_svg(figure)


def contexts_chart(report: Mapping[str, Any]) -> str:
    """The error model's rates for each base between its two neighbours."""
    contexts, rates = report["error_model"]["contexts"], report["error_rates"]
    names = sorted(contexts, key=lambda name: (name[1], name))
    figure, axes = chart(2.2, "a base between its neighbours, as they were read", "errors per base")
    bottoms = [0.0] * len(names)
    for kind, colour in KIND_COLOURS.items():
        heights = [rates[kind] * contexts[name][kind] for name in names]
        axes.bar(range(len(names)), heights, bottom=bottoms, color=colour, label=kind)
        bottoms = [bottom + height for bottom, height in zip(bottoms, heights, strict=True)]
    axes.set_xticks(range(len(names)), names, rotation=90, fontsize=6, family="monospace")
    axes.margins(x=0.01)
    in_percent(axes)
    return as_svg(figure)
