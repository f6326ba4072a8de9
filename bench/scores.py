"""Whether the scores of `list_decode` are true chances.

python -m bench scores [--quick]
"""

from collections.abc import Iterator

import numpy as np

import fastdna
from bench.trials import print_table
from fastdna.benchmarking.workload import Workload
from fastdna.simulation.channel import Channel, sequence

CASES = (
    *(("edit", errors, reads) for errors, reads in ((0.02, 1), (0.058, 1), (0.06, 2), (0.12, 3))),
    *((name, 0.03, 1) for name in ("indel", "gc", "nucleotide", "edit-b", "burst")),
)


def rows(clusters: int) -> Iterator[list]:
    for name, errors, reads in CASES:
        load, labels = Workload(fastdna.get_code(name, 110), clusters), np.repeat(np.arange(clusters), reads)
        channel = Channel(sub=errors / 3, deletion=errors / 3, insertion=errors / 3)
        result = load.code.list_decode(sequence(fastdna.Sequences.from_matrix(load.strands), labels, channel), labels)
        is_right = (result.messages[:, 0] == load.messages).all(axis=1)
        yield [
            f"`{name}`",
            f"{errors:.1%}",
            reads,
            f"{np.exp(result.scores[:, 0]).mean():.1%}",
            f"{is_right.mean():.1%}",
        ]


def main(quick: bool) -> None:
    header = ["Code", "Errors per base", "Reads per cluster", "Claimed", "Right"]
    print_table("The first candidate of each cluster, at n = 110", header, rows(100 if quick else 2000))
