"""Waits for a just-in-time compilation without overrunning the time limit."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

from overhaul.solvers.control import Control


def compiled(first_call: Callable[[], object], control: Control) -> bool:
    """Make a compiled function's first call. False where the run is stopped before it returns.

    A compilation cannot be cut short, so it then ends in the background, and is cached.
    """
    pool = ThreadPoolExecutor(1, "overhaul-compile")
    call = pool.submit(first_call)
    pool.shutdown(wait=False)
    while not wait([call], timeout=0.05).done:
        if control.stopped():
            return False
    call.result()
    return True
