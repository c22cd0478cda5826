"""Solve through one of Pyomo's own interfaces, in a child process that runs this module.

Those interfaces redirect the process's output, deadlock when two run in threads, and cannot be
cancelled. In a child, none of that reaches the caller.
"""

import math
import os
import pickle
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import psutil
import pyomo.environ as pyo

from overhaul.errors import SolverError
from overhaul.solvers.base import Outcome
from overhaul.solvers.control import Control, relative_gap
from overhaul.solvers.external import PyomoSolver
from overhaul.solvers.matrix import CompiledModel
from overhaul.solvers.monitor import POLL_SECONDS, Monitor, finite, limit_reason
from overhaul.solvers.program import Floats, LinearProgram, Sparse
from overhaul.solvers.session import Answer, ArraySession

_GRACE_SECONDS = 5.0  # for a solver that has been told to stop to hand back its plan
_CHILD = "import sys; from overhaul.solvers.pyomo_bridge import serve; serve(sys.argv[1])"


@dataclass(frozen=True)
class _Job:
    solver: PyomoSolver
    program: LinearProgram
    quadratic: Sparse | None
    start: Floats | None
    options: dict[str, float]
    deadline: float  # on the time.time() clock, which both processes share


@dataclass(frozen=True)
class _Reply:
    termination: str
    values: Floats | None
    bound: float | None


class PyomoSession(ArraySession):
    def __init__(self, compiled: CompiledModel, solver: PyomoSolver) -> None:
        super().__init__(compiled)
        self._solver = solver

    def solve(self, control: Control, *, warm_start: bool = False, relax: bool = False) -> Outcome:
        self._solver.refuse(control, warm_start=warm_start)
        return super().solve(control, warm_start=warm_start, relax=relax)

    def _run(
        self,
        program: LinearProgram,
        quadratic: Sparse | None,
        monitor: Monitor,
        start: Floats | None,
    ) -> Answer:
        control, solver = monitor.control, self._solver
        deadline = time.time() + control.remaining_seconds()
        job = _Job(solver, program, quadratic, start, solver.options(control), deadline)
        reply = _ask_child(job, control)
        if reply.termination in ("unbounded", "infeasibleOrUnbounded"):
            return Outcome("unbounded"), None
        if reply.termination == "infeasible":
            return Outcome("infeasible"), None

        mixed = program.integrality.any()
        bound = reply.bound if mixed else None
        stopped = control.stopped() or reply.termination == "maxTimeLimit"
        reason = limit_reason(control) if stopped else "completed"
        if reply.values is None or not program.allows(reply.values):
            if stopped:
                return Outcome("no_solution", None, bound, reason), None
            if mixed:  # GLPK gives no verdict on a MILP whose relaxation has no optimum
                relaxed, _ = self._run(replace(program, integer=None), quadratic, monitor, None)
                if relaxed.status in ("infeasible", "unbounded"):
                    return relaxed, None
            raise SolverError(f"{solver.name} gave no valid solution ({reply.termination})")
        objective = float(program.cost @ reply.values) + program.offset
        if quadratic is not None:
            objective += float(reply.values @ (quadratic @ reply.values))
        if reply.termination == "optimal" and not mixed:
            bound = objective
        # A solver whose gap could not be set may have stopped at a wider one than ours.
        if bound is not None and relative_gap(objective, bound) <= control.gap + 1e-9:
            return Outcome("optimal", None, bound), reply.values
        return Outcome("feasible", None, bound, reason), reply.values


