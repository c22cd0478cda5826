"""SCIP, driven through PySCIPOpt: from the compiled arrays, or from an .nl file if nonlinear."""

import math
import threading
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyomo.environ as pyo
import pyscipopt
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core.expr import identify_variables
from pyscipopt.scip import Expr, ExprCons, Term

from overhaul.errors import InputError, SolverError
from overhaul.solvers.base import ModelSize, Outcome, PyomoModel, Session
from overhaul.solvers.control import Control
from overhaul.solvers.matrix import Columns, NonlinearModelError, compile_model, sole_objective
from overhaul.solvers.monitor import POLL_SECONDS, Monitor, clipped, finite, limit_reason
from overhaul.solvers.program import Floats, LinearProgram, Sparse
from overhaul.solvers.pyomo_turns import write_nl
from overhaul.solvers.session import Answer, ArraySession


def open_session(model: PyomoModel) -> Session:
    try:
        return ScipSession(compile_model(model))
    except NonlinearModelError:
        return NonlinearScipSession(model)


class ScipSession(ArraySession):
    def _run(
        self,
        program: LinearProgram,
        quadratic: Sparse | None,
        monitor: Monitor,
        start: Floats | None,
    ) -> Answer:
        scip = _new_model()
        variables = [
            scip.addVar(f"x{j}", "I" if integer else "C", finite(lower), finite(upper), cost)
            for j, (integer, lower, upper, cost) in enumerate(
                zip(
                    program.integrality,
                    program.col_lower,
                    program.col_upper,
                    program.cost,
                    strict=True,
                )
            )
        ]
        if program.maximize:
            scip.setMaximize()
        scip.addObjoffset(program.offset)
        terms = [Term(variable) for variable in variables]
        matrix = program.matrix
        for row, sides in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
            if monitor.should_stop():
                return Outcome("no_solution", stop_reason=limit_reason(monitor.control)), None
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            entries = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
            body = {terms[column]: weight for column, weight in entries}
            lower, upper = map(finite, sides)
            if body and (lower, upper) != (None, None):
                scip.addCons(ExprCons(Expr(body), lower, upper))
        if quadratic is not None:
            _add_epigraphs(scip, variables, quadratic, program.maximize)
        return _optimize(scip, variables, monitor, start)


class NonlinearScipSession(Session):
    """Writes the model out for every solve, so it sees each edit made since it was opened."""

    def __init__(self, model: PyomoModel) -> None:
        self._model = model

    @property
    def size(self) -> ModelSize:
        variables = Columns(self._model).variables
        rows = list(self._model.component_data_objects(pyo.Constraint, active=True))
        nonzeros = sum(1 for row in rows for _ in identify_variables(row.body, include_fixed=False))
        integers = sum(variable.is_integer() for variable in variables)
        return ModelSize(len(variables), integers, len(rows), nonzeros)

    def add_constraints(self, constraints: Iterable[Any]) -> None:
        """The rows are in the model already, and the next solve writes them out."""

    def solve(self, control: Control, *, warm_start: bool = False, relax: bool = False) -> Outcome:
        objective = sole_objective(self._model)
        maximize = objective is not None and not objective.is_minimizing()
        try:
            scip, pairs = self._read()
        except InfeasibleConstraintException:
            return Outcome("infeasible")
        ours, theirs = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        integer = np.array([variable.is_integer() for variable in ours], dtype=bool)
        start = None
        if relax:
            for column in np.flatnonzero(integer):
                scip.chgVarType(theirs[column], "C")
        elif warm_start:
            held = np.array([variable.value for variable in ours], dtype=float)
            start = np.where(integer, np.round(held), np.nan)
        monitor = Monitor(control, maximize=maximize)
        outcome, values = _optimize(scip, theirs, monitor, start)
        if scip.getStatus() == "inforunbd":
            raise SolverError("SCIP finds the model infeasible or unbounded; bound its variables")
        if values is not None:
            self._load(ours, values if relax else np.where(integer, np.round(values), values))
            value = 0.0 if objective is None else float(pyo.value(objective))
            bound = clipped(outcome.bound, value, maximize=maximize)
            outcome = replace(outcome, objective=value, bound=bound)
        monitor.finish(outcome.objective, outcome.bound)
        return outcome

    def _read(self) -> tuple[Any, list[tuple[Any, Any]]]:
        """The model in SCIP, and each Pyomo variable with its counterpart there."""
        scip = _new_model()
        with TemporaryDirectory(prefix="overhaul-") as folder:
            path = Path(folder, "model.nl")
            with path.open("w", encoding="utf-8", newline="") as stream:
                written = write_nl(self._model, stream, linear_presolve=False, scale_model=False)
            names = [f"column{j}" for j in range(len(written.variables))]
            path.with_suffix(".col").write_text("".join(f"{name}\n" for name in names))
            try:
                scip.readProblem(str(path))
            except OSError as error:
                raise InputError(
                    "scip cannot read the model; expected only sums, products, quotients, powers, "
                    "abs, sqrt, exp, log, sin and cos"
                ) from error
        by_name = {variable.name: variable for variable in scip.getVars()}
        return scip, [(v, by_name[name]) for v, name in zip(written.variables, names, strict=True)]

    def _load(self, variables: list[Any], values: Floats) -> None:
        for variable in Columns(self._model).variables:  # the file omits the unused ones
            lower, upper = variable.bounds
            if variable.is_integer():
                lower, upper = lower and math.ceil(lower), upper and math.floor(upper)
            variable.set_value(min(max(0, lower or 0), math.inf if upper is None else upper), True)
        for variable, value in zip(variables, values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)


