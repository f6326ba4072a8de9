"""Sizes as people write them, and the memory that a job may fill."""

import re

from fastdna.errors import UsageError

DEFAULT_MEMORY = "2G"
LEAST_MEMORY = 500 * 10**6
RUNTIME_MEMORY = 400 * 10**6
"""What Python, Numba, Arrow and the batches in flight take before a job holds any data."""

_UNITS = "KMGTP"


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
    if budget < LEAST_MEMORY:
        raise UsageError(f"--memory must be at least 500M, most of which is Python, Numba and Arrow; not {memory}")
    return budget - RUNTIME_MEMORY


def format_size(size: float) -> str:
    for power in range(len(_UNITS), 0, -1):
        if size >= 1000**power:
            return f"{size / 1000**power:.1f} {_UNITS[power - 1].replace('K', 'k')}B"
    return f"{size:.0f} byte{'' if size == 1 else 's'}"
