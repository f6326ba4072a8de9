"""A sweep's results as a figure for a paper: legible in one column, in grey, and to the colour-blind."""

from itertools import cycle
from typing import Any, BinaryIO

import numpy as np

from fastdna.runtime.report import Report
from fastdna.sweeps.grid import SETTINGS

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")  # Okabe and Ito's
_MARKERS = "os^Dv<P>X"
_DASHES = ("-", "--", "-.", ":")  # so that lines which coincide all show
_LABELS = {
    **{name: setting.label for name, setting in SETTINGS.items()},
    "bits_per_nt": "Density (bit/nt)",
    "success": "Share of trials that decode",
    "recovered": "Share of strands recovered",
    "wrong": "Share decoded wrongly",
}
_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.fonttype": "none",
    "text.parse_math": False,  # a code's name is the user's text
}
_PANEL_INCHES = 3.4, 2.7
_LEGEND_ROW_INCHES = 0.2
_LOGARITHMIC_SPAN = 8


def draw(report: Report, file: BinaryIO, format: str) -> None:
    """The numeric setting with the most values goes along the x axis, and every other that varies picks a line."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    results, threshold = report["results"], report["threshold"]
    counts = {name: len({row[name] for row in results}) for name in SETTINGS if name in results[0]}
    counts.pop(threshold, None)
    x = max(counts, key=lambda name: (counts[name] > 1, name != "code", counts[name]))
    lines: dict[str, list[Report]] = {}
    for row in results:
        label = ", ".join(_legend_entry(name, row[name]) for name in counts if name != x and counts[name] > 1)
        lines.setdefault(label, []).append(row)
    if threshold is None:
        panels = [name for name in ("success", "recovered", "wrong") if name in results[0]]
    else:  # parity is a means to an end: what readers compare is density
        panels, x = ["bits_per_nt" if threshold == "parity" else threshold], "bits_per_nt" if x == "parity" else x

    columns = max(1, min(len(lines), 48 * len(panels) // (6 + max(map(len, lines)))))
    legend_height = _LEGEND_ROW_INCHES * -(-len(lines) // columns) * (len(lines) > 1)
    with rc_context(_STYLE):
        size = _PANEL_INCHES[0] * len(panels), _PANEL_INCHES[1] + legend_height
        figure = Figure(size, dpi=min(300, 60_000 / size[1]), layout="constrained")
        for axes, y in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
            styles = zip(cycle(_COLOURS), cycle(_MARKERS), cycle(_DASHES))
            handles = [
                _draw_line(axes, rows, x, y, *style) for rows, style in zip(lines.values(), styles, strict=False)
            ]
            axes.set(xlabel=_LABELS[x], ylabel=_LABELS[y])
            for name, axis in ((x, "x"), (y, "y")):
                _scale_axis(axes, axis, name, results)
            if y in ("success", "recovered"):
                axes.set_ylim(-0.03, 1.03)
            axes.grid(axis="y", color="#e6e6e6", linewidth=0.6)
        if report.get("even"):
            figure.suptitle("Every strand has the same number of reads", fontsize=8, color="#555555")
        if len(lines) > 1:
            figure.legend(handles, lines, loc="outside lower center", ncols=columns)
        figure.savefig(file, format=format)


def _scale_axis(axes: Any, axis: str, name: str, results: list[Report]) -> None:
    """Logarithmic where the values span about a decade. A stretch around 0 stays linear, if 0 is among them."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    values = [row[name] for row in results if name not in ("code", "success", "recovered") and row[name] is not None]
    positive = [value for value in values if value > 0]
    if positive and max(positive) >= _LOGARITHMIC_SPAN * min(positive):
        has_zero, ticks = len(positive) < len(values), getattr(axes, f"{axis}axis")
        getattr(axes, f"set_{axis}scale")(
            "symlog" if has_zero else "log", **{"linthresh": min(positive)} if has_zero else {}
        )
        if not has_zero and max(positive) < _LOGARITHMIC_SPAN**2 * min(positive):
            ticks.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ticks.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())


def _legend_entry(name: str, value: Any) -> str:
    return str(value) if name == "code" else f"{name.replace('_', ' ')} {value:g}"


def _draw_line(axes: Any, rows: list[Report], x: str, y: str, colour: str, marker: str, dashes: str) -> Any:
    """Points with their confidence intervals, where they have any. A threshold that was not found leaves a gap."""
    rows = rows if x == "code" else sorted(rows, key=lambda row: row[x] or 0)
    places = [row[x] for row in rows] if x == "code" else np.array([row[x] for row in rows], float)
    values, low, high = (np.array([row.get(name) for row in rows], float) for name in (y, f"{y}_low", f"{y}_high"))
    axes.vlines(places, low, high, color=colour, linewidth=0.8, alpha=0.6)
    style = {"linestyle": "none" if x == "code" else dashes, "linewidth": 1.2, "markersize": 4, "fillstyle": "none"}
    [line] = axes.plot(places, values, color=colour, marker=marker, clip_on=False, **style)
    return line
