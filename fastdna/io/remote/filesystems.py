"""The `pyarrow.fs` file system behind each URL, and the retrying and explaining of its failures."""

import errno
import os
import re
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

from fastdna.errors import FastDNAError, UsageError
from fastdna.io.remote.s3_settings import s3_arguments
from fastdna.io.remote.urls import UrlParts, shown, without_credentials

Result = TypeVar("Result")

RETRY_PAUSES = (0.2, 1.0, 4.0)
"""Seconds before each new attempt. The library makes quick attempts of its own, but gives up on a broken transfer."""
_CONNECT_SECONDS, _STALL_SECONDS = 10, 60
_GCS_RETRY_SECONDS = 5  # for each of our attempts; Google's library would go on for 15 minutes
GCS_SCHEMES = ("gs", "gcs")
BUCKET_SCHEMES = ("s3", *GCS_SCHEMES)
"""These stores have no real folders, and show an object only once it is complete."""
_ARROW_SCHEMES = (*BUCKET_SCHEMES, "abfs", "abfss", "hdfs", "viewfs")
_DENIED = re.compile(
    r"ACCESS_DENIED|PERMISSION_DENIED|UNAUTHENTICATED|INVALID_ACCESS_KEY_ID|SIGNATURE_DOES_NOT_MATCH|ExpiredToken"
    r"|HTTP status 40[13]"
)
_MISSING = re.compile(r"NO_SUCH_BUCKET|NO_SUCH_KEY|RESOURCE_NOT_FOUND")
_HOPELESS = re.compile(r"HTTP status (301|400|405)|configured region")
_OTHER_REGION = re.compile(r"the bucket is located in '([\w-]+)'")
_OF_ONE_OBJECT = {
    r"InvalidObjectState|INVALID_OBJECT_STATE|object's (storage class|access tier)": "it is archived; restore it first",
    r"Empty path component": "pyarrow cannot reach a name with two slashes in a row",
}

_found_regions: dict[UrlParts, str] = {}
"""By bucket, where the store has said that it is not in the region that was set."""


class StorageError(FastDNAError):
    """A store stayed out of reach. Unlike damage, this says nothing about the data, so the job stops."""


def file_system(url: UrlParts) -> tuple[Any, str]:
    """The file system that serves a URL, and the URL's path in it."""
    if url.scheme not in _ARROW_SCHEMES:
        return _through_fsspec(url)
    # A change of credentials or endpoint needs a new connection, and so does a forked process.
    environment = tuple(item for item in os.environ.items() if item[0].startswith(("AWS_", "GOOGLE_", "AZURE_")))
    bucket = url._replace(key="")
    system, root = _connect(bucket, _found_regions.get(bucket), environment, os.getpid())
    return system, "/".join(filter(None, (root.rstrip("/"), url.key))) if root else f"/{url.key}"


def with_retries(action: Callable[[], Result], verb: str, url: UrlParts) -> Result:
    """A missing or forbidden object is an `OSError`, as a file would be. Any other failure is tried again."""
    pauses, is_redirected = iter(RETRY_PAUSES), False
    while True:
        try:
            return action()
        except UsageError:
            raise
        except Exception as error:  # fsspec's drivers raise their own kinds
            if (region := _OTHER_REGION.search(str(error))) and not is_redirected:
                _found_regions[url._replace(key="")], is_redirected = region[1], True
                continue
            failure = error if isinstance(error, FastDNAError) else explained(error, verb, url)
            pause = next(pauses, None)
            is_hopeless = isinstance(error, ValueError) or _HOPELESS.search(str(error))
            if pause is None or is_hopeless or not isinstance(failure, StorageError):
                raise failure from None
        time.sleep(pause)


def explained(error: Exception, verb: str, url: UrlParts) -> OSError | StorageError:
    detail, name = without_credentials(" ".join(str(error).split()) or type(error).__name__), shown(str(url))
    if isinstance(error, FileNotFoundError) or _MISSING.search(detail):
        reason = "No such bucket" if re.search("(?i)no.such.bucket", detail) else "No such file or directory"
        return FileNotFoundError(errno.ENOENT, reason, name)
    for pattern, reason in _OF_ONE_OBJECT.items():
        if re.search(pattern, detail):
            return OSError(errno.EINVAL, reason, name)
    if isinstance(error, PermissionError) or _DENIED.search(detail):
        return PermissionError(errno.EACCES, "Access denied; check the credentials and what they may do", name)
    return StorageError(f"cannot {verb} {name}: {detail[:400]}")


@lru_cache(maxsize=32)
def _connect(root: UrlParts, found_region: str | None, environment: object, process: int) -> tuple[Any, str]:
    from pyarrow import fs

    if not root.host and root.scheme != "hdfs":
        raise UsageError(f"a URL must name its bucket, as in {root.scheme}://BUCKET/NAME")
    if root.scheme in GCS_SCHEMES and "retry_limit_seconds=" not in root.query:
        root = root._replace(query=f"{root.query}&retry_limit_seconds={_GCS_RETRY_SECONDS}".lstrip("&"))
    try:
        return (
            (_connect_s3(root, found_region), root.host) if root.scheme == "s3" else fs.FileSystem.from_uri(str(root))
        )
    except UsageError:
        raise
    except (ValueError, NotImplementedError, ImportError) as error:
        raise UsageError(f"cannot use {shown(str(root))}: {without_credentials(str(error))}") from None


def _connect_s3(root: UrlParts, found_region: str | None) -> Any:
    """`FileSystem.from_uri` would ask Amazon for the bucket's region, even if the store is someone else's."""
    from pyarrow import fs

    arguments = s3_arguments(root, found_region)
    arguments["region"] = arguments["region"] or fs.resolve_s3_region(root.host)
    return fs.S3FileSystem(
        **arguments,
        connect_timeout=_CONNECT_SECONDS,
        request_timeout=_STALL_SECONDS,
        allow_delayed_open=True,  # a small object then takes one request
    )


def _through_fsspec(url: UrlParts) -> tuple[Any, str]:
    from pyarrow import fs

    try:
        from fsspec.core import url_to_fs

        system, path = url_to_fs(str(url))
    except ImportError as error:
        raise UsageError(f"{url.scheme}:// URLs need fsspec and its driver for them: {error}") from None
    except ValueError:
        raise UsageError(f"{shown(str(url))} is a kind of URL that neither pyarrow nor fsspec knows") from None
    return fs.PyFileSystem(fs.FSSpecHandler(system)), path
