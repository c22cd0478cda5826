"""Zhang's (2021) method: the best single stop in a window that moves on from stop to stop."""

from functools import partial

import numpy as np

from overhaul.formulations.base import Answer, Formulation, Job
from overhaul.formulations.cbom.cycles import Cycles, as_decisions, conflicts, cycles_of, walk
from overhaul.models.cbom.case import Case, CbomOptions, read_cases
from overhaul.solvers.control import Control


def _stop_age(case: Case, cycles: Cycles, control: Control, profits: list[float], p: int) -> int:
    """Steps 2 and 3, for the window that begins at `p`. Appends the stop's accumulated profit."""
    cycle = cycles.at(p)
    revenue = case.revenue[p : p + cycle.latest + 1]
    length = len(revenue)
    if cycle.earliest >= length:
        return cycle.latest
    # Eqs. 12 and 13: up to the stop at the present reliability, and after it as good as new.
    before = np.cumsum(np.r_[0.0, revenue * cycle.reliability[:length]])
    accumulated = before[:length]
    if control.stopped():
        age = cycle.latest
    else:
        for a in range(cycle.earliest, length - case.stop_periods):
            rest = revenue[a + case.stop_periods :]
            accumulated[a] += rest @ case.from_renewal[: len(rest)]
        age = cycle.earliest + int(accumulated[cycle.earliest :].argmax())
        if accumulated[age] == 0:  # the highest profit is the penalty alone: wait for the limit
            age = cycle.latest
    if age < length:
        profits.append(float(accumulated[age]) - case.stop_cost)
    return age


def _solve(job: Job[CbomOptions]) -> Answer:
    plans = []
    profits: dict[str, list[float]] = {}
    for case in read_cases(job.instance, job.options):
        cycles = cycles_of(case, thresholds=job.options.enforce_thresholds)
        found = profits.setdefault(case.unit.name, [])
        stops = walk(case, partial(_stop_age, case, cycles, job.control, found))
        if cycles.later.earliest > cycles.later.latest and stops:
            # No second stop can fall between the thresholds, so the first must not call for one.
            stops = [max(stops[0], case.periods - case.stop_periods - cycles.later.latest)]
            found.clear()
        plans.append((case, stops))
    if job.control.stopped():
        return Answer(as_decisions(plans), stop_reason=job.control.stop_reason())
    return Answer(as_decisions(plans), details={"accumulated_profit": profits})


FORMULATION = Formulation(
    name="cbom/window",
    summary="Zhang's moving window: each stop where the window's accumulated profit is highest",
    options=CbomOptions,
    needs=None,
    solve=_solve,
    conflicts=conflicts,
    warm_starts=False,
)
