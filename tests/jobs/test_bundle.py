"""A bundle lets someone restore a pool with nothing of ours but the bundle."""

import ast
import hashlib
import os
import random
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import fastdna
from fastdna.cli.main import main
from fastdna.handover.pages import standalone_decoder
from fastdna.handover.zstandard import decompress
from fastdna.io.compression import zstd_module
from tests.cli.test_commands import Page
from tests.pools import PRIMERS, ROOT, Pool, noise, tree, write_lines

pytestmark = pytest.mark.usefixtures("here")
zstd = zstd_module()
TEXT = (ROOT / "docs/format.md").read_bytes()


@pytest.fixture
def folder():
    for name in ("data/empty", "data/set"):
        Path(name).mkdir(parents=True)
    Path("data/notes & <b>.txt").write_bytes(TEXT[:3000])
    Path("data/set/größe").write_bytes(noise(700))
    Path("data/set/größe").chmod(0o755)
    return "data"


def restore(oligos, output="restored"):
    """-S and -I leave the interpreter without any installed package."""
    write_lines("strands.txt", oligos)
    return subprocess.run([sys.executable, "-I", "-S", "bundle/decoder.py", "strands.txt", output], capture_output=True)


def as_read(path):
    """Shuffled, with some lost, some damaged, and a stray."""
    oligos, rng = Path(path).read_text().split(), random.Random(0)
    rng.shuffle(oligos)
    damaged = [oligo[:50] + oligo[51:] + "A" for oligo in oligos[:8]]
    return [*damaged[:1], *oligos[len(oligos) // 20 :], *damaged, "ACGT" * 30]


def test_that_interpreter_has_neither_fastdna_nor_numpy():
    for name in ("fastdna", "numpy"):
        assert subprocess.run([sys.executable, "-I", "-S", "-c", f"import {name}"], capture_output=True).returncode
    nodes = list(ast.walk(ast.parse(standalone_decoder())))
    names = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    names |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert {name.partition(".")[0] for name in names} <= sys.stdlib_module_names


@pytest.mark.parametrize(
    "options", [{}, {"compress": True, "primers": PRIMERS, "code": "indel"}], ids=["plain", "compressed"]
)
def test_a_file(options):
    Path("file").write_bytes(TEXT)
    fastdna.encode("file", "pool.txt", **options)
    fastdna.bundle("pool.txt", "bundle")
    assert restore(as_read("pool.txt")).returncode == 0 and Path("restored").read_bytes() == TEXT
    assert Path("bundle/format.md").read_bytes() == TEXT and b"already exists" in restore(as_read("pool.txt")).stderr
    short = restore(as_read("pool.txt")[::2], "never")
    assert short.returncode == 1 and b"too many strands lost" in short.stderr and not Path("never").exists()


def test_a_folder_and_its_page(folder):
    made = fastdna.encode(folder, "pool.txt", primers="auto", length=200)
    assert main(["bundle", "pool.txt", "-o", "bundle", "--title", title := "<script>Tube 7 & more"]) == 0
    assert restore(as_read("pool.txt")).returncode == 0 and tree("restored") == tree(folder)
    assert os.stat("restored/set/größe").st_mode & 0o100 == os.stat("data/set/größe").st_mode & 0o100
    page, digest = Page("bundle/index.html"), hashlib.sha256(noise(700)).hexdigest()
    assert {title, made["pool"]["id"], *made["primers"], "notes & <b>.txt", digest} <= set(page.texts)
    assert "script" not in page.tags and f"{digest}  set/größe\n".encode() in Path("bundle/files.sha256").read_bytes()


def test_a_library_and_one_entry_of_it(folder):
    fastdna.encode(folder, "library.txt", library=True, compress=True)
    assert fastdna.bundle("library.txt", "bundle")["warnings"] == []
    assert restore(as_read("library.txt")).returncode == 0 and tree("restored") == tree(folder)
    fastdna.convert("library.txt", "entry.txt", only="set")
    assert restore(as_read("entry.txt"), "one").returncode == 0 and tree("one") == {
        "set": None,
        "set/größe": noise(700),
    }
    with pytest.raises(fastdna.InputError, match="only a part of library"):
        fastdna.bundle("entry.txt", "other")


@pytest.mark.parametrize(
    ("name", "options", "is_same"),
    [
        ("pool.parquet", {"avoid": "GAATTC", "primers": PRIMERS, "parity": 0.123}, True),
        ("pool.csv", {"parity": 0.275, "check_bits": 9, "length": 110, "gc": (0.45, 0.55), "max_run": 3}, True),
        ("pool.csv", {"primers": "auto", "screen": True, "allow_primer_ends": True, "length": 200}, True),
        ("pool.csv", {"avoid": "GAATTC"}, False),
    ],
)
def test_the_encode_line_makes_the_same_strands_or_says_that_it_does_not(name, options, is_same):
    Path("OUTPUT").write_bytes(noise(9000))
    fastdna.encode("OUTPUT", name, **options)
    fastdna.convert(name, "first.txt")
    report = fastdna.bundle(name, "bundle")
    assert main([*shlex.split(report["encode_command"])[1:], "-o", "second.txt"]) == 0
    assert (Path("first.txt").read_text() == Path("second.txt").read_text()) == is_same == (not report["warnings"])
    assert ("was checked" in Path("bundle/README.txt").read_text()) == is_same


def test_only_one_whole_pool_gets_a_bundle():
    first, second = Pool(noise(500), "a"), Pool(noise(600), "b")
    write_lines("reads.txt", [*first.strands, "ACGT" * 30])
    for inputs, message in (([first.path, second.path], "a bundle of its own"), ("reads.txt", "no intact strands")):
        with pytest.raises(fastdna.InputError, match=message):
            fastdna.bundle(inputs, "bundle")
    assert not Path("bundle").exists()


@pytest.mark.parametrize("level", [-5, 1, 3, 12, 19])
def test_the_zstandard_decoder_agrees_with_the_library(level):
    rng = random.Random(level)
    words = [rng.randbytes(rng.randrange(1, 9)) for _ in range(300)]
    skewed = bytes(rng.choices(range(6), [30, 9, 3, 2, 1, 1], k=9000))
    mixed = TEXT * 3 + noise(9000) + bytes(140_000) + b"".join(rng.choices(words, k=30_000)) + skewed + TEXT[::-1]
    for data in (b"", b"a", b"ab" * 40, TEXT[:200], TEXT[:2000], skewed[:300], skewed, noise(500), mixed):
        assert decompress(zstd.compress(data, level)) == data
