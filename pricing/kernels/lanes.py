"""A SIMD value for numba: WIDTH doubles that are worked on as one.

A kernel reads like scalar code, yet each operation is an LLVM vector instruction, which LLVM maps to whatever registers
the CPU has. Nothing depends on the loop vectoriser recognising a pattern. Plain numbers mix in freely. The functions
declared here exist only inside kernels.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing import signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model
from numpy.typing import NDArray

WIDTH = 16  # two AVX-512 registers: one works while the other waits on a polynomial's chain of multiplications

T = TypeVar("T")


class Mask(Protocol):
    """A truth value for each lane."""

    def __and__(self, other: Mask) -> Mask: ...
    def __or__(self, other: Mask) -> Mask: ...
    def __invert__(self) -> Mask: ...


class Lanes(Protocol):
    """A double for each lane."""

    def __add__(self, other: Lanes | float) -> Lanes: ...
    def __radd__(self, other: float) -> Lanes: ...
    def __sub__(self, other: Lanes | float) -> Lanes: ...
    def __rsub__(self, other: float) -> Lanes: ...
    def __mul__(self, other: Lanes | float) -> Lanes: ...
    def __rmul__(self, other: float) -> Lanes: ...
    def __truediv__(self, other: Lanes | float) -> Lanes: ...
    def __rtruediv__(self, other: float) -> Lanes: ...
    def __neg__(self) -> Lanes: ...
    def __abs__(self) -> Lanes: ...
    def __lt__(self, other: Lanes | float) -> Mask: ...
    def __le__(self, other: Lanes | float) -> Mask: ...
    def __gt__(self, other: Lanes | float) -> Mask: ...
    def __ge__(self, other: Lanes | float) -> Mask: ...


class Scratch(Protocol[T]):
    """Uninitialised values on the kernel's stack. Indices are not checked."""

    def __getitem__(self, index: int) -> T: ...
    def __setitem__(self, index: int, value: T) -> None: ...


def splat(value: float) -> Lanes:
    """The value in every lane."""
    raise NotImplementedError


def load(array: NDArray[np.float64], start: int) -> Lanes:
    """array[start:start + WIDTH]. Lanes past the end repeat array[start], so that they hold a valid input."""
    raise NotImplementedError


def load_or(array: NDArray[np.float64], start: int, padding: float) -> Lanes:
    """array[start:start + WIDTH], with `padding` in the lanes past the end."""
    raise NotImplementedError


def gather(array: NDArray[np.float64], places: Lanes) -> Lanes:
    """array[places], for whole numbers within the array."""
    raise NotImplementedError


def store(array: NDArray[np.float64], start: int, value: Lanes) -> None:
    """array[start:start + WIDTH] = value, dropping the lanes past the end."""
    raise NotImplementedError


def load_row(tile: NDArray[np.float64], row: int) -> Lanes:
    """tile[row], of a matrix that is exactly WIDTH wide. Not to check that spares an inner loop its branches."""
    raise NotImplementedError


def store_row(tile: NDArray[np.float64], row: int, value: Lanes) -> None:
    """tile[row] = value, likewise."""
    raise NotImplementedError


def lane(value: Lanes, index: int) -> float:
    raise NotImplementedError


def lane_numbers() -> Lanes:
    """0, 1, 2, ..."""
    raise NotImplementedError


def exchange(value: Lanes, bits: int) -> Lanes:
    """Lane i takes the value of lane i ^ bits. With a constant it is one shuffle."""
    raise NotImplementedError


def has_bit(bit: int) -> Mask:
    """The lanes whose number has this bit set."""
    raise NotImplementedError


def lane_sum(value: Lanes) -> float:
    """Added in the order of the lanes."""
    raise NotImplementedError


def lane_max(value: Lanes) -> float:
    raise NotImplementedError


def scratch(like: T, count: int) -> Scratch[T]:
    """Room for `count` values of the type of `like`. It lasts until the kernel returns: never call it in a loop."""
    raise NotImplementedError


def where(condition: Mask, yes: Lanes | float, no: Lanes | float) -> Lanes:
    raise NotImplementedError


def any_lane(condition: Mask) -> bool:
    raise NotImplementedError


