import numpy as np
import pytest

from fastdna import Sequences, get_code
from fastdna.pool.layout import POOL_CODES
from fastdna.reads import cluster
from fastdna.simulation.channel import Channel, sequence
from tests.twins import hmm as twin


def random_words(rng, code, count):
    messages = np.packbits(rng.integers(0, 2, (count, code.message_bits), np.uint8), axis=1)
    return messages, Sequences.from_matrix(code.encode(messages))


@pytest.mark.parametrize(
    ("name", "n", "parameters"),
    [
        ("edit", 64, {"a": 5}),
        ("indel", 77, {"a": 9}),
        ("gc", 64, {"a": 3}),
        ("gc", 150, {}),
        ("nucleotide", 70, {"a": 4, "c": 3, "d": 1}),
        ("burst", 100, {"a": 7, "c": 2, "d": 1}),
        ("burst", 99, {"b": 3}),
        ("edit-b", 150, {}),
        ("edit-b", 150, {"mode": "printed"}),
    ],
)
def test_codewords_pass_their_additive_checks_and_other_words_do_not(rng, name, n, parameters):
    code = get_code(name, n, **parameters)
    checks = [check._replace(terms=np.broadcast_to(check.terms, (n, 4, 4))) for check in code._additive_checks()]
    words = random_words(rng, code, 30)[1].to_strings()
    assert all(twin.passes(word, checks) for word in words)
    assert sum(twin.passes(word[1:] + word[0], checks) for word in words) <= 2


@pytest.mark.parametrize("name", POOL_CODES)
def test_two_noisy_reads_give_their_message(rng, name):
    code, labels = get_code(name, 110), np.repeat(np.arange(60), 2)
    messages, words = random_words(rng, code, 60)
    reads = sequence(words, labels, Channel(sub=0.01, deletion=0.01, insertion=0.01))
    result = code.list_decode(reads, labels, width=512)
    assert code.decode(reads).ok.mean() < 0.6
    assert (result.messages == messages[:, None]).all(axis=2).any(axis=1).mean() > 0.85
    assert (result.scores[:, :-1] >= result.scores[:, 1:]).all() and (np.exp(result.scores).sum(axis=1) <= 1).all()


def test_scores_are_chances_and_clusters_may_lie_either_way(rng):
    code = get_code("edit", 110)
    messages, words = random_words(rng, code, 200)
    origins = np.repeat(np.arange(200), 2)
    reads = sequence(words, origins, Channel(sub=0.02, deletion=0.02, insertion=0.02, reverse=0.5))
    clusters = cluster(reads)
    result, again = (code.list_decode(reads, clusters, candidates=2, width=256, threads=threads) for threads in (1, 3))
    assert np.array_equal(result.messages, again.messages) and np.array_equal(result.scores, again.scores)
    _, first_reads = np.unique(clusters.labels, return_index=True)
    right = (result.messages[:, 0] == messages[origins[first_reads]]).all(axis=1)
    sure, doubtful = result.scores[:, 0] > np.log(0.9), result.scores[:, 0] < np.log(0.3)
    assert sure.sum() > 30 and right[sure].mean() > 0.9
    assert doubtful.sum() > 30 and right[doubtful].mean() < 0.3


def test_labels_may_leave_out_reads_and_numbers(rng):
    code = get_code("edit", 60)
    messages, words = random_words(rng, code, 2)
    first, second = words.to_strings()
    reads = Sequences.from_strings([first[1:], second, "", "ACG", first[:-1]])
    result = code.list_decode(reads, [3, -1, 0, 1, 3], candidates=1)
    assert result.counts.tolist() == [0, 0, 0, 1] and not result.messages[:3].any()
    assert np.array_equal(result.messages[3, 0], messages[0])
    assert np.array_equal(code.list_decode(words.to_matrix()).messages[:, 0], messages)
    assert code.list_decode(reads[:0]).messages.shape == (0, 8, code.message_bytes)


@pytest.mark.parametrize(
    ("code", "options", "error", "message"),
    [
        (("vt", 20), {}, TypeError, "words are DNA"),
        (("edit", 9000), {}, ValueError, "at most 8191"),
        (("edit", 20), {"candidates": 0}, ValueError, "candidates"),
        (("edit", 20), {"width": 1.5}, TypeError, "width"),
        (("edit", 20), {"clusters": [0, 0]}, ValueError, "one for each read"),
    ],
)
def test_bad_arguments_are_named(code, options, error, message):
    with pytest.raises(error, match=message):
        get_code(*code).list_decode(Sequences.from_strings(["ACGT"]), **options)


@pytest.mark.parametrize(
    ("name", "errors", "reads"),
    [("edit", 0.02, 1), ("edit", 0.058, 1), ("edit", 0.1, 1), ("edit", 0.06, 2), ("indel", 0.03, 1), ("gc", 0.04, 1)],
)
def test_first_candidates_are_right_as_often_as_they_claim(rng, name, errors, reads):
    code, labels = get_code(name, 110), np.repeat(np.arange(1000), reads)
    messages, words = random_words(rng, code, 1000)
    channel = Channel(sub=errors / 3, deletion=errors / 3, insertion=errors / 3)
    result = code.list_decode(sequence(words, labels, channel), labels, width=256)
    claimed, right = np.exp(result.scores[:, 0]), (result.messages[:, 0] == messages).all(axis=1)
    assert abs(claimed.mean() - right.mean()) < 0.015 + 3 * np.sqrt((claimed * (1 - claimed)).sum()) / 1000
