"""The gms MILP on any schedule, and the loop that solves it exactly by adding tangents."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyomo.environ as pyo

from overhaul.formulations.base import Algebraic, Answer, Job
from overhaul.formulations.gms.objective import (
    Tangents,
    least_reserve,
    reserve_balance,
    supply_balance,
)
from overhaul.formulations.gms.system import System, greedy_starts, read_system
from overhaul.formulations.maintenance.block import (
    Schedule,
    Starts,
    Steps,
    Terms,
    period_limits,
    total,
)
from overhaul.formulations.maintenance.conflicts import explained
from overhaul.formulations.maintenance.rules import Ints
from overhaul.models.gms import GmsOptions
from overhaul.models.result import Decisions
from overhaul.solvers.base import Outcome, Session, Solver, takes_starts
from overhaul.solvers.control import Control, magnitude, relative_gap

ROOT_TOLERANCE = 1e-7  # the relative error of a square below which the LP gets no new tangent
TANGENT_CAVEAT = (
    "The model holds its convex costs from below by tangents, and solving adds more as they are "
    "needed. By itself it gives a valid bound, not the exact objective."
)


class MilpOptions(GmsOptions):
    relax: bool = False
    """Solve the continuous relaxation, for its bound alone."""
    greedy_start: bool = True
    """Without a given plan, start the solver from a greedy one, where that keeps the rules."""


@dataclass(frozen=True)
class Milp:
    system: System
    schedule: Schedule
    tangents: Tangents | None = None
    period_costs: Sequence[Terms] = ()  # of the tangents and the soft limits

    def solve(self, solver: Solver, control: Control, start: Ints | None, *, relax: bool) -> Answer:
        began = time.monotonic()
        session = solver.open(self.schedule.model)
        build_seconds = time.monotonic() - began
        if relax:
            root = self.relaxation(session, control)
            stop_reason = "relaxation" if root.status == "optimal" else root.stop_reason
            answer = Answer(
                bound=root.bound,
                model_bound=root.bound,
                infeasible=root.status == "infeasible",
                stop_reason=stop_reason,
            )
        else:
            answer = self.search(session, control, start, warm=takes_starts(solver))
        return replace(answer, size=session.size, build_seconds=build_seconds)

    def relaxation(self, session: Session, control: Control) -> Outcome:
        """The continuous relaxation, with tangents added until it is that of the exact costs."""
        last = Outcome("no_solution")
        while True:
            outcome = session.solve(control.quiet(), relax=True)
            if outcome.status != "optimal":
                bound = last.bound if outcome.bound is None else outcome.bound
                return replace(outcome, bound=bound)
            last = replace(outcome, bound=outcome.objective)
            control.report(bound=last.bound, stage="relaxation")
            rows = self.tangents.refine(tolerance=ROOT_TOLERANCE) if self.tangents else []
            if not rows:
                return last
            session.add_constraints(rows)

    def search(
        self, session: Session, control: Control, start: Ints | None, *, warm: bool
    ) -> Answer:
        """Branch and bound, again with more tangents for as long as its plan costs too little."""
        system, sign, tangents = self.system, self.system.sign, self.tangents
        best, best_cost, bound, nodes = None, math.inf, -math.inf, 0
        if tangents and not tangents.is_exact:
            root = self.relaxation(session, control.within(control.remaining_seconds() / 3))
            bound = bound if root.bound is None else sign * root.bound
        while True:
            if start is not None:
                self.schedule.set_values(start)
                if tangents and (rows := tangents.refine(system.supplies(start))):
                    session.add_constraints(rows)
            outcome = session.solve(control, warm_start=warm and start is not None)
            nodes += outcome.nodes or 0
            bound = bound if outcome.bound is None else max(bound, sign * outcome.bound)
            if not outcome.has_solution:
                break
            # A start never becomes the answer unseen: it may break rows that a user has added.
            chosen = self.schedule.chosen()
            if (cost := system.cost(chosen)) < best_cost or best is None:
                best, best_cost = chosen, cost
            if outcome.status != "optimal" or relative_gap(best_cost, bound) <= control.gap:
                break
            rows = tangents.refine(system.supplies(chosen)) if tangents else []
            if not rows:
                # The model is exact at its own optimum: only the solver's tolerances remain.
                if relative_gap(best_cost, bound) <= control.gap + 1e-6:
                    bound = max(bound, best_cost - control.gap * magnitude(best_cost))
                break
            session.add_constraints(rows)
            start = best
        return Answer(
            decisions=None if best is None else system.rules.decisions(best),
            bound=sign * bound if math.isfinite(bound) else None,
            infeasible=outcome.status == "infeasible" and best is None,
            stop_reason=outcome.stop_reason,
            model_objective=outcome.objective,
            model_bound=outcome.bound,
            nodes=nodes,
        )


def build_milp(system: System, form: type[Starts | Steps], *, quadratic: bool = False) -> Milp:
    """The maintenance block with a gms objective. `quadratic` keeps the squares as they are."""
    model = pyo.ConcreteModel("gms")
    schedule = form(model, system.rules)
    penalties = period_limits(schedule)
    tangents = None
    if system.objective == "cost":
        tangents = Tangents(model, system, supply_balance(schedule, system))
        value = schedule.start_cost() + total(tangents.terms) + system.base_cost
    else:
        reserve_balance(schedule, system)
        if system.objective == "min_reserve":
            value = least_reserve(model)
        elif quadratic:
            value = sum(reserve**2 for reserve in model.reserve.values())
        else:
            reserves = {(t - 1, 0): reserve for t, reserve in model.reserve.items()}
            tangents = Tangents(model, system, reserves)
            value = total(tangents.terms)
    set_objective(model, system, value + system.sign * total(penalties))
    if tangents is None:
        return Milp(system, schedule)
    costs = [convex + soft for convex, soft in zip(tangents.terms, penalties, strict=True)]
    return Milp(system, schedule, tangents, costs)


def set_objective(model: Any, system: System, value: Any) -> None:
    sense = pyo.minimize if system.sign > 0 else pyo.maximize
    model.objective = pyo.Objective(expr=value, sense=sense)


def as_algebraic(milp: Milp, job: Job[Any], note: str = "") -> Algebraic:
    def solve(control: Control, start: Decisions | None) -> Answer:
        system = milp.system
        starts = None if start is None else system.rules.nearest_starts(start)
        if starts is None and job.options.greedy_start:
            starts = greedy_starts(system, control)
        answer = milp.solve(job.solver, control, starts, relax=job.options.relax)
        answer = replace(answer, notes=[note] if note else [])
        priced = system.objective == "cost"
        return explained(answer, job.instance, control, shortage_priced=priced)

    is_exact = milp.tangents is None or milp.tangents.is_exact
    return Algebraic(milp.schedule.model, solve, "" if is_exact else TANGENT_CAVEAT)


def build_on(form: type[Starts | Steps], job: Job[MilpOptions]) -> Algebraic:
    system = read_system(job.instance, job.options.objective)
    return as_algebraic(build_milp(system, form, quadratic="miqp" in job.solver.solves), job)
