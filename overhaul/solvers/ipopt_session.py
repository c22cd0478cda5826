"""Pyomo models for IPOPT: written as an .nl file, which pounce reads and differentiates."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pounce
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core.expr import identify_variables

from overhaul.errors import InputError, SolverError
from overhaul.solvers.base import ModelSize, Outcome, PyomoModel, Session
from overhaul.solvers.control import Control
from overhaul.solvers.ipopt import NonlinearProgram, solve_locally
from overhaul.solvers.matrix import Columns, each_row, sole_objective
from overhaul.solvers.monitor import Monitor
from overhaul.solvers.program import FEASIBILITY_TOLERANCE
from overhaul.solvers.pyomo_turns import write_nl


class IpoptSession(Session):
    """Writes the model out for every solve, so it sees each edit made since it was opened."""

    def __init__(self, model: PyomoModel) -> None:
        self._model = model
        self._duals: dict[int, float] | None = None

    @property
    def size(self) -> ModelSize:
        rows = self._rows()
        nonzeros = sum(len(_free_variables(row)) for row in rows)
        return ModelSize(len(Columns(self._model).variables), 0, len(rows), nonzeros)

    def add_constraints(self, constraints: Iterable[Any]) -> None:
        """The rows are in the model already, and the next solve writes them out."""

    def solve(self, control: Control, *, warm_start: bool = False, relax: bool = False) -> Outcome:
        """`warm_start` starts from the values of all variables, since none is integer."""
        self._duals = None
        variables, objective = Columns(self._model).variables, sole_objective(self._model)
        if not relax and any(variable.is_integer() for variable in variables):
            raise InputError("the model has integer variables; fix them, or use the solver scip")
        parts = [*self._rows(), *([] if objective is None else [objective])]
        if not any(_free_variables(part) for part in parts):  # Pyomo writes no such file
            return self._without_choice(variables, objective, control)
        try:
            program, written = self._read()
        except InfeasibleConstraintException:  # a row of constants fails, which is a proof
            return Outcome("infeasible")
        start = np.array([_start(variable, warm_start) for variable in written.variables])
        found = solve_locally(program, start, control)
        if found.values is None:
            return found.outcome
        for variable in variables:  # the file omits the unused ones
            variable.set_value(_start(variable, warm_start), skip_validation=True)
        for variable, value in zip(written.variables, found.values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        if found.duals is not None:
            self._duals = {id(row): 0.0 for row in self._rows()}
            self._duals.update(zip(map(id, written.constraints), found.duals.tolist(), strict=True))
        return found.outcome

    def duals(self, constraints: Iterable[Any]) -> list[float]:
        if self._duals is None:
            raise SolverError("there are no duals: the last solve reached no local optimum")
        rows = list(each_row(constraints))
        for row in rows:
            if id(row) not in self._duals:
                raise InputError(f"constraint {row.name} was not handed to the solver")
        return [self._duals[id(row)] for row in rows]

    def _rows(self) -> list[Any]:
        return list(self._model.component_data_objects(pyo.Constraint, active=True))

    def _without_choice(self, variables: list[Any], objective: Any, control: Control) -> Outcome:
        if any(row.slack() < -FEASIBILITY_TOLERANCE for row in self._rows()):
            return Outcome("infeasible")
        for variable in variables:
            variable.set_value(_start(variable, warm=True), skip_validation=True)
        value = 0.0 if objective is None else float(pyo.value(objective))
        Monitor(control, maximize=False).finish(value, None)
        return Outcome("feasible", value)

    def _read(self) -> tuple[NonlinearProgram, Any]:
        """The program, and the writer's record of its order of variables and constraints."""
        with TemporaryDirectory(prefix="overhaul-") as folder:
            path = Path(folder, "model.nl")
            with path.open("w", encoding="utf-8", newline="") as stream:
                written = write_nl(self._model, stream, linear_presolve=False, scale_model=False)
            try:
                nl = pounce.read_nl(str(path))
            except ValueError as error:
                raise InputError(f"ipopt cannot read the model: {error}") from error
        program = NonlinearProgram(
            objective=nl.objective,
            gradient=nl.gradient,
            col_lower=np.asarray(nl.x_l),
            col_upper=np.asarray(nl.x_u),
            rows=nl.constraints,
            row_lower=np.asarray(nl.g_l),
            row_upper=np.asarray(nl.g_u),
            jacobian=nl.jacobian,
            jacobian_pattern=nl.jacobian_structure(),
            hessian=nl.hessian,
            hessian_pattern=nl.hessian_structure(),
        )
        if not nl.minimize:  # pounce has negated the objective
            program = replace(
                program,
                objective=lambda x: -nl.objective(x),
                gradient=lambda x: -nl.gradient(x),
                hessian=lambda x, weights, factor: nl.hessian(x, weights, -factor),
                maximize=True,
            )
        return program, written


def _free_variables(part: Any) -> list[Any]:
    return list(identify_variables(part.expr, include_fixed=False))


def _start(variable: Any, warm: bool) -> float:
    """The value held, or else the point within the bounds that is nearest to 0."""
    lower, upper = variable.bounds
    value = variable.value if warm and variable.value is not None else 0.0
    value = value if lower is None else max(value, lower)
    return float(value if upper is None else min(value, upper))
