"""The run-length limiter: n - 1 bits become n bits with no run longer than t + 3, where t = ceil(log n).

The message and a final 0 go onto a stack. When the top run reaches t + 4 bits, t + 3 of them come off, and the block
1 p 0 1 records the index p of the one that stays, in t bits. The output is the stack and then the blocks.

Few strands have so long a run. Those are found across the tile, and rewritten one at a time.
"""

from fastdna.kernels.intrinsics import trailing_zeros
from fastdna.kernels.jit import routine, step
from fastdna.kernels.lanes import Lanes, Plane, lanes
from fastdna.kernels.planes import below, word_from
from fastdna.kernels.vectors import top_bits


@step
def _read(plane: Plane, lane: int, position: int) -> int:
    """The 32 bits of one strand from `position`."""
    w = position >> 5
    high = plane[w + 1, lane] if w + 1 < len(plane) else 0
    return (plane[w, lane] & 0xFFFFFFFF | high << 32) >> (position & 31) & 0xFFFFFFFF


@routine
def _write(plane: Plane, lane: int, position: int, width: int, bits: int) -> int:
    """Store up to 32 bits of one strand, and return the position that follows them."""
    w, change = position >> 5, ((_read(plane, lane, position) ^ bits) & (1 << width) - 1) << (position & 31)
    plane[w, lane] ^= change
    if change >> 32:
        plane[w + 1, lane] ^= change >> 32
    return position + width


@routine
def _copy(source: Plane, target: Plane, lane: int, start: int, stop: int, position: int) -> int:
    """Copy source[start:stop] to `position`, and return the position that follows."""
    for origin in range(start, stop, 32):
        position = _write(target, lane, position, min(32, stop - origin), _read(source, lane, origin))
    return position


@step
def _mirrored(number: int, width: int) -> int:
    """A plane counts from its lowest bit, and a block's pointer is written from its highest."""
    mirror = 0
    for i in range(width):
        mirror = mirror << 1 | number >> i & 1
    return mirror


@step
def _mark_long_runs(bits: Plane, marks: Plane, n: int, t: int) -> Lanes:
    """Mark each place from which t + 4 bits are equal, and return which strands have one."""
    for w in range(len(bits)):
        marks[w] = ~(bits[w] ^ word_from(bits, 32 * w + 1)) & below(lanes(n - 1), w)
    covered, found = 1, lanes(0)
    while covered < t + 3:
        stride, found = min(covered, t + 3 - covered), lanes(0)
        for w in range(len(bits)):
            marks[w] &= word_from(marks, 32 * w + stride)
            found |= marks[w]
        covered += stride
    return found != 0


@step
def _next_mark(marks: Plane, lane: int, position: int, n: int) -> int:
    while position < n:
        ahead = _read(marks, lane, position)
        if ahead:
            return position + trailing_zeros(ahead)
        position += 32
    return n


@routine
def limit_runs(message: Plane, word: Plane, marks: Plane, n: int, t: int) -> None:
    """`marks` is scratch space of the same size as the other two."""
    for w in range(len(word)):
        word[w] = message[w]
    waiting = top_bits(_mark_long_runs(message, marks, n, t))
    while waiting:
        lane = trailing_zeros(waiting)
        waiting ^= waiting & -waiting
        # Bit `mark` stands for the t + 3 after it. The last of those may start the next long stretch of the same run.
        blocks, mark = 0, _next_mark(marks, lane, 0, n)
        while mark < n:
            blocks, mark = blocks + 1, _next_mark(marks, lane, mark + t + 3, n)
        done, height, block = 0, 0, n - blocks * (t + 3)
        for _ in range(blocks):
            mark = _next_mark(marks, lane, done, n)
            height, done = _copy(message, word, lane, done, mark, height), mark + t + 3
            block = _write(word, lane, block, t + 3, 1 | _mirrored(height, t) << 1 | 1 << t + 2)
        _copy(message, word, lane, done, n, height)


@routine
def restore_runs(word: Plane, message: Plane, again: Plane, marks: Plane, n: int, t: int) -> Lanes:
    """Invert `limit_runs`, and return whether each word is one that it writes. `again` and `marks` are scratch."""
    for w in range(len(word)):
        message[w] = word[w]
    waiting = top_bits(word_from(word, n - 1) << 31)
    while waiting:
        lane = trailing_zeros(waiting)
        waiting ^= waiting & -waiting
        height = n
        while height > t + 3 and _read(word, lane, height - 1) & 1:
            height -= t + 3
        done, position = 0, 0
        for block in range(height, n, t + 3):
            pointer = min(max(_mirrored(_read(word, lane, block + 1), t), done), height - 1)
            position, done = _copy(word, message, lane, done, pointer, position), pointer
            position = _write(message, lane, position, t + 3, -(_read(word, lane, pointer) & 1))
        _copy(word, message, lane, done, height, position)
        _write(message, lane, n - 1, 1, 0)
    limit_runs(message, again, marks, n, t)
    difference = lanes(0)
    for w in range(len(word)):
        difference |= word[w] ^ again[w]
    return difference == 0
