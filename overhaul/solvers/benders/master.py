"""The master problem: the first stage, an estimate of the recourse's cost, and the cuts."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from overhaul.solvers.base import Outcome
from overhaul.solvers.benders.problem import Cuts, Indices, TwoStage
from overhaul.solvers.control import Control
from overhaul.solvers.highs import HighsProgram
from overhaul.solvers.program import Floats, LinearProgram

MOST_AGE = 8  # relaxed solves that a cut may sit idle in the LP, before it waits in the pool
VIOLATION = 1e-6  # in an estimate's units
_CUT, _ROW, _AGE = range(3)


class Master:
    """Scenarios are pooled in groups, each with one estimate and one cut a round.

    An estimate is measured from its group's first cut, in units of that cut's slopes. The rows then
    hold small numbers however large the costs are, and are sparse where the slopes do not change.
    """

    def __init__(self, problem: TwoStage, groups: int) -> None:
        self.problem, count = problem, len(problem.probability)
        # The risk measure needs either each scenario's cost, or all of them together.
        self.groups = min(groups, count) if problem.risk.weight == 0 or groups >= count else 1
        self.group_of = np.arange(count) * self.groups // count
        self.share = np.bincount(self.group_of, problem.probability)
        self.width = len(problem.first.cost)
        self.program = HighsProgram(problem.first, brief=True)
        self.rows = problem.first.matrix.shape[0]
        self.level: Floats | None = None  # [group]; None until every scenario has given a cut
        self.scale = 1.0
        self._store = np.zeros((16, self.groups, 1 + len(problem.links)))
        self.pool = self._store[:0]  # the optimality cuts: [round, group, (constant, *slope)]
        self.active = np.zeros((0, 3), dtype=np.int64)  # those in the LP: (cut, row, age)
        self.cut_count = 0
        self.values = np.zeros(self.width)

    def solve(
        self, control: Control, *, relax: bool, start: Floats | None = None, enough: float = np.inf
    ) -> Outcome:
        """The outcome's figures bound the whole problem only once there are estimates.

        Where the bound reaches `enough`, the point may break cuts that wait in the pool.
        """
        if start is not None:
            start = np.pad(
                start, (0, self.program.size.variables - self.width), constant_values=np.nan
            )
        outcome = self.program.solve(control.quiet(), relax=relax, start=start)
        while outcome.status == "optimal" and (outcome.bound or 0.0) < enough and self._recall():
            again = self.program.solve(control.quiet(), relax=relax, start=start)
            if again.status != "optimal":  # stopped: fewer cuts still gave a valid bound
                return Outcome("no_solution", None, outcome.bound, again.stop_reason)
            outcome = again
        if outcome.has_solution:
            self.values = self.program.values
            if not relax:
                whole = np.flatnonzero(self.problem.first.integrality)
                self.values[whole] = self.values[whole].round()
            elif outcome.status == "optimal":
                self._age()
        if self.level is None:
            return replace(outcome, objective=None, bound=None)
        return outcome

    @property
    def point(self) -> Floats:
        return self.values[: self.width]

    def add(self, cuts: Cuts) -> None:
        feasible = cuts.feasible
        if not feasible.all():
            rows = np.unique(
                np.column_stack((cuts.constant, cuts.slope))[~feasible].round(9), axis=0
            )
            self._add_rows(sparse.csr_array(self._on_links(rows[:, 1:])), -np.inf, -rows[:, 0])
            self.cut_count += len(rows)
            return
        probability = self.problem.probability
        if self.groups == 1:
            probability = self.problem.risk.weights(probability, cuts.cost)
        scenarios = np.arange(len(probability))
        pool = sparse.csr_array(
            (probability / self.share[self.group_of], (self.group_of, scenarios))
        )
        constant, slope = pool @ cuts.constant, pool @ cuts.slope
        if self.level is None:
            self._add_estimates(constant, slope)
        if len(self.pool) == len(self._store):
            self._store = np.concatenate((self._store, np.zeros_like(self._store)))
        self.pool = self._store[: len(self.pool) + 1]
        self.pool[-1] = np.column_stack((constant - self.level, slope)) / self.scale
        self._activate((len(self.pool) - 1) * self.groups + np.arange(self.groups))
        self.cut_count += self.groups

    def slope(self, point: Floats) -> Floats:
        """Of the recourse's mean cost in the links, by the cuts that are highest at a point."""
        slopes = self.pool[self._heights(point).argmax(axis=0), np.arange(self.groups), 1:]
        return np.asarray(self.scale * self.share @ slopes)

    def _heights(self, point: Floats) -> Floats:
        """[round, group]. Not by BLAS, whose idle threads would spin beside the subproblems."""
        at = np.append(1.0, point[self.problem.links])
        return np.asarray(np.einsum("rgk,k->rg", self.pool, at))

    def _activate(self, cuts: Indices) -> None:
        rounds, groups = np.divmod(cuts, self.groups)
        pool = self.pool[rounds, groups]
        rows = np.hstack((self._on_links(-pool[:, 1:]), groups[:, None] == np.arange(self.groups)))
        new = np.column_stack((cuts, self.rows + np.arange(len(cuts)), np.zeros_like(cuts)))
        self.active = np.vstack((self.active, new))
        self._add_rows(sparse.csr_array(rows), pool[:, 0], np.inf)

    def _recall(self) -> bool:
        """Bring back each group's most violated cut. False where the solution keeps them all."""
        if self.level is None:
            return False
        values = self.program.values
        excess = self._heights(values) - values[self.width : self.width + self.groups]
        excess.flat[self.active[:, _CUT]] = 0.0
        violated = np.flatnonzero(excess.max(axis=0) > VIOLATION)
        if len(violated):
            self._activate(excess.argmax(axis=0)[violated] * self.groups + violated)
        return len(violated) > 0

    def _age(self) -> None:
        """After a relaxed solve: take out the cuts that have long held no optimum in place."""
        active = self.active
        idle = self.program.row_duals[active[:, _ROW]] == 0
        active[:, _AGE] = idle * (active[:, _AGE] + 1)
        old = active[:, _AGE] > MOST_AGE
        if old.any():
            rows, self.active = active[old, _ROW], active[~old]
            self.program.delete_rows(rows)
            self.active[:, _ROW] -= np.searchsorted(rows, self.active[:, _ROW])
            self.rows -= len(rows)

    def add_anchor(self) -> None:
        """Put a copy of the recourse in the master, to bound the estimates from the start.

        The cost is convex in the right-hand sides, so the mean scenario's is at most the mean cost.
        It is concave in the prices, where a mean would cut off plans: so with uncertain prices
        the copy is the mean of the likeliest set of scenarios that share theirs. That set must be
        made of whole groups.
        """
        problem, level = self.problem, self.level
        kinds = np.unique(problem.recourse.costs, axis=0, return_inverse=True)[1].ravel()
        members = kinds == np.bincount(kinds, problem.probability).argmax()
        members &= ~np.isin(self.group_of, self.group_of[~members])
        if level is None or not members.any():
            return
        weights = problem.probability * members / (problem.probability @ members)
        copy, columns = problem.recourse.blend(weights), self.program.size.variables
        none = np.zeros(0)
        hollow = LinearProgram(
            np.zeros(columns), sparse.csr_array((0, columns)), none, none, *np.zeros((2, columns))
        )
        both = problem.joined(hollow, copy)
        self.program.add_columns(
            0.0, sparse.csc_array((self.rows, len(copy.cost))), copy.col_lower, copy.col_upper
        )
        self._add_rows(both.matrix, both.row_lower, both.row_upper)
        shares, row = np.bincount(self.group_of, weights), -both.cost / self.scale
        row[self.width : self.width + self.groups] = shares
        self._add_rows(
            sparse.csr_array(row[None]), (copy.offset - shares @ level) / self.scale, np.inf
        )

    def _add_estimates(self, constant: Floats, slope: Floats) -> None:
        problem, risk = self.problem, self.problem.risk
        self.level, self.scale = constant, max(float(np.abs(slope).max(initial=0.0)) / 100, 1.0)
        tail = risk.weight if self.groups > 1 else 0.0
        self._add_columns((1 - tail) * self.share * self.scale, -np.inf)
        offset = (1 - tail) * float(self.share @ constant)
        if tail:
            # Rockafellar and Uryasev: a threshold, and each scenario's excess over it.
            count, middle = self.groups, float(self.share @ constant)
            self._add_columns(np.array([tail * self.scale]), -np.inf)
            self._add_columns(tail * self.scale * self.share / (1 - risk.level), 0.0)
            one = sparse.eye_array(count)
            parts = (sparse.csr_array((count, self.width)), -one, np.ones((count, 1)), one)
            self._add_rows(sparse.hstack(parts), (constant - middle) / self.scale, np.inf)
            offset += tail * middle
        self.program.set_offset(problem.first.offset + offset)

    def _on_links(self, slopes: Floats) -> Floats:
        """Slopes by link, as rows over the first stage's columns."""
        rows = np.zeros((len(slopes), self.width))
        rows[:, self.problem.links] = slopes
        return rows

    def _add_columns(self, cost: Floats, lower: float) -> None:
        self.program.add_columns(cost, sparse.csc_array((self.rows, len(cost))), lower, np.inf)

    def _add_rows(
        self, matrix: sparse.sparray, lower: Floats | float, upper: Floats | float
    ) -> None:
        self.program.add_rows(matrix, lower, upper)
        self.rows += matrix.shape[0]
