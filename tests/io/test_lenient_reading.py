"""Stray lines, missing end markers, gzip members on several threads, and what names and flags say."""

import gzip
import random
import re
import struct

import numpy as np
import pytest

from fastdna.io import inflate
from fastdna.io.inputs import find_inputs
from fastdna.io.reader import ReadOptions, read_named_batches
from fastdna.io.text.alignments import DUPLEX, DUPLEX_PARENT, PAIRED
from fastdna.io.text.names import MATE_SUFFIX
from tests.io import specimens
from tests.io.specimens import BAM_HEADER, READS, bgzf, fastq, random_reads, read, read_until_damage

STRAY_LINES = [b"[12:00:00] [info] done\n", b"@home\n", b"ACGTACG\n", b"+\n", b"\x1b[0mwarning\n", bytes(700), b"50%\r"]


def named(path):
    return next(read_named_batches(find_inputs(path).sources[0]))


@pytest.mark.parametrize("stray", STRAY_LINES, ids=range(len(STRAY_LINES)))
def test_a_stray_line_costs_at_most_the_record_that_it_is_in(saved, stray):
    lines = fastq(READS).splitlines(keepends=True)
    for place in range(1, len(lines)):
        path = saved(b"".join([*lines[:place], stray, *lines[place:]]))
        for batch_bytes in (97, 1 << 16):
            warnings = []
            reads, damage = read_until_damage(path, batch_bytes=batch_bytes, options=ReadOptions(warnings.append, True))
            reads = list(filter(None, reads))  # a name and a '+' make an empty record
            assert reads in (READS, READS[: place // 4] + READS[place // 4 + 1 :]), place
            assert len(warnings) + bool(damage) == 1 or (place == 1 and reads == READS), place  # else a title


def test_many_stray_lines_give_one_warning(saved):
    reads, warnings = random_reads(3000), []
    content = b"".join(fastq(reads[at : at + 30]) + b"log\n" for at in range(0, 3000, 30))
    assert read(saved(content), options=ReadOptions(warnings.append, True)) == reads
    (warning,) = warnings
    assert re.search(r"record 31: it does not start with '@'.* 99 more places", warning)


@pytest.mark.parametrize("content", [specimens.bam(READS), bgzf(fastq(READS))], ids=["bam", "fastq"])
def test_a_missing_end_marker_is_a_warning(saved, content):
    for kept, count in ((content, 0), (content[:-28], 1)):
        warnings = []
        assert read(saved(kept), options=ReadOptions(warnings.append)) == READS
        assert ["end-of-file marker is missing" in warning for warning in warnings] == [True] * count


@pytest.fixture(scope="module")
def members():
    reads = random_reads(4000)
    return reads, gzip.compress(fastq(reads), 1), bgzf(fastq(reads), 60_000)


def test_threads_give_the_same_reads_and_the_same_damage(saved, members, monkeypatch):
    reads, member, blocks = members
    shared, content_of = [], inflate._content_of
    monkeypatch.setattr(inflate, "_content_of", lambda *task: shared.append(content_of(*task)) or shared[-1])
    decoy = gzip.compress(b"", 1)[:10].replace(b"\0", b"\1")[:3] + b"\1\1\1\1\1\2\3"  # like a header, inside a name
    stored = gzip.compress(b"@%b\nACGT\n+\nIIII\n" % decoy * 30_000, 0)
    threads = ReadOptions(threads=3)
    assert read(saved(blocks * 3 + member * 3), options=threads) == reads * 6
    assert len(shared) >= 2
    assert all(shared)
    assert read(saved(member * 2 + stored + member * 3), options=threads) == reads * 2 + ["ACGT"] * 30_000 + reads * 3
    assert None in shared
    for content in (blocks * 4 + b"junk" + blocks, (member * 5)[:-9000], member * 3 + member[:-5] + b"\0" + member * 2):
        path = saved(content)
        found, damage = read_until_damage(path, options=threads)
        assert damage
        assert (found, damage) == read_until_damage(path)


@pytest.mark.parametrize("has_suffix", [False, True])
def test_keys_are_equal_where_names_are(saved, has_suffix):
    choice = random.Random(0)
    parts = ["", "a", "M1:7:FC:1:1101:" * 2, "1", "2", "5", "/", ".", "_", "R", "f", " ", "\t"]
    names = ["x" + "".join(choice.choices(parts, k=choice.randint(0, 5))) for _ in range(3000)]
    keys = named(saved("".join(f">{name}\n{READS[0]}\n" for name in names).encode())).keys(has_suffix)
    stems = [re.sub(f"(?<=.){MATE_SUFFIX if has_suffix else '/[1-4]'}$", "", name.split()[0]) for name in names]
    assert len(set(stems)) == len(np.unique(keys)) == len(set(zip(stems, keys.tolist(), strict=True)))


def test_pair_and_duplex_flags(saved):
    before = b"mvBc" + struct.pack("<I", 4) + b"dxc\xff" + b"stZdxc\1\0" + b"qsf\0\0\0\0"
    tags = [before, before + b"dxc\xff", b"dxi\xff\xff\xff\xff", b"dxC\1", b"dxC\0"]
    texts = ["st:Z:adx:i:-1", "qs:i:9\tdx:i:-1", "dx:i:-1", "dx:i:1\tqs:i:9", "dx:i:0"]
    expected = [0, DUPLEX_PARENT, DUPLEX_PARENT, DUPLEX, 0]
    bam = bgzf(BAM_HEADER + b"".join(specimens.bam_record("r", READS[0], 77, tag) for tag in tags))
    assert named(saved(bam)).flags().tolist() == [flags | PAIRED for flags in expected]
    sam = b"".join(specimens.sam_record("r", READS[0], 4, text) for text in texts)
    assert named(saved(sam)).flags().tolist() == expected
    comments = "".join(f"@r {text}\nACGT\n+\nIIII\n" for text in texts).encode()
    assert named(saved(comments)).flags().tolist() == expected