def _new_model() -> Any:
    scip: Any = pyscipopt.Model()
    scip.hideOutput()
    scip.setParam("misc/catchctrlc", False)
    return scip


def _add_epigraphs(scip: Any, variables: list[Any], quadratic: Sparse, maximize: bool) -> None:
    """SCIP's objective is linear. A variable for each square gives far tighter cuts than one."""
    sign = -1.0 if maximize else 1.0
    entries = quadratic.tocoo()
    products = list(zip(entries.row, entries.col, entries.data.tolist(), strict=True))
    if all(i == j and sign * weight > 0 for i, j, weight in products):
        for i, _, weight in products:
            square = scip.addVar(f"square{i}", lb=0.0, obj=weight)
            scip.addCons(variables[i] * variables[i] <= square)
    else:
        total = scip.addVar("quadratic", lb=None, obj=sign)
        terms = (sign * weight * variables[i] * variables[j] for i, j, weight in products)
        scip.addCons(pyscipopt.quicksum(terms) <= total)


def _optimize(scip: Any, variables: list[Any], monitor: Monitor, start: Floats | None) -> Answer:
    control = monitor.control
    scip.setParam("limits/gap", control.gap)
    scip.setParam("limits/time", min(control.remaining_seconds(), 1e20))
    scip.setParam("lp/threads", 1)  # the search itself is sequential, so any `threads` is kept to
    scip.setParam("randomization/randomseedshift", (control.seed or 0) % 2**30)
    if start is not None and not np.isnan(start).all():
        partial = scip.createPartialSol()
        for column in np.flatnonzero(~np.isnan(start)):
            scip.setSolVal(partial, variables[column], start[column])
        scip.addSol(partial)
        scip.setParam("heuristics/completesol/maxunknownrate", 1.0)
    if control.progress is not None:
        events = pyscipopt.SCIP_EVENTTYPE
        scip.attachEventHandlerCallback(
            lambda model, _: _report(model, monitor),
            [events.BESTSOLFOUND, events.LPSOLVED, events.NODESOLVED],
        )
    _run_watched(scip, monitor)

    status, nodes = scip.getStatus(), scip.getNTotalNodes()
    if status == "infeasible":
        return Outcome("infeasible"), None
    if status in ("unbounded", "inforunbd"):
        return Outcome("unbounded"), None
    proved = status in ("optimal", "gaplimit")
    if not proved and status not in ("timelimit", "userinterrupt"):
        raise SolverError(f"SCIP ended with {status!r}")
    reason = "completed" if proved else limit_reason(control)
    bound = finite(scip.getDualbound())
    if scip.getNSols() == 0:
        return Outcome("no_solution", None, bound, reason, nodes), None
    best = scip.getBestSol()
    values = np.array([scip.getSolVal(best, variable) for variable in variables])
    return Outcome("optimal" if proved else "feasible", None, bound, reason, nodes), values


def _report(scip: Any, monitor: Monitor) -> None:
    objective = scip.getSolObjVal(scip.getBestSol()) if scip.getNSols() else None
    solving = scip.getStage() == pyscipopt.SCIP_STAGE.SOLVING
    monitor.update(objective, scip.getDualbound() if solving else None)
    if monitor.should_stop():
        scip.interruptSolve()


def _run_watched(scip: Any, monitor: Monitor) -> None:
    done = threading.Event()

    def watch() -> None:
        while not done.wait(POLL_SECONDS):
            # SCIP refuses an interrupt while it sets up the search.
            if monitor.should_stop() and scip.getStage() != pyscipopt.SCIP_STAGE.INITSOLVE:
                with suppress(Exception):  # the stage has just changed; try again
                    scip.interruptSolve()

    watcher = threading.Thread(target=watch, name="overhaul-scip-watch", daemon=True)
    watcher.start()
    try:
        scip.optimizeNogil()
    except Exception as error:  # PySCIPOpt raises nothing more specific
        raise SolverError(f"SCIP failed: {error}") from error
    finally:
        done.set()
        watcher.join()
