"""`fastdna compile` leaves out no kernel, and no way in which a kernel is called.

    python -m tests.test_signatures [--prune]

This adds to `signatures.txt` what the kernel cache holds, so run the tests that call a new or changed kernel first.
`--prune` also drops what the cache lacks: use it only after the whole suite has run.
"""

import inspect
import pickle
import sys
from contextlib import suppress
from importlib import import_module

from fastdna.decoder.precompile_list import USUAL_KERNELS
from fastdna.kernels import cache
from fastdna.kernels.signatures import (
    SIGNATURES_FILE,
    format_signature,
    kernel_name,
    listed_signatures,
    name_of,
    parse_signature,
)
from fastdna.runtime.precompile import _usual_lines

ADVICE = "run the tests that call them, and then `python -m tests.test_signatures`"


def all_kernels():
    paths = [path for path in cache.PACKAGE.rglob("*.py") if "@kernel" in path.read_text(encoding="utf-8")]
    modules = [import_module(".".join(path.relative_to(cache.PACKAGE.parent).with_suffix("").parts)) for path in paths]
    members = [member for module in modules for member in vars(module).values()]
    return {name_of(member.py_func): member for member in members if hasattr(member, "py_func")}


def cached_signatures():
    """Those that any process, a test's or a user's, has compiled from today's sources."""
    kernels, lines = all_kernels(), set()
    for path in (path for folder in cache._folders() for path in folder.glob("fastdna.*.nbc")):
        kernel = kernels.get(name := path.name.removeprefix("fastdna.").rpartition("-")[0])
        # A file from older sources may name a class that is gone. One kernel may pass another what Python cannot.
        with suppress(AttributeError, ImportError, TypeError):
            arguments = pickle.loads(cache._read(path.name))[1].argtypes
            if cache.is_cached(kernel, arguments):
                lines.add(format_signature(name, arguments))
    return lines


def fits(line):
    """Whether the kernel and its named tuples still exist, with so many arguments."""
    with suppress(AttributeError, ImportError, TypeError):
        kernel, arguments = parse_signature(line)
        inspect.signature(kernel.py_func).bind(*arguments)
        return format_signature(name_of(kernel.py_func), arguments) == line
    return False


def test_every_kernel_is_listed():
    assert sorted(set(all_kernels()) - set(map(kernel_name, listed_signatures()))) == [], ADVICE


def test_the_kernels_of_a_first_decode_exist_and_are_each_compiled_once():
    assert sorted(set(USUAL_KERNELS) - set(all_kernels())) == []
    assert sorted(map(kernel_name, _usual_lines(list(USUAL_KERNELS)))) == sorted(USUAL_KERNELS)


def test_every_line_fits_its_kernel():
    assert [line for line in listed_signatures() if not fits(line)] == [], ADVICE


def test_nothing_was_compiled_that_is_not_listed():
    """This file comes late in the suite, so the cache holds what the other tests have called, in any process."""
    import_module("fastdna").Sequences.from_strings(["A"]).check()
    found = cached_signatures()
    assert found and sorted(found - set(listed_signatures())) == [], ADVICE


if __name__ == "__main__":
    old = set(listed_signatures())
    new = cached_signatures() | (set() if "--prune" in sys.argv else set(filter(fits, old)))
    SIGNATURES_FILE.write_text("".join(f"{line}\n" for line in sorted(new)), encoding="utf-8")
    print(*(f"{'+' if line in new else '-'} {line}" for line in sorted(old ^ new)), sep="\n")
    print("not listed:", *sorted(set(all_kernels()) - set(map(kernel_name, new))) or ["none"])
