"""Room on Python's own stack, for work that makes deep calls.

CPython maps its stack in chunks of 16 KiB, and unmaps each as soon as it is empty. So a loop of calls that lies at the
end of a chunk pays for fresh memory at every call, and Numba's compiler meets that so often that it loses a tenth of
its time. A frame that is larger than a chunk gets a chunk rounded up to a power of two, whose rest serves later calls.
"""

from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")

_FRAME_SLOTS = 1 << 17  # of 8 bytes. With its header the frame is just over 1 MiB, so nearly as much is left free


def call_with_stack_room(function: Callable[..., Result], /, *arguments: Any, **keywords: Any) -> Result:
    return function(*arguments, **keywords)


call_with_stack_room.__code__ = call_with_stack_room.__code__.replace(co_stacksize=_FRAME_SLOTS)
