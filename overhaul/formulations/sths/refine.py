"""Incremental iterations: LPs around the plan, with its commitment, in a shrinking trust region."""

import time
from dataclasses import replace

from overhaul.formulations.sths.heads import Point
from overhaul.formulations.sths.local import local_model
from overhaul.formulations.sths.method import Found, score
from overhaul.formulations.sths.repair import repair
from overhaul.models.hydro.judge import figures
from overhaul.models.hydro.replay import Releases, replay
from overhaul.models.hydro.watercourse import Watercourse
from overhaul.solvers.base import Solver
from overhaul.solvers.control import Control

_FIRST_RADIUS, _LAST_RADIUS = 0.12, 0.005
_MOST_STEPS = 25
_WORTHWHILE = 5e-5  # of the turnover: a smaller gain does not hold the radius


def refine(
    course: Watercourse, objective: str, releases: Releases, solver: Solver, control: Control
) -> Found:
    """The plan comes back repaired, where it can be, with the last LP's figures."""
    point, found = Point(releases, replay(course, releases)), Found(releases)
    radius, step_seconds, repaired = _FIRST_RADIUS, 0.0, False
    for step in range(_MOST_STEPS):
        began = time.monotonic()
        if control.cancel.is_set() or control.remaining_seconds() <= 2.5 * step_seconds:
            break  # what time is left goes to the repair
        frame = local_model(course, objective, point, radius, brim_spills=step % 4 == 1)
        session = solver.open(frame.model)
        outcome = session.solve(control.quiet())
        if outcome.status != "optimal" or outcome.objective is None:
            break
        step_seconds = time.monotonic() - began
        if frame.gave_way() and not repaired:  # the limits lie beyond the trust region
            mended, repaired = repair(course, point.releases, objective, control), True
            point, found = Point(mended, replay(course, mended)), Found(mended)
            continue
        trial = Point(moved := frame.releases(), replay(course, moved))
        before, after = (figures(course, p.releases, p.replayed) for p in (point, trial))
        gain = score(after, objective) - score(before, objective)
        # The LP has no start costs, since it cannot change them.
        costs = before["start_costs"] if objective == "profit" else 0.0
        value = frame.figure(outcome.objective - costs) or 0.0
        promise = (value if objective == "profit" else -value) - score(before, objective)
        if gain >= min(0.0, 2 * promise) - 1e-9 or found.model_objective is None:
            point, power = trial, frame.values(frame.power)
            found = Found(moved, value, None, power, frame.water_values(session))
        turnover = abs(after["water_used_mm3"])
        if objective == "profit":
            turnover = abs(after["sales"]) + abs(after["purchases"])
        steps_left = control.remaining_seconds() / step_seconds
        if steps_left < 6 or gain < max(0.5 * promise, _WORTHWHILE * turnover):
            if radius <= _LAST_RADIUS or frame.gave_way():
                break
            radius = max(0.2 * radius, _LAST_RADIUS)
    return replace(found, releases=repair(course, point.releases, objective, control))
