"""Cuts for a share of the scenarios, by the interior point method."""

import numpy as np

from overhaul.solvers.benders.lockstep import steps
from overhaul.solvers.benders.lockstep.cholesky import factor_pattern, pattern
from overhaul.solvers.benders.lockstep.lanes import LANES, zeros
from overhaul.solvers.benders.lockstep.standard import Data, StandardForm, packing_rows
from overhaul.solvers.benders.problem import Cuts, Recourse
from overhaul.solvers.control import Control
from overhaul.solvers.program import Floats

MOST_STEPS = 60
# These are in units of the mean right-hand side and the mean cost.
FIRST_X, FIRST_Z = 30.0, 0.3
DIVERGED = 1e8  # a dual objective of this much for each column
DUAL_TOLERANCE = 1e-10  # a cut is valid as far as its duals are feasible, however rough the solve
PRIMAL_TOLERANCE = 10  # times the relative gap asked for


class Lockstep:
    """The pattern of the factors is found once. Nothing else is kept from one point to the next."""

    def __init__(self, recourse: Recourse) -> None:
        self.form = form = StandardForm(recourse)
        self._a, self._low = pattern(form.matrix), factor_pattern(form.matrix)
        self._packing = packing_rows(form.matrix).astype(np.uint32)
        rows, columns = form.matrix.shape
        sizes = [columns] * 6 + [rows] * 6 + [len(self._low.rows), steps.FIGURES]
        self._batch = steps.Batch(*zeros(sizes))

    def cuts(self, point: Floats, gap: float, control: Control) -> Cuts | None:
        """A scenario's cost is NaN where the method did not converge; None where it was stopped."""
        program, links = self.form.recourse.program, self.form.recourse.links
        point = point.clip(program.col_lower[links], program.col_upper[links])
        count, parts = len(self.form.recourse), []
        for first in range(0, count, LANES):
            data = self.form.data(np.arange(first, first + LANES).clip(max=count - 1))
            if (cuts := self._solve(data, point, gap, control)) is None:
                return None
            parts.append(cuts)
        return Cuts(*(np.concatenate(field)[:count] for field in zip(*parts, strict=True)))

    def _solve(self, data: Data, point: Floats, gap: float, control: Control) -> Cuts | None:
        batch, values = self._batch, self.form.matrix.data
        side = data.b - self.form.linking @ point
        cost_unit, side_unit = _mean_size(data.c), _mean_size(side)
        batch.c[:], batch.b[:] = data.c.T / cost_unit, side.T / side_unit
        batch.x[:], batch.z[:], batch.y[:] = FIRST_X, FIRST_Z, 0.0
        unit, constant = cost_unit * side_unit, data.constant + data.link_cost @ point
        with np.errstate(all="ignore"):  # the lane of an infeasible scenario diverges
            for _ in range(MOST_STEPS):
                if control.stopped():
                    return None
                steps.measure(self._a, values, batch)
                primal, dual, primal_error, dual_error, product = batch.figures
                cost = constant + unit * primal
                done = (
                    (unit * np.maximum(abs(primal - dual), product) <= gap * abs(cost))
                    & (primal_error <= PRIMAL_TOLERANCE * gap)
                    & (dual_error <= DUAL_TOLERANCE)
                )
                moving = ~done & (abs(dual) < DIVERGED * len(batch.x))
                if not moving.any():
                    break
                steps.step(self._a, values, self._low, batch, 1.0 * moving[None])
            steps.tighten(self._a, values, self._packing, batch)
            duals = (batch.y * cost_unit).T
            return Cuts(
                cost=np.where(done, cost, np.nan),
                constant=data.constant + (duals * data.b).sum(axis=1),
                slope=data.link_cost - duals @ self.form.linking,
            )


def _mean_size(rows: Floats) -> Floats:
    """Of each row's entries other than zero; 1 where it has none."""
    count = np.count_nonzero(rows, axis=1)
    return np.where(count > 0, np.abs(rows).sum(axis=1) / count.clip(1), 1.0)
