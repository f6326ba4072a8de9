"""Which server and region an `s3://` URL stands for: by its options, the environment, and AWS's profile."""

import configparser
import os
import re
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

from fastdna.errors import UsageError
from fastdna.io.remote.urls import UrlParts

_OPTIONS = ("region", "endpoint_override", "scheme", "anonymous")
_S3_ENDPOINT = re.compile(r"(?m)^endpoint_url\s*=\s*(\S+)")


def s3_arguments(root: UrlParts, found_region: str | None) -> dict[str, Any]:
    """Keyword arguments for Arrow's `S3FileSystem`. `found_region`, which the store has named, overrides any other."""
    options = {name: unquote(text) for name, _, text in (pair.partition("=") for pair in root.query.split("&")) if name}
    if unknown := sorted(set(options) - set(_OPTIONS)):
        raise UsageError(f"an s3:// URL takes the options {', '.join(_OPTIONS)}, not {unknown[0]!r}")
    profile_endpoint, profile_region = _from_profile()
    endpoints = options.get("endpoint_override"), os.getenv("AWS_ENDPOINT_URL_S3"), os.getenv("AWS_ENDPOINT_URL")
    regions = found_region, options.get("region"), os.getenv("AWS_REGION"), os.getenv("AWS_DEFAULT_REGION")
    scheme, _, address = next(filter(None, endpoints), profile_endpoint).rstrip("/").rpartition("://")
    access_key, _, secret_key = root.login.removesuffix("@").partition(":")
    return {
        "access_key": unquote(access_key) or None,
        "secret_key": unquote(secret_key) or None,
        "anonymous": options.get("anonymous", "").lower() in ("1", "true", "yes"),
        "region": next(filter(None, regions), (profile_region or "us-east-1") if address else None),
        "endpoint_override": address or None,
        "scheme": options.get("scheme") or scheme or "https",
    }


def _from_profile() -> tuple[str, str]:
    """The endpoint and the region, or empty strings. Arrow takes only the credentials from a profile."""
    config, name = configparser.RawConfigParser(strict=False), os.getenv("AWS_PROFILE") or "default"
    with suppress(configparser.Error, UnicodeError):
        config.read(os.path.expanduser(os.getenv("AWS_CONFIG_FILE") or "~/.aws/config"))
    profile = next((dict(config[title]) for title in (f"profile {name}", name) if config.has_section(title)), {})
    ignores = os.getenv("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS") or profile.get("ignore_configured_endpoint_urls", "")
    for_s3 = _S3_ENDPOINT.search(config.get(f"services {profile.get('services')}", "s3", fallback=""))
    endpoint = for_s3[1] if for_s3 else profile.get("endpoint_url", "")
    return "" if ignores.lower() == "true" else endpoint, profile.get("region", "")
