"""Where the subproblems run: threads on this machine, or the workers of a Dask cluster."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np

from overhaul.errors import SolverError
from overhaul.solvers.benders.problem import Cuts, Recourse
from overhaul.solvers.benders.subproblems import Request, Subproblems
from overhaul.solvers.control import Control

Workers = Callable[[Request, Control], Cuts | None]
"""Gives every scenario's cut, in their order; None where the run is stopped first."""


def _shares(recourse: Recourse, count: int) -> list[Recourse]:
    parts = np.array_split(np.arange(len(recourse)), min(count, len(recourse)))
    return [recourse.only(part) for part in parts]


def _joined(parts: list[Cuts | None]) -> Cuts | None:
    whole = [part for part in parts if part is not None]
    return (
        Cuts(*map(np.concatenate, zip(*whole, strict=True))) if len(whole) == len(parts) else None
    )


@contextmanager
def local_workers(recourse: Recourse, threads: int, *, lockstep: bool = False) -> Iterator[Workers]:
    """HiGHS releases the GIL, so threads use every core, and a script needs no main guard."""
    shares = [Subproblems(share, lockstep) for share in _shares(recourse, threads)]
    with ThreadPoolExecutor(len(shares), "overhaul-subproblems") as pool:
        yield lambda request, control: _joined(
            list(pool.map(lambda share: share.cuts(request, control), shares))
        )


def _remote_cuts(share: Subproblems, request: Request, seconds: float) -> Cuts | None:
    return share.cuts(request, Control(deadline=time.monotonic() + seconds))


@contextmanager
def cluster_workers(
    recourse: Recourse, client: Any, *, lockstep: bool = False
) -> Iterator[Workers]:
    """Each share is the result of a task, so it stays on its worker between rounds, and the
    scheduler builds it again elsewhere if that worker is lost."""
    slots = [address for address, threads in client.nthreads().items() for _ in range(threads)]
    if not slots:
        raise SolverError(f"the cluster at {client.scheduler.address} has no workers")
    homes = {"allow_other_workers": True, "pure": False}
    shares = [
        (client.submit(Subproblems, share, lockstep, workers=[address], **homes), address)
        for share, address in zip(_shares(recourse, len(slots)), slots, strict=False)
    ]

    def cuts(request: Request, control: Control) -> Cuts | None:
        seconds = control.remaining_seconds()
        tasks = [
            client.submit(_remote_cuts, share, request, seconds, workers=[address], **homes)
            for share, address in shares
        ]
        while not all(task.done() for task in tasks):
            if control.stopped():
                client.cancel(tasks)
                return None
            time.sleep(0.005)
        try:
            return _joined(client.gather(tasks))
        except SolverError:
            raise
        except Exception as error:  # whatever went wrong on another machine
            raise SolverError(f"the cluster failed: {error!r}") from error

    try:
        yield cuts
    finally:
        shares.clear()  # releases the models on the workers