def minimum(a: Lanes | float, b: Lanes | float) -> Lanes:
    """The smaller value; `b` where either is NaN."""
    raise NotImplementedError


def maximum(a: Lanes | float, b: Lanes | float) -> Lanes:
    """The larger value; `b` where either is NaN."""
    raise NotImplementedError


def sqrt(x: Lanes) -> Lanes:
    raise NotImplementedError


def rint(x: Lanes) -> Lanes:
    """The nearest whole number."""
    raise NotImplementedError


def floor(x: Lanes) -> Lanes:
    raise NotImplementedError


def power_of_two(whole: Lanes) -> Lanes:
    """2 ** whole, for whole numbers from -1022 to 1023."""
    raise NotImplementedError


def binary_exponent(x: Lanes) -> Lanes:
    """floor(log2(x)), for positive normal numbers."""
    raise NotImplementedError


def polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Horner's rule, unrolled. The constant term comes first."""
    raise NotImplementedError


def philox(key: int, first: int, second: int, third: int, fourth: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """In lane i, the four random 32-bit numbers of the counter (first + i, second, third, fourth)."""
    raise NotImplementedError


class _LanesType(types.Type):  # type: ignore[misc]
    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None


class _MaskType(types.Type):  # type: ignore[misc]
    pass


_LANES, _MASK, _ROW = _LanesType("Lanes"), _MaskType("Mask"), types.Array(types.float64, 1, "C")
_TILE = types.Array(types.float64, 2, "C")
_I32, _I64 = ir.IntType(32), ir.IntType(64)
_DOUBLES, _INTEGERS, _FLAGS = (ir.VectorType(kind, WIDTH) for kind in (ir.DoubleType(), _I64, ir.IntType(1)))
_NUMBERS = ir.Constant(_INTEGERS, list(range(WIDTH)))
_FUSE = ("contract",)  # fused multiply-add is the only liberty that the compiler may take

register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLAGS))


def _declare(function: Callable[..., Any], typer: Callable[..., Any]) -> None:
    """Tell numba the signature of a call: `typer` maps the argument types to it, or to None."""
    methods = {"key": function, "generic": lambda self, args, keywords: typer(*args)}
    infer_global(function)(type("LanesTemplate", (AbstractTemplate,), methods))


def _define(function: Callable[..., Any], result: Any, parameters: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """Compile calls of `function` to `emit(builder, *arguments)`. An array arrives as its data and its length."""
    shared = function.__module__ != __name__  # an operator: leave calls on plain numbers to numba

    def typer(*args: Any) -> Any:
        fits = len(args) == len(parameters) and all(
            arg == wanted or (isinstance(arg, types.Float | types.Integer) and wanted not in (_MASK, _ROW, _TILE))
            for arg, wanted in zip(args, parameters, strict=True)
        )
        return signature(result, *parameters) if fits and (not shared or {_LANES, _MASK} & set(args)) else None

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, arg) if kind in (_ROW, _TILE) else arg
            for arg, kind in zip(args, parameters, strict=True)
        ]
        value = emit(builder, *values)
        return context.get_dummy_value() if result == types.none else value

    _declare(function, typer)
    lower_builtin(function, *parameters)(lower)


def _splat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    first = builder.insert_element(empty, value, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, WIDTH), None))


def _llvm(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), args)


def _access(builder: Any, array: Any, start: Any, plain: Callable[..., Any], masked: Callable[..., Any]) -> Any:
    """Without AVX-512 a masked load or store costs several plain ones, so only an array's end is masked."""
    address, remaining, outcomes = builder.gep(array.data, [start]), builder.sub(array.nitems, start), []
    with builder.if_else(builder.icmp_signed(">=", remaining, _I64(WIDTH)), likely=True) as (whole, end):
        with whole:
            outcomes.append((plain(builder.bitcast(address, _DOUBLES.as_pointer())), builder.block))
        with end:
            outcomes.append(
                (masked(address, builder.icmp_signed("<", _NUMBERS, _splat(builder, remaining))), builder.block)
            )
    return outcomes


