"""What programs may rely on. interface.txt has a line for each name, signature, option and report key.

Lines are only ever added, by running `python -m tests.test_interface`. A keyword that a signature gains later, or an
argument that becomes optional, gets a line of its own, so the released line stays as it is.
"""

import contextlib
import dataclasses
import enum
import inspect
import re
import tempfile
from pathlib import Path

from typer.main import get_command

import fastdna
from fastdna.cli.main import build_app
from tests.pools import PRIMERS, Pool, noise, write_lines

PINNED = Path(__file__).with_name("interface.txt")
MODULES = {
    "fastdna": fastdna,
    "fastdna.arrow": fastdna.arrow,
    "fastdna.reads": fastdna.reads,
    "fastdna.codes.parts": fastdna.codes.parts,
}


def signatures(name, function):
    """The signature as it was first pinned, and a line for each optional keyword that it has gained since."""
    found = inspect.signature(function)
    bare = [one.replace(annotation=one.empty) for one in found.parameters.values() if one.name != "self"]
    pinned = re.search(rf"^{re.escape(name)}\((?!\.\.\.).*", PINNED.read_text(), re.MULTILINE)
    optional = [one for one in bare if one.kind == one.KEYWORD_ONLY and one.default is not one.empty]
    gained = [one for one in optional if pinned and not re.search(rf"[( ]{one.name}[=,)]", pinned[0])]
    defaulted = [one for one in bare if one.default is not one.empty]
    eased = [one for one in defaulted if pinned and re.search(rf"[( ]{one.name}[,)]", pinned[0])]  # once required
    first = [one.replace(default=one.empty) if one in eased else one for one in bare if one not in gained]
    yield name + str(inspect.Signature(first))
    yield from (f"{name}(..., {one})" for one in gained + eased)


def described(name, value):
    if isinstance(value, enum.EnumType):
        yield from (f"{name}.{member.name} = {member.value}" for member in value)
    elif inspect.isclass(value) and issubclass(value, Exception):
        yield f"{name} is a {value.__base__.__name__} with exit status {value.exit_status}"
    elif inspect.isclass(value):
        yield from signatures(name, value)
        if value is fastdna.Code or not issubclass(value, fastdna.Code):
            members = {*vars(value), *inspect.get_annotations(value)} - {"count", "index"}
        else:
            members = {"encode", "decode"} if value.decode is not fastdna.Code.decode else set()
        fields = {field.name for field in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else set()
        for member in sorted(member for member in members | fields if not member.startswith("_")):
            attribute = getattr(value, member, None)
            yield from signatures(f"{name}.{member}", attribute) if callable(attribute) else [f"{name}.{member}"]
    else:
        yield from signatures(name, value) if callable(value) else [name]


def options(name, command):
    for parameter in command.params:
        default = "required" if parameter.required else f"= {parameter.default}"
        option = f"{name} {'/'.join(parameter.opts + parameter.secondary_opts)}"
        yield f"{option} {default}"
        if f"{option} required" in PINNED.read_text().splitlines():
            yield f"{option} required"
    for inner_name, inner in getattr(command, "commands", {}).items():
        yield from options(f"{name} {inner_name}", inner)


def keys(name, value):
    if isinstance(value, list):
        for item in value:
            yield from keys(f"{name}[]", item)
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield f"{name}.{key}"
            if key not in ("arguments", "reads_by_input", "contexts"):  # their keys are the user's own, or bases
                yield from keys(f"{name}.{key}", inner)


def reports():
    pool = Pool(noise(3000), primers=PRIMERS, verify=True)
    yield pool.report
    yield fastdna.simulate(pool.path, "reads.fastq", profile="illumina")
    yield fastdna.decode(["reads.fastq", "reads.fastq"], "out", work="work")
    for reads in (pool.strands[::2], ["ACGT" * 30]):
        try:
            fastdna.decode(write_lines("few.txt", reads), "never", partial=True, effort="direct", force=True)
        except fastdna.FastDNAError as error:
            yield error.report
    yield fastdna.convert(pool.path, "order.csv")
    yield from (fastdna.inspect(name, primers=PRIMERS) for name in (pool.path, "reads.fastq", "few.txt"))
    yield fastdna.plan("10k", coverage=5, compare=False)
    yield fastdna.plan("10k", coverage=5, optimize=True, code="edit", check_bits=16)
    yield fastdna.qc(pool.path, "reads.fastq")
    yield fastdna.bundle(pool.path, "bundle")
    yield fastdna.encode_rows(write_lines("rows.csv", ["message", "00" * 5]), "rows.txt", code="edit", length=26)
    yield fastdna.decode_rows("rows.txt", "rows.tsv", code="edit", length=26)
    yield fastdna.bench(code="edit", rows=100, repeats=1)
    yield fastdna.sweep(size=100, trials=1, coverage=[1, 2], threshold="coverage", effort="direct")
    yield fastdna.sweep(rows=True, trials=1)


def interface():
    lines = [
        line
        for prefix, module in MODULES.items()
        for name in module.__all__
        for line in described(f"{prefix}.{name}", getattr(module, name))
    ]
    lines += options("$ fastdna", get_command(build_app()))
    for report in reports():
        lines += keys(f"report of {report['command']}: ", report)
    return sorted({line.replace(": .", ": ") for line in lines})


def test_the_interface_is_as_pinned(here):
    assert interface() == PINNED.read_text().splitlines()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        lines = sorted({*PINNED.read_text().splitlines(), *interface()})
    PINNED.write_text("".join(f"{line}\n" for line in lines))
