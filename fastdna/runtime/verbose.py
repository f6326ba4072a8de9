"""`--verbose`: the INFO records of the `fastdna` loggers, on standard error."""

import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from fastdna.io.remote.urls import without_credentials

_PACKAGE_LOGGER = logging.getLogger("fastdna")


class _VerboseHandler(logging.Handler):
    """One handler serves all the verbose jobs of a process, so that jobs on several threads print each line once."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._jobs, self._jobs_lock, self._earlier_level = 0, threading.Lock(), logging.NOTSET

    def emit(self, record: logging.LogRecord) -> None:
        if sys.stderr is not None:  # looked up each time, because a progress bar replaces it
            with suppress(OSError):
                sys.stderr.write(f"fastdna: {without_credentials(self.format(record))}\n")

    @contextmanager
    def attached(self) -> Iterator[None]:
        with self._jobs_lock:
            if not self._jobs:
                self._earlier_level = _PACKAGE_LOGGER.level
                _PACKAGE_LOGGER.setLevel(min(logging.INFO, _PACKAGE_LOGGER.getEffectiveLevel()))
                _PACKAGE_LOGGER.addHandler(self)
            self._jobs += 1
        try:
            yield
        finally:
            with self._jobs_lock:
                self._jobs -= 1
                if not self._jobs:
                    _PACKAGE_LOGGER.removeHandler(self)
                    _PACKAGE_LOGGER.setLevel(self._earlier_level)


verbose_logging = _VerboseHandler().attached
