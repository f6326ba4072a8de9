"""The arguments of `plan`: its content, its lengths and its sequencing run."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

from fastdna.content.archive import packed_size
from fastdna.design.layout import Settings
from fastdna.design.read_length import SequencingRun, describe_read_lengths, parse_read_length, read_lengths_needed
from fastdna.errors import UsageError
from fastdna.io.atomic import PathLike
from fastdna.io.remote.storage import locate
from fastdna.io.remote.transfer import local_folder
from fastdna.io.remote.urls import is_url, shown
from fastdna.planning.outlook import MAX_COVERAGE
from fastdna.planning.planner import Prices
from fastdna.planning.rehearsal import has_unmarked_ends
from fastdna.pool.layout import MAX_INSERT_LENGTH
from fastdna.poolfile.vendors import get_vendor
from fastdna.runtime.memory import parse_size
from fastdna.runtime.report import JobContext
from fastdna.simulation.coverage import check_coverage
from fastdna.simulation.description import DescribedChannel
from fastdna.validation import is_given, whole_number

_USUAL_RUN, _LONGEST_RUN = SequencingRun(150, True), SequencingRun(300, True)  # of Illumina's kits


def check_goals(coverage: float | None, success: float, prices: Prices) -> None:
    if coverage is not None:
        check_coverage(coverage)
        if not 0 < coverage <= MAX_COVERAGE:
            raise UsageError(f"--coverage must be above 0 and at most {MAX_COVERAGE}, not {coverage}")
    if not 0.5 <= success <= 0.9999:
        raise UsageError(f"--success must be a chance from 0.5 to 0.9999, not {success}")
    for name, price in prices._asdict().items():
        if price is not None and not 0 <= price < math.inf:
            raise UsageError(f"--price-{name.replace('_', '-')} must be 0 or more, not {price}")


def allowed_lengths(length: Any, vendor: str | None, optimize: bool) -> list[int]:
    """From one length, a list, or text such as "110,150" or "110-150". A search with none takes all the vendor's."""
    offered = None if vendor is None else get_vendor(vendor).lengths
    if optimize and offered and not is_given(length):
        return list(offered)
    lengths: list[int] = []
    for part in length.split(",") if isinstance(length, str) else length if isinstance(length, Iterable) else [length]:
        if not isinstance(part, str):
            lengths.append(int(whole_number("length", part)))
        elif found := re.fullmatch(r"\s*(\d{1,9})(?:\s*-\s*(\d{1,9}))?\s*", part):
            lengths += (
                range(int(found[1]), min(int(found[2]), 2 * MAX_INSERT_LENGTH) + 1) if found[2] else [int(found[1])]
            )
        else:
            raise UsageError(
                f"--length must be a number, a list such as 110,150 or a range such as 110-150; not {length!r}"
            )
    if not lengths or (len(set(lengths)) > 1 and not optimize):
        raise UsageError(f"--length takes one length, or with --optimize several that rise; not {length!r}")
    if offered and not any(one in offered for one in lengths):
        raise UsageError(f"--vendor {vendor} makes oligos of {offered[0]} to {offered[-1]} nt, and not of {length}")
    return sorted({one for one in lengths if not offered or one in offered})


def sequencing_run(
    read_length: int | str | None, settings: Settings, profile: str, breakage: float, job: JobContext
) -> SequencingRun | None:
    """The run to plan for. Reads that cannot span the oligo are refused, unless they are of fragments anyway."""
    needed, length = read_lengths_needed(settings.rules), settings.rules.length
    if read_length is None:
        if profile == "illumina" and not _USUAL_RUN.covers(needed):
            kits = "its longest kits cannot either" if not _LONGEST_RUN.covers(needed) else "order a longer run"
            job.warn(
                f"Illumina's usual read length, {_USUAL_RUN}, cannot span oligos of {length} nt, and this plan assumes "
                f"reads that do; {kits}. Give --read-length to plan for your run"
            )
        return None
    run = parse_read_length(read_length, needed)
    if not run.covers(needed) and not (breakage and run.is_paired):
        longest = 2 * run.cycles if run.is_paired else run.cycles + length - needed["single"]
        raise UsageError(
            f"a read length of {run} cannot span oligos of {length} nt, so none would decode; use --length {longest} "
            f"or less, or longer reads. {describe_read_lengths(needed)}"
        )
    return run


def content_size(size_or_file: int | PathLike, follow_links: bool = False) -> tuple[int, str | None]:
    """The bytes to store, and the input's name, if it is not a mere size."""
    if not isinstance(size_or_file, int | str | os.PathLike):
        raise TypeError(f"plan takes a size or a path, not {type(size_or_file).__name__}; for data, give len(data)")
    name = str(size_or_file) if isinstance(size_or_file, int) else os.fspath(size_or_file)
    if isinstance(size_or_file, int) or not (is_url(name) or os.path.exists(name)):
        try:
            return parse_size(name), None
        except UsageError:
            raise UsageError(f"{name!r} is neither a file, a folder, nor a size such as 500k or 2G") from None
    with local_folder(name) as local:
        return packed_size(local, follow_links) if os.path.isdir(local) else locate(local).stat().st_size, shown(name)


def channel_as_read(
    keywords: Mapping[str, Any], settings: Settings, run: SequencingRun | None, job: JobContext
) -> DescribedChannel:
    """In pairs if the run gives them, and without a profile's junk if the primers that bound it are not given."""
    described, changes = DescribedChannel.from_keywords(keywords), {}
    if run and run.is_paired and not (described.pilot and described.pilot.is_paired):
        changes["paired"] = run.cycles
    if described.sources["junk"] == "profile" and has_unmarked_ends(settings, described.channel):
        changes["junk"] = 0
        job.warn(
            "this plan assumes that the reads are cut to the oligo, which takes primers. Give --primers, since raw "
            f"reads of oligos without any decode far worse; or give --junk {described.channel.junk} to plan for those"
        )
    return DescribedChannel.from_keywords({**keywords, **changes})
