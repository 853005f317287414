"""A numba type that holds eight floats, so that one kernel works on eight channels or signals at once.

The compiler vectorises loops as short as a window badly. With `Lanes`, a kernel reads as if for one
channel, and LLVM maps each operation to whatever vector instructions the processor has.
"""

import math
import operator
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, extending, njit, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8
N_THREADS: int = config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
_DOUBLES, _BITS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
_Typed = tuple[Any, Callable[..., Any]]
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))

# numba's stubs count the typing context, which callers of an intrinsic do not pass.
intrinsic: Any = extending.intrinsic
inlined: Any = njit(inline="always", error_model="numpy")


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    # numba's cache watches a function's own file, not its callees'. The name makes it follow them all.
    function.__qualname__ += f"_{_SOURCES:08x}"
    return njit(cache=True, nogil=True, error_model="numpy")(function)


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.vector = _DOUBLES if dtype == types.float64 else ir.VectorType(ir.FloatType(), WIDTH)
        super().__init__(name=f"Lanes({dtype})")


_LANES = Lanes(types.float64)


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Lanes) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments as vectors of the result's type: a plain number goes into every lane."""
    vectors, result = [], signature.return_type
    for value, kind in zip(values, signature.args, strict=True):
        if kind != result:
            number = context.cast(builder, value, kind, result.dtype)
            first = builder.insert_element(result.vector(ir.Undefined), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
        vectors.append(value)
    return vectors


def _define_operator(functions: tuple[Any, Any], instruction: str) -> None:
    def typer(_context: Any) -> Callable[..., Any]:
        return lambda left, right: next((kind for kind in (left, right) if isinstance(kind, Lanes)), None)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(
            *_vectors(context, builder, signature, values), flags=["contract"]
        )

    for function in functions:
        type_callable(function)(typer)
        for operands in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(function, *operands)(lower)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv, operator.itruediv), "fdiv")


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, Lanes(signature.args[0].dtype).vector.as_pointer()), [row])


def _holds_rows(array: Any) -> bool:
    return isinstance(array, types.Array) and isinstance(array.dtype, types.Float) and array.layout == "C"


@intrinsic
def load(_typing: Any, array: Any, row: Any) -> _Typed | None:
    """Values `row * WIDTH` and on of a contiguous array. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature, values), align=4)

    return (Lanes(array.dtype)(array, row), generate) if _holds_rows(array) else None


@intrinsic
def store(_typing: Any, array: Any, row: Any, value: Any) -> _Typed | None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _row(context, builder, signature, values), align=4)

    return (types.void(array, row, Lanes(array.dtype)), generate) if _holds_rows(array) else None


@intrinsic
def lanes(_typing: Any, number: Any) -> _Typed:
    return _LANES(number), lambda *arguments: _vectors(*arguments)[0]


@intrinsic
def if_positive(_typing: Any, test: Any, then: Any, otherwise: Any) -> _Typed:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        test, then, otherwise = _vectors(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered(">", test, _DOUBLES(None)), then, otherwise)

    return _LANES(test, then, otherwise), generate


@intrinsic
def any_positive(_typing: Any, test: Any) -> _Typed:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered(">", values[0], _DOUBLES(None)), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(_LANES), generate


@intrinsic
def signs_differ(_typing: Any, left: Any, right: Any) -> _Typed:
    """1 where the sign bits differ, else 0."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        different = builder.xor(*(builder.bitcast(value, _BITS) for value in values))
        negative = builder.icmp_signed("<", different, _BITS(None))
        return builder.select(negative, _DOUBLES([1.0] * WIDTH), _DOUBLES(None))

    return _LANES(_LANES, _LANES), generate


@intrinsic
def sqrt(_typing: Any, value: Any) -> _Typed:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind, name = (
            ir.FunctionType(value.vector, [value.vector]),
            f"llvm.sqrt.v{WIDTH}f{value.dtype.bitwidth}",
        )
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return value(value), generate


@intrinsic
def _split(_typing: Any, value: Any) -> _Typed:
    """(m, e) with value = m * 2**e and m between sqrt(1/2) and sqrt(2)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits, shift = builder.bitcast(values[0], _BITS), _BITS([52] * WIDTH)
        lowest = _BITS([int(np.float64(math.sqrt(0.5)).view(np.int64))] * WIDTH)
        exponent = builder.ashr(builder.sub(bits, lowest), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _DOUBLES)
        narrow = builder.trunc(exponent, ir.VectorType(ir.IntType(32), WIDTH))
        return context.make_tuple(
            builder, signature.return_type, [mantissa, builder.sitofp(narrow, _DOUBLES)]
        )

    return types.UniTuple(_LANES, 2)(_LANES), generate


@inlined
def log2(value: Any) -> Any:
    """Within 1e-13, by the series of artanh. Zero gives -1023, so that 0 * log2(0) is 0."""
    mantissa, exponent = _split(value)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    fourth = square * square
    even = 1.0 + fourth * (1 / 5 + fourth * (1 / 9 + fourth * (1 / 13)))
    odd = 1 / 3 + fourth * (1 / 7 + fourth * (1 / 11 + fourth * (1 / 15)))
    return exponent + (2 / math.log(2)) * ratio * (even + square * odd)


@compiled
def rows(n_rows: int) -> np.ndarray:
    """Zeros (n_rows, WIDTH) that start on a cache line, so that no load straddles two."""
    spare = np.zeros((n_rows + 1) * WIDTH)
    skip = np.int64(-np.int64(spare.ctypes.data) % (8 * WIDTH)) // 8
    return spare[skip : skip + n_rows * WIDTH].reshape(n_rows, WIDTH)


@compiled
def interleave(signal: np.ndarray) -> np.ndarray:
    """Up to `WIDTH` channels (channels, samples) as (samples, WIDTH), with zeros in the spare lanes."""
    samples = rows(signal.shape[1])
    for sample in range(signal.shape[1]):
        for channel in range(signal.shape[0]):
            samples[sample, channel] = signal[channel, sample]
    return samples


@compiled
def scatter(result: np.ndarray, features: np.ndarray, first_frame: int, first_channel: int) -> None:
    """Copy (frames, features, WIDTH) to its place in (frames, channels, features)."""
    for frame in range(result.shape[0]):
        for lane in range(min(WIDTH, features.shape[1] - first_channel)):
            for feature in range(result.shape[1]):
                features[first_frame + frame, first_channel + lane, feature] = result[frame, feature, lane]