def _load_or(builder: Any, array: Any, start: Any, padding: Any = None) -> Any:
    def masked(address: Any, inside: Any) -> Any:
        beyond = _splat(builder, padding or builder.load(address))
        return _llvm(builder, f"masked.load.v{WIDTH}f64.p0", _DOUBLES, address, _I32(8), inside, beyond)

    outcomes = _access(builder, array, start, lambda address: builder.load(address, align=8), masked)
    loaded = builder.phi(_DOUBLES)
    for value, block in outcomes:
        loaded.add_incoming(value, block)
    return loaded


def _store(builder: Any, array: Any, start: Any, value: Any) -> None:
    def masked(address: Any, inside: Any) -> None:
        _llvm(builder, f"masked.store.v{WIDTH}f64.p0", ir.VoidType(), value, address, _I32(8), inside)

    _access(builder, array, start, lambda address: builder.store(value, address, align=8), masked)


def _row_address(builder: Any, tile: Any, row: Any) -> Any:
    return builder.bitcast(builder.gep(tile.data, [builder.mul(row, _I64(WIDTH))]), _DOUBLES.as_pointer())


def _load_row(builder: Any, tile: Any, row: Any) -> Any:
    return builder.load(_row_address(builder, tile, row), align=8)


def _store_row(builder: Any, tile: Any, row: Any, value: Any) -> None:
    builder.store(value, _row_address(builder, tile, row), align=8)


def _by_lane(builder: Any, element: Callable[[Any], Any]) -> Any:
    built = ir.Constant(_DOUBLES, ir.Undefined)
    for number in map(_I64, range(WIDTH)):
        built = builder.insert_element(built, element(number), number)
    return built


def _gather(builder: Any, array: Any, places: Any) -> Any:
    whole = builder.fptosi(places, ir.VectorType(_I32, WIDTH))
    return _by_lane(builder, lambda at: builder.load(builder.gep(array.data, [builder.extract_element(whole, at)])))


def _exchange(builder: Any, value: Any, bits: Any) -> Any:
    return _by_lane(builder, lambda at: builder.extract_element(value, builder.xor(at, bits)))


def _has_bit(builder: Any, bit: Any) -> Any:
    return builder.icmp_signed("!=", builder.and_(_NUMBERS, _splat(builder, bit)), _INTEGERS(0))


def _lane_sum(builder: Any, value: Any) -> Any:
    return _llvm(builder, f"vector.reduce.fadd.v{WIDTH}f64", ir.DoubleType(), ir.DoubleType()(0), value)


def _philox(builder: Any, key: Any, first: Any, *others: Any) -> Any:
    """Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), with each word in the low half of 64 bits."""

    def low(words: Any) -> Any:
        return builder.and_(words, _INTEGERS(2**32 - 1))

    def high(words: Any) -> Any:
        return builder.lshr(words, _INTEGERS(32))

    a, b, c, d = builder.add(_splat(builder, first), _NUMBERS), *(_splat(builder, word) for word in others)
    for round_ in range(10):
        left = _splat(builder, builder.add(key, _I64(round_ * 0x9E3779B9)))
        right = _splat(builder, builder.add(builder.lshr(key, _I64(32)), _I64(round_ * 0xBB67AE85)))
        from_a, from_c = builder.mul(low(a), _INTEGERS(0xD2511F53)), builder.mul(low(c), _INTEGERS(0xCD9E8D57))
        a, c = builder.xor(builder.xor(high(from_c), b), left), builder.xor(builder.xor(high(from_a), d), right)
        b, d = from_c, from_a
    return cgutils.pack_array(builder, [_whole_to_double(builder, low(word), 0) for word in (a, b, c, d)])


def _power_of_two(builder: Any, whole: Any) -> Any:
    # Adding 2 ** 52 leaves the biased exponent in the low bits; AVX2 has no instruction to convert doubles to integers.
    biased = builder.bitcast(builder.fadd(whole, _DOUBLES(2.0**52 + 1023)), _INTEGERS)
    return builder.bitcast(builder.shl(biased, _INTEGERS(52)), _DOUBLES)


def _whole_to_double(builder: Any, whole: Any, less: int) -> Any:
    shifted = builder.or_(whole, builder.bitcast(_DOUBLES(2.0**52), _INTEGERS))
    return builder.fsub(builder.bitcast(shifted, _DOUBLES), _DOUBLES(2.0**52 + less))


