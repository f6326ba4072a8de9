"""What `plan` and `encode` say of read lengths, and what they accept: links, and primers as vendors write them."""

from pathlib import Path

import pytest

import fastdna
from fastdna.cli.main import main
from fastdna.design.settings import parse_primers

PRIMERS = "CTACAACGCAGATTACAACC,TGAGCCTGCAGTACGTCAGA"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("written", "bases"),
    [
        ("5'-ACG TTC-3'", "ACGTTC"),
        ("5\u2032\u2013acguuc\u20133\u2032", "ACGTTC"),
        ("3'-CTTGCA-5'", "ACGTTC"),
        ("5'- /5Phos/A*C*G+TT*C/3SpC3/ -3'", "ACGTTC"),
        ("/5Biosg//iSp18/ACGTTC", "ACGTTC"),
        ("[Phos]ACG[dU]TC", "ACGTTC"),
        ("A/iMe-dC/G/ideoxyU/TC", "ACGTTC"),
        ("ACIT/ideoxyI/R", "ACNTNR"),
    ],
)
def test_primers_as_vendors_write_them(written, bases):
    assert parse_primers(f"{written},") == (bases, "")


@pytest.mark.parametrize("written", ["AC/iSp18/GT", "ACG[A/G]", "ACGT/3InvdT/", "5'-ACGT-5'"])
def test_ambiguous_notation_is_refused(written):
    with pytest.raises(fastdna.UsageError, match="cannot tell"):
        parse_primers(f"{written},")


def test_encode_states_the_read_length_and_stores_only_bases(capsys):
    Path("data").write_bytes(b"x")
    left, right = PRIMERS.split(",")
    assert main(["encode", "data", "-o", "a.txt", "--length", "201", "--primers", f"5'-/5Phos/{left}-3',{right}"]) == 0
    assert "181 nt for single reads, or 2 x 101" in " ".join(capsys.readouterr().err.split())
    fastdna.encode("data", "b.txt", length=201, primers=PRIMERS)
    assert Path("a.txt").read_text() == Path("b.txt").read_text()
    with pytest.raises(fastdna.UsageError, match="only A, C, G and T"):
        fastdna.encode("data", "c.txt", primers=f"{left}I,{right}")


@pytest.mark.parametrize(("read_length", "longest"), [(150, 300), ("2x150", 300), ("1 x 250", 270)])
def test_plan_refuses_reads_that_cannot_span_the_oligo(read_length, longest):
    with pytest.raises(fastdna.UsageError, match=f"use --length {longest} or less.*2 x 200"):
        fastdna.plan(1000, length=400, primers=PRIMERS, read_length=read_length)


def test_plan_takes_pairs_where_single_reads_are_too_short():
    options = {"coverage": 6, "parity": 0.2, "compare": False}
    report = fastdna.plan(1000, length=288, read_length=150, **options)
    assert (report["plan"]["run"], report["warnings"]) == ("2 x 150", [])
    assert report["plan"]["loss"] < 0.1
    assert "cannot span oligos of 304 nt" in fastdna.plan(1000, length=304, **options)["warnings"][0]


def test_followed_links_are_stored_as_what_they_point_to():
    for folder in ("plain/inner", "linked", "elsewhere"):
        Path(folder).mkdir(parents=True)
    for name in ("plain/file", "plain/inner/deep", "elsewhere/deep"):
        Path(name).write_text("content")
    Path("linked/file").symlink_to("../plain/file")
    Path("linked/inner").symlink_to("../elsewhere")
    with pytest.raises(fastdna.InputError, match="--follow-links"):
        fastdna.encode("linked", "refused.txt")
    fastdna.encode("plain", "plain.txt")
    fastdna.encode("linked", "linked.txt", follow_links=True)
    assert Path("linked.txt").read_text() == Path("plain.txt").read_text()
    for target, cause in (("../linked", "never end"), ("..", "never end"), ("nowhere", "cannot be followed")):
        Path("elsewhere/bad").unlink(missing_ok=True)
        Path("elsewhere/bad").symlink_to(target)
        with pytest.raises(fastdna.InputError, match=cause):
            fastdna.encode("linked", "refused.txt", follow_links=True)
