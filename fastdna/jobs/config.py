"""`--config`: a TOML file with the settings of a pool and its channel, which several jobs can share."""

import difflib
import inspect
import json
import os
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar, cast

from fastdna.errors import InputError, UsageError
from fastdna.io.atomic import PathLike, is_stream
from fastdna.io.remote.storage import locate, read_range
from fastdna.io.remote.urls import is_url, shown

Job = TypeVar("Job", bound=Callable[..., Any])

_MAX_BYTES = 1 << 20
_KINDS: dict[str, tuple[tuple[type, ...], str]] = {
    "a whole number": ((int,), "length max_run check_bits junk"),
    "a number": (
        (int, float),
        "parity coverage success sub deletion insertion bursts homopolymers read_spread dropout unevenness copies "
        "breakage reverse price_per_oligo price_per_base price_per_read",
    ),
    "true or false": ((bool,), "allow_primer_ends screen library compress follow_links adapters"),
    "text": ((str,), "code profile pilot"),
    "text or a number": ((str, int), "read_length"),
    "text or a list": ((str, list), "primers gc avoid beside synthesis"),
}
KEYS = {key: (types, kind) for kind, (types, keys) in _KINDS.items() for key in keys.split()}
_ALIASES = {"del": "deletion", "ins": "insertion"}
_PATHS = ("pilot", "beside")


def takes_config(job: Job) -> Job:
    """Give a job the keywords in its `config` that it has, unless the caller gives them or excludes them."""
    known = inspect.signature(job).parameters

    @wraps(job)
    def configured(*arguments: Any, **keywords: Any) -> Any:
        if keywords.get("config") is None:
            return job(*arguments, **keywords)
        excluded = [str(keywords.get("threshold")), *("unevenness", "copies") * bool(keywords.get("even"))]
        settings = read_config(keywords["config"]).items()
        added = {
            key: value for key, value in settings if key in known and keywords.get(key) is None and key not in excluded
        }
        return job(*arguments, **keywords | added)

    return cast(Job, configured)


def read_config(path: PathLike) -> dict[str, Any]:
    """Paths in it count from its own folder."""
    try:
        text = read_range(locate(path), 0, _MAX_BYTES)
        table = tomllib.loads(text.decode(json.detect_encoding(text)))
    except OSError as error:
        raise InputError(f"cannot read --config {shown(path)}: {error.strerror or error}") from None
    except ValueError as error:
        raise InputError(f"{shown(path)} is not a TOML file of settings: {error}") from None
    if not table:
        raise InputError(f"{shown(path)} holds no settings")
    settings = {}
    for written, value in table.items():
        if (key := _ALIASES.get(written, written.replace("-", "_"))) not in KEYS:
            nearest = "".join(f"; did you mean {one}?" for one in difflib.get_close_matches(key, KEYS, 1))
            raise UsageError(f"{shown(path)}: {written!r} is no setting of a pool or its channel{nearest}")
        if type(value) not in KEYS[key][0] or (key == "beside" and not all(isinstance(one, str) for one in value)):
            raise UsageError(f"{shown(path)}: {written} must be {KEYS[key][1]}, not {value!r}")
        settings[key] = (
            _each_path(value, lambda name: os.path.join(os.path.dirname(path), name)) if key in _PATHS else value
        )
    return settings


def config_text(settings: Mapping[str, Any], path: PathLike, comment: str) -> str:
    """For a file at `path`. A string, number or list is the same in TOML as in JSON."""

    def from_its_folder(name: str) -> str:
        with suppress(ValueError):  # it lies on another drive
            if not (is_stream(path) or is_url(path)):
                return os.path.relpath(name, os.path.dirname(path) or ".")
        return os.path.abspath(name)

    values = {key: _each_path(value, from_its_folder) if key in _PATHS else value for key, value in settings.items()}
    return f"# {comment}\n" + "".join(
        f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in values.items()
    )


def _each_path(value: Any, change: Callable[[str], str]) -> Any:
    if isinstance(value, list):
        return [_each_path(name, change) for name in value]
    return value if is_url(value) else change(os.fspath(value))
