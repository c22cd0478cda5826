"""What the iterating variants share: learning from a plan that fails, and ending without one."""

from dataclasses import replace

import numpy as np

from overhaul.formulations.sths.conflicts import conflicts
from overhaul.formulations.sths.full import Recipe
from overhaul.formulations.sths.heads import Point
from overhaul.formulations.sths.local import unwanted_power
from overhaul.formulations.sths.method import Found
from overhaul.models.hydro.judge import breaches
from overhaul.models.hydro.replay import Releases, replay
from overhaul.models.hydro.watercourse import Watercourse
from overhaul.solvers.base import Solver
from overhaul.solvers.control import Control

_MARGIN_SIGNS = {"load": 1, "max_buy": 1, "max_sale": -1}


def around(course: Watercourse, objective: str, recipe: Recipe, releases: Releases) -> Recipe:
    """The next full iteration: at this plan's heads, and stricter where it broke a limit."""
    point = Point(releases, replay(course, releases))
    margin_mw, exact = recipe.margin_mw.copy(), recipe.exact.copy()
    faults = breaches(course, releases, point.replayed, objective)
    for fault in faults:
        t = (fault.period or 1) - 1
        margin_mw[t] += _MARGIN_SIGNS.get(fault.rule, 0) * (1.5 * fault.amount + 0.01)
    if faults:
        exact |= unwanted_power(course, objective, point)
    if recipe.elastic:  # the margins may be what cannot be met
        margin_mw = np.zeros(course.periods)
    # Spill binaries stay; guesses of when a reservoir is full are made afresh.
    spilling = {b: None for b, full in recipe.spilling.items() if full is None or faults}
    return Recipe(point, exact, margin_mw, spilling)


def disproof(course: Watercourse, objective: str, solver: Solver, control: Control) -> Found | None:
    reasons = conflicts(course, objective, solver, control.within(control.remaining_seconds() / 3))
    return Found(infeasible=True, conflicts=reasons) if reasons else None


def without_plan(course: Watercourse, objective: str, last: Found, control: Control) -> Found:
    found = Found(size=last.size, stop_reason=control.stop_reason())
    if last.releases is None:
        return found
    faults = breaches(course, last.releases, replay(course, last.releases), objective)
    words = "; ".join(fault.message for fault in faults[:3])
    note = f"No plan was found, though none is ruled out. In the last one tried, {words}."
    return replace(found, notes=[note])
