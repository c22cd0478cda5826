"""What the sessions of solvers that start every solve afresh have in common."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from overhaul.solvers.base import ModelSize, Outcome, Session
from overhaul.solvers.control import Control
from overhaul.solvers.matrix import CompiledModel
from overhaul.solvers.monitor import Monitor, clipped
from overhaul.solvers.program import FEASIBILITY_TOLERANCE, Floats, LinearProgram, Sparse

Answer = tuple[Outcome, Floats | None]


class ArraySession(Session):
    """Keeps the compiled arrays, and hands them to the solver on each solve."""

    def __init__(self, compiled: CompiledModel) -> None:
        self._compiled = compiled

    @abstractmethod
    def _run(
        self,
        program: LinearProgram,
        quadratic: Sparse | None,
        monitor: Monitor,
        start: Floats | None,
    ) -> Answer:
        """Solve a program that has columns. The outcome's objective is filled in by the caller."""

    @property
    def size(self) -> ModelSize:
        return self._compiled.program.size

    def add_constraints(self, constraints: Iterable[Any]) -> None:
        self._compiled.add_constraints(constraints)

    def solve(self, control: Control, *, warm_start: bool = False, relax: bool = False) -> Outcome:
        compiled = self._compiled
        program = replace(compiled.program, integer=None) if relax else compiled.program
        monitor = Monitor(control, maximize=program.maximize)
        start = compiled.start() if warm_start and not relax else None
        if start is not None and np.isnan(start).all():
            start = None
        outcome, values = self._answer(_with_whole_bounds(program), monitor, start)
        if values is not None:
            compiled.load(values, relax=relax)
            objective = compiled.objective_at(values)
            bound = clipped(outcome.bound, objective, maximize=program.maximize)
            outcome = replace(outcome, objective=objective, bound=bound)
        monitor.finish(outcome.objective, outcome.bound)
        return outcome

    def _answer(self, program: LinearProgram, monitor: Monitor, start: Floats | None) -> Answer:
        # Solvers differ on these corner cases, and some fail on them.
        empty = np.diff(program.matrix.indptr) == 0
        shortfall = np.maximum(program.row_lower, -program.row_upper)[empty]
        if (
            (shortfall > FEASIBILITY_TOLERANCE).any()
            or (program.col_lower > program.col_upper).any()
            or (program.row_lower > program.row_upper).any()
        ):
            return Outcome("infeasible"), None
        if len(program.cost) == 0:
            return Outcome("optimal", bound=program.offset), np.zeros(0)

        control = monitor.control
        outcome: Outcome = Outcome("no_solution", stop_reason=control.stop_reason())
        values = None
        if not control.stopped():
            outcome, values = self._run(program, self._compiled.quadratic, monitor, start)
        if outcome.status == "unbounded":
            return self._unbounded_if_feasible(program, control), None
        if values is not None:
            return outcome, np.where(program.integrality, np.round(values), values)
        return outcome, None

    def _unbounded_if_feasible(self, program: LinearProgram, control: Control) -> Outcome:
        """Solvers often know only that the relaxation has a ray: look for a feasible point."""
        level = replace(program, cost=np.zeros(len(program.cost)))
        outcome, values = self._run(level, None, Monitor(control.quiet(), maximize=False), None)
        if values is not None:
            return Outcome("unbounded")
        if outcome.status == "no_solution":
            return Outcome("no_solution", stop_reason=outcome.stop_reason)
        return Outcome("infeasible")


def _with_whole_bounds(program: LinearProgram) -> LinearProgram:
    integer, lower, upper = program.integrality, program.col_lower, program.col_upper
    return replace(
        program,
        col_lower=np.where(integer, np.ceil(lower - FEASIBILITY_TOLERANCE), lower),
        col_upper=np.where(integer, np.floor(upper + FEASIBILITY_TOLERANCE), upper),
    )
