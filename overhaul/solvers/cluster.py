"""The connection to a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from overhaul.errors import InputError, SolverUnavailableError

CONNECT_SECONDS = 10


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for a scheduler's address, closed afterwards; or the caller's own, left open."""
    try:
        from distributed import Client
    except ImportError:
        raise SolverUnavailableError(
            'a cluster needs Dask, which is not installed: pip install ".[cluster]" in a checkout'
        ) from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler:
        raise InputError(f"scheduler: got {scheduler!r}; expected an address or a Dask client")
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    try:
        yield client
    finally:
        client.close()
