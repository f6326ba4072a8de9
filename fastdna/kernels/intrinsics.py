"""Machine instructions that Numba does not offer, in portable LLVM IR. Only kernels can call them.

Loads and stores take a contiguous uint8 array and an offset in bytes, need no alignment, and are little-endian. They
check their bounds only under NUMBA_BOUNDSCHECK, except the `clipped` ones, which always stop at the array's end.
Vectors take Python's operators: see `fastdna.kernels.vectors`.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from fastdna.kernels.cache import private_numba
from fastdna.kernels.vectors import VectorType, as_vector, call_llvm, constant, is_set, kept_wide, repeated, shuffled

VECTOR_BYTES = 32
BYTE_VECTOR = VectorType(types.uint8, VECTOR_BYTES)
LINE_BYTES = 64
LINE = VectorType(types.uint8, LINE_BYTES)
"""A vector the size of a cache line."""
_INDEX = ir.IntType(64)


def _bit_operation(name: str, *flags: Any, counts: bool) -> Any:
    """An operation on an integer at its own width, or on each element of a vector. An integer's count is an int64."""

    def operation(typing: Any, value: Any) -> Any:
        if not isinstance(value, types.Integer | VectorType):
            return None
        value = types.unliteral(value)
        widens = counts and isinstance(value, types.Integer)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            result = call_llvm(builder, name, values[0].type, values[0], *flags)
            return builder.zext(result, _INDEX) if widens else result

        return (types.int64 if widens else value)(value), emit

    return intrinsic(operation)


popcount = _bit_operation("ctpop", counts=True)
leading_zeros = _bit_operation("ctlz", cgutils.false_bit, counts=True)  # of zero: the width
trailing_zeros = _bit_operation("cttz", cgutils.false_bit, counts=True)  # of zero: the width
byte_swap = _bit_operation("bswap", counts=False)
reverse_bits = _bit_operation("bitreverse", counts=False)


def cpu_has(context: Any, feature: str) -> bool:
    """Whether the CPU that kernels are compiled for has a feature, by LLVM's name."""
    with private_numba("kernels use only portable instructions"):
        return f"+{feature}" in context.codegen().magic_tuple()[2].split(",")
    return False


@intrinsic
def has_vector_popcount(typing: Any) -> Any:
    """Whether `popcount` of a vector is one instruction. This is a constant, so a branch on it costs nothing."""
    return types.boolean(), lambda context, *_: cgutils.bool_t(cpu_has(context, "avx512vpopcntdq"))


