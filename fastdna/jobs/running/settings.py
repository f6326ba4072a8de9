"""Settings as users write them, in Python or on the command line."""

import operator
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

from fastdna.errors import UsageError
from fastdna.io.atomic import PathLike
from fastdna.pool.design import Settings
from fastdna.pool.rules import Rules
from fastdna.reads.frames import BASES_OF

Pair = str | Sequence[Any]


def parse_primers(primers: Pair | None) -> tuple[str, str]:
    """`LEFT,RIGHT` or a pair. Either may be empty."""
    if primers is None:
        return "", ""
    parts = _split(primers)
    if len(parts) != 2:
        raise UsageError(f"--primers takes two sequences, LEFT,RIGHT, either of which may be empty; not {primers!r}")
    left, right = ("".join(str(part or "").split()).upper().replace("U", "T") for part in parts)
    return left, right


def parse_hint(primers: Pair | None) -> tuple[str, str] | None:
    """Primers as a hint to the decoder, which may be one alone, and may hold IUPAC letters."""
    left, right = parse_primers(f"{primers}," if isinstance(primers, str) and "," not in primers else primers)
    if stray := set(left + right) - set(BASES_OF):
        raise UsageError(f"--primers may hold only bases and IUPAC letters, not {min(stray)!r}")
    return (left, right) if left or right else None


def parse_pool_id(pool: str | None) -> int | None:
    """As `encode` prints it, or as it stands in the names of strands and order forms."""
    if pool is None:
        return None
    if not isinstance(pool, str) or not (match := re.fullmatch(r"(?i)(?:pool_|p)?([0-9a-f]{8})", pool.strip())):
        raise UsageError(f"--pool must be a pool's id of 8 hexadecimal digits, not {pool!r}")
    return int(match[1], 16)


def path_list(paths: PathLike | Iterable[PathLike] | None) -> list[str]:
    if paths is None:
        return []
    if isinstance(paths, bytes) or hasattr(paths, "read"):
        raise TypeError(f"give a path or a list of paths, not {type(paths).__name__}")
    return [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def parse_motifs(avoid: Pair | None) -> tuple[str, ...]:
    parts = (part for entry in _split(avoid or ()) for part in _split(entry))
    return tuple(dict.fromkeys(motif for part in parts if (motif := part.strip().upper().replace("U", "T"))))


def parse_gc(gc: Pair) -> tuple[float, float]:
    try:
        low, high = map(float, _split(gc))
    except (TypeError, ValueError):
        raise UsageError(f"--gc must be two shares, such as 0.4,0.6, not {gc!r}") from None
    return low, high


def pool_settings(
    code: str = "edit",
    length: int = 150,
    parity: float = 0.15,
    primers: Pair | None = None,
    max_run: int = 4,
    gc: Pair = (0.4, 0.6),
    avoid: Pair | None = (),
    allow_primer_ends: bool = False,
    check_bits: int = 16,
) -> Settings:
    length, max_run, check_bits = (
        whole_number("length", length),
        whole_number("max_run", max_run),
        whole_number("check_bits", check_bits),
    )
    rules = Rules(length, *parse_primers(primers), max_run, parse_gc(gc), parse_motifs(avoid), not allow_primer_ends)
    return Settings(code, rules, real_number("parity", parity), check_bits)


def describe_settings(settings: Settings) -> dict[str, Any]:
    """The arguments with which `pool_settings` makes them again."""
    rules = settings.rules
    return {
        "code": settings.code,
        "length": rules.length,
        "parity": settings.parity,
        "primers": [rules.left, rules.right],
        "max_run": rules.max_run,
        "gc": list(rules.gc),
        "avoid": list(rules.avoid),
        "allow_primer_ends": not rules.avoid_primer_ends,
        "check_bits": settings.check_bits,
    }


def _split(value: Pair) -> Sequence[Any]:
    return value.split(",") if isinstance(value, str) else value


def real_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not hasattr(value, "__float__"):
        raise TypeError(f"{name} must be a number, not {value!r}")
    return float(value)


def whole_number(name: str, value: Any) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    return operator.index(value)
