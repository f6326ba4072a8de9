"""Reads as they are delivered: mates in any layout, and reads that are incomplete in the same way."""

import random
from pathlib import Path

import numpy as np
import pytest

import fastdna
from fastdna.decoder.batches import ReadPairBatch
from fastdna.decoder.inputs import sources
from fastdna.decoder.inputs.by_name import KeyedReads, WaitingReads, match_two_files
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.runtime.memory import MemoryPlan
from fastdna.runtime.scratch import ScratchStore
from tests.io import specimens
from tests.jobs.deliveries import Read, bam, fastq, mates_of, random_delivery, save
from tests.pools import PRIMERS, Pool, noise, run, write_lines

pytestmark = pytest.mark.usefixtures("here")


def pool_and_molecules(length=200, copies=2, primers=PRIMERS, seed=0, size=2000, **settings):
    pool = Pool(noise(size, seed), f"pool{length}", length=length, primers=primers, **settings)
    return pool, random.Random(seed).sample(pool.strands * copies, len(pool.strands) * copies)


def decoded(pool, reads, **options):
    """The report, once single reads and pairs have given the content without any help from consensus or assembly."""
    report = fastdna.decode(reads, "out", force=True, effort="direct", **options)
    assert Path("out").read_bytes() == pool.data
    return report


def singles(texts):
    return fastq(Read(f"M1:7:FC:1:1101:{i}:100 1:N:0:1", text, 1) for i, text in enumerate(texts))


@pytest.fixture(scope="module")
def dask_client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "n_workers": 2, "threads_per_worker": 1, "protocol": "tcp"}
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**options, **addresses, local_directory=tmp_path_factory.mktemp("dask")) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("seed", range(20))
def test_any_layout_on_any_executor_gives_the_strands_of_the_tidy_one(monkeypatch, dask_client, rounds, seed):
    choice = random.Random(seed)
    pools = [pool_and_molecules(200), pool_and_molecules(choice.choice([290, 294, 299, 300]), size=4000)]
    tidy = []
    for number, (pool, molecules) in enumerate(pools):
        files = dict(zip(["s_R1.fastq", "s_R2.fastq"], map(fastq, mates_of(molecules)), strict=True))
        tidy.append(decoded(pool, save(f"tidy{number}", files))["strands"])
        assert tidy[-1]["by_reads"][2] == len(pool.strands)
    for trial in range(2 * rounds):
        pool, molecules = pools[number := int(choice.random() < 0.5)]
        description, files, count = random_delivery(choice, molecules, 150)
        monkeypatch.setattr(sources, "SHARD_BYTES", choice.randrange(5000, 50_000))
        monkeypatch.setattr(sources, "BATCH_BYTES", batch_bytes := choice.choice([7001, 30_000, 1 << 22]))
        monkeypatch.setattr(MemoryPlan, "read_batch", batch_bytes)
        executor = choice.choice([{"threads": 1}, {"threads": 3}, {"work": f"work{trial}"}, {"scheduler": dask_client}])
        print(description, executor)
        report = decoded(pool, save(f"run{trial}", files), **executor)
        found = report["strands"], report["reads"]["total"], sum(report["reads_by_input"].values()), report["warnings"]
        assert found == (tidy[number], count, count, []), (trial, description, executor)
        assert report["reads"]["pairs"] == report["reads"]["merged_pairs"] == len(molecules), description


@pytest.mark.parametrize("interleaved", [False, True])
def test_without_names_the_overlap_makes_up_for_missing_reads(interleaved):
    pool, molecules = pool_and_molecules(copies=3)
    first, second = ([read.bases for read in side] for side in mates_of(molecules))
    first[90] = second[2] = second[40] = ""
    if interleaved:
        reads = [write_lines("s.txt", filter(None, sum(zip(first, second, strict=True), ())))]
    else:
        reads = [write_lines(name, filter(None, side)) for name, side in (("x.txt", first), ("y.txt", second))]
    assert decoded(pool, reads)["reads"]["merged_pairs"] == len(molecules) - 3


def test_names_that_were_numbered_afresh_give_way_to_the_overlap():
    pool, molecules = pool_and_molecules(copies=30)
    first, second = mates_of(molecules, "archive")
    for lost in (100, len(second) - 500):  # within the sample of the files, and beyond it
        renumbered = [
            one._replace(name=two.name) for one, two in zip(second[:lost] + second[lost + 1 :], second, strict=False)
        ]
        report = decoded(pool, save(f"run{lost}", {"s_1.fq": fastq(first), "s_2.fq": fastq(renumbered)}))
        assert report["reads"]["outcomes"]["clean"] >= 2 * len(molecules) - 4


