"""A simple valid plan, for a run whose time ended before its method had one."""

import math
from collections.abc import Iterator
from dataclasses import replace

from overhaul.formulations.sths.blocks import idle
from overhaul.formulations.sths.coarse import CoarseModel, water_at_start_mm3
from overhaul.formulations.sths.repair import repair
from overhaul.formulations.sths.trim import trim
from overhaul.models.hydro.judge import breaches
from overhaul.models.hydro.replay import Releases, replay
from overhaul.models.hydro.watercourse import Watercourse
from overhaul.solvers.control import Control

_OVERTIME_SECONDS = 5.0  # no repair begins later than this after the fallback did


def valid(course: Watercourse, releases: Releases, objective: str) -> bool:
    return not breaches(course, releases, replay(course, releases), objective)


def simple_plan(course: Watercourse, objective: str, control: Control) -> Releases | None:
    """It runs past the deadline, though not past a cancel."""
    overtime = replace(control.quiet(), deadline=math.inf).within(_OVERTIME_SECONDS)
    plans = _candidates(course, objective, overtime)
    return next((plan for plan in plans if valid(course, plan, objective)), None)


def _candidates(course: Watercourse, objective: str, control: Control) -> Iterator[Releases]:
    """The coarse model's plan and the idle one: as they are, then repaired, which takes LPs."""
    rough, stop = [idle(course)], course.periods
    coarse = CoarseModel(course, objective, [0, stop])
    if coarse.outlook(0, stop, water_at_start_mm3(course), control) is not None:
        rough.insert(0, trim(course, coarse.sketch(0, stop)))
    yield from rough
    for plan in rough:
        if not control.stopped():
            yield repair(course, plan, objective, control)
