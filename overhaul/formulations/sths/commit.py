"""Solves a full iteration: the MILP, with spill rules added only where they turn out to matter."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from overhaul.formulations.sths.frame import Frame
from overhaul.formulations.sths.full import Recipe, full_model, model_power_mw
from overhaul.formulations.sths.method import Found
from overhaul.models.hydro.physics import MM3_PER_M3S_HOUR
from overhaul.models.hydro.replay import replay
from overhaul.models.hydro.watercourse import Watercourse
from overhaul.solvers.base import Outcome, Session, Solver
from overhaul.solvers.control import Control

_SMALL_UNIT_PERIODS = 300  # up to here, the whole MILP is searched at once
_FREED_PERIODS = 2  # on either side of a fractional commitment
_SEARCH_GAP = 3e-4  # closer than this, the curves' own error decides


@dataclass(frozen=True)
class Commitment:
    found: Found
    recipe: Recipe  # as it ended up
    frame: Frame | None = None  # holds the solution


def commit(
    course: Watercourse,
    objective: str,
    recipe: Recipe,
    solver: Solver,
    control: Control,
    seconds: float,
) -> Commitment:
    """The search stops after `seconds` if it has a plan by then, and at the deadline otherwise."""
    small = len(course.engines) * course.periods <= _SMALL_UNIT_PERIODS
    control, spare = control.quiet(), Commitment(Found(), recipe)
    while not control.stopped():
        frame = full_model(course, objective, recipe)
        session = solver.open(frame.model)
        size = session.size
        outcome = (
            _search(session, control, seconds) if small else session.solve(control, relax=True)
        )
        if outcome.has_solution and (stricter := _spill_rules(frame, recipe, binaries=small)):
            if small:
                spare = Commitment(Found(frame.releases(), size=size), recipe)
            recipe = stricter
            continue
        if outcome.has_solution and not small:
            outcome = _near_relaxation(frame, session, outcome, solver, control, seconds)
        if outcome.has_solution:
            guessed = any(full is not None for full in recipe.spilling.values())
            bound = None if guessed or recipe.elastic else frame.figure(outcome.bound)
            value, power = frame.figure(outcome.objective), model_power_mw(frame)
            return Commitment(
                Found(frame.releases(), value, bound, power, size=size), recipe, frame
            )
        if outcome.status != "infeasible" or recipe.elastic:
            break
        if any(full is not None for full in recipe.spilling.values()):
            recipe = replace(recipe, spilling=dict.fromkeys(recipe.spilling))
        else:
            recipe = replace(recipe, elastic=True)
    return spare


def _search(session: Session, control: Control, seconds: float) -> Outcome:
    outcome = session.solve(control.within(seconds))
    if outcome.status == "no_solution" and not control.stopped():
        outcome = session.solve(replace(control, gap=max(control.gap, 0.05)))
    return outcome


def _spill_rules(frame: Frame, recipe: Recipe, *, binaries: bool) -> Recipe | None:
    """A stricter recipe where the solution spills water that would in truth stay."""
    course = frame.course
    true = replay(course, frame.releases()).spill_m3s
    step_mm3 = course.hours * MM3_PER_M3S_HOUR
    early_mm3 = ((frame.values(frame.spill) - true) * step_mm3).cumsum(axis=1).max(axis=1)
    early = [b for b in np.flatnonzero(early_mm3 > 1e-4).tolist() if b not in recipe.spilling]
    if not early:
        return None
    added = {b: None if binaries or recipe.elastic else true[b] > 1e-7 for b in early}
    return replace(recipe, spilling={**recipe.spilling, **added})


def _near_relaxation(
    frame: Frame,
    session: Session,
    relaxed: Outcome,
    solver: Solver,
    control: Control,
    seconds: float,
) -> Outcome:
    """Keep the commitment where the relaxation has settled it, and search the rest."""
    running = frame.values(frame.running)
    free = np.abs(running - running.round()) > 1e-6
    for _ in range(_FREED_PERIODS):
        free[:, 1:] |= free[:, :-1].copy()
        free[:, :-1] |= free[:, 1:].copy()
    if frame.objective == "water":  # a load ties the machines of a period together
        free[:] |= free.any(axis=0) & (np.diff(running, prepend=0, append=0) != 0)[:, 1:]
    changes: list[Any] = [
        1 - frame.running[e][t] if running[e, t] > 0.5 else frame.running[e][t]
        for e, t in np.argwhere(~free).tolist()
    ]
    control = replace(control, gap=max(control.gap, _SEARCH_GAP))
    if changes:
        settled = frame.row("settled", pyo.quicksum(changes) <= 0)
        session.add_constraints([settled])
        outcome = _search(session, control, seconds)
        settled.deactivate()
        if outcome.status != "infeasible":
            return replace(outcome, bound=relaxed.bound)
        session = solver.open(frame.model)
    return _search(session, control, seconds)
