"""A compiled function bound to its first argument, and called through a pointer.

Numba compiles a function, and copies its arguments, into every kernel that calls it. Behind a
pointer a large one is compiled once, and its callers stay small.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from overhaul.formulations.maintenance.rules import Ints

WORDS = 512  # room for the function's address, and then the argument
_WORD = ir.IntType(64)
_FUNCTION = ir.FunctionType(ir.DoubleType(), [_WORD.as_pointer(), _WORD])


class _Owner(bytearray):
    argument: Any


def new_closure(argument: Any) -> Ints:
    """Memory for `bind`. It keeps the argument's arrays alive, since it will point into them."""
    owner = _Owner(8 * WORDS)
    owner.argument = argument
    return np.frombuffer(owner, dtype=np.int64)


def _bind(_: Any, closure: Any, function: Any, argument: Any) -> Any:
    """Fill a closure with a routine of (argument, integer) that returns a float."""
    routine = function.dispatcher.get_compile_result(types.float64(argument, types.int64))

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        layout = context.get_value_type(argument)
        if context.get_abi_sizeof(layout) > 8 * (WORDS - 1):
            raise TypeError(f"{argument} is too large for a closure")

        def slot(code: Any, words: Any) -> Any:
            return code.bitcast(code.gep(words, [_WORD(1)]), layout.as_pointer())

        entry = ir.Function(builder.module, _FUNCTION, builder.module.get_unique_name("closure"))
        entry.linkage, inner = "internal", ir.IRBuilder(entry.append_basic_block())
        given = [inner.load(slot(inner, entry.args[0])), entry.args[1]]
        context.add_linking_libs([routine.library])
        inner.ret(
            context.call_internal_no_propagate(inner, routine.fndesc, routine.signature, given)[1]
        )
        words = context.make_array(closure)(context, builder, values[0]).data
        builder.store(builder.ptrtoint(entry, _WORD), words)
        builder.store(values[2], slot(builder, words))
        return context.get_dummy_value()

    return types.none(closure, function, argument), generate


def _call(_: Any, closure: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        words = context.make_array(closure)(context, builder, values[0]).data
        entry = builder.inttoptr(builder.load(words), _FUNCTION.as_pointer())
        return builder.call(entry, [words, values[1]])

    return types.float64(closure, types.int64), generate


bind = cast(Callable[[Ints, Callable[[Any, int], float], Any], None], intrinsic(_bind))
call = cast(Callable[[Ints, int], float], intrinsic(_call))
