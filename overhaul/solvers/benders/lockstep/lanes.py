"""Eight floats as one value in compiled code: a lane for each LP.

Numba does not vectorise loops as short as these, so the type maps straight to an LLVM vector, which
LLVM lowers to whatever the processor has. Arrays of lanes have the shape [n, LANES].
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from overhaul.solvers.program import Floats

LANES = 8
_BYTES = 8 * LANES
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)

Lanes = Any  # exists in compiled code alone


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_TYPE = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def zeros(counts: list[int]) -> list[Floats]:
    """Arrays of lanes, in which none straddles two cache lines. One block can get huge pages."""
    spare = np.zeros((sum(counts) + 1) * LANES)
    first = -spare.ctypes.data % _BYTES // 8
    block = spare[first : first + sum(counts) * LANES].reshape(-1, LANES)
    return np.split(block, np.cumsum(counts[:-1]))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    item = _VECTOR if signature.args[0].ndim == 2 else ir.DoubleType()
    return builder.gep(builder.bitcast(data, item.as_pointer()), [index])


def _spread(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A number stands for itself in every lane."""
    if kind == _TYPE:
        return value
    number, index = context.cast(builder, value, kind, types.float64), ir.IntType(32)
    first = builder.insert_element(_VECTOR(None), number, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))


def _operands(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [
        _spread(context, builder, *pair) for pair in zip(signature.args, arguments, strict=True)
    ]


def _get(_: Any, array: Any, index: Any) -> Any:
    """From an array of one dimension, the same number in every lane."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_address(context, builder, signature, arguments), align=8)
        return _spread(context, builder, types.float64, value) if array.ndim == 1 else value

    return _TYPE(array, index), code


def _put(_: Any, array: Any, index: Any, value: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = _spread(context, builder, value, arguments[2])
        builder.store(lanes, _address(context, builder, signature, arguments), align=8)

    return types.none(array, index, value), code


def _every(_: Any, number: Any) -> Any:
    return _TYPE(number), lambda *parts: _operands(*parts)[0]


def _if_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, yes, no = _operands(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered("<", a, b), yes, no)

    return _TYPE(left, right, then, otherwise), code


def _define(function: Callable[..., Any], instruction: str) -> None:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = _operands(context, builder, signature, arguments)
        return getattr(builder, instruction)(*operands, flags=("contract",))

    type_callable(function)(lambda _: lambda a, b: _TYPE if _TYPE in (a, b) else None)
    for pair in ((_TYPE, _TYPE), (_TYPE, types.Number), (types.Number, _TYPE)):
        lower_builtin(function, *pair)(code)


get: Callable[[Floats, Any], Lanes] = intrinsic(_get)
put: Callable[[Floats, Any, Lanes], None] = intrinsic(_put)
every: Callable[[float], Lanes] = intrinsic(_every)
if_less: Callable[[Lanes, Lanes, Lanes, Lanes], Lanes] = intrinsic(_if_less)

for _function, _instruction in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.isub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define(_function, _instruction)
