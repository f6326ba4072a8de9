"""A job's report as a page: the verdict first, then the charts, and last what was run."""

from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np
from matplotlib import rc_context

from fastdna.runtime.delivery_text import delivery_sentences
from fastdna.runtime.memory import format_size
from fastdna.runtime.pages.charts import BLUE, STYLE, as_svg, chart
from fastdna.runtime.pages.decode_sections import decode_sections
from fastdna.runtime.pages.delivery_sections import delivery_sections
from fastdna.runtime.pages.markup import Section, document, in_words, paragraph, table
from fastdna.runtime.pages.plan_sections import plan_sections


def render_page(report: dict[str, Any]) -> str:
    title, detail, is_good = _verdict(report)
    header = f'<header class="{"ok" if is_good else "failed"}"><h1>{escape(title)}</h1><p>{escape(detail)}</p></header>'
    with rc_context(STYLE):
        findings = _as_html(_findings(report))
    details = f"<details><summary>What was run</summary>{_as_html(_details(report))}</details>"
    footer = f"<footer>fastdna {escape(report['fastdna_version'])}</footer>"
    body = "\n".join([header, findings, details, footer])
    return document(f"fastdna {report['command']}: {title}", body, mark=f'<!-- "{report["tag"]}" -->')


def _as_html(sections: Iterator[Section]) -> str:
    return "\n".join(f"<h2>{escape(heading)}</h2>\n{body}" for heading, body in sections)


def _verdict(report: dict[str, Any]) -> tuple[str, str, bool]:
    if not report["ok"]:
        return "More reads are needed" if report["error_kind"] == "too_few_reads" else "Failed", report["error"], False
    if report["command"] == "qc":
        return _delivery_verdict(report)
    if report["command"] != "decode":
        return "Done", f"fastdna {report['command']} succeeded.", True
    if library := report.get("library"):
        count = f"{len(library['restored']):,} of the {library['entries']:,} entries of library {library['id']}"
        return (
            "Restored and verified",
            f"{report['arguments'].get('output')} holds {count}, each with its SHA-256.",
            True,
        )
    size, output = format_size(report["pool"]["bytes"]), report["arguments"].get("output", "The content")
    return "Restored and verified", f"{output} ({size}) has the SHA-256 that pool {report['pool']['id']} states.", True


def _delivery_verdict(report: dict[str, Any]) -> tuple[str, str, bool]:
    text, verdict, oligos = delivery_sentences(report), report["verdict"], report["oligos"]
    if verdict is None:
        title = f"{oligos['total'] - oligos['unread']:,} of {oligos['total']:,} oligos were read"
        return title, text.get("dropout", text["reads"]), report["dropout"] is not None
    if verdict["reads_needed"] is None:
        is_short = verdict["parity_left_interval"][1] < 0
        return "Too many strands are absent" if is_short else "The pool may not decode", text["verdict"], False
    is_enough = verdict["reads_needed"] <= report["reads"]["total"]
    return f"The pool should decode from {'these' if is_enough else 'more'} reads", text["verdict"], True


def _findings(report: dict[str, Any]) -> Iterator[Section]:
    if report["warnings"]:
        yield "Warnings", "".join(map(paragraph, report["warnings"]))
    if report["command"] == "qc":
        yield from delivery_sections(report) if report["ok"] else ()
    else:
        yield from plan_sections(report["plan"]) if "plan" in report else decode_sections(report)
    for name, label in (("length", "Length"), ("gc", "G and C in a strand"), ("longest_run", "Longest run")):
        if entries := report.get("distributions", {}).get(name):
            figure, axes = chart(1.6, "bases", "strands")
            axes.bar(*np.transpose(entries), color=BLUE)
            yield label, as_svg(figure)
    if rules := report.get("rules"):
        labels = {
            "max_run": "Longest run",
            "gc": "Share of G and C",
            "avoid": "Motifs",
            "violations": "Oligos that break",
        }
        yield "Design rules", table((label, rules[key]) for key, label in labels.items())
    if pool := report.get("pool"):
        yield "The pool", _pool(pool, report)
    if report.get("passed_over"):
        yield "Files passed over", table((entry["name"], entry["reason"]) for entry in report["passed_over"])


def _pool(pool: dict[str, Any], report: dict[str, Any]) -> str:
    block = f"{pool['data_strands_per_block']:,} data and {pool['parity_strands_per_block']:,} parity strands"
    rows = {
        "Id": pool["id"],
        "Content": f"a {pool['kind']} of {format_size(pool['bytes'])}{', compressed' * pool['compressed']}",
        "SHA-256": report.get("sha256"),
        "Strands": f"{pool['strands']:,} of {pool['length']} nt, at {pool['bits_per_nt']:.2f} bit/nt",
        "Primers": [primer for primer in report.get("primers") or pool.get("primers") or () if primer],
        "Inner code": f"{pool['code']}, with {pool['check_bits']} check bits",
        "Outer code": f"{pool['blocks']:,} block{'s' * (pool['blocks'] != 1)} of {block}",
        "Survives a loss of": f"{int(1000 * pool['survivable_loss']) / 10}% of its strands",
    }
    return table(rows.items())


def _details(report: dict[str, Any]) -> Iterator[Section]:
    options = [(in_words(name).capitalize(), value) for name, value in report["arguments"].items()]
    yield "Options", table([*options, ("Files read", report.get("inputs"))])
    stages = [
        (one["stage"].capitalize(), f"{one['seconds']:.3f} s, {one['items']:,} {one['unit']}")
        for one in report["timings"]["stages"]
    ]
    yield "Time", table([*stages, ("On the clock", f"{report['timings']['seconds']:.3f} s")])
