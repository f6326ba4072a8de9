"""The manual's tables say what the codes do."""

from math import ceil, log2
from pathlib import Path

import numpy as np
import pytest

from fastdna import Sequences, get_code
from fastdna.codes import parts
from fastdna.codes.registry import CODES

DOCS = Path(__file__).parents[2] / "docs"
PAGE = "".join((DOCS / name).read_text(encoding="utf-8") for name in ("reference/codes.md", "internals/paper.md"))
BASES = np.frombuffer(b"ACGT", np.uint8)
ELSEWHERE = {
    "Tenengolts's encoder": lambda n: f"{log2(n) + 7:.0f} to {log2(n) + 10:.0f}",
    "Abroshan et al.": lambda n: str(3 * ceil(log2(n)) + 2),
}


def table(heading):
    """The header and the rows of the first table below a heading."""
    text = next(block for block in PAGE.split(f"# {heading}\n")[1].split("\n\n") if block.startswith("|"))
    header, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in text.splitlines())
    return header, rows


def code_of(cell, n):
    """A cell such as `burst` `b=2`."""
    name, *settings = cell.replace("`", "").split()
    pairs = (setting.split("=") for setting in settings)
    return get_code(name, n, **{key: int(value) if value.isdigit() else value for key, value in pairs})


def edited(reads, lengths, rng):
    """An insertion, deletion or substitution in each row, with equal odds. The rows must have room to grow."""
    rows, column = np.arange(len(reads)), np.arange(reads.shape[1])
    grown = rng.integers(-1, 2, len(reads))
    place = rng.integers(lengths + (grown > 0))
    result = np.take_along_axis(reads, (column - grown[:, None] * (column >= place[:, None])) % len(column), axis=1)
    other = (np.searchsorted(BASES, reads[rows, place]) + rng.integers(1, 4, len(reads))) % 4
    result[rows, place] = np.choose(grown + 1, [result[rows, place], BASES[other], rng.choice(BASES, len(reads))])
    return result, lengths + grown


def percent_wrong(code, rng, rows=50_000):
    """Successes with a wrong message: after two edits, and of reverse complements with no edit and with one."""
    messages = np.packbits(rng.integers(0, 2, (rows, code.message_bits), np.uint8), axis=1)
    clean = np.pad(code.encode(messages), [(0, 0), (0, 2)]), np.full(rows, code.n)
    once = edited(*clean, rng)
    opposite = (Sequences.from_matrix(*reads).reverse_complement() for reads in (clean, once))
    results = code.decode(*edited(*once, rng)), *map(code.decode, opposite)
    return [100 * np.mean(result.ok & (result.messages != messages).any(axis=1)) for result in results]


def test_the_table_of_choices():
    _, rows = table("Choosing")
    assert [int(row[2]) for row in rows] == [code_of(row[0], 150).message_bits for row in rows]
    assert {code_of(row[0], 150).name for row in rows} == set(CODES)


def test_the_table_of_redundancy():
    header, rows = table("Redundancy")
    lengths = [int(cell.replace(",", "").split()[-1]) for cell in header[3:]]
    for name, _, _, *bits in rows:
        spent = ELSEWHERE.get(name, lambda n, name=name: str(code_of(name, n).redundancy_bits))
        assert bits == list(map(spent, lengths)), name
    assert {code_of(row[0], 150).name for row in rows if row[0] not in ELSEWHERE} == set(CODES)


def test_the_table_of_wrong_messages(rng):
    for name, *cells in table("`ok` does not prove a message right")[1]:
        printed = [float(cell.rstrip("%")) for cell in cells]
        assert percent_wrong(code_of(name, 150), rng) == pytest.approx(printed, rel=0.15, abs=0.1), name


def test_every_part_is_listed():
    listed = {name.strip("` ") for row in table("The paper's parts")[1] for name in row[0].split(",")}
    assert listed == {name for name, part in vars(parts).items() if callable(part) and name.islower()}
