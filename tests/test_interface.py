"""What programs may rely on. interface.txt has a line for each name, signature, option and report key.

A line may be added to it, and a keyword with a default to a signature. Nothing may be changed or removed.
"""

import dataclasses
import enum
import inspect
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


def signature(function):
    found = inspect.signature(function)
    bare = [one.replace(annotation=one.empty) for one in found.parameters.values() if one.name != "self"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def described(name, value):
    if isinstance(value, enum.EnumType):
        yield from (f"{name}.{member.name} = {member.value}" for member in value)
    elif inspect.isclass(value) and issubclass(value, Exception):
        yield f"{name} is a {value.__base__.__name__} with exit status {value.exit_status}"
    elif inspect.isclass(value):
        yield name + signature(value)
        if value is fastdna.Code or not issubclass(value, fastdna.Code):
            members = {*vars(value), *inspect.get_annotations(value)} - {"count", "index"}
        else:
            members = {"encode", "decode"} if value.decode is not fastdna.Code.decode else set()
        fields = {field.name for field in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else set()
        for member in sorted(member for member in members | fields if not member.startswith("_")):
            attribute = getattr(value, member, None)
            yield f"{name}.{member}{signature(attribute) if callable(attribute) else ''}"
    else:
        yield name + (signature(value) if callable(value) else "")


def options(name, command):
    for parameter in command.params:
        default = "required" if parameter.required else f"= {parameter.default}"
        yield f"{name} {'/'.join(parameter.opts + parameter.secondary_opts)} {default}"
    for inner_name, inner in getattr(command, "commands", {}).items():
        yield from options(f"{name} {inner_name}", inner)


def keys(name, value):
    if isinstance(value, list):
        for item in value:
            yield from keys(f"{name}[]", item)
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield f"{name}.{key}"
            if key != "arguments":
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
    yield fastdna.encode_rows(write_lines("rows.csv", ["message", "00" * 5]), "rows.txt", code="edit", length=26)
    yield fastdna.decode_rows("rows.txt", "rows.tsv", code="edit", length=26)
    yield fastdna.bench(code="edit", rows=100, repeats=1)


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
