"""The tables and plots that compare several runs."""

import json
import logging
from collections.abc import Callable
from html import escape
from typing import Any

from multiqc.base_module import BaseMultiqcModule, ModuleNoSamplesFound
from multiqc.plots import bargraph, linegraph

from fastdna.runtime.delivery_text import KINDS

logger = logging.getLogger("multiqc.modules.fastdna")

Report = dict[str, Any]
_PERCENT = {"suffix": "%", "format": "{:,.1f}", "min": 0}
_COLUMNS: dict[str, dict[str, Any]] = {
    "reads": {"title": "Reads", "description": "All reads, with mates as two", "format": "{:,.0f}"},
    "assigned": {"title": "Assigned", "description": "Reads that are of one oligo", **_PERCENT},
    "dropout": {"title": "Dropout", "description": "Oligos that are absent, and not merely unread", **_PERCENT},
    "unevenness": {"title": "Unevenness", "description": "Sigma of the logarithm of abundance", "format": "{:,.2f}"},
    "errors": {"title": "Errors", "description": "Errors per base", **_PERCENT, "format": "{:,.2f}"},
    "outcome": {"title": "Decode", "description": "Whether the content was restored, or the cause of the failure"},
    "recovered": {"title": "Strands", "description": "Strands that were recovered before the decode ended", **_PERCENT},
    "parity_left": {"title": "Parity left", "description": "Not known for a decode that stopped early", **_PERCENT},
}


class MultiqcModule(BaseMultiqcModule):
    def __init__(self) -> None:
        super().__init__(name="fastdna", anchor="fastdna", info="Stores data in DNA, and checks pools of oligos.")
        reports, rows = self._read_reports()
        if not rows:
            raise ModuleNoSamplesFound
        self.general_stats_addcols(rows, _COLUMNS)
        self.write_data_file(rows, "multiqc_fastdna")
        checked, decoded = reports["qc"], reports["decode"]
        outcomes = ("assigned", "ambiguous", "foreign")
        self._bars("Reads by oligo", "reads", checked, lambda one: {name: one["reads"][name] for name in outcomes})
        self._lines("Reads per oligo", ("reads", "% of oligos"), checked, _reads_per_oligo)
        self._lines("Coverage by GC content", ("% G and C", "reads per oligo, over the mean"), checked, _coverage_by_gc)
        self._lines("Errors by position", ("position in the oligo", "% of bases"), checked, _errors_by_position)
        self._bars("Read outcomes of decoding", "reads", decoded, lambda one: one["reads"].get("outcomes"))

    def _read_reports(self) -> tuple[dict[str, dict[str, Report]], dict[str, Report]]:
        reports: dict[str, dict[str, Report]] = {"qc": {}, "decode": {}}
        rows: dict[str, Report] = {}
        for file in self.find_log_files("fastdna"):
            name = escape(file["s_name"])
            try:
                report = json.loads(file["f"])
                is_wanted = report["command"] == "decode" or (report["command"] == "qc" and report["ok"])
                if not is_wanted or self.is_ignore_sample(name):
                    continue
                rows[name] = rows.get(name, {}) | {key: one for key, one in _row(report).items() if one is not None}
            except (ValueError, KeyError, TypeError) as error:
                logger.warning("%s is not a whole report of fastdna: %r", file["fn"], error)
                continue
            reports[report["command"]][name] = report
            self.add_data_source(file, name, section=report["command"])
            self.add_software_version(report["fastdna_version"], name)
        return reports, rows

    def _bars(self, title: str, unit: str, reports: dict[str, Report], values: Callable[[Report], Any]) -> None:
        if data := {name: found for name, report in reports.items() if (found := values(report))}:
            data = {name: {key.replace("_", " "): n for key, n in counts.items()} for name, counts in data.items()}
            self.add_section(
                title, _anchor(title), plot=bargraph.plot(data, None, _plot_config(title) | {"ylab": unit})
            )

    def _lines(
        self, title: str, axes: tuple[str, str], reports: dict[str, Report], points: Callable[[Report], Any]
    ) -> None:
        if data := {name: points(report) for name, report in reports.items() if report["errors"]}:
            config = _plot_config(title) | {"xlab": axes[0], "ylab": axes[1], "ymin": 0}
            self.add_section(title, _anchor(title), plot=linegraph.plot(data, config))


def _anchor(title: str) -> str:
    return f"fastdna-{title.lower().replace(' ', '-')}"


def _plot_config(title: str) -> dict[str, Any]:
    return {"id": f"{_anchor(title)}-plot", "title": f"fastdna: {title}"}


def _percent(share: float | None) -> float | None:
    return None if share is None else 100 * share


def _row(report: Report) -> Report:
    reads, rates, strands = report["reads"], report.get("error_rates"), report["strands"]
    row = {"reads": reads["total"], "errors": rates and 100 * sum(rates[kind] or 0 for kind in KINDS)}
    if report["command"] == "qc":
        return row | {
            "assigned": 100 * reads["assigned"] / reads["total"],
            "dropout": _percent(report["dropout"]),
            "unevenness": report["unevenness"],
            "parity_left": report["verdict"] and 100 * max(report["verdict"]["parity_left"], 0),
        }
    blocks = None if report.get("stopped_early") else report.get("blocks")
    return row | {
        "outcome": "restored" if report["ok"] else escape(report["error_kind"].replace("_", " ")),
        "recovered": strands["recovered"] and 100 * strands["recovered"] / strands["total"],
        "parity_left": blocks and 100 * max(blocks["worst"]["parity_left"], 0) / blocks["parity"],
    }


def _reads_per_oligo(report: Report) -> dict[int, float]:
    starts, oligos = (report["oligos"]["by_reads"][key] for key in ("from", "oligos"))
    return {a: 100 * count / (b - a) / sum(oligos) for a, b, count in zip(starts, starts[1:], oligos, strict=False)}


def _coverage_by_gc(report: Report) -> dict[int, float]:
    by_gc = report["coverage_by"]["gc"]
    mean = sum(by_gc["reads"]) / sum(by_gc["oligos"])
    return {
        gc: reads / count / mean
        for gc, reads, count in zip(by_gc["from"], by_gc["reads"], by_gc["oligos"], strict=True)
    }


def _errors_by_position(report: Report) -> dict[int, float]:
    counts = report["errors"]["by_position"]
    return {
        at: 100 * sum(counts[kind][at] for kind in KINDS) / bases for at, bases in enumerate(counts["bases"]) if bases
    }
