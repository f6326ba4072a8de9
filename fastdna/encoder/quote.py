"""What `encode` would make of an input, worked out without making a strand. `plan` prices this."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from fastdna.design.layout import Content, Settings, design
from fastdna.encoder.library import Library
from fastdna.encoder.pipeline import EncodeRequest, prepare, settle_given_primers
from fastdna.encoder.primers import with_primers
from fastdna.errors import UsageError
from fastdna.pool.layout import Layout
from fastdna.poolfile.description import describe_pool
from fastdna.poolfile.tube import Tube
from fastdna.runtime.executor import Executor
from fastdna.runtime.report import JobContext, Report


class Quote(NamedTuple):
    strands: int
    bits_per_nt: float
    layouts: list[Layout]
    report: Report
    """The keys that describe the pool or the library."""


Order = Callable[[Settings], Quote]


def measure_order(
    request: EncodeRequest, size: int, has_input: bool, tube: Tube, executor: Executor, job: JobContext
) -> tuple[Order, Settings]:
    """Also returns the settings with their primers. The input is read only if more than its size matters."""
    settings, rules = request.settings, request.settings.rules
    if has_input and (request.designs_primers or request.compress):
        stored, settings = prepare(request, tube, executor, job)
        if isinstance(stored, Library):
            return partial(_quote_library, stored), settings
        expanded_size = stored.expanded[0] if stored.expanded else stored.size
        content = Content(stored.kind, expanded_size, bytes(32), stored.size, bytes(32), stored.expanded is not None)
        return partial(_quote_pool, content), settings
    if request.library or request.compress:
        raise UsageError(f"{'--library' if request.library else '--compress'} needs the content, and not only its size")
    if request.designs_primers:
        settings = with_primers(settings, (rules.left, rules.right), tube.primers)
    else:
        settings = settle_given_primers(settings, tube, job)
    return partial(_quote_pool, Content("file", size, bytes(32), size, bytes(32))), settings


def _quote_pool(content: Content, settings: Settings) -> Quote:
    pool = describe_pool(manifest := design(settings, content))
    return Quote(pool["strands"], pool["bits_per_nt"], [manifest.layout], {"pool": {**pool, "id": None}})


def _quote_library(library: Library, settings: Settings) -> Quote:
    designed = library.design(settings)
    report, layouts = designed.describe(), [manifest.layout for manifest, _ in designed.pools]
    return Quote(report["library"]["strands"], report["library"]["bits_per_nt"], layouts, {"pool": None, **report})
