"""The syntax of URLs, and hiding the credentials that they may hold. Nothing here touches the network."""

import os
import re
from typing import NamedTuple

# `pathlib` turns the two slashes into one, so one is enough for the best-known schemes. A drive has only one letter.
_SCHEME = re.compile(r"(?i)(s3|gs)(?::/(?!/))|([a-z][a-z0-9+.-]+)://")
_QUERY = re.compile(r"\?([\w.-]+=[^?]*)$")
# A secret key may hold a slash, so the password runs to the @.
_LOGIN = re.compile(r"[^/:@\s]+:(?!\d+/)[^@\s]*@")
_LOGIN_IN_TEXT = re.compile(rf"(?i)(\b[a-z][a-z0-9+.-]+://?){_LOGIN.pattern}")
_TOKEN_IN_TEXT = re.compile(r"(?i)(\bhttps?://)[^/:@\s]+@")
_QUERY_IN_TEXT = re.compile(r"(?i)(\b[a-z][a-z0-9+.-]+://?[^?\n]*?)\?[\w.-]+=[^\s'\"]*?(?=[:,;)]?(?:[\s'\"]|$))")


class UrlParts(NamedTuple):
    scheme: str
    login: str
    """`user:password@`, or empty."""
    host: str
    """For an object store, the bucket."""
    key: str
    """The rest of the path, taken literally, as the stores' own tools take it."""
    query: str

    def __str__(self) -> str:
        key, query = self.key and f"/{self.key}", self.query and f"?{self.query}"
        return f"{self.scheme}://{self.login}{self.host}{key}{query}"


def is_url(path: str | os.PathLike[str]) -> bool:
    return _SCHEME.match(os.fspath(path)) is not None


def split_url(url: str) -> UrlParts:
    scheme = _SCHEME.match(url)
    if scheme is None:
        raise ValueError(f"{url!r} is not a URL")
    rest, query = url[scheme.end() :], ""
    if match := _QUERY.search(rest):
        rest, query = rest[: match.start()], match[1].replace("/", "%2F")  # so that the last slash ends the folder
    login = match[0] if (match := _LOGIN.match(rest)) else ""
    host, _, key = rest[len(login) :].partition("/")
    return UrlParts((scheme[1] or scheme[2]).lower(), login, host, key.strip("/"), query)


def shown(path: str | os.PathLike[str]) -> str:
    """A path as it may appear in a message or a report: a URL loses its login and its query, which may be a token."""
    name = os.fspath(path)
    return without_credentials(_QUERY.sub("", name)) if is_url(name) else name


def without_credentials(text: str) -> str:
    """The text with the login and the query removed from every URL in it."""
    if ":/" not in text:
        return text
    for pattern in (_LOGIN_IN_TEXT, _TOKEN_IN_TEXT, _QUERY_IN_TEXT):
        text = pattern.sub(r"\1", text)
    return text
