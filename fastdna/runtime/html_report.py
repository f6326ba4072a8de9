"""A report as one self-contained page. Users' text goes only into escaped HTML, never into a chart."""

import io
from collections.abc import Iterable, Iterator
from html import escape
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from fastdna.runtime.memory import format_size

_BLUE, _ORANGE, _GREEN, _RED, _GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#999999"
_OUTCOMES = {
    "clean": ("clean", _GREEN),
    "substitution": ("one substitution", _BLUE),
    "deletion": ("one deletion", _BLUE),
    "insertion": ("one insertion", _BLUE),
    "erasures": ("unknown bases filled in", _BLUE),
    "search": ("recovered by search", _ORANGE),
    "consensus": ("recovered by consensus", _ORANGE),
    "assembly": ("part of an assembled strand", _ORANGE),
    "unsettled": ("not decoded, or not needed", _GREY),
    "no_insert": ("no insert found", _GREY),
    "other_pool": ("of another pool", _GREY),
}
_CHART_STYLE: Any = {
    "svg.fonttype": "none",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 52em; margin: 1.5em auto;
       padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.4em; margin: 0 } h2 { font-size: 1.1em; margin: 1.4em 0 0.2em } p { margin: 0.3em 0 }
header { padding: 0.8em 1.2em; border-left: 6px solid #d55e00; background: #fdf0e6 } header p { white-space: pre-line }
header.ok { border-color: #009e73; background: #e8f6f1 } svg { width: 100%; height: auto }
table { border-collapse: collapse } td, th { padding: 0.1em 1.5em 0.1em 0; text-align: left; vertical-align: top }
th { font-weight: 500; color: #555; white-space: nowrap } footer { margin-top: 2em; color: #555 }
"""


def render_page(report: dict[str, Any]) -> str:
    title, detail = _verdict(report)
    sections = "\n".join(f"<h2>{escape(heading)}</h2>\n{body}" for heading, body in _sections(report))
    return f"""<!doctype html><!-- "{report["tag"]}" -->
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>fastdna {escape(report["command"])}: {escape(title)}</title><style>{_STYLE}</style></head><body>
<header class="{"ok" if report["ok"] else "failed"}"><h1>{escape(title)}</h1><p>{escape(detail)}</p></header>
{sections}
<footer>fastdna {escape(report["fastdna_version"])}</footer></body></html>
"""


def _verdict(report: dict[str, Any]) -> tuple[str, str]:
    if not report["ok"]:
        return "More reads are needed" if report["exit_status"] == 3 else "Failed", report["error"]
    if report["command"] != "decode":
        return "Done", f"fastdna {report['command']} succeeded."
    if library := report.get("library"):
        count = f"{len(library['restored']):,} of the {library['entries']:,} entries of library {library['id']}"
        return "Restored and verified", f"{report['arguments'].get('output')} holds {count}, each with its SHA-256."
    size, output = format_size(report["pool"]["bytes"]), report["arguments"]["output"]
    return "Restored and verified", f"{output} ({size}) has the SHA-256 that pool {report['pool']['id']} states."


def _sections(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    with rc_context(_CHART_STYLE):
        if "blocks" in report:
            yield "Parity left in the worst block", _parity(report)
        if report["warnings"]:
            yield "Warnings", "".join(map(_paragraph, report["warnings"]))
        if report["reads"].get("outcomes") and report["reads"]["total"]:
            yield "Read outcomes", _outcomes(report["reads"])
        if "by_reads" in report["strands"]:
            yield "Reads per strand", _coverage(report["strands"], _unit(report))
        if report.get("fragments"):
            yield "Fragment lengths", _fragments(report["fragments"])
        if "edits" in report:
            yield "Edits by kind and position", _edits(report)
        for name, label in (("length", "Length"), ("gc", "G and C in a strand"), ("longest_run", "Longest run")):
            if entries := report.get("distributions", {}).get(name):
                figure, axes = _chart(1.6, "bases", "strands")
                axes.bar(*np.transpose(entries), color=_BLUE)
                yield label, _svg(figure)
    for key in ("plan", "rules", "pool"):
        if report.get(key):
            yield key.title(), _table(report[key].items())
    if report.get("passed_over"):
        yield "Files passed over", _table((entry["name"], entry["reason"]) for entry in report["passed_over"])
    facts = {key: report[key] for key in ("inputs", "primers", "sha256") if report.get(key)}
    yield "Run", _table({**report["arguments"], **facts}.items())
    stages = [
        (one["stage"], f"{one['seconds']:.3f} s, {one['items']:,} {one['unit']}") for one in report["timings"]["stages"]
    ]
    yield "Time", _table([*stages, ("on the clock", f"{report['timings']['seconds']:.3f} s")])


def _parity(report: dict[str, Any]) -> str:
    blocks, worst = report["blocks"], report["blocks"]["worst"]
    parity, left = blocks["parity"], worst["parity_left"]
    text = f"{left:,} of {parity:,} parity strands ({left / parity:.0%}) were left"
    if left < 0:
        text = f"Its {parity:,} parity strands fell short by at least {-left:,}"
    text += f": {worst['lost']:,} strands were lost, and {worst['wrong']:,} found wrong. "
    text += "Each wrong strand takes two parity strands. "
    text += f"{blocks['decoded']:,} of {blocks['total']:,} blocks decoded."
    if report.get("stopped_early"):
        text += " The search stopped once there were enough strands; --effort max shows the whole margin."
    figure, axes = _chart(1.0, "parity strands", "")
    start = 0
    for label, size, colour in (
        ("lost", worst["lost"], _ORANGE),
        ("wrong", 2 * worst["wrong"], _RED),
        ("left", max(left, 0), _GREEN),
    ):
        axes.barh(0, size, left=start, color=colour, label=label)
        start += size
    axes.axvline(parity, color="black", label="all parity")
    axes.set_yticks([])
    figure.legend(loc="outside right center")
    return _paragraph(text) + _svg(figure)


def _outcomes(reads: dict[str, Any]) -> str:
    shown = [(*_OUTCOMES[name], count) for name in _OUTCOMES if (count := reads["outcomes"][name])]
    labels, colours, counts = zip(*reversed(shown), strict=True)
    figure, axes = _chart(0.6 + 0.2 * len(shown), "reads", "")
    bars = axes.barh(labels, counts, color=colours)
    axes.bar_label(bars, [f"{count:,} ({count / reads['total']:.1%})" for count in counts], padding=3)
    axes.margins(x=0.2)
    text = f"{reads['total']:,} reads, each counted once."
    if reads.get("pairs"):
        text += (
            f" {2 * reads['pairs']:,} of them are the mates of {reads['pairs']:,} pairs. "
            f"The {reads['merged_pairs']:,} pairs that were merged count here as two reads each."
        )
    return _paragraph(text) + _svg(figure)


def _unit(report: dict[str, Any]) -> str:
    """What the counts of verified strands and of edits count: a merged pair gives its strand once."""
    return "merged pairs and single reads" if report["reads"].get("merged_pairs") else "reads"


def _coverage(strands: dict[str, Any], unit: str) -> str:
    counts = np.array(strands["by_reads"])
    last = max(5, int(np.searchsorted(np.cumsum(counts), 0.998 * counts.sum())))
    shown = np.append(counts[:last], counts[last:].sum())
    figure, axes = _chart(1.8, f"verified {unit} (the last bar holds all from there up)", "strands")
    axes.bar(np.arange(len(shown)), shown, color=[_RED] + [_BLUE] * (len(shown) - 1))
    stages = ", ".join(f"{count:,} {stage}" for stage, count in strands["by_stage"].items())
    text = f"{strands['recovered']:,} of {strands['total']:,} strands were read ({stages})."
    return _paragraph(text) + _svg(figure)


def _fragments(fragments: dict[str, Any]) -> str:
    figure, axes = _chart(1.8, "bases before the adapter (the last bar holds the whole oligos)", "reads")
    axes.bar(np.arange(len(fragments["by_length"])), fragments["by_length"], width=1, color=_BLUE)
    text = f"The median fragment has {fragments['median_length']} bases."
    if fragments["breaks_per_base"] is not None:
        text += f" The lengths suggest {fragments['breaks_per_base']:g} breaks per base."
    return _paragraph(text) + _svg(figure)


def _edits(report: dict[str, Any]) -> str:
    figure, axes = _chart(2.0, "position in the insert", _unit(report))
    for (kind, counts), colour in zip(report["edits"].items(), (_BLUE, _ORANGE, _GREEN), strict=True):
        axes.plot(counts[: None if kind == "insertion" else -1], color=colour, linewidth=1, label=kind)
    figure.legend(loc="outside right center")
    text = f"In {_unit(report)} with exactly one edit."
    if rates := report["error_rates"]:
        measured = ", ".join(f"{rates[kind]:.3%} {kind}" for kind in report["edits"] if rates[kind] is not None)
        text += f" Rates per base, as {rates['measured_by']} decoding measured them: {measured}."
    return _paragraph(text) + _svg(figure)


def _chart(height: float, across: str, up: str) -> tuple[Figure, Any]:
    figure = Figure((8, height), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=across, ylabel=up)
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return figure, axes


def _svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return text.getvalue()[text.getvalue().index("<svg") :]


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _table(rows: Iterable[tuple[str, Any]]) -> str:
    cells = (
        f"<tr><th>{escape(name)}</th><td>{_cell(value)}</td></tr>"
        for name, value in rows
        if value not in (None, [], "")
    )
    return f"<table>{''.join(cells)}</table>"


def _cell(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{escape(name)} {_cell(entry)}" for name, entry in value.items() if entry is not None)
    if isinstance(value, list):
        return "<br>".join(map(_cell, value))
    return f"{value:,}" if type(value) is int else escape(str(value))
