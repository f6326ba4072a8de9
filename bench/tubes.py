"""Tubes whose contents are known: pools, libraries and versions of a library, and reads drawn from them."""

import random
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow.parquet as pq

import fastdna
from fastdna.simulation.channel import Channel, sequence

PRIMERS = (
    ("CTACAACGCAGATTACAACC", "TGAGCCTGCAGTACGTCAGA"),
    ("GTCTCGTGGGCTCGGAGATG", "CTGTCACTTATACACATCTG"),
    ("ATAATTGGCTCCTGCTTGCA", "AATGTAGGCGGAAAGTGCAA"),
)
SURE_COVERAGE = {0: 1, 0.003: 3, 0.05: 8}
"""For each error rate, the reads of every strand from which a pool decodes for certain."""
FAULTS = ("few strands", "no manifest", "one mate")
"""After any of these a pool is not expected to decode."""

Tree = dict[str, bytes]
"""The files of a folder by their names. A single file has the empty name."""


@dataclass(frozen=True, eq=False)
class Pool:
    id: str
    primers: tuple[str, str]
    oligos: list[str]
    """Those of the manifest come last."""
    manifest_strands: int
    content: Tree | None
    """None for a catalogue."""


@dataclass(frozen=True, eq=False)
class Item:
    """What is ordered: a pool or a library."""

    label: str
    id: str
    pools: list[Pool]

    @property
    def is_library(self) -> bool:
        return len(self.pools) > 1

    @property
    def content(self) -> Tree:
        return {name: data for pool in self.pools for name, data in (pool.content or {}).items()}


@dataclass(frozen=True, eq=False)
class Portion:
    """What a run holds of one pool."""

    item: Item
    pool: Pool
    coverage: float
    errors: float
    fault: str | None = None
    trimmed: float = 0
    """The share of the reads that lack their primers."""

    @property
    def is_enough(self) -> bool:
        untrimmed = self.coverage * (1 - self.trimmed)  # a library's noisy reads are sorted by their primers
        return (
            not self.fault
            and (untrimmed if self.item.is_library and self.errors > 0.01 else self.coverage)
            >= SURE_COVERAGE[self.errors]
        )

    def reads(self, rng: random.Random) -> list[str]:
        data, manifest = (
            self.pool.oligos[: -self.pool.manifest_strands],
            self.pool.oligos[-self.pool.manifest_strands :],
        )
        oligos = {FAULTS[0]: data[::5] + manifest, FAULTS[1]: data}.get(self.fault or "", self.pool.oligos)
        whole, part = divmod(round(self.coverage * len(self.pool.oligos)), len(oligos))
        left, right = map(len, self.pool.primers)
        molecules = [
            one[left : len(one) - right] if rng.random() < self.trimmed else one
            for one in oligos * whole + rng.sample(oligos, part)
        ]
        if not molecules:
            return []
        rates = dict.fromkeys(("sub", "deletion", "insertion"), self.errors / 3)
        channel = Channel(**rates, reverse=0 if self.fault == FAULTS[2] else 0.5)
        reads = sequence(
            fastdna.Sequences.from_strings(molecules), np.arange(len(molecules)), channel, rng.getrandbits(30)
        )
        return [read[: 2 * len(read) // 3] if self.fault == FAULTS[2] else read for read in reads.to_strings()]


@cache
def stock(seed: int) -> dict[str, Item]:
    """The entry f0 has three versions. Two pools share their primers, and so do three libraries."""
    rng = random.Random(seed)
    files = {f"f{number}": rng.randbytes(rng.randint(100, 1200)) for number in range(3)}
    library = {"library": True, "length": 200}
    with TemporaryDirectory() as name:
        folder = Path(name)
        beside = [folder / "old.parquet"]
        orders: dict[str, tuple[Tree, dict]] = {
            "file": ({"": rng.randbytes(2000)}, {"primers": PRIMERS[0], "length": 200}),
            "same primers": ({"": rng.randbytes(900)}, {"primers": PRIMERS[0], "length": 200}),
            "other primers": ({"": rng.randbytes(500)}, {"primers": PRIMERS[1]}),
            "no primers": ({"": rng.randbytes(700)}, {"length": 160}),
            "folder": ({"f0": rng.randbytes(300), "h": rng.randbytes(300)}, {"primers": PRIMERS[2], "length": 200}),
            "old": (files, library),
            "new": ({**files, "f0": rng.randbytes(800)}, {**library, "beside": beside}),
            "more parity": (files, {**library, "parity": 0.3}),
            "shorter": (files, {**library, "length": 180}),
            "other": ({"g0": rng.randbytes(200), "g1": rng.randbytes(600)}, {**library, "beside": beside}),
        }
        return {label: _order(folder / label, *order) for label, order in orders.items()}


def write_tree(path: Path, tree: Tree) -> None:
    for name, data in tree.items():
        (path / name).parent.mkdir(exist_ok=True)
        (path / name).write_bytes(data)


def read_tree(path: Path) -> Tree:
    if path.is_file():
        return {"": path.read_bytes()}
    return {one.relative_to(path).as_posix(): one.read_bytes() for one in path.rglob("*") if one.is_file()}


def _order(path: Path, content: Tree, settings: dict) -> Item:
    write_tree(path, content)
    report = fastdna.encode(path, path.with_suffix(".parquet"), threads=1, **settings)
    rows = sorted(pq.read_table(path.with_suffix(".parquet")).to_pylist(), key=lambda row: row["address"])

    def pool(pool_id: str, primers: list[str] | None, own: Tree | None) -> Pool:
        own_rows = [row for row in rows if row.get("pool", pool_id) == pool_id]
        left, right = primers or ("", "")
        return Pool(
            pool_id,
            (left, right),
            [row["sequence"] for row in own_rows],
            sum(row["role"] == "manifest" for row in own_rows),
            own,
        )

    if "library" not in report:
        return Item(path.name, report["pool"]["id"], [pool(report["pool"]["id"], report["primers"], content)])
    catalogue = report["library"]["catalogue"]
    entries = [pool(one["id"], one["primers"], {one["name"]: content[one["name"]]}) for one in report["pools"]]
    return Item(path.name, report["library"]["id"], [pool(catalogue["id"], catalogue["primers"], None), *entries])
