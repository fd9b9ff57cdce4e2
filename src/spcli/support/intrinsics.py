"""Four-lane vectors, raw pointers and atomic counters for kernels.

LLVM's own vectoriser gains nothing on loops of three to ten items, and those are the hot ones in pruning.
The lanes compile to whatever the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_LANE = ir.IntType(32)

Emit = Callable[..., Any]
intrinsic: Callable[[Emit], Emit] = extending.intrinsic


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


def _code(emit: Emit) -> Emit:
    return lambda context, builder, signature, arguments: emit(builder, *arguments)


def _pack(builder: Any, *values: Any) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _LANE(lane))
    return vector


def _widen(builder: Any, value: Any) -> Any:
    return value if value.type == _VECTOR else _pack(builder, *[value] * WIDTH)


def _address(builder: Any, start: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(start, [index]), _VECTOR.as_pointer())


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _largest(builder: Any, vector: Any) -> Any:
    for order in ([2, 3, 0, 1], [1, 0, 3, 2]):
        swapped = builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_LANE, WIDTH), order))
        vector = _larger(builder, vector, swapped)
    return builder.extract_element(vector, _LANE(0))


@intrinsic
def pointer(typing: Any, array: Any, offset: Any) -> Any:
    """The address of item `offset` of a contiguous array, counted flat. Indexing it checks nothing."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])

    return types.CPointer(array.dtype)(array, types.int64), emit


@intrinsic
def advance(typing: Any, start: Any, offset: Any) -> Any:
    return start(start, types.int64), _code(lambda builder, start, offset: builder.gep(start, [offset]))


@intrinsic
def fetch_add(typing: Any, start: Any, index: Any, amount: Any) -> Any:
    """Add to a counter that threads share; return what it held. Earlier writes become visible with it."""

    def emit(builder: Any, start: Any, index: Any, amount: Any) -> Any:
        return builder.atomic_rmw("add", builder.gep(start, [index]), amount, "acq_rel")

    return types.int64(start, types.int64, types.int64), _code(emit)


@intrinsic
def read_shared(typing: Any, start: Any, index: Any) -> Any:
    return types.int64(start, types.int64), _code(
        lambda builder, start, index: builder.load_atomic(builder.gep(start, [index]), "acquire", 8)
    )


@intrinsic
def lanes(typing: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    return _lanes(*[types.float64] * WIDTH), _code(_pack)


@intrinsic
def load(typing: Any, start: Any, index: Any) -> Any:
    return _lanes(start, types.int64), _code(
        lambda builder, start, index: builder.load(_address(builder, start, index), align=8)
    )


@intrinsic
def store(typing: Any, start: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(builder, *arguments[:2]), align=8)
        return context.get_dummy_value()

    return types.none(start, types.int64, _lanes), emit


@intrinsic
def magnitude(typing: Any, vector: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.fabs.v4f64"), [vector])

    return _lanes(_lanes), _code(emit)


@intrinsic
def larger(typing: Any, left: Any, right: Any) -> Any:
    return _lanes(_lanes, _lanes), _code(_larger)


@intrinsic
def smaller(typing: Any, vector: Any, limit: Any) -> Any:
    def emit(builder: Any, vector: Any, limit: Any) -> Any:
        limit = _widen(builder, limit)
        return builder.select(builder.fcmp_ordered("<", vector, limit), vector, limit)

    return _lanes(_lanes, types.float64), _code(emit)


@intrinsic
def first_lane(typing: Any, vector: Any) -> Any:
    return types.float64(_lanes), _code(lambda builder, vector: builder.extract_element(vector, _LANE(0)))


@intrinsic
def later_lanes(typing: Any, vector: Any) -> Any:
    """Every lane but the first, and then 0."""
    zeros, order = ir.Constant(_VECTOR, [0.0] * WIDTH), ir.Constant(ir.VectorType(_LANE, WIDTH), [1, 2, 3, 4])
    return _lanes(_lanes), _code(lambda builder, vector: builder.shuffle_vector(vector, zeros, order))


@intrinsic
def where_below(typing: Any, vector: Any, limit: Any, chosen: Any) -> Any:
    """`chosen` in the lanes where `vector` is below `limit`, and 0 in the others."""

    def emit(builder: Any, vector: Any, limit: Any, chosen: Any) -> Any:
        below = builder.fcmp_ordered("<", vector, _widen(builder, limit))
        return builder.select(below, _widen(builder, chosen), ir.Constant(_VECTOR, [0.0] * WIDTH))

    return _lanes(_lanes, types.float64, chosen), _code(emit)


@intrinsic
def largest(typing: Any, vector: Any) -> Any:
    return types.float64(_lanes), _code(_largest)


@intrinsic
def count_below(typing: Any, vector: Any, limit: Any) -> Any:
    def emit(builder: Any, vector: Any, limit: Any) -> Any:
        below = builder.bitcast(builder.fcmp_ordered("<", vector, _widen(builder, limit)), ir.IntType(WIDTH))
        return builder.ctpop(builder.zext(below, ir.IntType(64)))

    return types.int64(_lanes, types.float64), _code(emit)


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def emit(builder: Any, left: Any, right: Any) -> Any:
            operands = _widen(builder, left), _widen(builder, right)
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return _lanes(*(side if side == _lanes else types.float64 for side in (left, right))), _code(emit)

    @overload(operation)
    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (must match the lambda)
        return (lambda left, right: apply(left, right)) if _lanes in (left, right) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
