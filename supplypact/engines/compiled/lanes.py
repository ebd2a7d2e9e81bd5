"""A number type for compiled code that holds one value for each of several replications.

Code that computes with it reads as if for one replication, and each operation becomes a few vector instructions.
Plain numbers mix in freely. A comparison gives a mask, which `rules.where` takes in place of an ``if``. Each lane is
rounded exactly as a Python float would be.

Loops over lanes would do the same only where LLVM can show that arrays do not overlap, and take longer to compile.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

from supplypact.engines.compiled.buffers import CACHE_LINE
from supplypact.engines.rules import where

LANES = 32


def lanes_of(fields: str, number: type[Any] = np.float64, *, counts: str = "") -> np.dtype[np.void]:
    """A record with a value for each lane in each field. In compiled code, `in_lanes` lets them be used as numbers."""
    kinds = dict.fromkeys(counts.split(), np.int32) | dict.fromkeys(fields.split(), number)
    return np.dtype([(name, kind, LANES) for name, kind in kinds.items()])


class Lanes(types.Type):  # type: ignore[misc]
    """A real number in each lane, held in memory as the type ``stored`` and computed in double precision."""

    def __init__(self, stored: Any) -> None:
        super().__init__(f"lanes({stored})")
        self.stored = stored

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, Lanes | types.Number) else None

    def unify(self, context: Any, other: Any) -> Any:
        return NUMBERS if self.can_convert_from(context, other) else None


class CountsType(types.Type):  # type: ignore[misc]
    """Whole numbers of 32 bits, which take half the instructions. They mix only with each other and with integers."""

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Integer) else None


class Mask(types.Type):  # type: ignore[misc]
    """True or false in each lane."""

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Boolean) else None


class LaneRecord(types.Record):  # type: ignore[misc]
    @property
    def dtype(self) -> Any:
        return np.dtype(f"V{self.size}")


NUMBERS, COUNTS, MASK = Lanes(types.float64), CountsType("counts"), Mask("mask")
_DOUBLES, _WHOLES, _FLAGS = (ir.VectorType(each, LANES) for each in (ir.DoubleType(), ir.IntType(32), ir.IntType(1)))


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, _DOUBLES)
        self._stored = ir.VectorType(manager[lanes.stored].get_value_type(), LANES)

    def get_data_type(self) -> Any:
        return self._stored

    def as_data(self, builder: Any, value: Any) -> Any:
        return builder.fptrunc(value, self._stored)

    def from_data(self, builder: Any, value: Any) -> Any:
        return builder.fpext(value, _DOUBLES)


register_model(Lanes)(_LanesModel)
register_model(CountsType)(lambda manager, counts: models.PrimitiveModel(manager, counts, _WHOLES))
register_model(Mask)(lambda manager, mask: models.PrimitiveModel(manager, mask, _FLAGS))
register_model(LaneRecord)(models.RecordModel)


def _retyped(context: Any, array: Any) -> Any:
    fields = [
        (name, {"type": COUNTS if field.type.dtype == types.int32 else Lanes(field.type.dtype), "offset": field.offset})
        for name, field in array.dtype.fields.items()
    ]
    retyped = array.copy(dtype=LaneRecord(fields, array.dtype.size, aligned=False))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if context.enable_nrt:
            context.nrt.incref(builder, array, arguments[0])
        return arguments[0]

    return retyped(array), emit


in_lanes = intrinsic(_retyped)
"""An array of `lanes_of` records, with fields that are `Lanes` or `CountsType`."""


def _prefetching(context: Any, record: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole, start = ir.IntType(32), builder.bitcast(arguments[0], cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, whole, whole, whole])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        for offset in range(0, record.size, CACHE_LINE):
            # To be read, into the nearest cache, as data.
            builder.call(function, [builder.gep(start, [whole(offset)]), whole(0), whole(3), whole(1)])
        return context.get_dummy_value()

    return types.none(record), emit


prefetch = intrinsic(_prefetching)
"""Start to load a record that will soon be read, where the processor would not foresee it."""


def _in_every_lane(builder: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first = builder.insert_element(blank, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.Constant(_WHOLES, None))


def _spreading(kind: Any) -> Callable[..., Any]:
    return lambda context, builder, source, _, one: _in_every_lane(builder, context.cast(builder, one, source, kind))


lower_cast(types.Number, Lanes)(_spreading(types.float64))
lower_cast(types.Integer, CountsType)(_spreading(types.int32))
lower_cast(types.Boolean, Mask)(_spreading(types.boolean))
lower_cast(Lanes, Lanes)(lambda context, builder, source, target, value: value)


def _define(function: Any, takes: tuple[Any, ...], gives: Any, emit: Callable[..., Any]) -> None:
    """Extend a function to calls in which any argument has lanes. ``emit`` gets LLVM's builder and the arguments."""

    def signature(*given: Any) -> Any:
        fits = len(given) == len(takes) and any(isinstance(each, Lanes | CountsType | Mask) for each in given)
        return gives(*takes) if fits and (COUNTS in given) == (COUNTS in takes) else None

    typers = (lambda a: signature(a), lambda a, b: signature(a, b), lambda a, b, c: signature(a, b, c))
    type_callable(function)(lambda context: typers[len(takes) - 1])
    lower_builtin(function, *map(type, takes))(lambda context, builder, _, arguments: emit(builder, *arguments))


def _comparing(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: (builder.icmp_signed if a.type == _WHOLES else builder.fcmp_ordered)(sign, a, b)


def _choosing(sign: str) -> Callable[..., Any]:
    """Emit `min` or `max`. As in Python, the first argument wins a tie."""
    return lambda builder, a, b: builder.select(_comparing(sign)(builder, b, a), b, a)


def _calling(intrinsic: str) -> Callable[..., Any]:
    kind, name = ir.FunctionType(_DOUBLES, [_DOUBLES]), f"llvm.{intrinsic}.v{LANES}f64"
    return lambda builder, a: builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [a])


_PAIR = NUMBERS, NUMBERS
for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in (_name, f"i{_name}"):
        _define(getattr(operator, _function), _PAIR, NUMBERS, getattr(ir.IRBuilder, _instruction))
for _name, _sign in {"lt": "<", "le": "<=", "eq": "==", "ge": ">=", "gt": ">"}.items():
    _define(getattr(operator, _name), _PAIR, MASK, _comparing(_sign))
_define(min, _PAIR, NUMBERS, _choosing("<"))
_define(max, _PAIR, NUMBERS, _choosing(">"))
_define(operator.neg, (NUMBERS,), NUMBERS, ir.IRBuilder.fneg)
_define(np.ceil, (NUMBERS,), NUMBERS, _calling("ceil"))
_define(np.sqrt, (NUMBERS,), NUMBERS, _calling("sqrt"))
_define(operator.and_, (MASK, MASK), MASK, ir.IRBuilder.and_)
_define(operator.or_, (MASK, MASK), MASK, ir.IRBuilder.or_)
_define(where, (MASK, *_PAIR), NUMBERS, ir.IRBuilder.select)
_define(where, (MASK, COUNTS, COUNTS), COUNTS, ir.IRBuilder.select)
_define(operator.add, (COUNTS, COUNTS), COUNTS, ir.IRBuilder.add)
_define(operator.eq, (COUNTS, COUNTS), MASK, _comparing("=="))
_define(max, (COUNTS, COUNTS), COUNTS, _choosing(">"))
