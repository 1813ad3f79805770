"""Eight doubles as one value inside a kernel, so that eight policies run in vector registers.

Numba vectorises only the innermost loop. Here that loop is a recurrence over clock states, and
the independent direction, the policies, has to be spelled out. LLVM maps the type to whatever
vector width the processor has. The arithmetic operators take lanes or a float on either side.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
Lanes = Any  # What a type checker sees of a value that exists only in compiled code.
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _VECTOR)


register_model(_LanesType)(_LanesModel)
_LANES = _LanesType()


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Return `value` as a vector, with a number copied to every lane."""
    if kind == _LANES:
        return value
    number, first = context.cast(builder, value, kind, types.float64), ir.IntType(32)(0)
    one = builder.insert_element(_VECTOR(ir.Undefined), number, first)
    return builder.shuffle_vector(one, one, ir.VectorType(first.type, LANES)(None))


def _on_lanes(emit: Callable[..., Any], *kinds: Any) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

    return _LANES(*kinds), generate


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    slot = context.cast(builder, values[1], signature.args[1], types.intp)
    return cgutils.gep(builder, builder.bitcast(array.data, _VECTOR.as_pointer()), slot)


def _load(_: Any, array: Any, slot: Any) -> Any:
    """load(array, slot): the lanes at `slot` of a contiguous array whose last axis is LANES."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values), align=8)

    return _LANES(array, slot), generate


def _store(_: Any, array: Any, slot: Any, value: Any) -> Any:
    """store(array, slot, lanes or a float)"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _spread(context, builder, values[2], signature.args[2])
        builder.store(vector, _pointer(context, builder, signature, values), align=8)

    return types.void(array, slot, value), generate


def _if_above(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """if_above(left, right, then, otherwise): choose lane by lane."""

    def emit(builder: Any, *parts: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *parts[:2]), *parts[2:])

    return _on_lanes(emit, left, right, then, otherwise)


def _lanes_of(_: Any, number: Any) -> Any:
    """lanes_of(number)"""
    return _on_lanes(lambda _, vector: vector, number)


load, store, if_above, lanes_of = map(intrinsic, (_load, _store, _if_above, _lanes_of))


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right, flags=["contract"])

    operation = intrinsic(lambda _, left, right: _on_lanes(emit, left, right))

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares the signatures.
        return (lambda left, right: operation(left, right)) if _LANES in (left, right) else None

    for each in operators:
        overload(each)(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
