"""The frame and the text of a page."""

import re
from collections.abc import Iterable
from html import escape
from typing import Any

Section = tuple[str, str]
"""A heading, and the HTML below it."""

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 52em; margin: 1.5em auto;
       padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.4em; margin: 0 } h2 { font-size: 1.1em; margin: 1.4em 0 0.2em; break-after: avoid }
header { padding: 0.8em 1.2em; border-left: 6px solid #d55e00; background: #fdf0e6 } header p { white-space: pre-line }
header.ok { border-color: #009e73; background: #e8f6f1 } svg { width: 100%; height: auto }
table { border-collapse: collapse } td, th { padding: 0.1em 1.5em 0.1em 0; text-align: left; vertical-align: top }
th { font-weight: 500; color: #555; white-space: nowrap } footer, details { margin-top: 2em } footer { color: #555 }
.letters { font: 11px/1.5 monospace } .letters td { min-width: 8ch; padding-right: 1ch }
.letters th { white-space: normal; overflow-wrap: normal } tr { break-inside: avoid } p { margin: 0.3em 0 }
"""


def document(title: str, body: str, mark: str = "") -> str:
    return f"""<!doctype html>{mark}
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title><style>{_STYLE}</style></head><body>
{body}
</body></html>
"""


def paragraph(text: str) -> str:
    return "<p>" + re.sub("`([^`]+)`", r"<code>\1</code>", escape(text)) + "</p>"


def table(rows: Iterable[tuple[str, Any]]) -> str:
    """A row for each label whose value is not empty."""
    cells = (
        f"<tr><th>{escape(label)}</th><td>{_cell(value)}</td></tr>"
        for label, value in rows
        if value is not False and value not in (None, [], "")
    )
    return f"<table>{''.join(cells)}</table>"


def in_words(key: str) -> str:
    return key.replace("_", " ")


def _cell(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{escape(in_words(key))} {_cell(entry)}" for key, entry in value.items() if entry is not None)
    if isinstance(value, list):
        return "<br>".join(map(_cell, value))
    return "yes" if value is True else f"{value:,}" if type(value) is int else escape(str(value))
