"""The quick pass gives what its slow twin does, from any kind of input and wherever the chunks end."""

import gzip
import os
import threading
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import fastdna
from fastdna import Sequences
from fastdna.decoder.batches import ReadBatch, ReadOutcome, ReadPairBatch
from fastdna.decoder.inputs import sources
from fastdna.decoder.inputs.files import ReadFiles
from fastdna.decoder.inputs.layout import MateLayout, Pairing
from fastdna.decoder.inputs.reading import ReadingLog, UnparsedMates, read_chunks, read_files
from fastdna.decoder.scan import driver, scanner
from fastdna.decoder.scan.scanner import QuickScanner
from fastdna.decoder.store import reads as stored_reads
from fastdna.decoder.store.repeats import RepeatCounts
from fastdna.io.inputs import find_inputs
from fastdna.io.text import chunks
from fastdna.io.text.chunks import UnparsedText
from fastdna.kernels.sequences import reverse_complement
from fastdna.pool.layout import POOL_CODES
from fastdna.pool.observations import addresses_of
from fastdna.reads.splicing import splice_mates
from fastdna.runtime.memory import MemoryPlan
from fastdna.runtime.scratch import ScratchStore
from tests.decoder.reads import PRIMERS, KnownPool, random_dna, shuffled
from tests.io.specimens import bgzf
from tests.twins import scan as twin

pytestmark = pytest.mark.usefixtures("here")

FORMS = {
    "fastq": lambda row, read: f"@r{row}\n{read}\n+\n{qualities_of(row, read)}\n",
    "fastq with CRLF": lambda row, read: FORMS["fastq"](row, read).replace("\n", "\r\n"),
    "wrapped fasta": lambda row, read: f">r{row}\n{read[:70]}\n{read[70:]}\n",
    "lines": lambda row, read: f"{read}\n",
}
CODECS = {"plain": bytes, "gzip": gzip.compress, "BGZF": bgzf}


def qualities_of(row, read):
    return chr(ord("5") + row % 30) * len(read)


@cache
def pool_and_reads(code="edit", primers=PRIMERS):
    """Reads with a few errors, among trimmed, lower-case, padded, chimeric and foreign ones."""
    pool, rng = KnownPool(4000, length=200, code=code, primers=primers), np.random.default_rng(1)
    reads = pool.reads(4, errors=0.004)
    reads[:40] = [read[20:-20] for read in reads[:40]]
    reads[40:60] = [read.lower().replace("t", "u") for read in reads[40:60]]
    reads[60:100] = [f"GATTACA{read}AGATCGG" for read in reads[60:100]]
    reads[100:110] = [read + read for read in reads[100:110]]
    reads[110:130] = [read[:90] + "N" + read[91:] for read in reads[110:130]]
    reads = shuffled(rng, reads + random_dna(rng, 20, 200) + random_dna(rng, 5, 30) + random_dna(rng, 2, 3000))
    return pool.spec, reads, twin.quick_pass(reads, pool.spec)


def saved(name, reads, form="fastq", codec="plain"):
    Path(name).write_bytes(CODECS[codec]("".join(FORMS[form](*read) for read in enumerate(reads)).encode()))
    return find_inputs(name).sources[0]


def scanned(pool, chunks):
    """What the twin gives, but with the unsettled batches, and then the kinds of chunk that were met."""
    quick, kinds = QuickScanner(pool, RepeatCounts(0)), set()
    for chunk in chunks:
        kinds.add(type(chunk.source if isinstance(chunk, UnparsedText) else chunk))
        quick.scan(chunk)
    decoded = quick.take_decoded()
    records = np.concatenate(decoded.records)
    strands = list(zip(addresses_of(records).tolist(), map(bytes, pool.manifest.sealer.payloads(records)), strict=True))
    return strands, decoded, quick.take_unsettled(everything=True), kinds


