"""Between payloads and DNA: oligos that meet the design rules, and inserts that prove to be strands of a pool."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastdna.codes.base import Code
from fastdna.codes.results import Decoded
from fastdna.errors import FastDNAError
from fastdna.kernels.jit import Array, Bytes, frozen
from fastdna.kernels.sequences import Sequences, copy_rows
from fastdna.pool.constraints import Rules
from fastdna.pool.manifest import ADDRESSES, Manifest, manifest_sealer, split_addresses
from fastdna.pool.seal import TRY_SHIFT, Sealer, StrandRecords


class TriesExhaustedError(FastDNAError):
    """Some strand met the design rules at none of its tries."""


def fill_oligos(
    oligos: Bytes, rows: Array, payloads: Bytes, addresses: Array, sealer: Sealer, code: Code, rules: Rules
) -> None:
    """Give the blank oligo in each of `rows` the insert of its payload's first try that meets the rules."""
    pending, addresses = np.arange(len(rows)), frozen(addresses, np.uint64)
    sources, lengths = frozen(pending * code.n), frozen(np.full(len(rows), code.n))
    for attempt in range(1 << sealer.try_bits):
        inserts = frozen(code.encode(sealer.seal(payloads, addresses, pending, attempt), threads=1))
        targets = frozen(rows * rules.length + len(rules.left))
        copy_rows(inserts.reshape(-1), sources[: len(rows)], lengths, oligos.reshape(-1), targets)
        failing = np.flatnonzero(rules.violations(oligos, rows))
        if not len(failing):
            return
        pending, rows = pending[failing], rows[failing]
    raise TriesExhaustedError(f"a strand met the design rules at none of its {1 << sealer.try_bits} tries")


def rebuild_inserts(records: StrandRecords, addresses: Array, manifest: Manifest) -> Bytes:
    """The inserts of data and parity strands as they were synthesised: a record remembers its try."""
    sealer, attempts = manifest.sealer, records[:, 0] >> np.uint64(TRY_SHIFT)
    payloads, messages = (
        frozen(sealer.payloads(records)),
        np.empty((len(records), manifest.layout.code.message_bytes), np.uint8),
    )
    for attempt in np.unique(attempts).tolist():
        rows = np.flatnonzero(attempts == attempt)
        messages[rows] = sealer.seal(payloads, addresses, rows, attempt)
    return manifest.layout.code.encode(messages, threads=1)


def inserts_of_first_tries(
    payloads: Bytes, addresses: Array, sealer: Sealer, code: Code, tries: int
) -> Iterator[Bytes]:
    """For each of the first tries, the inserts that these strands would have at that try."""
    for attempt in range(min(tries, 1 << sealer.try_bits)):
        yield code.encode(sealer.seal(payloads, addresses, np.arange(len(payloads)), attempt), threads=1)


class VerifiedInserts(NamedTuple):
    """The inserts that proved to be strands of a pool. A manifest strand's address follows those of the blocks."""

    rows: Array
    records: StrandRecords
    decoded: Decoded
    """The inner code's result for every insert."""


def verify_manifest_strands(decoded: Decoded, code: Code, chosen: Array | None = None) -> tuple[Array, StrandRecords]:
    """The rows that are manifest strands, of any pool, and their records."""
    return manifest_sealer(code).unseal(decoded.messages, decoded.ok if chosen is None else chosen, ADDRESSES)


def verify_inserts(inserts: Sequences, manifest: Manifest) -> VerifiedInserts:
    """Correct one edit in each oriented insert, and keep those that bear this pool's seal."""
    layout = manifest.layout
    decoded = layout.code.decode(inserts, threads=1)
    unclaimed = decoded.ok
    rows, records = manifest.sealer.unseal(decoded.messages, unclaimed, layout.addresses)
    unclaimed[rows] = False

    manifest_rows, manifest_records = verify_manifest_strands(decoded, layout.code, unclaimed)
    _, pool_ids, indices = split_addresses(manifest_records)
    ours = (pool_ids == manifest.pool_id) & (indices < manifest.manifest_strands)
    if ours.any():  # the manifest is known by now, so its strands are only counted
        counted = np.zeros((np.count_nonzero(ours), records.shape[1]), np.uint64)
        counted[:, 0] = layout.addresses + indices[ours]
        rows, records = np.concatenate([rows, manifest_rows[ours]]), np.concatenate([records, counted])
    return VerifiedInserts(rows, records, decoded)
