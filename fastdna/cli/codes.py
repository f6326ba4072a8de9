"""`fastdna codes`: what each code corrects and costs at one length."""

import json
from typing import Annotated, Any

from typer import Option

_VARIANTS: dict[str, list[dict[str, Any]]] = {
    "burst": [{"b": 2}, {"b": 3}],
    "edit-b": [{"mode": mode} for mode in ("plain", "balanced", "printed")],
    "svt": [{"P": 16}],
    "tenengolts": [{"q": 4}],
    "qary-indel": [{"q": 16}],
}


def command(
    length: Annotated[
        int, Option(min=1, max=1_000_000, metavar="N", help="The length of a codeword, without primers.")
    ] = 150,
    as_json: Annotated[bool, Option("--json", help="Print a JSON list, with an object for each code.")] = False,
) -> None:
    """List the codes, what they correct and what they cost."""
    from fastdna.codes.registry import CODES

    codes = [_described(name, length, parameters) for name in CODES for parameters in _VARIANTS.get(name, [{}])]
    if as_json:
        print(json.dumps(codes, indent=2))
    else:
        _print_table(codes, length)


def _described(name: Any, length: int, parameters: dict[str, Any]) -> dict[str, Any]:
    """A code that lacks the length has an `error`, and nulls for its sizes."""
    from fastdna.codes.registry import code_class, get_code

    kind, code, refusal = code_class(name), None, None
    try:
        code = get_code(name, length, **parameters)
    except ValueError as error:
        refusal = str(error)
    sizes = {key: getattr(code, key, None) for key in ("q", "message_bits", "message_bytes", "redundancy_bits")}
    named = {"name": name, "n": length, "parameters": parameters}
    return {**named, "dna": kind.dna, **sizes, "corrects": kind.corrects, "error": refusal}


def _print_table(codes: list[dict[str, Any]], length: int) -> None:
    lines, notes = [("code", "parameters", "symbols", "message", "redundancy", "corrects")], []
    for code in codes:
        name, setting = code["name"], " ".join(f"{key}={value}" for key, value in code["parameters"].items())
        if code["error"]:
            lines.append((name, setting, "", "-", "-", code["corrects"]))
            notes.append(f"{f'{name} {setting}'.strip()}: {code['error']}")
        else:
            symbols = "ACGT" if code["dna"] else f"0..{code['q'] - 1}"
            bits = str(code["message_bits"]), str(code["redundancy_bits"])
            lines.append((name, setting, symbols, *bits, code["corrects"]))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print(f"Bits in a codeword of length {length}:\n")
    for line in lines:
        cells = (f"{cell:{side}{width}}" for cell, side, width in zip(line, "<<<>><", widths, strict=True))
        print("  ".join(cells).rstrip())
    if notes:
        print("\nNot at this length:", *notes, sep="\n  ")
