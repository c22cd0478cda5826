"""MILPs with the unit curves rebuilt around the last plan, each followed by incremental LPs.

SHOP's scheme of full and incremental iterations.
"""

import math
import time
from dataclasses import replace

from pydantic import Field

from overhaul.formulations.sths.commit import commit
from overhaul.formulations.sths.full import first_recipe
from overhaul.formulations.sths.iterate import around, disproof, without_plan
from overhaul.formulations.sths.method import Found, MethodOptions, formulation, worth
from overhaul.formulations.sths.refine import refine
from overhaul.models.hydro.replay import RUNNING_M3S, Releases
from overhaul.models.hydro.watercourse import Watercourse
from overhaul.solvers.base import Solver
from overhaul.solvers.control import Control

# Of the time left, for one MILP's search. The first has the wrong heads, so it gets less.
_FIRST_SHARE, _LATER_SHARE = 0.08, 0.3


class SuccessiveOptions(MethodOptions):
    full_iterations: int = Field(default=6, ge=1)
    """The most MILPs. It ends sooner when a commitment comes back, or two in a row gain nothing."""


def successive(
    course: Watercourse,
    options: SuccessiveOptions,
    solver: Solver,
    control: Control,
    start: Releases | None,
) -> Found:
    objective, recipe = options.objective, first_recipe(course, options.objective)
    best, best_worth, last = Found(start), worth(course, start, objective), Found()
    if start is not None:
        recipe = around(course, objective, recipe, start)
    seen, misses, round_seconds, hurried, checked = set(), 0, 0.0, False, False
    for iteration in range(options.full_iterations):
        if best_worth > -math.inf and control.remaining_seconds() < 0.9 * round_seconds:
            hurried = True
            break
        share = _LATER_SHARE if iteration or start is not None else _FIRST_SHARE
        began, seconds = time.monotonic(), share * control.remaining_seconds()
        if best_worth > -math.inf:  # leave what the rest of a round took last time
            seconds = min(seconds, max(control.remaining_seconds() - round_seconds, 0.0))
        step = commit(course, objective, recipe, solver, control, seconds)
        plan, recipe, committed = step.found.releases, step.recipe, time.monotonic()
        if recipe.elastic and not checked and best_worth == -math.inf:
            checked = True
            if proof := disproof(course, objective, solver, control):
                return proof
        if plan is None:
            break
        pattern = (plan.discharge_m3s > RUNNING_M3S).tobytes()
        if pattern in seen and best_worth > -math.inf:
            break
        seen.add(pattern)
        if best_worth > -math.inf and control.remaining_seconds() < 0.25 * round_seconds:
            hurried = True  # its repair would run past the deadline
            break
        last = replace(refine(course, objective, plan, solver, control), size=step.found.size)
        if last.model_objective is None:  # there was no time for an LP
            last = replace(step.found, releases=last.releases, model_bound=None)
        value = worth(course, last.releases, objective)
        misses += 1
        if value > best_worth:
            best, best_worth, misses = last, value, 0
            control.report(
                value if objective == "profit" else -value, None, f"MILP {iteration + 1}"
            )
        if misses >= 2 and best_worth > -math.inf:
            break
        recipe = around(course, objective, recipe, last.releases or plan)
        round_seconds = time.monotonic() - began
        round_seconds -= min(seconds, committed - began) / 2  # the search can be cut short
    if best_worth == -math.inf:
        return without_plan(course, objective, last, control)
    reason = control.stop_reason()
    return replace(best, stop_reason="time_limit" if hurried and reason == "completed" else reason)


FORMULATION = formulation(
    "sths/successive",
    "MILPs rebuilt around the last heads, then LPs on the exact curves",
    successive,
    SuccessiveOptions,
)
