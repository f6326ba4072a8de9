"""Sizes as people write them, and the memory that a job may fill."""

import re
from dataclasses import dataclass

from fastdna.errors import UsageError

DEFAULT_MEMORY = "2G"
MIN_MEMORY = 500 * 10**6
RUNTIME_MEMORY = 400 * 10**6
"""What Python, Numba, Arrow and the batches in flight take before a job holds any data."""

_UNITS = "KMGTP"


@dataclass(frozen=True)
class MemoryPlan:
    """How a task divides its working memory, in bytes. Whatever exceeds its part goes to scratch files."""

    total: int
    must_spill: bool = False
    """Whether results are wanted in files, so that none may stay in memory."""

    @property
    def thread_buffers(self) -> int:
        """The batches that threads are working on."""
        return self.total // 2

    @property
    def read_batch(self) -> int:
        """The input that a scan takes at a time. Each batch has a fixed cost in Python, which holds the GIL."""
        return (8 if self.total >= 10**9 else 4) << 20

    @property
    def oligo_batch(self) -> int:
        """The letters that one task of `encode` makes. The larger size holds a whole block of the usual oligos."""
        return (16 if self.total >= 10**9 else 4) << 20

    @property
    def strands(self) -> int:
        """Verified strands that wait for the outer code, or the pool that `simulate` draws from."""
        return self._kept(1 / 4)

    @property
    def repeat_counts(self) -> int:
        """The table in which a scan counts further reads of the strands that it has stored.

        Each of its bytes saves dozens in stored strands, so a large table takes over the part of `strands` too.
        """
        return self.total // 8 + self.strands

    def strands_beside(self, repeat_counts: int) -> int:
        """What is left for `strands` beside a table of this size."""
        return min(self.strands, self.repeat_counts - repeat_counts)

    @property
    def undecoded_reads(self) -> int:
        """Reads that wait for the recovery stages."""
        return self._kept(1 / 8)

    @property
    def read_owners(self) -> int:
        """A few bytes for each of those, wherever it is kept."""
        return self.total // 16

    @property
    def sampled_reads(self) -> int:
        """Reads from a pipe that identification has looked at, and the scan has yet to."""
        return self._kept(1 / 8)

    @property
    def waiting_mates(self) -> int:
        """Reads whose mates have not come yet. Sorting and matching them takes as much again."""
        return self.total // 8

    @property
    def read_fingerprints(self) -> int:
        """The hashes by which a file is found to repeat others, before anything else is held."""
        return self.total // 2

    @property
    def recovered_strands(self) -> int:
        """Strands from the recovery stages."""
        return self._kept(1 / 8)

    @property
    def content(self) -> int:
        """Decoded blocks that wait to be written."""
        return self._kept(1 / 8)

    @property
    def read_group(self) -> int:
        """The reads that one task trims or filters at a time."""
        return self.total // 6

    @property
    def strand_index(self) -> int:
        """The table of k-mers that tells which pool a noisy read is from."""
        return self.total // 2

    @property
    def pieces(self) -> int:
        """The trimmed fragments that wait for assembly. There are two copies while they are binned."""
        return self._kept(1 / 8)

    @property
    def link_keys(self) -> int:
        """The k-mers by which fragments are linked."""
        return self._kept(1 / 8)

    @property
    def piece_groups(self) -> int:
        """The union-find that puts fragments into groups."""
        return self.total // 4

    @property
    def assembly_task(self) -> int:
        """What one thread trims, sorts or bins at a time. More would only leave fewer threads at work."""
        return min(self.total // 8, 1 << 26)

    def beside(self, resident: int) -> "MemoryPlan":
        """The plan of a later stage, while `resident` bytes of earlier results stay in memory."""
        return MemoryPlan(max(self.total - resident, self.total // 4), self.must_spill or 2 * resident > self.total)

    def _kept(self, fraction: float) -> int:
        return 0 if self.must_spill else int(self.total * fraction)


def parse_size(size: str | int, name: str = "size") -> int:
    """Bytes in `500M`, `1.5 GB` or `2GiB`. K, M, G and T are powers of 1000, and of 1024 with an i."""
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([KMGTP])(I?))?B?\s*", str(size).upper())
    if match is None:
        raise UsageError(f"{name} must be a number of bytes such as 500M or 2G, not {size!r}")
    number, unit, binary = match.groups()
    return round(float(number) * (1024 if binary else 1000) ** (_UNITS.index(unit) + 1 if unit else 0))


def working_memory(memory: str | int) -> int:
    """The bytes of data that a job given `--memory` may hold."""
    budget = parse_size(memory, "--memory")
    if budget < MIN_MEMORY:
        raise UsageError(f"--memory must be at least 500M, most of which is Python, Numba and Arrow; not {memory}")
    return budget - RUNTIME_MEMORY


def format_size(size: float) -> str:
    for power in range(len(_UNITS), 0, -1):
        if size >= 1000**power:
            return f"{size / 1000**power:.1f} {_UNITS[power - 1].replace('K', 'k')}B"
    return f"{size:.0f} byte{'' if size == 1 else 's'}"
