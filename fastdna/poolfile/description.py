"""What reports and the metadata of pool files say of a pool."""

from typing import Any

from fastdna.design.survival import survivable_loss
from fastdna.pool.manifest import VERSION, Manifest


def describe_pool(manifest: Manifest) -> dict[str, Any]:
    """A pool's entry in reports and metadata."""
    layout, rules = manifest.layout, manifest.rules
    length = layout.insert_length + (rules.left_length + rules.right_length if rules else 0)
    return {
        "id": manifest.name,
        "format_version": VERSION,
        "code": layout.code_name,
        "length": length,
        "insert_length": layout.insert_length,
        "kind": manifest.kind,
        "bytes": manifest.content_size,
        "stored_bytes": manifest.stored_size,
        "compressed": manifest.expanded_size is not None,
        "strands": manifest.strands,
        "manifest_strands": manifest.manifest_strands,
        "blocks": layout.blocks,
        "data_strands_per_block": layout.k,
        "parity_strands_per_block": layout.r,
        "payload_bytes": layout.payload_bytes,
        "check_bits": layout.check_bits,
        "try_limit": 1 << layout.try_bits,
        "bits_per_nt": round(8 * manifest.content_size / (manifest.strands * length), 4),
        "survivable_loss": int(10_000 * survivable_loss(layout.k, layout.r, layout.blocks)) / 10_000,
        **({"library": manifest.library.library_name} if manifest.library else {}),
    }
