"""The master problem: the first stage, an estimate of the recourse's cost, and the cuts."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from overhaul.solvers.base import Outcome
from overhaul.solvers.benders.problem import TwoStage
from overhaul.solvers.benders.subproblems import Cuts
from overhaul.solvers.control import Control
from overhaul.solvers.highs import HighsProgram
from overhaul.solvers.program import Floats, LinearProgram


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
        self.program = HighsProgram(problem.first)
        self.rows = problem.first.matrix.shape[0]
        self.level: Floats | None = None  # [group]; None until every scenario has given a cut
        self.scale = 1.0
        self.cut_rows = np.zeros(0, dtype=int)  # the optimality cuts, which may be dropped
        self.cut_count = 0
        self.values = np.zeros(self.width)

    def solve(self, control: Control, *, relax: bool, start: Floats | None = None) -> Outcome:
        """The outcome's figures bound the whole problem only once there are estimates."""
        if start is not None:
            start = np.pad(
                start, (0, self.program.size.variables - self.width), constant_values=np.nan
            )
        outcome = self.program.solve(control.quiet(), relax=relax, start=start)
        if outcome.has_solution:
            self.values = self.program.values
            if not relax:
                whole = np.flatnonzero(self.problem.first.integrality)
                self.values[whole] = self.values[whole].round()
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
            self._add_rows(self._on_links(rows[:, 1:]), -np.inf, -rows[:, 0])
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
        estimates = sparse.eye_array(self.groups, self.program.size.variables, k=self.width)
        self.cut_rows = np.append(self.cut_rows, self.rows + np.arange(self.groups))
        rows = estimates - self._on_links(slope / self.scale)
        self._add_rows(rows, (constant - self.level) / self.scale, np.inf)
        self.cut_count += self.groups

    def drop_slack_cuts(self) -> None:
        """After a relaxed solve: remove the cuts that do not hold its optimum in place."""
        slack = self.cut_rows[self.program.row_duals[self.cut_rows] == 0]
        self.program.delete_rows(slack)
        kept = np.setdiff1d(self.cut_rows, slack)
        self.cut_rows, self.rows = kept - np.searchsorted(slack, kept), self.rows - len(slack)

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
        offset = (1 - tail) * self.share @ constant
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

    def _on_links(self, slopes: Floats) -> sparse.csr_array:
        rows, links = np.nonzero(slopes)
        shape = (len(slopes), self.program.size.variables)
        return sparse.csr_array(
            (slopes[rows, links], (rows, self.problem.links[links])), shape=shape
        )

    def _add_columns(self, cost: Floats, lower: float) -> None:
        self.program.add_columns(cost, sparse.csc_array((self.rows, len(cost))), lower, np.inf)

    def _add_rows(
        self, matrix: sparse.sparray, lower: Floats | float, upper: Floats | float
    ) -> None:
        self.program.add_rows(matrix, lower, upper)
        self.rows += matrix.shape[0]
