"""HiGHS, driven through highspy: on plain arrays, and on a compiled Pyomo model."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from overhaul.errors import SolverError
from overhaul.solvers.base import ModelSize, Outcome, Session
from overhaul.solvers.control import Control
from overhaul.solvers.monitor import Monitor, clipped, finite, limit_reason
from overhaul.solvers.program import FEASIBILITY_TOLERANCE, Floats, LinearProgram, Sparse

if TYPE_CHECKING:  # workers that only solve arrays need not import Pyomo
    from overhaul.solvers.matrix import CompiledModel

__all__ = ["HighsProgram", "HighsSession", "LinearProgram"]

_Status = highspy.HighsModelStatus
_STOPPED = (_Status.kTimeLimit, _Status.kInterrupt)
# Watching for a cancel costs a Python call per simplex iteration. Smaller LPs end soon anyway.
_WATCHED_NONZEROS = 20_000
_COMPLETION_NODES = 500
_DEVEX = 1
_SCALE_BY_LARGEST = 4


class HighsProgram:
    """A program that lives in HiGHS. Edits keep the basis, so LP re-solves start warm.

    Use each one from one thread at a time. `values` and the duals are those of the last solve.
    `brief` suits an LP that is solved very often: it pivots cheaply, and heeds the time limit
    but no cancel while it runs, so that threads never wait for each other in Python.
    """

    def __init__(self, program: LinearProgram, *, brief: bool = False) -> None:
        self._highs: Any = highspy.Highs()
        self._options: dict[str, Any] = {}
        self._set(output_flag=False)
        self._brief = brief
        if brief:
            # Steepest-edge weights would be computed afresh for each basis, at more cost than the
            # few pivots to come. HiGHS reads the choice once, so it must precede the first solve.
            self._set(
                simplex_dual_edge_weight_strategy=_DEVEX, simplex_scale_strategy=_SCALE_BY_LARGEST
            )
        self._maximize = program.maximize
        self._offset = float(program.offset)
        self._integers = np.flatnonzero(program.integrality).astype(np.int32)
        self._solution: Any = None
        self._has_duals = False
        rows, columns = program.matrix.shape
        sense = highspy.ObjSense.kMaximize if program.maximize else highspy.ObjSense.kMinimize
        nonzeros, *entries = _entries(program.matrix, "csc")
        status = self._highs.passModel(
            *(columns, rows, nonzeros, int(highspy.MatrixFormat.kColwise), int(sense)),
            self._offset,
            *(_floats(a, columns) for a in (program.cost, program.col_lower, program.col_upper)),
            *(_floats(a, rows) for a in (program.row_lower, program.row_upper)),
            *entries,
            program.integrality.astype(np.int32),
        )
        _check(status, "the model")

    @property
    def size(self) -> ModelSize:
        highs = self._highs
        return ModelSize(
            highs.getNumCol(), len(self._integers), highs.getNumRow(), highs.getNumNz()
        )

    @property
    def values(self) -> Floats:
        if self._solution is None:
            raise SolverError("the last solve gave no solution")
        return np.array(self._solution.col_value, dtype=float)

    @property
    def row_duals(self) -> Floats:
        """d(objective) / d(row bound), in the program's own sense."""
        return np.array(self._dual_solution().row_dual, dtype=float)

    @property
    def col_duals(self) -> Floats:
        """d(objective) / d(column bound), in the program's own sense."""
        return np.array(self._dual_solution().col_dual, dtype=float)

    def add_rows(self, matrix: Sparse, lower: ArrayLike, upper: ArrayLike) -> None:
        """Append rows; `matrix` is [new rows, columns]."""
        count = matrix.shape[0]
        bounds = _floats(lower, count), _floats(upper, count)
        _check(self._highs.addRows(count, *bounds, *_entries(matrix, "csr")), "the new rows")

    def add_columns(
        self, cost: ArrayLike, matrix: Sparse, lower: ArrayLike, upper: ArrayLike
    ) -> None:
        """Append continuous columns; `matrix` is [rows, new columns]."""
        count = matrix.shape[1]
        arrays = (_floats(array, count) for array in (cost, lower, upper))
        _check(self._highs.addCols(count, *arrays, *_entries(matrix, "csc")), "the new columns")

    def set_row_bounds(self, indices: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        _check(self._highs.changeRowsBounds(*_edit(indices, lower, upper)), "the row bounds")

    def set_col_bounds(self, indices: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        _check(self._highs.changeColsBounds(*_edit(indices, lower, upper)), "the column bounds")

    def set_cost(self, indices: ArrayLike, values: ArrayLike) -> None:
        _check(self._highs.changeColsCost(*_edit(indices, values)), "the costs")

    def set_offset(self, offset: float) -> None:
        self._offset = float(offset)
        _check(self._highs.changeObjectiveOffset(self._offset), "the offset")

    def delete_rows(self, indices: ArrayLike) -> None:
        """Later rows move up."""
        _check(self._highs.deleteRows(*_edit(indices)), "the rows to delete")

    def basis(self) -> Any:
        """The last solve's basis, for `restore`; None where it has none."""
        basis = self._highs.getBasis()
        return basis if basis.valid else None

    def restore(self, basis: Any) -> None:
        _check(self._highs.setBasis(basis), "the basis")

    def solve(
        self,
        control: Control,
        *,
        start: ArrayLike | None = None,
        relax: bool = False,
        interior: bool = False,
    ) -> Outcome:
        """Solve the program as it now stands.

        `start` gives a MILP values by column, NaN where unknown. `interior` solves an LP by the
        interior point method without crossover, for duals at the centre of the optimal face.
        """
        self._solution, self._has_duals = None, False
        mixed = len(self._integers) > 0 and not relax
        if mixed and interior:
            raise ValueError("interior=True is for continuous solves; pass relax=True as well")
        self._set(
            threads=control.threads or 0,
            random_seed=(control.seed or 0) % 2**31,
            solve_relaxation=relax,
        )
        monitor = Monitor(control, maximize=self._maximize)
        if self._highs.getNumCol() == 0:
            outcome = self._solve_constant()
        elif control.stopped() and (start is None or not mixed):
            outcome = Outcome("no_solution", stop_reason=control.stop_reason())
        elif mixed:
            outcome = self._solve_mixed(monitor, start)
        else:
            outcome = self._solve_continuous(monitor, interior)
        monitor.finish(outcome.objective, outcome.bound)
        return outcome

    def _solve_constant(self) -> Outcome:
        """HiGHS calls a model without columns empty, whatever its rows and offset say."""
        lp = self._highs.getLp()
        if max([0.0, *lp.row_lower_, *np.negative(lp.row_upper_)]) > FEASIBILITY_TOLERANCE:
            return Outcome("infeasible")
        self._solution, self._has_duals = highspy.HighsSolution(), True
        self._solution.row_dual = [0.0] * lp.num_row_
        return Outcome("optimal", self._offset, self._offset)

    def _solve_continuous(self, monitor: Monitor, interior: bool) -> Outcome:
        self._choose_method(interior)
        status = self._run(monitor, mixed=False)
        if status not in (_Status.kOptimal, _Status.kInfeasible, _Status.kUnbounded, *_STOPPED):
            # A stale basis or an imprecise interior point: simplex from scratch settles it.
            self._highs.clearSolver()
            self._choose_method(interior=False)
            status = self._run(monitor, mixed=False)
        if status == _Status.kOptimal:
            self._solution, self._has_duals = self._highs.getSolution(), True
            objective = self._highs.getObjectiveValue()
            return Outcome("optimal", objective, objective)
        if status not in _STOPPED:
            return self._without_optimum(status, monitor, mixed=False)
        reason = limit_reason(monitor.control)
        if not self._is_feasible():
            return Outcome("no_solution", stop_reason=reason)
        self._solution = self._highs.getSolution()
        return Outcome("feasible", self._highs.getObjectiveValue(), None, reason)

    def _solve_mixed(self, monitor: Monitor, start: ArrayLike | None) -> Outcome:
        highs, gap = self._highs, float(monitor.control.gap)
        self._choose_method(interior=False)
        self._set(mip_rel_gap=gap, mip_abs_gap=min(gap, 1e-6))
        highs.clearSolver()  # else the last solution, even a fractional one, is taken as a start
        if start is not None:
            self._offer(_floats(start, highs.getNumCol()), monitor)
        status = self._run(monitor, mixed=True, report=True)
        if status != _Status.kOptimal and status not in _STOPPED:
            return self._without_optimum(status, monitor, mixed=True)
        info = highs.getInfo()
        bound, nodes = finite(info.mip_dual_bound), max(0, info.mip_node_count)
        reason = "completed" if status == _Status.kOptimal else limit_reason(monitor.control)
        if not self._is_feasible():
            return Outcome("no_solution", None, bound, reason, nodes)
        self._solution = highs.getSolution()
        objective = info.objective_function_value
        bound = clipped(bound, objective, maximize=self._maximize)
        proved = status == _Status.kOptimal
        return Outcome("optimal" if proved else "feasible", objective, bound, reason, nodes)

    def _offer(self, start: Floats, monitor: Monitor) -> None:
        """Complete a start and hand it over.

        HiGHS can do this itself, but then reports the bounds of the restricted problem as if
        they were those of the whole, and spends the time limit twice.
        """
        highs = self._highs
        known = self._integers[np.isfinite(start[self._integers])]
        if len(known) == 0:
            return
        fixed = np.round(start[known])
        _, _, _, lower, upper, _ = highs.getCols(len(known), known)
        if np.any((fixed < lower) | (fixed > upper)):
            return
        self.set_col_bounds(known, fixed, fixed)
        self._set(mip_max_nodes=_COMPLETION_NODES)
        try:
            self._run(monitor, mixed=True)
            solution = highs.getSolution() if self._is_feasible() else None
        finally:
            self._set(mip_max_nodes=highspy.kHighsIInf)
            self.set_col_bounds(known, lower, upper)
        highs.clearSolver()
        if solution is not None:
            highs.setSolution(solution)

    def _without_optimum(self, status: Any, monitor: Monitor, *, mixed: bool) -> Outcome:
        if status == _Status.kUnboundedOrInfeasible:
            # Without an objective, only one of the two is possible.
            cost = np.array(self._highs.getLp().col_cost_)
            self.set_cost(np.arange(len(cost)), 0.0)
            try:
                status = self._run(monitor, mixed=mixed)
            finally:
                self.set_cost(np.arange(len(cost)), cost)
            if status in _STOPPED:
                return Outcome("no_solution", stop_reason=limit_reason(monitor.control))
            if status == _Status.kOptimal:
                return Outcome("unbounded")
        if status == _Status.kInfeasible:
            return Outcome("infeasible")
        if status == _Status.kUnbounded:
            return Outcome("unbounded")
        raise SolverError(f"HiGHS ended with {self._highs.modelStatusToString(status)!r}")

    def _run(self, monitor: Monitor, *, mixed: bool, report: bool = False) -> Any:
        highs = self._highs
        # An LP's time limit counts all runs of this object; a MILP's counts this run alone.
        limit = monitor.control.remaining_seconds()
        self._set(time_limit=limit if mixed or math.isinf(limit) else limit + highs.getRunTime())

        def poll(event: Any) -> None:
            if report:
                monitor.update(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound)
            event.interrupt(monitor.should_stop())

        def improve(event: Any) -> None:
            monitor.update(event.data_out.objective_function_value, None)

        hooks = []
        if mixed:
            hooks = [(highs.cbMipInterrupt, poll)]
            if report:
                hooks.append((highs.cbMipImprovingSolution, improve))
        elif not self._brief and highs.getNumNz() > _WATCHED_NONZEROS:
            hooks = [(highs.cbSimplexInterrupt, poll), (highs.cbIpmInterrupt, poll)]
        for hook, callback in hooks:
            hook.subscribe(callback)
        try:
            if highs.run() == highspy.HighsStatus.kError:
                # The worker pool belongs to the calling thread, and refuses a change of `threads`.
                highspy.Highs.resetGlobalScheduler(True)
                highs.run()
        finally:
            for hook, callback in hooks:
                hook.unsubscribe(callback)
        return highs.getModelStatus()

    def _choose_method(self, interior: bool) -> None:
        if interior:  # presolve would put the duals of the rows it removes at a vertex
            self._set(solver="ipm", run_crossover="off", presolve="off")
        else:
            self._set(solver="choose", run_crossover="on", presolve="choose")

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            if self._options.get(name) != value:
                _check(self._highs.setOptionValue(name, value), f"the option {name}={value}")
                self._options[name] = value

    def _is_feasible(self) -> bool:
        return bool(self._highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible)

    def _dual_solution(self) -> Any:
        if not self._has_duals:
            raise SolverError("there are duals only after an optimal continuous solve")
        return self._solution


class HighsSession(Session):
    def __init__(self, compiled: "CompiledModel") -> None:
        self._compiled = compiled
        self._program = HighsProgram(compiled.program)

    @property
    def size(self) -> ModelSize:
        return self._compiled.program.size

    def solve(self, control: Control, *, warm_start: bool = False, relax: bool = False) -> Outcome:
        start = self._compiled.start() if warm_start else None
        outcome = self._program.solve(control, start=start, relax=relax)
        if outcome.has_solution:
            self._compiled.load(self._program.values, relax=relax)
        return outcome

    def add_constraints(self, constraints: Iterable[Any]) -> None:
        self._program.add_rows(*self._compiled.add_constraints(constraints))

    def duals(self, constraints: Iterable[Any]) -> list[float]:
        duals = self._program.row_duals
        return [float(duals[row]) for row in self._compiled.rows_of(constraints)]


def _check(status: Any, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS rejected {what}")


def _floats(values: ArrayLike, count: int) -> Floats:
    array = np.asarray(values, dtype=float)
    return np.ascontiguousarray(array if array.shape == (count,) else np.broadcast_to(array, count))


def _edit(indices: ArrayLike, *arrays: ArrayLike) -> tuple[Any, ...]:
    where = np.ascontiguousarray(indices, dtype=np.int32)
    return len(where), where, *(_floats(array, len(where)) for array in arrays)


def _entries(matrix: Sparse, form: str) -> tuple[int, NDArray[np.int32], NDArray[np.int32], Floats]:
    packed = (matrix if sparse.issparse(matrix) else sparse.coo_array(matrix)).asformat(form)
    if not packed.has_canonical_format:
        packed = packed.copy()
        packed.sum_duplicates()
    starts, indices = packed.indptr.astype(np.int32), packed.indices.astype(np.int32)
    return packed.nnz, starts, indices, packed.data.astype(float)
