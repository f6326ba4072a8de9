"""The default settings of a pool. They stand apart so that the command line can show them without importing Numba."""

from typing import Final

CODE: Final = "edit"
LENGTH = 150
PARITY = 0.15
MAX_RUN = 4
CHECK_BITS = 16
