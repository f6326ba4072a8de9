"""What each pool in pools/ stores, and how it was made.

These files stand for DNA that has been ordered. Never make them again: add new ones.
"""

from pathlib import Path

from tests.pools import PRIMERS, noise

POOLS = Path(__file__).parent / "pools"
FOLDER = {
    "empty file": b"",
    "empty folder": None,
    "year=2026": None,
    "year=2026/part-0.bin": noise(300, "part"),
    "Größe 尺寸.txt": "Größe\n".encode(),
}
TEXT = "".join(f"{n} squared is {n * n}\n" for n in range(100)).encode()

PINNED = {
    "example": (b"Hello, DNA!\n", {"length": 80}),
    **{
        code: (noise(1500, code), {"code": code, "length": 120})
        for code in ("edit", "indel", "gc", "nucleotide", "edit-b", "burst")
    },
    "primers": (noise(1500, "primers"), {"primers": PRIMERS, "length": 170, "max_run": 3, "avoid": "GAATTC"}),
    "folder": (FOLDER, {}),
    "compressed": (TEXT, {"compress": True}),
    "blocks": (noise(9000, "blocks"), {"length": 100}),  # made with the small_blocks fixture
}

LIBRARY_FILE = Path(__file__).parent / "libraries" / "small.txt"
LIBRARY = {
    "100%.txt": b"all of it\n",
    "set": None,
    "set/part-0.bin": noise(200, "part"),
    "set.txt": b"",
    "set/empty": None,
}
"""Stored with `--library` and no other setting."""

RECORDS = Path(__file__).parent / "records"
PINNED_RECORDS = {
    **{code: {"code": code, "length": 120} for code in ("edit", "indel", "gc", "nucleotide", "edit-b", "burst")},
    "primers": {"length": 200, "primers": PRIMERS, "max_run": 3, "avoid": "GAATTC", "check_bits": 24},
}
"""The settings of a `RecordCodec`. Each line of its file has an oligo, and then the value in hexadecimal."""


def pinned_records(name):
    lines = [line.partition(" ") for line in (RECORDS / f"{name}.txt").read_text().splitlines()]
    return [oligo for oligo, _, _ in lines], [bytes.fromhex(digits) for _, _, digits in lines]


def write_content(content, path):
    if isinstance(content, bytes):
        path.write_bytes(content)
        return
    path.mkdir()
    for name, data in content.items():
        (path / name).mkdir() if data is None else (path / name).write_bytes(data)
