"""The types that users' programs are checked against are true."""

import json
import subprocess
import sys
import types
import typing
from importlib.util import find_spec
from pathlib import Path

import pytest

import fastdna
from fastdna.cli.main import main
from fastdna.codes.registry import CODES
from fastdna.io import writer
from fastdna.poolfile.vendors import VENDORS
from fastdna.simulation.channel import PROFILES
from tests.pools import ROOT, environment, run
from tests.test_interface import reports


def misfits(value, kind, path):
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if kind is typing.Any:
        return []
    if origin in (types.UnionType, typing.Union):
        return min((misfits(value, type(None) if part is typing.Any else part, path) for part in parts), key=len)
    if typing.is_typeddict(kind) and isinstance(value, dict):
        fields = typing.get_type_hints(kind)
        strays = [f"{path}.{key}" for key in (value.keys() - fields) | (kind.__required_keys__ - value.keys())]
        return strays + [
            one for key in value.keys() & fields for one in misfits(value[key], fields[key], f"{path}.{key}")
        ]
    if origin is dict and isinstance(value, dict):
        return [
            one
            for pair in value.items()
            for side in (0, 1)
            for one in misfits(pair[side], parts[side], f"{path}.{pair[0]}")
        ]
    if origin is list and isinstance(value, list):
        return [one for item in value for one in misfits(item, parts[0], f"{path}[]")]
    fits = value in parts if origin is typing.Literal else type(value) in (kind, int if kind is float else kind)
    return [] if fits else [f"{path} = {value!r:.40}"]


def type_of(report):
    return getattr(fastdna.reports, "".join(map(str.title, reversed(report["command"].split()))) + "Report")


def library_reports():
    Path("folder").mkdir()
    Path("folder/a").write_bytes(b"first")
    yield fastdna.encode("folder", "library.parquet", library=True)
    yield fastdna.inspect("library.parquet")
    yield fastdna.decode("library.parquet", "again")


def test_reports_have_their_types(here):
    found = json.loads(json.dumps([*reports(), *library_reports()]))
    assert [one for report in found for one in misfits(report, type_of(report), report["command"])] == []
    assert misfits(found[0] | {"sha256": 1, "new": 2}, type_of(found[0]), "") == [".new", ".sha256 = 1"]


def test_literals_hold_every_word_of_their_options():
    def words(kind):
        return {word for part in typing.get_args(kind) for word in typing.get_args(part) or [part]}

    assert words(fastdna.typing.CodeName) == set(CODES)
    assert (words(fastdna.typing.Profile), words(fastdna.typing.Vendor)) == (set(PROFILES), set(VENDORS))
    assert words(fastdna.typing.FileFormat) == {*writer.FORMATS, *writer._ALIASES}
    assert words(fastdna.typing.ParquetCompression) == {"none", *writer._COLUMNAR_CODECS["parquet"]}


PROGRAM = """
import fastdna
report = fastdna.decode("reads", "out", effort="max", progress=True)
digest: str = report["sha256"]
clean: int = report["reads"]["outcomes"]["clean"]
fastdna.get_code("gc", message_bytes=8).decode(["ACGT"])
report["sha265"]  # wrong
fastdna.decode("reads", "out", effort="maximum")  # wrong
fastdna.encode("file", "pool", code="vt")  # wrong
fastdna.simulate("pool", "reads", profile="minion")  # wrong
size: str = fastdna.RecordCodec().capacity  # wrong
"""


@pytest.mark.skipif(not find_spec("mypy"), reason="needs mypy")
def test_mypy_finds_the_mistakes_of_a_users_program(here):
    Path("program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "--config-file", ROOT / "pyproject.toml"]
    done = subprocess.run([*command, "program.py"], env=environment(MYPYPATH=str(ROOT)), capture_output=True, text=True)
    flagged = {int(line.split(":")[1]) for line in done.stdout.splitlines() if ": error:" in line}
    assert flagged == {n for n, line in enumerate(PROGRAM.splitlines(), 1) if "# wrong" in line}, done.stdout


def test_progress_may_simply_be_asked_for(capsys):
    for progress in (False, True):
        fastdna.encode_bytes(b"content", progress=progress)
        assert ("strands written" in capsys.readouterr().err) == progress
    with pytest.raises(TypeError, match="progress must be"):
        fastdna.encode_bytes(b"content", progress="yes")


def test_codes_as_json(capsys):
    assert main(["codes", "--json", "--length", "76"]) == 0
    codes = json.loads(capsys.readouterr().out)
    assert {code["name"] for code in codes} == set(CODES) and any(code["error"] for code in codes)
    for code in (code for code in codes if not code["error"]):
        assert fastdna.get_code(code["name"], code["n"], **code["parameters"]).message_bits == code["message_bits"]


@pytest.mark.parametrize(
    ("line", "offered"),
    [("de", "demo decode"), ("decode --eff", "--effort"),
     ("simulate --profile nano", "nanopore nanopore-raw nanopore-r9"),
     ("rows encode --code re", "record")],
)  # fmt: skip
def test_the_shell_completes_commands_options_and_values(line, offered):
    words = {"COMP_WORDS": f"fastdna {line}", "COMP_CWORD": str(len(line.split()))}
    assert run(env=environment(_FASTDNA_COMPLETE="complete_bash", **words), text=True).stdout.split() == offered.split()
