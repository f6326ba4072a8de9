"""A pool's text is filled in from one record. It must equal what the general formatters make of every row."""

from pathlib import Path

import numpy as np
import pytest

from fastdna.design.layout import Content, design
from fastdna.design.settings import pool_settings
from fastdna.poolfile.vendors import VENDORS
from fastdna.poolfile.writer import PoolFileOptions, name_column, open_pool

FORMS = [(format, None) for format in ("fasta", "fastq", "txt", "tsv")] + [("csv", name) for name in (None, *VENDORS)]


def manifest_of(size):
    settings = pool_settings("edit", 150, 0.15, None, 4, (0.4, 0.6), (), False, 16)
    return design(settings, Content("file", size, bytes(32), size, bytes(32), False))


@pytest.mark.parametrize(("format", "vendor"), FORMS)
def test_the_same_text(format, vendor, here, rng):
    for length, size in [(60, 10), (128, 10**6), (299, 10**10)]:
        manifest = manifest_of(size)
        oligos = rng.choice(np.frombuffer(b"ACGT", np.uint8), (9, length))
        addresses = np.array([0, manifest.strands - 1, *rng.integers(manifest.strands, size=7)])
        with open_pool("filled", manifest, PoolFileOptions(format, vendor), True) as writer:
            for rows in (slice(0), slice(1), slice(1, 9)):
                writer(oligos[rows], addresses[rows])
        with open_pool("formatted", manifest, PoolFileOptions(format, vendor), True) as writer:
            writer.table.write(writer._batch(oligos, addresses))
        assert Path("filled").read_bytes() == Path("formatted").read_bytes()
        digits = len(str(manifest.strands - 1))
        assert name_column(manifest, addresses).to_pylist() == [f"p{manifest.name}_{i:0{digits}}" for i in addresses]
