"""The options with which `encode` makes a pool again."""

from collections.abc import Iterator
from itertools import product
from typing import Any

from fastdna.design import defaults
from fastdna.design.layout import Content, Settings, manifest_for, plan_layout
from fastdna.design.settings import describe_settings
from fastdna.errors import UsageError
from fastdna.pool.constraints import Rules
from fastdna.pool.layout import MAX_CHECK_BITS, MIN_CHECK_BITS
from fastdna.poolfile.reader import PoolReader


def likely_options(readers: list[PoolReader], stated: dict[str, Any] | None) -> Iterator[dict[str, Any]]:
    """Likeliest first. A Parquet or Arrow file states them, and the DNA shows all but the motifs and the screen."""
    reader = max(
        readers, key=lambda one: (bool(one.manifest.library and one.manifest.library.number), one.manifest.strands)
    )
    common: dict[str, Any] = {"compress": any(one.manifest.expanded_size is not None for one in readers)}
    if is_library := reader.manifest.library is not None:
        common |= {"library": True, "primers": None, "screen": None}
    if stated is not None:
        yield {name: value for name, value in (stated | common).items() if name != "other_primers"}
        return
    options = describe_settings(_settings_of(reader))
    for allows, screen in product((False, True), (False, True)[: 2 - is_library]):
        yield options | {"allow_primer_ends": allows, "screen": screen} | common


def _settings_of(reader: PoolReader) -> Settings:
    """The roundest numbers that give its layout."""
    manifest, layout, stated = reader.manifest, reader.manifest.layout, reader.stated_rules(None)
    shares = [(0.4, 0.6), *((round(float(stated.gc[0]), n), round(float(stated.gc[1]), n)) for n in range(1, 5))]
    shares.append((max(float(stated.gc[0]) - 1e-6, 0), min(float(stated.gc[1]) + 1e-6, 1)))
    choices = (Rules(stated.length, stated.left, stated.right, stated.max_run, gc) for gc in shares)
    rules = next(rules for rules in choices if rules.gc_counts == stated.gc_counts)
    share, bits = layout.r / layout.block_rows, min(layout.check_bits, MAX_CHECK_BITS)
    check_bits = defaults.CHECK_BITS if 0 <= layout.check_bits - defaults.CHECK_BITS < 16 else max(bits, MIN_CHECK_BITS)
    content = Content(
        manifest.kind,
        manifest.content_size,
        bytes(32),
        manifest.stored_size,
        bytes(32),
        manifest.expanded_size is not None,
    )
    nearby = [int(share * 10**digits - below) / 10**digits for digits in range(2, 7) for below in (0, 1)]
    for parity in (defaults.PARITY, *nearby, *(percent / 100 for percent in range(91))):
        try:
            own = plan_layout(settings := Settings(layout.code_name, rules, parity, check_bits), manifest.stored_size)
        except UsageError:
            continue
        strands = manifest_for(settings, content, layout, manifest.library).manifest_strands
        if (own.k, own.r, strands) == (layout.k, layout.r, manifest.manifest_strands):
            return settings
    return Settings(layout.code_name, rules, min(round(share, 4), 0.9), check_bits)
