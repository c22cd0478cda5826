"""What the formulations share. A cycle runs from a renewal, or the start, to the next stop.

Here periods count from 0, and an age is the number of periods that the cycle has run.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from overhaul.models.arrays import Floats
from overhaul.models.cbom.case import Case, CbomOptions, read_cases
from overhaul.models.result import Decisions, Violation
from overhaul.models.schema import Instance


@dataclass(frozen=True)
class Cycle:
    reliability: Floats  # by age
    earliest: int  # the first age at which a stop may begin
    latest: int  # the greatest age that the unit may reach


@dataclass(frozen=True)
class Cycles:
    first: Cycle  # from the components' present ages
    later: Cycle

    def at(self, begin: int) -> Cycle:
        return self.later if begin else self.first


def cycles_of(case: Case, *, thresholds: bool) -> Cycles:
    def cycle(reliability: Floats) -> Cycle:
        if not thresholds:
            return Cycle(reliability, 0, case.periods)
        early = int(np.count_nonzero(1 - reliability < case.alert_level))
        allowed = int(np.count_nonzero(1 - reliability <= case.upper_limit))
        return Cycle(reliability, early, max(allowed - 1, 0))  # past the limit: stop at once

    return Cycles(cycle(case.from_start), cycle(case.from_renewal))


def walk(case: Case, stop_age: Callable[[int], int]) -> list[int]:
    """The stops, given the age at which the cycle that begins in a period ends."""
    stops, begin = [], 0
    while begin < case.periods and (stop := begin + stop_age(begin)) < case.periods:
        stops.append(stop)
        begin = stop + case.stop_periods
    return stops


def as_decisions(plans: Iterable[tuple[Case, list[int]]]) -> Decisions:
    return {"stops": {case.unit.name: [stop + 1 for stop in stops] for case, stops in plans}}


def conflicts(instance: Instance, options: CbomOptions) -> list[Violation]:
    """A unit that must stop, though it passes both thresholds within one period."""
    found = []
    for case in read_cases(instance, options):
        cycles = cycles_of(case, thresholds=options.enforce_thresholds)
        # No plan leaves less of the horizon to the second cycle than the latest first stop does.
        for begin in (0, cycles.first.latest + case.stop_periods):
            cycle = cycles.at(begin)
            if cycle.latest < min(cycle.earliest, case.periods - begin):
                name = case.unit.name
                words = (
                    f"{name} passes both the alert level, {case.alert_level:g}, and the upper "
                    f"limit, {case.upper_limit:g}, within one period, so no stop can begin "
                    "between them"
                )
                found.append(Violation(rule="thresholds", object=name, amount=1, message=words))
                break
    return found
