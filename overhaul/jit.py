"""Numba's decorators as the package uses them, with their types kept for the checker."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# For code that allocates nothing: counting references to its arrays would take most of the time.
NO_ALLOCATION: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compiled on first use and cached on disk. It releases the GIL, and may not allocate."""
    return cast(Function, njit(cache=True, nogil=True, **NO_ALLOCATION)(function))


def routine(function: Function) -> Function:
    """Called by kernels alone, and too large or too rarely run to inline."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, njit(**options, **NO_ALLOCATION)(function))


def helper(function: Function) -> Function:
    """Called by kernels alone, and inlined into them."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, njit(**options, **NO_ALLOCATION)(function))
