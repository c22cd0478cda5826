"""IPOPT, through cyipopt, on arrays and the caller's own derivatives.

IPOPT is a local method. It proves neither optimality nor infeasibility, so an outcome is
`feasible` or `no_solution`, and has no bound.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from overhaul.errors import SolverError
from overhaul.solvers.base import Outcome
from overhaul.solvers.control import Control
from overhaul.solvers.monitor import Monitor, limit_reason
from overhaul.solvers.program import FEASIBILITY_TOLERANCE, Floats

Pattern = tuple[NDArray[np.integer[Any]], NDArray[np.integer[Any]]]  # rows, columns
Settings = Mapping[str, str | int | float]

_CONVERGED, _STOPPED = (0, 1), 5
_FAULTS = (-11, -12, -100, -101, -102, -199)  # of the call or the library, not of the search
_SETTINGS: Settings = {
    "sb": "yes",  # no banner
    "print_level": 0,
    "option_file_name": "",  # or an ipopt.opt in the working directory would be obeyed
    "mu_strategy": "adaptive",
    "bound_relax_factor": 1e-10,
    "honor_original_bounds": "yes",
    "constr_viol_tol": FEASIBILITY_TOLERANCE / 10,
    "acceptable_constr_viol_tol": FEASIBILITY_TOLERANCE / 10,
    "check_derivatives_for_naninf": "yes",  # MUMPS can crash on them
}
_RESUME: Settings = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-7,
    "warm_start_slack_bound_push": 1e-7,
    "warm_start_mult_bound_push": 1e-7,
}


@dataclass(frozen=True, eq=False)
class NonlinearProgram:
    """Optimise objective(x), with row_lower <= rows(x) <= row_upper and x within bounds.

    `jacobian(x)` gives the entries at `jacobian_pattern`. `hessian(x, weights, factor)` gives
    those of factor * objective + weights @ rows at `hessian_pattern`, in the lower triangle.
    Entries at the same place add up. Without a Hessian, IPOPT approximates it.
    """

    objective: Callable[[Floats], float]
    gradient: Callable[[Floats], Floats]
    col_lower: Floats
    col_upper: Floats
    rows: Callable[[Floats], Floats]
    row_lower: Floats
    row_upper: Floats
    jacobian: Callable[[Floats], Floats]
    jacobian_pattern: Pattern
    hessian: Callable[[Floats, Floats, float], Floats] | None = None
    hessian_pattern: Pattern | None = None
    maximize: bool = False

    def is_feasible(self, values: Floats) -> bool:
        levels = np.concatenate([values, self.rows(values)])
        lower = np.concatenate([self.col_lower, self.row_lower])
        upper = np.concatenate([self.col_upper, self.row_upper])
        slack = FEASIBILITY_TOLERANCE + 1e-9 * np.abs(levels)
        return bool(
            np.isfinite(levels).all()
            and ((levels >= lower - slack) & (levels <= upper + slack)).all()
        )


@dataclass(frozen=True, eq=False)
class LocalSolution:
    outcome: Outcome
    values: Floats | None  # a feasible point, if one was met
    duals: Floats | None  # d(objective) / d(right-hand side), where `values` is a local optimum
    last: Floats  # where the search ended, feasible or not
    iterations: int = 0
    message: str = ""  # IPOPT's own words on why it ended
    multipliers: tuple[Floats, Floats, Floats] | None = None  # IPOPT's own, to resume from


def solve_locally(
    program: NonlinearProgram,
    start: Floats | LocalSolution,
    control: Control,
    settings: Settings | None = None,
) -> LocalSolution:
    """Search from a point, or resume from the solution of a program of the same shape.

    The result is never worse than a feasible start. `settings` are IPOPT's own options.
    """
    import cyipopt

    point = start.last if isinstance(start, LocalSolution) else np.asarray(start, dtype=float)
    multipliers = start.multipliers if isinstance(start, LocalSolution) else None
    point = np.clip(point, program.col_lower, program.col_upper)
    search = _Search(program, control, point)
    crossed = (program.col_lower > program.col_upper).any() or (
        program.row_lower > program.row_upper
    ).any()
    if crossed or (program.col_lower == program.col_upper).all():
        return search.result(point, "There is nothing to choose.")
    if search.monitor.should_stop():
        return search.result(point, "It was stopped before it began.", stopped=True)

    problem = cyipopt.Problem(
        len(point),
        len(program.row_lower),
        search.callbacks(),
        program.col_lower,
        program.col_upper,
        program.row_lower,
        program.row_upper,
    )
    chosen = {**_SETTINGS, **(_RESUME if multipliers else {}), **(settings or {})}
    if program.hessian is None:
        chosen["hessian_approximation"] = "limited-memory"
    try:
        for name, value in chosen.items():
            problem.add_option(name, float(value) if isinstance(value, float) else value)
        last, info = problem.solve(point, *(multipliers or ()))
    finally:
        problem.close()
    status, message = info["status"], info["status_msg"].decode()
    if status in _FAULTS:
        raise SolverError(f"IPOPT failed: {message}")
    return search.result(
        last,
        message,
        stopped=status == _STOPPED,
        multipliers=(info["mult_g"], info["mult_x_L"], info["mult_x_U"])
        if status in _CONVERGED
        else None,
    )


class _Search:
    """Shows IPOPT a minimisation, and keeps the best feasible iterate."""

    def __init__(self, program: NonlinearProgram, control: Control, start: Floats) -> None:
        self.monitor = Monitor(control, maximize=program.maximize)
        self._program = program
        self._sign = -1.0 if program.maximize else 1.0
        self._iterate = start
        self._iterations = 0
        self._best: Floats | None = None
        self._least = np.inf
        self._consider(start)

    def callbacks(self) -> SimpleNamespace:
        program, sign = self._program, self._sign
        calls = SimpleNamespace(
            objective=lambda x: sign * program.objective(x),
            gradient=self._gradient,
            constraints=program.rows,
            jacobian=program.jacobian,
            jacobianstructure=lambda: program.jacobian_pattern,
            intermediate=self._go_on,
        )
        if (hessian := program.hessian) is not None:
            calls.hessian = lambda x, weights, factor: hessian(x, weights, sign * factor)
            calls.hessianstructure = lambda: program.hessian_pattern
        else:  # or cyipopt would lay out a dense triangle
            calls.hessianstructure = lambda: (np.zeros(0, int), np.zeros(0, int))
        return calls

    def result(
        self,
        last: Floats,
        message: str,
        *,
        stopped: bool = False,
        multipliers: tuple[Floats, Floats, Floats] | None = None,
    ) -> LocalSolution:
        cost = self._consider(last)
        values, duals = self._best, None
        # An earlier iterate may seem a little better, by leaning on the feasibility tolerance.
        if multipliers and cost < self._least + 1e-6 * max(1.0, abs(self._least)):
            values, duals = last, -self._sign * multipliers[0]
        objective = None if values is None else float(self._program.objective(values))
        self.monitor.finish(objective, None)
        outcome = Outcome(
            "no_solution" if values is None else "feasible",
            objective,
            stop_reason=limit_reason(self.monitor.control) if stopped else "completed",
        )
        return LocalSolution(outcome, values, duals, last, self._iterations, message, multipliers)

    def _gradient(self, x: Floats) -> Floats:
        self._iterate = x.copy()  # IPOPT asks for gradients only at the points that it accepts
        return self._sign * self._program.gradient(x)

    def _go_on(self, _mode: int, iteration: int, *_figures: float) -> bool:
        self._iterations = iteration
        self._consider(np.clip(self._iterate, self._program.col_lower, self._program.col_upper))
        return not self.monitor.should_stop()

    def _consider(self, point: Floats) -> float:
        """The point's cost, infinite unless it is feasible."""
        cost = self._sign * float(self._program.objective(point))
        if not (np.isfinite(cost) and self._program.is_feasible(point)):
            return np.inf
        if cost < self._least:
            self._best, self._least = point, cost
            self.monitor.update(self._sign * cost, None)
        return cost
