"""The seals, as the code in `reads` asks for them. A message is a strand's record as bytes."""

import numpy as np

from fastdna.codes.base import Code
from fastdna.kernels.sequences import Sequences
from fastdna.pool.manifest import Manifest
from fastdna.pool.strands import verify_inserts, verify_manifest_strands
from fastdna.reads.verifier import Verified, Verifier


def pool_verifier(manifest: Manifest) -> Verifier:
    def verify(candidates: Sequences) -> Verified:
        rows, records, _ = verify_inserts(candidates, manifest)
        order = np.argsort(rows, kind="stable")
        return Verified(rows[order], records[order].view(np.uint8))

    return verify


def manifest_verifier(code: Code) -> Verifier:
    """It passes the manifest strands of any pool."""

    def verify(candidates: Sequences) -> Verified:
        rows, records = verify_manifest_strands(code.decode(candidates, threads=1), code)
        return Verified(rows, records.view(np.uint8))

    return verify
