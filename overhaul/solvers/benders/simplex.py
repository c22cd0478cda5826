"""Scenarios solved one after another, on one LP that stays in HiGHS."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from overhaul.errors import SolverError
from overhaul.solvers.benders.problem import Recourse
from overhaul.solvers.control import Control
from overhaul.solvers.highs import HighsProgram
from overhaul.solvers.program import Floats


class Cut(NamedTuple):
    """One scenario's part of `Cuts`."""

    cost: float
    constant: float
    slope: Floats


class Simplex:
    """Each scenario keeps only its basis, so memory grows little with their number."""

    def __init__(self, recourse: Recourse) -> None:
        self.recourse, self._program = recourse, HighsProgram(recourse.program, brief=True)
        self._elastic: HighsProgram | None = None
        self._bases: list[Any] = [None] * len(recourse)

    def cut(self, scenario: int, point: Floats, control: Control) -> Cut | None:
        """None where the run is stopped first."""
        recourse, program = self.recourse, self._program
        program.set_cost(recourse.cost_columns, recourse.costs[scenario])
        self._shift_rows(program, scenario)
        if self._bases[scenario] is not None and len(recourse) > 1:
            program.restore(self._bases[scenario])
        program.set_col_bounds(recourse.links, point, point)
        outcome = program.solve(control)
        if outcome.status == "unbounded":
            raise SolverError("a scenario's subproblem is unbounded")
        if outcome.status == "infeasible":
            return self._distance(scenario, point, control)
        if outcome.status != "optimal" or outcome.objective is None:
            return None
        self._bases[scenario], slope = program.basis(), program.col_duals[recourse.links]
        return Cut(outcome.objective, outcome.objective - float(slope @ point), slope)

    def _distance(self, scenario: int, point: Floats, control: Control) -> Cut | None:
        """A feasibility cut, from the distance to the nearest links that the scenario can bear."""
        base, count = self.recourse.program, len(point)
        rows, columns = base.matrix.shape
        if self._elastic is None:
            self._elastic = HighsProgram(replace(base, cost=np.zeros(columns), offset=0.0))
            self._elastic.add_columns(1.0, sparse.csc_array((rows, 2 * count)), 0.0, np.inf)
            own = sparse.eye_array(columns, format="csr")[self.recourse.links]
            apart = sparse.eye_array(count)
            self._elastic.add_rows(sparse.hstack((own, apart, -apart)), point, point)
        self._shift_rows(self._elastic, scenario)
        self._elastic.set_row_bounds(rows + np.arange(count), point, point)
        outcome = self._elastic.solve(control)
        if outcome.status == "infeasible":  # whatever the first stage does: 0 >= 1
            return Cut(np.inf, 1.0, np.zeros(count))
        if outcome.status != "optimal" or outcome.objective is None:
            return None
        slope = self._elastic.row_duals[rows:]
        return Cut(np.inf, outcome.objective - float(slope @ point), slope)

    def _shift_rows(self, program: HighsProgram, scenario: int) -> None:
        base, rows = self.recourse.program, self.recourse.shifted_rows
        shift = self.recourse.shifts[scenario]
        program.set_row_bounds(rows, base.row_lower[rows] + shift, base.row_upper[rows] + shift)
