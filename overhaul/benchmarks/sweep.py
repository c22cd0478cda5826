"""Sensitivity: solves an instance over a grid of field values and options."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from overhaul.benchmarks.sweep_planning import Source, SweepPlan, plan_sweep
from overhaul.benchmarks.sweep_process import POLL_SECONDS, ReusedProcess
from overhaul.benchmarks.sweep_table import SweepRow, SweepTable, scalar_figures
from overhaul.errors import Fault, InputError

__all__ = ["SweepRow", "SweepTable", "sweep"]


def sweep(
    source: Source | SweepPlan,
    *,
    jobs: int = 1,
    on_row: Callable[[SweepRow], None] | None = None,
    cancel: threading.Event | None = None,
) -> SweepTable:
    """Run a sweep file, or a dict with its keys, in `jobs` processes.

    Bad input raises InputError before anything runs. Setting `cancel`, or Ctrl-C, returns the
    finished rows, in a table that is not `complete`.
    """
    if not isinstance(jobs, int) or jobs < 1:
        raise InputError(Fault(f"got {jobs!r}; expected 1 or more", "jobs"))
    plan = source if isinstance(source, SweepPlan) else plan_sweep(source)
    cancel = cancel or threading.Event()
    waiting = deque(enumerate(plan.runs))
    rows: dict[int, SweepRow] = {}
    alive: list[ReusedProcess] = []
    busy: dict[ReusedProcess, int] = {}
    try:
        with suppress(KeyboardInterrupt):
            while (waiting or busy) and not cancel.is_set():
                if waiting and len(busy) < jobs:
                    number, (method, point) = waiting.popleft()
                    process = _idle_process(alive, busy)
                    process.begin(*method.case(point))
                    busy[process] = number
                    continue
                time.sleep(POLL_SECONDS)
                for process in list(busy):
                    if finished := process.poll():
                        number = busy.pop(process)
                        figures = scalar_figures(finished.result) if finished.result else {}
                        rows[number] = SweepRow(*plan.runs[number], finished.row, figures)
                        if on_row is not None:
                            on_row(rows[number])
    finally:
        for process in alive:
            process.close()
    return SweepTable(plan, [rows[number] for number in sorted(rows)])


def _idle_process(alive: list[ReusedProcess], busy: dict[ReusedProcess, int]) -> ReusedProcess:
    for process in [process for process in alive if process not in busy]:
        if process.reusable:
            return process
        process.close()
        alive.remove(process)
    alive.append(ReusedProcess())
    return alive[-1]
