"""A folder as a library: a pool with its own primers for each entry at the top, and one more for the catalogue."""

import hashlib
import json
import os
from dataclasses import dataclass, replace
from typing import NamedTuple

from fastdna.content.archive import pack_folder, read_entries
from fastdna.content.catalogue import CatalogueEntry, write_catalogue
from fastdna.design.layout import Content, Settings, manifest_for, plan_layout
from fastdna.design.settings import describe_settings
from fastdna.encoder.primers import design_library_pairs, with_primers
from fastdna.encoder.staging import StagedInput, compress_if_smaller, content_of
from fastdna.errors import UsageError
from fastdna.io.atomic import PathLike
from fastdna.io.remote.storage import Location
from fastdna.io.remote.transfer import local_folder
from fastdna.pool.constraints import Rules
from fastdna.pool.library_primers import PrimerPair
from fastdna.pool.manifest import Manifest, Membership
from fastdna.poolfile.description import describe_pool
from fastdna.poolfile.tube import Tube
from fastdna.runtime.executor import Resources
from fastdna.runtime.report import Report
from fastdna.runtime.scratch import new_path, scratch_errors

MAX_ENTRIES = 500
"""Each primer rules out some inserts. At this many, three inserts of 160 nt in ten are clear of them all."""
_CATALOGUE_PARITY = 0.4  # at least; the catalogue is small, and it alone can name an entry that is lost


class StagedEntry(NamedTuple):
    name: bytes
    """As in the catalogue."""
    size: int
    staged: StagedInput
    content: Content


class LibraryPools(NamedTuple):
    catalogue: bytes
    entries: list[CatalogueEntry]
    pools: list[tuple[Manifest, Rules]]
    """The catalogue's, and then each entry's."""

    def describe(self) -> Report:
        """The keys `library` and `pools` of a report."""
        (manifest, rules), *others = self.pools
        assert manifest.library is not None
        strands, size = sum(one.strands for one, _ in self.pools), sum(entry.size for entry in self.entries)
        library = {
            "id": manifest.library.library_name,
            "entries": len(self.entries),
            "bytes": size,
            "strands": strands,
            "length": rules.length,
            "bits_per_nt": round(8 * size / (strands * rules.length), 4),
            "catalogue": {**describe_pool(manifest), "primers": [rules.left, rules.right]},
        }
        pools = [
            {**describe_pool(one), **entry.describe()} for (one, _), entry in zip(others, self.entries, strict=True)
        ]
        return {"library": library, "pools": pools}


@dataclass(frozen=True)
class Library:
    """The staged entries, and the primers of the catalogue and of each of them."""

    entries: list[StagedEntry]
    pairs: list[PrimerPair]
    tube_primers: tuple[str, ...]
    """These, and those that were in the tube before."""

    @classmethod
    def with_designed_primers(cls, entries: list[StagedEntry], rules: Rules, tube: Tube) -> "Library":
        seed = hashlib.sha256(b"".join(entry.content.digest for entry in entries)).digest()
        pairs = design_library_pairs(rules, seed, len(entries), tube)
        return cls(entries, pairs, (*tube.primers, *(primer for pair in pairs for primer in pair)))

    def common_settings(self, settings: Settings) -> Settings:
        """The pools' rules differ only in their own primers, so one trial of these sets the limit on tries for all."""
        return with_primers(settings, self.pairs[0], self.tube_primers)

    def design(self, settings: Settings, min_try_bits: int = 0) -> LibraryPools:
        common, count = self.common_settings(settings), len(self.entries)

        shaping = [
            describe_settings(common),
            min_try_bits,
            [entry.content.stored_digest.hex() for entry in self.entries],
        ]
        library_id = int.from_bytes(hashlib.sha256(b"fastdna library" + json.dumps(shaping).encode()).digest()[:4])

        def design_pool(number: int, content: Content, parity: float) -> tuple[Manifest, Rules]:
            shared = replace(common, parity=parity)
            own = with_primers(shared, self.pairs[number], self.tube_primers)
            layout = plan_layout(shared, content.stored_size, min_try_bits)
            return manifest_for(own, content, layout, Membership(library_id, count, number)), own.rules

        pools = [design_pool(number, entry.content, settings.parity) for number, entry in enumerate(self.entries, 1)]
        listed = [
            CatalogueEntry(entry.name, entry.size, manifest.digest, manifest.pool_id, rules.left, rules.right)
            for entry, (manifest, rules) in zip(self.entries, pools, strict=True)
        ]
        text = write_catalogue(listed)
        digest = hashlib.sha256(text).digest()
        content = Content("file", len(text), digest, len(text), digest)
        catalogue = design_pool(0, content, max(settings.parity, _CATALOGUE_PARITY))
        return LibraryPools(text, listed, [catalogue, *pools])


def stage_entries(task: tuple[str, Location, bool, bool], resources: Resources) -> list[StagedEntry]:
    """Pack each entry at the top of a folder as if it were alone there. They come in the order of an archive."""
    label, location, compress, follow_links = task
    with local_folder(location) as folder:
        names = os.listdir(os.fsencode(folder))
        if not 1 <= len(names) <= MAX_ENTRIES:
            advice = "group them into folders" if names else "leave out --library to store an empty folder"
            raise UsageError(f"a library has 1 to {MAX_ENTRIES} entries, and {label} has {len(names):,}; {advice}")
        return sorted(_stage_entry(label, folder, name, compress, follow_links, resources) for name in names)


def _stage_entry(
    label: str, folder: PathLike, name: bytes, compress: bool, follow_links: bool, resources: Resources
) -> StagedEntry:
    with scratch_errors(path := new_path(resources.scratch, "packed")), path.open("wb") as file:
        size = pack_folder(folder, file, name, follow_links)
    with scratch_errors(path), path.open("rb") as file:
        members = read_entries(file)
    staged = StagedInput(os.path.join(label, os.fsdecode(name)), path, size, "folder")
    staged = compress_if_smaller(staged, resources) if compress else staged
    name += b"/" * (members[0].name != name)
    return StagedEntry(name, sum(member.size for member in members), staged, content_of(staged, resources))


def stage_catalogue(text: bytes, resources: Resources) -> StagedInput:
    with scratch_errors(path := new_path(resources.scratch, "catalogue")), path.open("wb") as file:
        return StagedInput("the catalogue", path, file.write(text))
