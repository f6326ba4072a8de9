"""The files of a bundle."""

import os
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import NamedTuple

from fastdna.design.primers.checks import pcr_primers
from fastdna.io.display import printable
from fastdna.runtime.pages.markup import document, paragraph
from fastdna.runtime.report import Report
from fastdna.version import __version__

_HERE = Path(__file__).parent
_IMPORT = "from fastdna.handover.zstandard import decompress\n"
_MAX_PRINTED_FILES = 500
_ABOUT = (
    "This tube holds data as synthetic DNA. Each molecule is a short oligo, with a primer at each end and a piece of "
    "the data between. The pieces carry their own addresses and checksums, and spare ones make up for those that are "
    "lost. The data is not encrypted."
)
_STEPS = (
    "1. Amplify a small part of the sample by PCR, with the forward and reverse primers, and keep the rest.",
    "2. Sequence the product, with at least ten reads per oligo that span the whole oligo.",
    "3. If fastdna is at hand, run `fastdna decode READS -o OUTPUT`, which needs no settings.",
    "4. Otherwise, write the accurate reads or their consensus sequences to a file, one per line. Each must start with "
    "the left primer and end with the right one. Then run `python decoder.py STRANDS.txt OUTPUT`.",
    "5. If that program no longer runs, format.md specifies all that is needed to write another.",
    "6. Compare the SHA-256 digests of the restored files with those below, or run `sha256sum -c` on files.sha256.",
)


class StoredFile(NamedTuple):
    name: str
    size: int
    sha256: str


@dataclass(frozen=True)
class Description:
    title: str
    pools: list[Report]
    """As in a report, with their `primers`. Those of a library have a `name`."""
    files: list[StoredFile]
    command: str
    is_command_checked: bool


Section = tuple[str, list[str], list[list[str]]]
"""A heading, its paragraphs, and a table whose first row is its header."""


def bundle_files(about: Description) -> dict[str, bytes]:
    sections = list(_sections(about))
    specification = _HERE / "format.md"  # a wheel has it here, and a clone with the manual
    if not specification.exists():
        specification = _HERE.parents[1] / "docs" / "format.md"
    return {
        "index.html": _as_html(about.title, sections).encode(errors="backslashreplace"),
        "README.txt": _as_text(about.title, sections).encode(errors="backslashreplace"),
        "files.sha256": b"".join(map(_checksum_line, about.files)),
        "format.md": specification.read_bytes(),
        "decoder.py": standalone_decoder().encode(),
    }


def standalone_decoder() -> str:
    """One file, so that no part of it can go astray."""
    decoder, zstandard = ((_HERE / name).read_text(encoding="utf-8") for name in ("decoder.py", "zstandard.py"))
    return decoder.replace(_IMPORT, f"{zstandard}\n\n# The pool format\n")


def _sections(about: Description) -> Iterator[Section]:
    first, is_library = about.pools[0], "library" in about.pools[0]
    whole = f"library {first['library']}" if is_library else f"pool {first['id']}"
    strands = sum(pool["strands"] for pool in about.pools)
    facts = (
        f"It is {whole}: {strands:,} distinct oligos of {first['length']} bases, with the {first['code']} code, in "
        f"version {first['format_version']} of the format. Release {__version__} of fastdna wrote this page."
    )
    yield "What this is", [_ABOUT, facts], []
    yield "How to restore it", list(_STEPS), []
    rows = [["Pool", "Holds", "Oligos", "Survives a loss of", "Primer", "Sequence"]]
    for pool in about.pools:
        holds = printable(pool.get("name") or ("the catalogue" if is_library else f"a {pool['kind']}"))
        primers = [primer or "none" for primer in (*pool["primers"], pcr_primers(*pool["primers"])[1])]
        cells = [pool["id"], holds, f"{pool['strands']:,}", f"{int(100 * pool['survivable_loss'])}%"]
        for role, primer in zip(("left", "right", "reverse"), primers, strict=True):  # side by side, they would wrap
            rows.append([*cells, role, primer])
            cells = [""] * len(cells)
    note = "Sequences run from 5' to 3'. The forward primer is the left one. The reverse primer binds the right one."
    yield (
        "Pools and primers",
        [note if any(first["primers"]) else "These oligos have no primers, so PCR needs adapters."],
        rows,
    )
    listed = [[printable(file.name), f"{file.size:,}", file.sha256] for file in about.files[:_MAX_PRINTED_FILES]]
    notes = ["The DNA does not keep the name of a single file."] * (first["kind"] == "file" and not is_library)
    notes += [f"files.sha256 lists all {len(about.files):,} files."] * (len(about.files) > len(listed))
    yield "Files", notes, [["Name", "Bytes", "SHA-256"], *listed]
    promise = (
        "With the restored content as OUTPUT, this line was checked to give the same oligos."
        if about.is_command_checked
        else "With the restored content as OUTPUT, this line makes an equivalent pool, but not the same oligos. "
        "The original had further options, such as --avoid or --beside."
    )
    yield "How to make it again", [promise], [[about.command]]


def _as_html(title: str, sections: list[Section]) -> str:
    body = [f"<h1>{escape(title)}</h1>"]
    for heading, paragraphs, rows in sections:
        body += [f"<h2>{heading}</h2>", *map(paragraph, paragraphs), '<table class="letters">' * bool(rows)]
        for number, row in enumerate(rows):
            tag = "th" if number == 0 and len(row) > 1 else "td"
            body.append(f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in row)}</tr>")
        body.append("</table>" * bool(rows))
    return document(title, "\n".join(body))


def _as_text(title: str, sections: list[Section]) -> str:
    lines = [title]
    for heading, paragraphs, rows in sections:
        lines += ["", heading, "-" * len(heading), *(textwrap.fill(text, 100) + "\n" for text in paragraphs)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join(lines) + "\n"


def _checksum_line(file: StoredFile) -> bytes:
    """As `sha256sum` writes it: a backslash at the start says that the name is escaped."""
    name = os.fsencode(file.name)
    escaped = name.replace(b"\\", b"\\\\").replace(b"\n", b"\\n").replace(b"\r", b"\\r")
    return b"\\" * (escaped != name) + file.sha256.encode() + b"  " + escaped + b"\n"
