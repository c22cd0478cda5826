"""Numba's decorators as the package uses them, with their types kept for the checker."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# For code that allocates nothing: counting references to its arrays would take most of the time.
NO_ALLOCATION: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}


def _fingerprint(package: Path) -> str:
    """Of the modules that define compiled code, and of those that they import from."""
    sources = set()
    for path in package.rglob("*.py"):
        with suppress(OSError):
            text = path.read_bytes()
            if re.search(rb"^(from overhaul\.jit |implement\()", text, re.MULTILINE):
                names = re.findall(rb"^from overhaul\.([\w.]+) import", text, re.MULTILINE)
                sources |= {path, *(package / f"{n.decode().replace('.', '/')}.py" for n in names)}
    contents = (path.read_bytes() for path in sorted(sources) if path.is_file())
    return hashlib.sha256(b"".join(contents)).hexdigest()[:12]


_FINGERPRINT = _fingerprint(Path(__file__).parent)


def kernel(function: Function) -> Function:
    """Compiled on first use and cached on disk. It releases the GIL, and may not allocate."""
    # Numba notices edits to the kernel's own file alone, though it inlines code from others. It
    # names its cache files after the function, so the name carries a fingerprint of them all.
    stem = f"{Path(function.__code__.co_filename).stem}.{function.__qualname__}"
    function.__qualname__ += f"_{_FINGERPRINT}"
    try:
        compiled = njit(cache=True, nogil=True, **NO_ALLOCATION)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written to
        return cast(Function, njit(nogil=True, **NO_ALLOCATION)(function))
    if hasattr(compiled, "stats"):  # not under NUMBA_DISABLE_JIT
        for path in Path(compiled.stats.cache_path).glob(f"{stem}_{'[0-9a-f]' * 12}-*.nb[ic]"):
            if _FINGERPRINT not in path.name:
                with suppress(OSError):
                    path.unlink()
    return cast(Function, compiled)


def routine(function: Function) -> Function:
    """Called by kernels alone, and too large or too rarely run to inline."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, njit(**options, **NO_ALLOCATION)(function))


def helper(function: Function) -> Function:
    """Called by kernels alone, and inlined into them."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, njit(**options, **NO_ALLOCATION)(function))
