"""The failures that users can expect, each with the exit status of its command."""

from typing import Any


class FastDNAError(Exception):
    """Bad data or failed I/O. A job that got far enough to have a report leaves it in `report`."""

    exit_status = 1
    report: dict[str, Any] | None = None


class InputError(FastDNAError):
    """An input is damaged or ambiguous. The message names the file, the record and the likely cause."""


class NotEnoughReadsError(FastDNAError):
    """A pool was found, but too few of its strands were."""

    exit_status = 3


class UsageError(ValueError):
    """Settings that cannot work. The message gives the rule, the value received and the nearest that can."""

    exit_status = 2