def assert_like_twin(found, expected, multiplicity=1):
    (strands, decoded, *_), (twin_strands, statuses, edits, unsettled) = found, expected
    assert sorted(strands) == sorted(twin_strands) and min(len(strands), len(unsettled)) > 50
    assert decoded.tally[ReadOutcome.CLEAN : ReadOutcome.ERASURES].tolist() == [multiplicity * n for n in statuses]
    assert np.array_equal(decoded.edits, edits)


def in_chunks(monkeypatch, files, size, log=None, threads=1):
    monkeypatch.setattr(chunks, "MIN_FILE_BYTES", 0)
    monkeypatch.setattr(scanner, "FILE_CHUNK_BYTES", size)
    monkeypatch.setattr(scanner, "_SPARE_BYTES", 2 * size)
    monkeypatch.setattr(scanner, "_SPARE_FILE_BYTES", 0)
    return read_chunks(files, log or ReadingLog(), ScratchStore.in_memory(), threads, size)


def texts(batches, side="reads"):
    return [read for batch in batches for read in getattr(batch, side).to_strings()]


@pytest.mark.parametrize("primers", [PRIMERS, None, (PRIMERS[0], reverse_complement(PRIMERS[0]))])
def test_rows_with_and_without_primers(primers):
    pool, reads, expected = pool_and_reads(primers=primers)
    found = scanned(pool, [ReadBatch.of(Sequences.from_strings(reads))])
    assert_like_twin(found, expected)
    assert texts(found[2]) == [reads[row] for row in expected[3]] and found[1].edits.any(axis=1).all()


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("size", [150, 1021, 20_000])
def test_text_in_chunks_of_any_size(monkeypatch, size, form, codec):
    pool, reads, expected = pool_and_reads()
    log, files = ReadingLog(), ReadFiles(saved("reads", reads, form, codec))
    found = scanned(pool, in_chunks(monkeypatch, files, size, log, threads=3 if codec == "BGZF" else 1))
    assert_like_twin(found, expected)
    assert texts(found[2]) == [reads[row] for row in expected[3]]
    assert (int if codec == "plain" and hasattr(os, "pread") else np.ndarray) in found[3]
    assert log == ReadingLog({"reads": len(reads)})
    if "fastq" in form:
        scores = [Sequences(b.reads.data, b.reads.quality_starts, b.reads.lengths) for b in found[2] if len(b)]
        assert Sequences.concatenate(scores).to_strings() == [qualities_of(row, reads[row]) for row in expected[3]]


def test_many_empty_reads_do_not_outgrow_the_room_for_unsettled_ones(monkeypatch):
    pool, reads, _ = pool_and_reads()
    found = scanned(pool, in_chunks(monkeypatch, ReadFiles(saved("reads", reads[:50] + [""] * 9000)), 1000))
    assert texts(found[2]).count("") == 9000


@pytest.mark.parametrize("form", ["fastq", "wrapped fasta", "lines"])
@pytest.mark.parametrize("codec", ["plain", "gzip"])
def test_damage_gets_the_messages_of_the_ordinary_reader(monkeypatch, rng, rounds, form, codec):
    pool, reads, _ = pool_and_reads()
    text, messages = Path(saved("whole", reads[:200], form).path).read_bytes(), set()
    for _ in range(15 * rounds):
        damaged = text
        for at in rng.integers(9000, len(text) - 2000, rng.integers(1, 4)):
            insert = rng.choice([b"\x01", b"\n", b"log line\n", b"\xe2\x80\x8b", b"@", b""])
            damaged = damaged[:at] + insert + damaged[at + rng.choice([0, 1, 300]) :]
        stored = CODECS[codec](damaged)
        Path("reads").write_bytes(stored[: -rng.integers(1, 200)] if rng.integers(3) == 0 else stored)
        files, logs = ReadFiles(find_inputs("reads").sources[0]), [ReadingLog(), ReadingLog()]
        ordinary = scanned(pool, read_files(files, logs[0], ScratchStore.in_memory(), 1, 1 << 22))
        found = scanned(pool, in_chunks(monkeypatch, files, int(rng.integers(500, 5000)), logs[1]))
        assert (sorted(found[0]), texts(found[2]), logs[1]) == (sorted(ordinary[0]), texts(ordinary[2]), logs[0])
        messages.update(logs[0].messages)
    assert len(messages) > 3


