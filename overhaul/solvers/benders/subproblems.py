"""A share of the scenarios, solved one after another on one LP that stays in HiGHS."""

import threading
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from overhaul.errors import SolverError
from overhaul.solvers.benders.problem import Recourse
from overhaul.solvers.control import Control
from overhaul.solvers.highs import HighsProgram
from overhaul.solvers.program import Floats

NUDGE = 1e-3  # how far towards the core a point moves, to choose among its equally tight cuts


class Request(NamedTuple):
    point: Floats  # the links' values
    core: Floats | None = None  # asks for the cuts that are highest here: Pareto-optimal ones


class Cuts(NamedTuple):
    """By scenario: cost(x) >= constant + slope @ x; or, where infeasible, 0 >= the same."""

    cost: Floats  # at the point; infinite where it is infeasible
    constant: Floats
    slope: Floats  # [scenario, link]

    @property
    def feasible(self) -> NDArray[np.bool_]:
        return np.isfinite(self.cost)


@dataclass
class _Solved:
    cost: float
    constant: float
    slope: Floats


class Subproblems:
    """Each scenario keeps only its basis, so memory grows little with their number."""

    def __init__(self, recourse: Recourse) -> None:
        self.recourse = recourse
        self._program: HighsProgram | None = None
        self._elastic: HighsProgram | None = None
        self._bases: list[Any] = [None] * len(recourse)
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Subproblems, (self.recourse,)  # a solver does not travel: the new home rebuilds it

    def cuts(self, request: Request, control: Control) -> Cuts | None:
        """Every scenario's cut at the point; None where the run is stopped first."""
        found, control = [], replace(control, threads=1, progress=None)
        with self._lock:
            for scenario in range(len(self.recourse)):
                if (solved := self._solve(scenario, request, control)) is None:
                    return None
                found.append(solved)
        return Cuts(*(np.array([getattr(s, field) for s in found]) for field in Cuts._fields))

    def _solve(self, scenario: int, request: Request, control: Control) -> _Solved | None:
        recourse, (point, core) = self.recourse, request
        if self._program is None:
            self._program = HighsProgram(recourse.program, brief=True)
        program = self._program
        program.set_cost(recourse.cost_columns, recourse.costs[scenario])
        self._shift_rows(program, scenario)
        if self._bases[scenario] is not None and len(recourse) > 1:
            program.restore(self._bases[scenario])
        solved = self._at(program, point, control)
        if solved is not None and np.isinf(solved.cost):
            return self._distance(scenario, point, control)
        if solved is not None and core is not None:
            nudged = self._at(program, point + NUDGE * (core - point), control)
            if nudged is not None and np.isfinite(nudged.cost):
                lost = solved.cost - (nudged.constant + nudged.slope @ point)
                if lost <= 1e-9 * max(abs(solved.cost), 1.0):
                    solved = replace(nudged, cost=solved.cost)
        self._bases[scenario] = program.basis()
        return solved

    def _at(self, program: HighsProgram, point: Floats, control: Control) -> _Solved | None:
        links = self.recourse.links
        program.set_col_bounds(links, point, point)
        outcome = program.solve(control)
        if outcome.status == "unbounded":
            raise SolverError("a scenario's subproblem is unbounded")
        if outcome.status == "infeasible":
            return _Solved(np.inf, np.inf, np.zeros(len(links)))
        if outcome.status != "optimal" or outcome.objective is None:
            return None
        slope = program.col_duals[links]
        return _Solved(outcome.objective, outcome.objective - float(slope @ point), slope)

    def _distance(self, scenario: int, point: Floats, control: Control) -> _Solved | None:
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
            return _Solved(np.inf, 1.0, np.zeros(count))
        if outcome.status != "optimal" or outcome.objective is None:
            return None
        slope = self._elastic.row_duals[rows:]
        return _Solved(np.inf, outcome.objective - float(slope @ point), slope)

    def _shift_rows(self, program: HighsProgram, scenario: int) -> None:
        base, rows = self.recourse.program, self.recourse.shifted_rows
        shift = self.recourse.shifts[scenario]
        program.set_row_bounds(rows, base.row_lower[rows] + shift, base.row_upper[rows] + shift)
