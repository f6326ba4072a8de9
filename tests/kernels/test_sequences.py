import pickle

import numpy as np
import pytest

from fastdna.kernels.sequences import Sequences, reverse_complement


def qualities(batch):
    return Sequences(batch.data, batch.quality_starts, batch.lengths).to_strings()


def test_rows_keep_their_qualities_through_every_copy():
    batch = Sequences.from_strings(["AACG", "", "tNu"], ["1234", "", "567"])
    joined = Sequences.concatenate([batch[np.array([2, 0])], batch.reverse_complement()])
    assert joined.to_strings() == ["tNu", "AACG", "CGTT", "", "aNa"]
    assert qualities(joined) == ["567", "1234", "4321", "", "765"]
    assert not pickle.loads(pickle.dumps(joined)).starts.flags.writeable


def test_qualities_go_when_a_batch_lacks_them():
    batch = Sequences.from_strings(["AC"], ["II"])
    assert Sequences.concatenate([batch, batch.without_qualities()]).quality_starts is None
    assert len(Sequences.concatenate([])) == 0


def test_matrix_is_cut_or_padded():
    assert Sequences.from_strings(["ACGT", "A"]).to_matrix(3).tobytes() == b"ACGA\0\0"


def test_reverse_complement_of_text():
    assert reverse_complement("GATTACAR") == "YTGTAATC"


@pytest.mark.parametrize(("start", "length"), [(-1, 1), (0, -1), (3, 2), (2**62, 2**62)])
def test_rows_outside_the_buffer_are_refused(start, length):
    with pytest.raises(ValueError, match="inside its buffer"):
        Sequences(np.zeros(4, np.uint8), [start], [length]).check()
