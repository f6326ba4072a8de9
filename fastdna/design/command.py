"""The `encode` line that makes a pool again."""

import os
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from fastdna.design.settings import describe_settings, pool_settings
from fastdna.io.remote.urls import shown


def unusual_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `encode` that differ from its defaults. The length and the parity are always worth stating."""
    usual: dict[str, Any] = {**describe_settings(pool_settings()), "length": None, "parity": None}
    return {
        name: value
        for name, value in options.items()
        if value is not None and value is not False and value != usual.get(name) and name != "other_primers"
    }


def encode_command(input_name: str, options: Mapping[str, Any], beside: Sequence[str] = ()) -> str:
    def as_path(name: str) -> str:
        return os.path.join(".", name) if name.startswith("-") else name

    words = ["fastdna", "encode", as_path(input_name), "-o", "pool.parquet"]
    for name, value in unusual_options(options).items():
        words.append(f"--{name.replace('_', '-')}")
        if value is not True:
            words.append(",".join(map(str, value)) if isinstance(value, list) else str(value))
    return shlex.join(words + [word for path in beside for word in ("--beside", as_path(shown(path)))])
