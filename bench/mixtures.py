"""Mixtures of pools: `decode` must never restore the wrong one, nor fail to list one that would decode alone.

Each seed draws 1 to 4 pools with shares from 1% to 99%, their lengths, primers, codes and error rates, whether the
reads are shuffled or come file by file, and whether a pool is asked for by its id or its primers.
"""

import random
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import fastdna
from bench.trials import print_table
from fastdna.reads.primers.amplicon import has_primers

MIXTURES = 2000
PRIMERS = (
    None,
    "CTACAACGCAGATTACAACC,TGAGCCTGCAGTACGTCAGA",
    "GTCTCGTGGGCTCGGAGATG,CTGTCACTTATACACATCTG",
    "ATAATTGGCTCCTGCTTGCA,AATGTAGGCGGAAAGTGCAA",
    "CTACAACGCAGATTACAACC,AATGTAGGCGGAAAGTGCAA",
)
LENGTHS = (120, 146, 150, 150, 200, 200, 250)
CHANNELS = ({}, {"profile": "illumina"}, {"sub": 0.01, "deletion": 0.01}, {"profile": "nanopore"})
MIN_READS = 350  # of the rarest pool: the smallest pools have about 60 strands, so many of these would decode alone


@dataclass
class Member:
    id: str
    content: bytes
    primers: str | None
    path: Path
    reads: int


def make_member(folder: Path, number: int, reads: int, channel: dict, rng: random.Random) -> Member:
    source, pool, path = (folder / f"{number}.{suffix}" for suffix in ("bin", "txt", "fastq"))
    source.write_bytes(content := rng.randbytes(rng.randint(100, max(200, reads // 2))))
    primers, code = rng.choice(PRIMERS), rng.choice(["edit"] * 6 + ["indel", "gc"])
    report = fastdna.encode(source, pool, length=rng.choice(LENGTHS), primers=primers, code=code, threads=1)
    coverage = reads / report["strands"]["total"]
    made = fastdna.simulate(
        pool, path, coverage=coverage, seed=rng.getrandbits(30), threads=1, **{"reverse": 0.5, **channel}
    )
    return Member(report["pool"]["id"], content, primers, path, made["reads"]["total"])


def attempt(reads: list[Path], output: Path, **options: object) -> tuple[dict, bytes | None]:
    output.unlink(missing_ok=True)
    try:
        return fastdna.decode(reads, output, threads=1, **options), output.read_bytes()
    except fastdna.FastDNAError as error:
        return error.report, None


def are_primers_of(member: Member, listed: list[str]) -> bool:
    """Noisy reads may show only the inner part of a primer."""
    return has_primers(listed, member.primers.split(",")) if member.primers else not any(listed)


def run_mixture(seed: int) -> Counter[str]:
    """What happened. The faults are counted under "wrong pool", "omitted pool" and "wrong primers"."""
    rng, events = random.Random(seed), Counter[str]()
    weights = [99 ** rng.random() for _ in range(rng.choice([1, 2, 2, 2, 3, 3, 4]))]
    shares = [max(weight / sum(weights), 0.01) for weight in weights]
    common = rng.choice(CHANNELS) if rng.random() < 0.7 else None  # otherwise the pools are from different runs
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        members = [
            make_member(
                folder,
                number,
                round(MIN_READS * share / min(shares)),
                rng.choice(CHANNELS) if common is None else common,
                rng,
            )
            for number, share in enumerate(shares)
        ]
        inputs = [member.path for member in members]
        if rng.random() < 0.5:
            lines = [line for path in inputs for line in path.read_text().splitlines(keepends=True)]
            records = [f"@r\n{''.join(lines[start + 1 : start + 4])}" for start in range(0, len(lines), 4)]
            rng.shuffle(records)
            inputs = [folder / "mixed.fastq"]
            inputs[0].write_text("".join(records))
        asked, how, options, eligible = rng.choice(members), rng.random(), {}, members
        if how < 0.2:
            options, eligible = {"pool": asked.id}, [asked]
        elif how < 0.4 and asked.primers:
            options, eligible = {"primers": asked.primers}, [one for one in members if one.primers == asked.primers]
        report, restored = attempt(inputs, folder / "out", **options)
        events["restored" if report["ok"] else report["error_kind"]] += 1
        if restored is not None and restored != max(eligible, key=lambda one: one.reads).content:
            events["wrong pool"] += 1
        listed = {entry["id"]: entry for entry in report.get("pools", [])}
        for member in members:
            events["pools"] += 1
            if member.id in listed:
                events["listed"] += 1
                events["reads within 20%"] += abs(listed[member.id]["reads"] / member.reads - 1) <= 0.2
                events["wrong primers"] += not are_primers_of(member, listed[member.id]["primers"])
            elif attempt([member.path], folder / "alone")[1] is not None:
                events["omitted pool"] += 1
    if events["wrong pool"] or events["omitted pool"] or events["wrong primers"]:
        print(f"seed {seed} fails: {dict(events)}", flush=True)
    return events


def main(quick: bool) -> None:
    seeds, events = range(20 if quick else MIXTURES), Counter[str]({"wrong pool": 0, "omitted pool": 0})
    with ProcessPoolExecutor(2) as workers, suppress(KeyboardInterrupt):
        for found in workers.map(run_mixture, seeds):
            events.update(found, mixtures=1)
    print_table("Mixtures of pools", ["Event", "Count"], sorted(events.items()))