def is_buffer(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.uint8 and array.layout == "C"


def locate(context: Any, builder: Any, signature: Any, values: Any, checked_bytes: int = 0) -> tuple[Any, Any]:
    """The address of array[offset], and the number of bytes from there to the array's end."""
    array, offset = context.make_array(signature.args[0])(context, builder, values[0]), values[1]
    if checked_bytes and context.enable_boundscheck:
        for index in (offset, builder.add(offset, _INDEX(checked_bytes - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.gep(array.data, [offset]), builder.sub(array.nitems, offset)


def _size(kind: Any) -> int:
    return VECTOR_BYTES if kind == BYTE_VECTOR else kind.bitwidth // 8


def _load(kind: Any) -> Any:
    def load(typing: Any, array: Any, offset: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address, _ = locate(context, builder, signature, values, _size(kind))
            return builder.load(builder.bitcast(address, context.get_value_type(kind).as_pointer()), align=1)

        return (kind(array, types.int64), emit) if is_buffer(array) else None

    return intrinsic(load)


def _store(kind: Any) -> Any:
    def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            address, _ = locate(context, builder, signature, values, _size(kind))
            builder.store(values[2], builder.bitcast(address, values[2].type.as_pointer()), align=1)

        return (types.void(array, types.int64, kind), emit) if is_buffer(array) and array.mutable else None

    return intrinsic(store)


load_u32, store_u32 = _load(types.uint32), _store(types.uint32)
load_u64, store_u64 = _load(types.uint64), _store(types.uint64)
load_vector, store_vector = _load(BYTE_VECTOR), _store(BYTE_VECTOR)


def _copy_remainder(builder: Any, target: Any, source: Any, room: Any) -> None:
    cgutils.raw_memcpy(builder, target, source, call_llvm(builder, "smax", _INDEX, room, _INDEX(0)), 1)


def _locate_clipped(context: Any, builder: Any, signature: Any, values: Any, kind: Any) -> tuple[Any, Any, Any]:
    """As `locate`, with a branch on whether a whole vector fits."""
    address, room = locate(context, builder, signature, values)
    branch = builder.if_else(builder.icmp_signed(">=", room, _INDEX(kind.count)), likely=True)
    return builder.bitcast(address, kind.llvm.as_pointer()), room, branch


def _load_clipped(kind: VectorType) -> Any:
    def load(typing: Any, array: Any, offset: Any) -> Any:
        """The vector at `offset` >= 0, with zeros for any bytes past the array's end."""

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            result, staged = (cgutils.alloca_once(builder, kind.llvm) for _ in range(2))
            address, room, branch = _locate_clipped(context, builder, signature, values, kind)
            with branch as (whole, part):
                with whole:
                    builder.store(builder.load(address, align=1), result)
                with part:
                    builder.store(constant(kind.llvm, 0), staged)
                    _copy_remainder(builder, staged, address, room)
                    builder.store(builder.load(staged), result)
            return builder.load(result)

        return (kind(array, types.int64), emit) if is_buffer(array) else None

    return intrinsic(load)


load_clipped, load_line_clipped = _load_clipped(BYTE_VECTOR), _load_clipped(LINE)


@intrinsic
def store_clipped(typing: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Store as much of a vector of bytes at `offset` >= 0 as lies inside the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        staged = cgutils.alloca_once(builder, vector.llvm)
        address, room, branch = _locate_clipped(context, builder, signature, values, vector)
        with branch as (whole, part):
            with whole:
                builder.store(values[2], address, align=1)
            with part:
                builder.store(values[2], staged)
                _copy_remainder(builder, address, staged, room)

    fits = is_buffer(array) and array.mutable and vector in (BYTE_VECTOR, LINE)
    return (types.void(array, types.int64, vector), emit) if fits else None


def _prefetch(to_write: bool) -> Any:
    def prefetch(typing: Any, array: Any, offset: Any) -> Any:
        """Ask for the cache line of array[offset]. Any offset is safe."""

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            address, _ = locate(context, builder, signature, values)
            options = [cgutils.int32_t(option) for option in (int(to_write), 3, 1)]  # into every level, as data
            shape = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
            builder.call(cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0"), [address, *options])

        return (types.void(array, types.int64), emit) if is_buffer(array) else None

    return intrinsic(prefetch)


prefetch, prefetch_to_write = _prefetch(to_write=False), _prefetch(to_write=True)


@intrinsic
def compare_and_swap(typing: Any, array: Any, index: Any, expected: Any, new: Any) -> Any:
    """Set array[index] to `new` if it is `expected`, as one step that no other thread can divide. Tell if it was."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, _ = locate(context, builder, signature, values, checked_bytes=1)
        return builder.extract_value(builder.cmpxchg(address, values[2], values[3], "monotonic"), 1)

    fits = array == types.uint32[::1]
    return (types.boolean(array, types.int64, types.uint32, types.uint32), emit) if fits else None


@intrinsic
def equal_mask(typing: Any, vector: Any, other: Any) -> Any:
    """A uint64 whose bit i tells whether byte i of `vector` equals `other`: a byte, or byte i of another vector."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        equal = builder.icmp_unsigned("==", values[0], as_vector(context, builder, values[1], other, BYTE_VECTOR))
        mask = kept_wide(builder, builder.sext(equal, BYTE_VECTOR.llvm))
        return builder.zext(builder.bitcast(is_set(builder, mask), ir.IntType(VECTOR_BYTES)), _INDEX)

    return (types.uint64(vector, other), emit) if vector == BYTE_VECTOR else None


def _spread(kind: VectorType, bits_type: Any) -> Any:
    def spread(typing: Any, bits: Any) -> Any:
        """The mask whose byte i is set where bit i of `bits` is: the inverse of `top_bits`."""

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if cpu_has(context, "avx512bw"):
                return builder.sext(builder.bitcast(values[0], ir.VectorType(cgutils.bool_t, kind.count)), kind.llvm)
            # Spelt out, because LLVM takes a vector of single bits apart where the CPU has no mask registers.
            copies = builder.bitcast(repeated(builder, values[0], 8), kind.llvm)
            # Each 16 bytes draw on their own copy.
            spread = shuffled(builder, copies, copies, [i // 8 + i // 16 * 16 for i in range(kind.count)])
            own_bit = kind.llvm([1 << i % 8 for i in range(kind.count)])
            return builder.sext(builder.icmp_unsigned("==", builder.and_(spread, own_bit), own_bit), kind.llvm)

        return kind(bits_type), emit

    return intrinsic(spread)


spread_bits, spread_line = _spread(BYTE_VECTOR, types.uint32), _spread(LINE, types.uint64)