JOINED = {
    "an index between": (200, PRIMERS, lambda text, back: text[:150] + "ACGTTGCA" + back[:150]),
    "unequal mates": (200, PRIMERS, lambda text, back: text[:75] + back[:170]),
    "padded with N": (200, PRIMERS, lambda text, back: text[:150] + "N" * 8 + text[-150:]),
    "turned to one strand": (200, PRIMERS, lambda text, back: text[:150] + text[-150:]),
    "no primers and a short overlap": (300, None, lambda text, back: text[:153] + back[:153]),
}


@pytest.mark.parametrize("kind", JOINED)
def test_both_mates_in_one_record(kind):
    length, primers, join = JOINED[kind]
    pool, molecules = pool_and_molecules(length, primers=primers)
    report = decoded(pool, save("run", {"s.fq": singles(join(text, reverse_complement(text)) for text in molecules)}))
    assert report["reads"]["merged_pairs"] == len(molecules)


def test_dimers_with_poly_g_tails_are_not_taken_for_joined_mates():
    pool, molecules = pool_and_molecules(150)
    reads = [text.ljust(260, "G") for text in ["".join(PRIMERS)] * 500 + molecules]
    assert decoded(pool, save("run", {"s.fq": singles(reads)}))["reads"]["pairs"] == 0


def test_mates_in_an_archive_on_an_object_store(bucket):
    pool, molecules = pool_and_molecules()
    first, second = mates_of(molecules)
    bucket["run/all.zip"] = specimens.zipped({"one": fastq(first), "other": fastq(second[::-1])})
    for url in (f"{bucket.url}/run/", f"{bucket.url}/run/all.zip"):
        assert decoded(pool, url)["reads"]["merged_pairs"] == len(molecules)


def test_lanes_that_share_read_names_keep_their_own_mates():
    pool, molecules = pool_and_molecules(copies=4)
    lanes = [mates_of(molecules[lane::9], "counted") for lane in range(9)]
    files = {f"s_L00{lane}_R{mate + 1}.fq": fastq(lanes[lane][mate]) for lane in range(9) for mate in range(2)}
    assert decoded(pool, save("run", files))["reads"]["merged_pairs"] == len(molecules)


def test_files_of_single_reads_are_not_taken_for_mates():
    pool, molecules = pool_and_molecules(150)
    half = len(molecules) // 2
    report = decoded(pool, save("run", {"s_1.fq": singles(molecules[:half]), "s_2.fq": singles(molecules[half + 1 :])}))
    assert (report["reads"]["pairs"], report["warnings"]) == (0, [])
    assert report["reads_by_input"] == {str(Path("run/s_1.fq")): half, str(Path("run/s_2.fq")): half - 1}


def test_pipes_are_paired_by_their_records():
    pool, molecules = pool_and_molecules(300)
    first, second = mates_of(molecules, cycles=151)
    content = fastq(read for row in zip(first, second, strict=True) for read in row if read is not second[1])
    assert run("decode", "-", "-o", "out", "--effort", "direct", input=content).returncode == 0
    assert Path("out").read_bytes() == pool.data


def test_reads_that_wait_for_their_mates_go_to_scratch_files(rng, tmp_path):
    texts = specimens.random_reads(3000)
    whole = KeyedReads(Sequences.from_strings(texts, texts), rng.integers(0, 2**64, 3000, np.uint64))
    sides = whole[100:], whole[rng.permutation(2900)]
    waiting = WaitingReads(2, ScratchStore(tmp_path, 50_000))
    batches = [*match_two_files(*(iter([side[i : i + 97] for i in range(0, 2900, 97)]) for side in sides), waiting)]
    assert len(list(tmp_path.glob("*.mates"))) > 20
    batches += waiting.matched()
    pairs = [batch for batch in batches if isinstance(batch, ReadPairBatch)]
    assert all(pair.first.to_strings() == pair.second.to_strings() for pair in pairs)
    assert sorted(text for pair in pairs for text in pair.first.to_strings()) == sorted(texts[100:2900])
    assert sum(batch.read_count for batch in batches) == 5800
    waiting.close()
    assert not list(tmp_path.glob("*.mates"))


