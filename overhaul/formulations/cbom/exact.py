"""The optimum, by dynamic programming over the periods in which a cycle can begin."""

import numpy as np

from overhaul.formulations.base import Answer, Formulation, Job
from overhaul.formulations.cbom.cycles import Cycles, as_decisions, conflicts, cycles_of, walk
from overhaul.models.cbom.case import Case, CbomOptions, read_cases
from overhaul.solvers.control import Control


def _optimum(case: Case, cycles: Cycles, control: Control) -> tuple[list[int], float | None]:
    """The stops and their value. Cut short, it stops late until it reaches the solved periods."""
    periods = case.periods
    value = np.zeros(2 * periods + 1)  # [p]: the most to earn from a cycle that begins at p
    after_stop = value[min(case.stop_periods, periods) :]  # [s]: the same, after a stop at s
    stop_age = np.full(periods, cycles.later.latest)
    stop_age[0] = cycles.first.latest
    earned = np.zeros(periods + 1)  # [a]: by the present cycle, up to age a
    proved = True
    for begin in reversed(range(periods)):
        if control.stopped():
            proved = False
            break
        cycle, left = cycles.at(begin), periods - begin
        oldest = min(cycle.latest, left)
        hourly = case.revenue[begin : begin + oldest] * cycle.reliability[:oldest]
        np.cumsum(hourly, out=earned[1 : oldest + 1])
        value[begin] = -np.inf
        if oldest == left:
            value[begin], stop_age[begin] = earned[left], left
        low, high = cycle.earliest, min(oldest + 1, left)
        if low < high:
            totals = earned[low:high] + after_stop[begin + low : begin + high]
            best = int(totals.argmax())
            if totals[best] - case.stop_cost > value[begin]:
                value[begin], stop_age[begin] = totals[best] - case.stop_cost, low + best
    return walk(case, lambda begin: int(stop_age[begin])), float(value[0]) if proved else None


def _solve(job: Job[CbomOptions]) -> Answer:
    plans, values = [], []
    for case in read_cases(job.instance, job.options):
        cycles = cycles_of(case, thresholds=job.options.enforce_thresholds)
        stops, value = _optimum(case, cycles, job.control)
        plans.append((case, stops))
        if value is not None:
            values.append(value)
    if len(values) < len(plans):
        return Answer(as_decisions(plans), stop_reason=job.control.stop_reason())
    return Answer(as_decisions(plans), bound=sum(values))


FORMULATION = Formulation(
    name="cbom/exact",
    summary="The optimum, by dynamic programming over the whole horizon",
    options=CbomOptions,
    needs=None,
    solve=_solve,
    conflicts=conflicts,
    warm_starts=False,
)
