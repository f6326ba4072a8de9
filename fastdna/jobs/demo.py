"""`demo`: a small round trip, on data of its own."""

import math
import tempfile
from collections.abc import Callable
from contextlib import nullcontext

from fastdna.errors import FastDNAError
from fastdna.io.atomic import PathLike
from fastdna.io.remote.storage import locate
from fastdna.jobs.decode import decode
from fastdna.jobs.encode import encode
from fastdna.jobs.simulate import simulate
from fastdna.runtime.job_files import JobFiles
from fastdna.runtime.memory import format_size

PRIMERS = "ACACGACGCTCTTCCGATCT", "TGAGCCTGCAGTACGTCAGA"
_NAMES = "primes.txt", "pool.parquet", "reads.fastq", "restored.txt", "report.json"


def demo(folder: PathLike | None, force: bool, show: Callable[[str], None]) -> None:
    """Encode, damage, decode and compare, telling `show` each step. Files stay only if given a `folder`."""
    with tempfile.TemporaryDirectory(prefix="fastdna-") if folder is None else nullcontext(folder) as place:
        locate(place).mkdir(parents=True, exist_ok=True)
        original, pool, reads, restored, report = paths = [locate(place) / name for name in _NAMES]
        JobFiles(outputs=paths).check(force)
        original.write_bytes(b"".join(b"%d\n" % prime for prime in _primes_below(200_000)))
        show(f"1. The data: every prime below 200,000, as {format_size(original.stat().st_size)} of text.")

        made = encode(original, pool, length=200, primers=PRIMERS, force=force)["pool"]
        show(f"2. Encoded as {made['strands']:,} strands of {made['length']} nt, {made['bits_per_nt']:.2f} bit/nt.")

        sent = simulate(pool, reads, profile="illumina", dropout=0.05, force=force)
        show(
            f"3. Simulated {sent['reads']['total']:,} Illumina reads: shuffled, half of them reversed, with errors. "
            f"{sent['strands']['total'] - sent['strands']['read']:,} strands got no read."
        )

        found = decode(reads, restored, report=report, force=force)
        edits = sum(found["reads"]["outcomes"][kind] for kind in found["edits"])
        show(
            f"4. Decoded from the reads alone: found the primers and the {found['pool']['code']} code, "
            f"corrected {edits:,} reads, and rebuilt {found['blocks']['worst']['lost']:,} strands from parity."
        )
        if restored.read_bytes() != original.read_bytes():
            raise FastDNAError("the restored data differs from the original")
        show("5. The restored data is identical to the original.")
        if folder is not None:
            show(f"The files are in {folder}: {', '.join(_NAMES)}.")


def _primes_below(limit: int) -> list[int]:
    composite = {multiple for n in range(2, math.isqrt(limit) + 1) for multiple in range(n * n, limit, n)}
    return [n for n in range(2, limit) if n not in composite]