def test_a_run_delivered_twice_is_read_once_unless_a_copy_has_reads_of_its_own():
    pool, molecules = pool_and_molecules()
    first, second = mates_of(molecules)
    both = [read for row in zip(first, second, strict=True) for read in row]
    report = decoded(pool, save("twice", {"s.bam": bam(both), "s_R1.fq": fastq(first), "s_R2.fq": fastq(second)}))
    assert report["reads"]["total"] == len(both)
    assert [Path(entry["name"]).name for entry in report["passed_over"]] == ["s.bam"]
    report = decoded(pool, save("more", {"s.bam": bam(both), "s.fq": fastq(both[:100])}))
    assert report["reads_by_input"] == {str(Path("more/s.bam")): len(both)}


def test_duplex_parents_count_only_where_their_duplex_reads_are_absent():
    pool, molecules = pool_and_molecules(150, copies=1)
    parents = [Read(f"p{i}{side}\tdx:i:-1", text, 1) for i, text in enumerate(molecules) for side in "ab"]
    duplex = [Read(f"p{i}a;p{i}b\tdx:i:1", text, 1) for i, text in enumerate(molecules)]
    for folder, reads, count in (("with", duplex + parents, 1), ("without", parents, 2)):
        report = decoded(pool, save(folder, {"calls.fastq": fastq(reads)}))
        assert report["strands"]["by_reads"][count] == report["reads"]["total"] / count == len(molecules)


@pytest.mark.parametrize(("cycles", "primers"), [(150, PRIMERS), (151, None), (154, PRIMERS)])
def test_short_overlaps_survive_an_indel_of_the_molecule(cycles, primers):
    pool, molecules = pool_and_molecules(300, 4, primers)
    molecules[::4] = [text[:70] + text[71:] for text in molecules[::4]]
    molecules[1::2] = map(reverse_complement, molecules[1::2])
    first, second = mates_of(molecules, cycles=cycles)
    reads = decoded(pool, save("run", {"a": fastq(first), "b": fastq(second)}))["reads"]
    assert reads["outcomes"]["deletion"] == reads["total"] // 4 == reads["outcomes"]["clean"] // 3


INCOMPLETE = {
    "eight failed cycles": lambda text: text[:60] + "N" * 8 + text[68:],
    "failed cycles apart": lambda text: "".join("N" if i in (3, 25, 26, 77, 78, 99) else b for i, b in enumerate(text)),
    "reads that stop short": lambda text: text[:128],
    "trimmed by a base too many": lambda text: text[21:130],
    "trimmed by two at each end": lambda text: text[22:128],
}


@pytest.mark.parametrize("fault", INCOMPLETE)
def test_the_inner_code_fills_what_every_read_lacks(fault):
    pool, molecules = pool_and_molecules(150)
    molecules[::2] = map(reverse_complement, molecules[::2])
    report = decoded(pool, save("run", {"s.fastq": singles(map(INCOMPLETE[fault], molecules))}))
    assert report["strands"]["missing"] == 0


@pytest.mark.parametrize("code", ["gc", "indel"])
def test_other_codes_fill_failed_cycles_too(code):
    pool, molecules = pool_and_molecules(150, code=code)
    decoded(pool, save("run", {"s.fastq": singles(text[:60] + "NNNNN" + text[65:] for text in molecules)}))


@pytest.mark.parametrize("mixed", [{5, 11, 14, 17, 132, 138, 146}, {2, 9, 19, 130, 140}, {18, 19, 130}], ids=str)
def test_degenerate_primers(mixed):
    (pool, molecules), choice = pool_and_molecules(150, 4), random.Random(0)
    reads = ["".join(choice.choice("ACGT") if i in mixed else b for i, b in enumerate(text)) for text in molecules]
    assert decoded(pool, save("run", {"s.fastq": singles(reads)}))["reads"]["outcomes"]["clean"] == len(reads)


def test_stray_lines_and_a_missing_end_marker_are_warnings():
    pool, molecules = pool_and_molecules(150)
    content = specimens.bgzf(singles(molecules[:9]) + b"[info] done\n" + singles(molecules[9:]))[:-28]
    report = decoded(pool, save("run", {"s.fastq.gz": content}))
    assert report["reads"]["total"] == len(molecules)
    assert ["end-of-file marker" in text for text in report["warnings"]] == [True, False]
    assert "record 10" in report["warnings"][1]


def test_a_very_long_read_gives_every_strand_and_counts_once(rng):
    pool, molecules = pool_and_molecules(150, copies=1)
    spacers = ["".join(np.array(list("ACGT"))[rng.integers(0, 4, 2000)]) for _ in molecules]
    reads = [*molecules[:60], "".join(map(str.__add__, spacers, molecules))]
    report = decoded(pool, save("run", {"s.fastq": singles(reads)}))
    assert (report["reads"]["total"], report["strands"]["missing"]) == (61, 0)
