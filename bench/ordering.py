"""Before ordering: density, and the design rules on a million oligos.

python -m bench.ordering [--quick]
"""

import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import fastdna
from bench.trials import PRIMERS, print_table, random_file

LEFT, RIGHT = PRIMERS.split(",")


def densities(folder: Path) -> Iterator[list[object]]:
    for size, options in (
        (10**6, {}),
        (10**6, {"length": 200, "primers": PRIMERS}),
        (1_600_000, {"length": 261, "parity": 0.03}),
    ):
        fastdna.encode(random_file(folder / "data", size), folder / "pool.txt", force=True, **options)
        oligos = (folder / "pool.txt").read_text().split()
        shown = " ".join(f"--{name} {'20 nt each' if name == 'primers' else value}" for name, value in options.items())
        yield [
            f"{size / 1e6} MB",
            shown or "the defaults",
            f"{len(oligos):,}",
            f"{8 * size / sum(map(len, oligos)):.3f}",
        ]


def rule_checks(folder: Path, size: int) -> Iterator[list[object]]:
    """With regular expressions, which share nothing with the encoder's kernel. Both motifs are palindromes."""
    forbidden = re.compile("AAAA|CCCC|GGGG|TTTT|GAATTC|GGATCC")
    ends = [LEFT[-8:], RIGHT[:8]]
    primer_end = re.compile("|".join(ends + [end.translate(str.maketrans("ACGT", "TGCA"))[::-1] for end in ends]))
    rules = {"length": 200, "primers": PRIMERS, "max_run": 3, "gc": "0.45,0.55", "avoid": "GAATTC,GGATCC"}
    for name in ("random", "zeros"):
        source = random_file(folder / "data", size)
        if name == "zeros":
            source.write_bytes(bytes(size))
        fastdna.encode(source, folder / "pool.txt", force=True, **rules)
        oligos = (folder / "pool.txt").read_text().split()
        violations = sum(
            not (len(oligo) == 200 and oligo.startswith(LEFT) and oligo.endswith(RIGHT))
            or not 90 <= oligo.count("G") + oligo.count("C") <= 110
            or bool(forbidden.search(oligo) or primer_end.search(oligo, len(LEFT) - 7, 200 - len(RIGHT) + 7))
            for oligo in oligos
        )
        yield [name, f"{len(oligos):,}", f"{len(set(oligos)):,}", violations]


def main(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print_table("Density, counting every strand", ["File", "Settings", "Strands", "bit/nt"], densities(folder))
        print_table(
            "`--length 200 --max-run 3 --gc 0.45,0.55 --avoid GAATTC,GGATCC`, with primers",
            ["Content", "Oligos", "Distinct", "Violations"],
            rule_checks(folder, 10**5 if quick else 28 * 10**6),
        )


if __name__ == "__main__":
    main("--quick" in sys.argv)
