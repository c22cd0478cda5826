"""Points of the first stage that are found without a look at the scenarios."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from overhaul.solvers.benders.problem import Indices, TwoStage
from overhaul.solvers.control import Control
from overhaul.solvers.highs import HighsProgram
from overhaul.solvers.program import Floats, LinearProgram

CORE_VERTICES = 40
ROUNDING_GAP = 0.05


class Box(NamedTuple):
    """Bounds on the first stage's integer columns."""

    lower: Floats
    upper: Floats

    def narrowed(self, positions: Indices, lower: ArrayLike, upper: ArrayLike) -> "Box":
        box = Box(self.lower.copy(), self.upper.copy())
        box.lower[positions], box.upper[positions] = lower, upper
        return box


def core_point(problem: TwoStage, control: Control) -> Floats:
    """A point well inside the relaxed first stage: the mean of vertices that move every link."""
    first, links, rng = problem.first, problem.links, np.random.default_rng(control.seed or 0)
    program = HighsProgram(replace(first, cost=np.zeros(len(first.cost)), integer=None))
    lower, span = first.col_lower[links], np.maximum(first.col_upper - first.col_lower, 1e-9)[links]
    vertices, visits = [], np.zeros(len(links))
    for _ in range(CORE_VERTICES):
        program.set_cost(links, -rng.random(len(links)) / (0.2 + visits) / span)
        if not program.solve(control.quiet()).has_solution:
            break
        vertices.append(program.values)
        visits += (vertices[-1][links] - lower) / span
    return np.mean(vertices, axis=0) if vertices else np.zeros(len(first.cost))


def rounded(first: LinearProgram, values: Floats) -> Floats:
    return np.where(first.integrality, values.round(), values)


class Nearest:
    """The first-stage point whose integer columns differ least from a given point's."""

    def __init__(self, problem: TwoStage) -> None:
        self.first = first = problem.first
        self.links, self.columns = problem.links, np.flatnonzero(first.integrality)
        (rows, width), count = first.matrix.shape, len(self.columns)
        # The first stage's own cost settles ties, and keeps priced slack at its least.
        slight = 1e-3 * first.cost / max(np.abs(first.cost).max(initial=0.0), 1e-9)
        self.program = HighsProgram(replace(first, cost=slight, offset=0.0))
        self.program.add_columns(1.0, sparse.csc_array((rows, 2 * count)), 0.0, np.inf)
        own, apart = sparse.eye_array(width, format="csr")[self.columns], sparse.eye_array(count)
        self.program.add_rows(sparse.hstack((own, apart, -apart)), 0.0, 0.0)
        self.rows = rows + np.arange(count)

    def within(self, point: Floats, box: Box, control: Control) -> Floats | None:
        """A point of the relaxation; None where none was found."""
        self.program.set_row_bounds(self.rows, point[self.columns], point[self.columns])
        self.program.set_col_bounds(self.columns, *box)
        found = self.program.solve(control.quiet(), relax=True).has_solution
        return self.program.values[: len(point)] if found else None

    def plan(
        self, point: Floats, slope: Floats, weight: float, box: Box, control: Control
    ) -> Floats | None:
        """The cheapest whole plan, by these slopes of the links and `weight` on their distance."""
        first, links, cost = self.first, self.links, self.first.cost.copy()
        lower, upper = first.col_lower[links], first.col_upper[links]
        share = (point[links] - lower) / np.maximum(upper - lower, 1e-9)
        cost[links] += slope + weight * (1 - 2 * share)
        program = HighsProgram(replace(first, cost=cost, offset=-float(cost @ point)))
        program.set_col_bounds(self.columns, *box)
        found = program.solve(replace(control.quiet(), gap=ROUNDING_GAP)).has_solution
        return rounded(first, program.values) if found else None