def mates_of(reads, cycles=150):
    return [read[:cycles] for read in reads], [reverse_complement(read)[:cycles] for read in reads]


def paired_files(first, second, codec="gzip", **layout):
    sources = saved("R1", first, codec=codec), saved("R2", second, codec=codec)
    return ReadFiles(*sources, MateLayout(Pairing.NAMES, **layout))


@pytest.mark.parametrize("cycles", [(150, 150), (100, 100), (104, 108), (99, 100), (250, 250), (190, 60), (30, 250)])
def test_splicing_is_that_of_the_twin(rng, cycles):
    reads = [read + "AGATCGGAAGAGC" * (row % 9 == 0) for row, read in enumerate(pool_and_reads()[1])]
    first, second = mates_of(reads, cycles[0])[0], mates_of(reads, cycles[1])[1]
    for row, at in enumerate(rng.integers(0, 130, 300)):
        second[row] = second[row][:at] + "A" + second[row][at + 1 :]
    second[-50:] = shuffled(rng, second[-50:])
    fragments = splice_mates(*map(Sequences.from_strings, (first, second)), 200).to_strings()
    assert fragments == [twin.splice(*pair, 200) for pair in zip(first, second, strict=True)]


@pytest.mark.parametrize(("codec", "size"), [("plain", 700), ("plain", 30_000), ("gzip", 5000), ("BGZF", 200_000)])
def test_paired_text_in_chunks_of_any_size(monkeypatch, codec, size):
    pool, reads, _ = pool_and_reads()
    (first, second), log = mates_of(reads), ReadingLog()
    expected = twin.quick_pass([twin.splice(*pair, 200) for pair in zip(first, second, strict=True)], pool)
    found = scanned(pool, in_chunks(monkeypatch, paired_files(first, second, codec), size, log, threads=4))
    assert_like_twin(found, expected, multiplicity=2)
    assert (found[1].pairs, found[1].merged_pairs) == (len(reads), len(reads) - len(expected[3]))
    for side, mates in (("first", first), ("second", second)):
        assert texts(found[2], side) == [mates[row] for row in expected[3]]
    assert UnparsedMates in found[3] and log == ReadingLog({"R1": len(reads), "R2": len(reads)})


@pytest.mark.parametrize("length", [3, 30, 31, 32, 33, 64, 70])
@pytest.mark.parametrize(
    ("ends", "are_mates"),
    [(("", ""), True), ((" 1:N", " 2:N"), True), (("/1", "/2"), True), (("", " x"), True), (("7", "8"), False),
     (("", "7"), False), (("7 x", "77 x"), False)],
)  # fmt: skip
def test_pairs_are_scanned_in_step_only_if_the_first_words_of_their_names_agree(monkeypatch, length, ends, are_mates):
    pool = KnownPool(4000, length=200, primers=PRIMERS)
    for name, end, reads in zip(("R1", "R2"), ends, mates_of(pool.reads(2)), strict=True):
        records = (f"@{row:0{length}}{end}\n{read}\n+\n{'I' * len(read)}\n" for row, read in enumerate(reads))
        Path(name).write_text("".join(records))
    files = ReadFiles(*find_inputs(["R1", "R2"]).sources, MateLayout(Pairing.NAMES))
    QuickScanner(pool.spec, RepeatCounts(0)).scan(mates := next(in_chunks(monkeypatch, files, 30_000)))
    assert (mates.pairs > 0) == are_mates


