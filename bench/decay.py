"""The `decay` challenge of dt4dds: ten copies of each strand, with 0.023 breaks per base.

    python -m bench decay [--quick]

The last row has the 10 MB of the challenge's leaderboard. It needs 12 GB in the system's temporary folder.
"""

import json
import resource
import subprocess

from bench.challenges import FILE_BYTES, HEADER, MISSING, Challenge, open_challenge
from bench.trials import FASTDNA, check_output, print_table

_SETTINGS = ((160, 0.22), (161, 0.08))
_LARGE = {"length": 161, "parity": 0.12}


def main(quick: bool) -> None:
    with open_challenge("decay") as challenge:
        if challenge is None:
            print(MISSING)
            return
        rows = (challenge.row(1 if quick else 10, *settings) for settings in _SETTINGS)
        print_table(f"The decay challenge, {FILE_BYTES:,} bytes. The record is 1.10 bit/nt", HEADER, rows)
        header = ["Bytes", "bit/nt", "Read pairs", "`--memory`", "Decodes", "Seconds", "CPU seconds", "Peak memory, MB"]
        sizes = (10**5,) if quick else (10**5, 10**6, 10**7)
        title = "Larger files at --length {length} --parity {parity}".format(**_LARGE)
        print_table(title, header, (row for size in sizes for row in timed_rows(challenge, size)))


def timed_rows(challenge: Challenge, size: int) -> list[list[str]]:
    """Each decode is a process of its own, so that the peak memory is its own."""
    source, mates, pool = challenge.sequence(size, 0, **_LARGE)
    output, rows = challenge.folder / "decoded", []
    for memory in ("2G", "500M"):
        command = [*FASTDNA, "decode", *mates, "-o", output, "--memory", memory, "--report", "-", "--quiet"]
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        report = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=False).stdout)
        after, timings = resource.getrusage(resource.RUSAGE_CHILDREN), report["timings"]
        check_output(report, output, source)
        cpu_seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        facts = [f"{size:,}", f"{pool['bits_per_nt']:.2f}", f"{report['reads']['total'] // 2:,}", memory]
        costs = [f"{timings['seconds']:.1f}", f"{cpu_seconds:.1f}", f"{timings['peak_memory_bytes'] / 1e6:.0f}"]
        rows.append([*facts, "yes" if report["ok"] else "no", *costs])
    return rows