def _ask_child(job: _Job, control: Control) -> _Reply:
    with TemporaryDirectory(prefix="overhaul-") as name:
        folder = Path(name)
        (folder / "job").write_bytes(pickle.dumps(job))
        search_path = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)
        with (folder / "log").open("wb") as log:
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _CHILD, name],
                env=os.environ | {"PYTHONPATH": search_path, "TMPDIR": name},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        try:
            _wait(process, control)
        finally:
            if process.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    for descendant in psutil.Process(process.pid).children(recursive=True):
                        descendant.kill()
                process.kill()
                process.wait()
        if (folder / "reply").exists():
            reply: _Reply = pickle.loads((folder / "reply").read_bytes())
            return reply
        if control.stopped():
            return _Reply("stopped", None, None)
        last_lines = (folder / "log").read_text(errors="replace").strip().splitlines()[-1:]
        raise SolverError(f"{job.solver.name} failed: {''.join(last_lines) or 'it gave no cause'}")


def _wait(process: subprocess.Popen[bytes], control: Control) -> None:
    give_up, interrupted = control.deadline + _GRACE_SECONDS, False
    while process.poll() is None and time.monotonic() < give_up:
        if control.cancel.is_set() and not interrupted:
            if sys.platform == "win32":
                return
            process.send_signal(signal.SIGINT)
            give_up, interrupted = time.monotonic() + _GRACE_SECONDS, True
        time.sleep(POLL_SECONDS)


def serve(folder: str) -> None:
    """The child's side: read the job in `folder`, and leave the reply there."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # it may have been inherited ignored
    job: _Job = pickle.loads(Path(folder, "job").read_bytes())
    model = _pyomo_model(job)
    interface = pyo.SolverFactory(job.solver.interface)
    interface.options.update(job.options | dict.fromkeys(job.solver.flags, ""))
    if math.isfinite(job.deadline):
        seconds = max(job.deadline - time.time(), 0.01)
        limit = math.ceil(seconds) if job.solver.whole_seconds else seconds
        interface.options[job.solver.spelling["time_limit"]] = limit
    start = {} if job.start is None else {"warmstart": True}
    results = interface.solve(model, load_solutions=False, **start)

    values = None
    if len(results.solution) > 0:
        results.solver.status = pyo.SolverStatus.ok  # Pyomo loads no plan from a stopped run
        model.solutions.load_from(results)
        values = np.array([variable.value or 0.0 for variable in model.x.values()])
        values = np.clip(values, job.program.col_lower, job.program.col_upper)
    # The model is always a minimisation: the interfaces mix up the bounds of a maximisation.
    lower = results.problem.lower_bound
    bound = finite(lower) if isinstance(lower, int | float) else None
    if bound is not None and job.program.maximize:
        bound = -bound
    reply = _Reply(str(results.solver.termination_condition), values, bound)
    Path(folder, "draft").write_bytes(pickle.dumps(reply))
    Path(folder, "draft").rename(Path(folder, "reply"))


def _pyomo_model(job: _Job) -> Any:
    program, matrix = job.program, job.program.matrix
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(program.cost)))
    x = list(model.x.values())
    for column, (variable, integer) in enumerate(zip(x, program.integrality, strict=True)):
        variable.domain = pyo.Integers if integer else pyo.Reals
        variable.bounds = float(program.col_lower[column]), float(program.col_upper[column])
        if job.start is not None and not np.isnan(job.start[column]):
            variable.set_value(float(job.start[column]), skip_validation=True)
    # The offset rides on a variable, so that no interface drops it from the bound or the gap.
    model.one = pyo.Var()
    model.rows = pyo.ConstraintList()
    model.rows.add(model.one == 1)
    for row, sides in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        entries = list(zip(matrix.indices[span], matrix.data[span].tolist(), strict=True))
        lower, upper = (finite(float(side)) for side in sides)
        if entries and (lower, upper) != (None, None):
            body = pyo.quicksum(weight * x[column] for column, weight in entries)
            model.rows.add(body == lower if lower == upper else (lower, body, upper))
    terms = [cost * variable for cost, variable in zip(program.cost.tolist(), x, strict=True)]
    if job.quadratic is not None:
        products = job.quadratic.todok().items()
        terms += [float(weight) * x[i] * x[j] for (i, j), weight in products]
    total = pyo.quicksum(terms) + program.offset * model.one
    model.objective = pyo.Objective(expr=-total if program.maximize else total)
    return model