@pytest.mark.parametrize("fault", ["dropped", "renumbered", "CRLF", "garbled", "cut short", "swapped"])
@pytest.mark.parametrize("row", [0, 255, 256, 500, -3])
def test_where_the_mates_part_the_ordinary_reader_takes_over(monkeypatch, fault, row):
    pool = KnownPool(4000, length=200, primers=PRIMERS)
    first, second = mates_of(pool.reads(4))
    records = [FORMS["fastq"](*read) for read in enumerate(second)]
    changed = {
        "dropped": records[:row] + records[row + 1 :],
        "renumbered": [FORMS["fastq"](*read) for read in enumerate(second[:row] + second[row + 1 :])],
        "CRLF": [*records[:row], records[row].replace("\n", "\r\n"), *records[row + 1 :]],
        "garbled": [*records[:row], records[row][:99], *records[row + 1 :]],
        "cut short": [*records[: row or 50], records[row][:99]],
        "swapped": [*records[:row], records[row + 1], records[row], *records[row + 2 :]],
    }
    Path("R2").write_text("".join(changed[fault]), newline="")
    layout = MateLayout(Pairing.NAMES, fragment_length=200 * (fault == "renumbered"))
    files, logs = ReadFiles(saved("R1", first), find_inputs("R2").sources[0], layout), [ReadingLog(), ReadingLog()]
    ordinary = scanned(pool.spec, read_files(files, logs[0], ScratchStore.in_memory(), 1, 90_000))
    found = scanned(pool.spec, in_chunks(monkeypatch, files, 90_000, logs[1]))
    assert (sorted(found[0]), found[1].pairs, logs[1]) == (sorted(ordinary[0]), ordinary[1].pairs, logs[0])
    assert len(found[0]) >= (4 * (pool.k + pool.r) - 8 if fault != "cut short" else 30)


@pytest.mark.parametrize("code", POOL_CODES[1:])
def test_every_code_goes_through_every_kernel(monkeypatch, code):
    pool, reads, expected = pool_and_reads(code)
    for codec in ("plain", "gzip"):
        files = ReadFiles(saved("reads", reads, codec=codec))
        assert_like_twin(scanned(pool, in_chunks(monkeypatch, files, 9000)), expected)
    mates = mates_of(reads)
    in_memory = scanned(pool, [ReadPairBatch(*map(Sequences.from_strings, mates))])
    assert sorted(scanned(pool, in_chunks(monkeypatch, paired_files(*mates), 9000))[0]) == sorted(in_memory[0])


@pytest.mark.parametrize("names", [["r.fastq"], ["r.fastq.gz"], ["r.fasta"], ["r.parquet"], ["R1.fq.gz", "R2.fq.gz"]])
def test_a_whole_decode_does_not_depend_on_threads_or_chunks(monkeypatch, names):
    pool, mates = KnownPool(20_000, length=200, primers=PRIMERS), names[1] if names[1:] else None
    fastdna.simulate(pool.path, names[0], mates=mates, paired=mates and 150, profile="illumina", sub=0.004, coverage=6)
    monkeypatch.setattr(chunks, "MIN_FILE_BYTES", 0)
    monkeypatch.setattr(stored_reads, "_SEGMENT_BYTES", 20_000)
    monkeypatch.setattr(sources, "SHARD_BYTES", 300_000)
    monkeypatch.setattr(driver, "_MIN_PART_BYTES", 1)
    started, start, reports = [], threading.Thread.start, []
    monkeypatch.setattr(threading.Thread, "start", lambda thread: started.append(thread) or start(thread))
    for threads, size in ((1, 1 << 22), (1, 3001), (2, 50_000), (5, 9000)):
        monkeypatch.setattr(MemoryPlan, "read_batch", size)
        monkeypatch.setattr(scanner, "FILE_CHUNK_BYTES", size // 3)
        reports.append(fastdna.decode(names, "out", threads=threads, force=True, effort="max"))
        assert Path("out").read_bytes() == pool.data and (threads > 1 or not started)
    for key in ("reads", "strands", "error_rates", "reads_by_input", "pools"):
        assert all(report[key] == reports[0][key] for report in reports), key
