"""Physical copies, the errors that a molecule's reads share, and reads of unequal quality."""

from collections import defaultdict

import numpy as np
import pyarrow.csv as pacsv
import pytest

import fastdna
from fastdna.kernels.sequences import Sequences
from fastdna.simulation.breakage import breakage_leaving, draw_fragments
from fastdna.simulation.channel import Channel, sequence
from tests.twins.delivery import apply_edits
from tests.twins.raw_reads import random_dna


def test_reads_come_from_few_molecules_whose_errors_the_truth_lists(rng, here):
    strands = random_dna(rng, 2000, 100)
    fastdna.simulate(strands, "reads.txt", coverage=20, copies=1.5, synthesis="0.02,0.02,0.01", truth="truth.csv")
    truth, molecules = pacsv.read_csv("truth.csv").to_pylist(), defaultdict(set)
    for read, row in zip((here / "reads.txt").read_text().split(), truth, strict=True):
        molecules[row["strand"]].add(read)
        if row["read"] < 300:
            edits = [(int(one[1:-2]), "SDI".index(one[0]), one[-1]) for one in row["synthesis"].split()]
            assert apply_edits(strands[row["strand"]], edits) == read and not row["edits"]
    assert len(molecules) / 2000 == pytest.approx(1 - np.exp(-1.5), abs=0.03)
    assert sum(map(len, molecules.values())) / 2000 == pytest.approx(1.5, abs=0.1)


@pytest.mark.parametrize("bursts", [None, 0.01])
def test_the_spread_of_reads_changes_their_variance_and_not_their_mean(bursts):
    strand = Sequences.from_strings(["ACGT" * 100])
    lost = 400 - sequence(strand, np.zeros(20_000, int), Channel(deletion=0.01, read_spread=0.5, bursts=bursts)).lengths
    assert lost.mean() == pytest.approx(4, rel=0.03) and lost.var() == pytest.approx(4 + 16 * np.expm1(0.25), rel=0.1)


def test_the_breakage_is_found_from_the_share_of_whole_fragments():
    strands = Sequences.from_strings(["A" * 200])[np.zeros(50_000, int)]
    fragments = draw_fragments(strands, 0.003, 0, 0)
    whole = np.mean((fragments.starts <= 30) & (fragments.starts + fragments.lengths >= 180))
    assert breakage_leaving(whole, 200, (30, 20)) == pytest.approx(0.003, rel=0.05) and not breakage_leaving(
        1, 200, (9, 9)
    )
