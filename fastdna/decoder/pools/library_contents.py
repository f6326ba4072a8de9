"""What complete pools of a library say of it: the catalogue, and each entry's own name."""

import io
import logging

from fastdna.content.archive import read_entries
from fastdna.content.catalogue import CatalogueEntry, read_catalogue
from fastdna.decoder.library.types import FoundLibrary
from fastdna.decoder.pools.inventory import FoundPool
from fastdna.decoder.pools.listing import CATALOGUE
from fastdna.decoder.restore.output import DecodedContent, write_content
from fastdna.errors import InputError
from fastdna.runtime.executor import Executor, Resources
from fastdna.runtime.scratch import scratch_errors, scratch_file

logger = logging.getLogger(__name__)

_MAX_CATALOGUE_BYTES = 16 << 20  # far more than any encoder makes, so that a false manifest cannot fill the memory


def catalogue_of(pool: FoundPool, executor: Executor) -> list[CatalogueEntry] | None:
    """The entries are decoded without it, so one that is incomplete or invalid is not an error."""
    if not pool.blocks.complete or pool.manifest.content_size > _MAX_CATALOGUE_BYTES:
        return None
    try:
        return executor.run(_read_catalogue, DecodedContent.of(pool.blocks.strands()))
    except InputError as error:
        logger.info("%s", error)
        return None


def look_up_catalogue(library: FoundLibrary) -> None:
    """Read it if it has become complete."""
    if library.catalogue is None and (pool := library.pools.get(CATALOGUE)):
        pool.blocks.update()
        library.catalogue = catalogue_of(pool, library.inventory.executor)


def entry_names(library: FoundLibrary, executor: Executor) -> dict[int, str]:
    """By number: from the catalogue, or else from the archives of the complete pools."""
    if library.catalogue is not None:
        return {number: entry.label for number, entry in enumerate(library.catalogue, 1)}
    complete = {number: pool for number, pool in library.pools.items() if number != CATALOGUE and pool.blocks.complete}
    contents = [DecodedContent.of(pool.blocks.strands()) for pool in complete.values()]
    return dict(zip(complete, executor.map_exclusive(_read_name, contents), strict=True))


def _read_catalogue(content: DecodedContent, resources: Resources) -> list[CatalogueEntry]:
    write_content(content, text := io.BytesIO(), resources)
    return read_catalogue(text.getvalue())


def _read_name(content: DecodedContent, resources: Resources) -> str:
    with scratch_file(resources.scratch) as archive, scratch_errors(resources.scratch):
        write_content(content, archive, resources)
        first = next((entry.name for entry in read_entries(archive)), b"")
    return first.partition(b"/")[0].decode(errors="surrogateescape")