def _binary_exponent(builder: Any, x: Any) -> Any:
    return _whole_to_double(builder, builder.lshr(builder.bitcast(x, _INTEGERS), _INTEGERS(52)), 1023)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, *args: getattr(builder, instruction)(*args, flags=_FUSE)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _choice(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def _elementwise(name: str) -> Callable[..., Any]:
    return lambda builder, x: _llvm(builder, f"{name}.v{WIDTH}f64", _DOUBLES, x)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _operator in (_name, f"i{_name}"):
        _define(getattr(operator, _operator), _LANES, (_LANES, _LANES), _arithmetic(_instruction))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), _MASK, (_LANES, _LANES), _comparison(_symbol))
_define(operator.neg, _LANES, (_LANES,), _arithmetic("fneg"))
_define(operator.and_, _MASK, (_MASK, _MASK), ir.IRBuilder.and_)
_define(operator.or_, _MASK, (_MASK, _MASK), ir.IRBuilder.or_)
_define(operator.invert, _MASK, (_MASK,), ir.IRBuilder.not_)
_define(abs, _LANES, (_LANES,), _elementwise("fabs"))
_define(sqrt, _LANES, (_LANES,), _elementwise("sqrt"))
_define(rint, _LANES, (_LANES,), _elementwise("rint"))
_define(minimum, _LANES, (_LANES, _LANES), _choice("<"))
_define(maximum, _LANES, (_LANES, _LANES), _choice(">"))
_define(where, _LANES, (_MASK, _LANES, _LANES), ir.IRBuilder.select)
_define(any_lane, types.boolean, (_MASK,), lambda b, m: _llvm(b, f"vector.reduce.or.v{WIDTH}i1", ir.IntType(1), m))
_define(splat, _LANES, (types.float64,), _splat)
_define(lane, types.float64, (_LANES, types.intp), ir.IRBuilder.extract_element)
_define(load, _LANES, (_ROW, types.intp), _load_or)
_define(load_or, _LANES, (_ROW, types.intp, types.float64), _load_or)
_define(gather, _LANES, (_ROW, _LANES), _gather)
_define(floor, _LANES, (_LANES,), _elementwise("floor"))
_define(lane_numbers, _LANES, (), lambda _: ir.Constant(_DOUBLES, list(range(WIDTH))))
_define(exchange, _LANES, (_LANES, types.intp), _exchange)
_define(has_bit, _MASK, (types.intp,), _has_bit)
_define(lane_sum, types.float64, (_LANES,), _lane_sum)
_define(
    lane_max, types.float64, (_LANES,), lambda b, x: _llvm(b, f"vector.reduce.fmax.v{WIDTH}f64", ir.DoubleType(), x)
)
_define(philox, types.UniTuple(_LANES, 4), (types.int64,) * 5, _philox)
_define(store, types.none, (_ROW, types.intp, _LANES), _store)
_define(load_row, _LANES, (_TILE, types.intp), _load_row)
_define(store_row, types.none, (_TILE, types.intp, _LANES), _store_row)
_define(power_of_two, _LANES, (_LANES,), _power_of_two)
_define(binary_exponent, _LANES, (_LANES,), _binary_exponent)
_declare(polynomial, lambda x, coefficients: signature(_LANES, _LANES, coefficients))
_declare(scratch, lambda like, count: signature(types.CPointer(like), like, types.intp))


@lower_cast(types.Number, _LanesType)  # type: ignore[untyped-decorator]
def _number_to_lanes(context: Any, builder: Any, source: Any, _: Any, value: Any) -> Any:
    return _splat(builder, context.cast(builder, value, source, types.float64))


@lower_builtin(polynomial, _LANES, types.UniTuple)  # type: ignore[untyped-decorator]
def _polynomial(context: Any, builder: Any, _: Any, args: Any) -> Any:
    x, coefficients = args
    total, *rest = (_splat(builder, c) for c in reversed(cgutils.unpack_tuple(builder, coefficients)))
    for coefficient in rest:
        total = builder.fadd(builder.fmul(total, x, flags=_FUSE), coefficient, flags=_FUSE)
    return total


@lower_builtin(scratch, types.Any, types.intp)  # type: ignore[untyped-decorator]
def _scratch(context: Any, builder: Any, call: Any, args: Any) -> Any:
    return builder.alloca(context.get_data_type(call.args[0]), size=args[1])
