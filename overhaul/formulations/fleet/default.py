"""Plain `fleet`: prices give a bound, and guide a search; a MILP on what they leave ends it."""

from dataclasses import dataclass, replace

import numpy as np

from overhaul.formulations.base import Answer, Formulation, Job
from overhaul.formulations.fleet.cells import Cells
from overhaul.formulations.fleet.conflicts import any_plan, conflicts, within_disbursement
from overhaul.formulations.fleet.milp import cell_model
from overhaul.formulations.fleet.plans import Fleet, read_fleet
from overhaul.formulations.fleet.prices import Priced, ascend
from overhaul.formulations.fleet.rebuild import rebuilt
from overhaul.formulations.maintenance.rules import Bools, Ints
from overhaul.models.fleet.case import FleetOptions
from overhaul.solvers.base import takes_starts
from overhaul.solvers.control import relative_gap

PRICING_STEPS = 1500
MOVES_PER_UNIT = 150  # in the first round; each round doubles them
GREEDY_PLANS = 20
MILP_NONZEROS = 150_000  # a larger model takes more time than it is worth
LAST_DOUBLING = 6


@dataclass
class _Run:
    """`cells` are those that a plan better than `plan` could still use, and those of `plan`."""

    job: Job[FleetOptions]
    fleet: Fleet
    cells: Cells
    plan: Ints
    bound: float
    exhausted: bool = False  # branch and bound has finished

    @property
    def cost(self) -> float:
        return float(self.cells.cost[self.plan].sum())

    def is_over(self) -> bool:
        control = self.job.control
        control.report(self.cost, self.bound)
        near = relative_gap(self.cost, self.bound) <= max(control.gap, 1e-11)
        settled = near and self.cost <= self.fleet.max_cost_rate
        hopeless = self.bound > self.fleet.max_cost_rate
        return settled or hopeless or self.exhausted or control.stopped()

    def offer(self, plan: Ints | None) -> None:
        if plan is not None and self.cells.cost[plan].sum() < self.cost:
            self.plan = plan

    def price(self, last: Priced | None) -> Priced:
        control = self.job.control
        stage, prices = control.within(control.remaining_seconds() / 3), last and last.prices
        priced = ascend(self.fleet, self.cells, self.cost, PRICING_STEPS, stage, prices)
        self.bound = max(self.bound, min(priced.bound, self.cost))
        return priced

    def follow(self, priced: Priced, rng: np.random.Generator) -> None:
        """Place the units in about the order of the relaxation, early where it costs nothing."""
        fleet, cells = self.fleet, self.cells
        lateness = np.minimum(cells.low - fleet.age[cells.unit], fleet.horizon_years)
        for _ in range(GREEDY_PLANS):
            if self.job.control.stopped():
                return
            order = np.argsort(priced.due_years + rng.normal(0, 0.5, len(self.plan)))
            haste = (self.cost - self.bound) / len(order) * 10 ** rng.uniform(-3, 0)
            self.offer(fleet.placed(cells, order, priced.reduced + haste * lateness))

    def promising(self, priced: Priced, target: float) -> Bools:
        """The cells of the plan, and all that a plan cheaper than `target` could use."""
        keep = priced.bound + priced.reduced < target
        keep[self.plan] = True
        return keep

    def prune(self, priced: Priced) -> Priced:
        keep = self.promising(priced, self.cost)
        self.cells, self.plan = self.cells.only(keep), np.cumsum(keep)[self.plan] - 1
        return priced._replace(reduced=priced.reduced[keep])

    def prove(self, priced: Priced) -> None:
        """Branch and bound on the cells that could still spoil the gap, if they are few."""
        job, control = self.job, self.job.control
        target, gap = self.cost * (1 - 0.99 * control.gap), control.gap
        if self.cost > self.fleet.max_cost_rate:  # the question is then whether any plan is allowed
            target, gap = self.cost, 0.0
        keep, rules = self.promising(priced, target), self.fleet.packed
        cells, rows = self.cells.only(keep), np.diff(rules.first_entry) * rules.duration
        if np.sum(np.diff(cells.first_start) * rows[cells.unit]) > MILP_NONZEROS:
            return
        schedule = cell_model(self.fleet, cells)
        schedule.set_values(np.cumsum(keep)[self.plan] - 1)
        stage = replace(control.quiet().within(control.remaining_seconds() / 2), gap=gap)
        outcome = job.solver.open(schedule.model).solve(stage, warm_start=takes_starts(job.solver))
        self.exhausted = outcome.status == "optimal"
        if outcome.has_solution:
            self.offer(np.flatnonzero(keep)[schedule.chosen()])
        if (bound := schedule.cost_rate(outcome.bound)) is not None:
            self.bound = max(self.bound, min(bound, target, self.cost))


def _first_plan(job: Job[FleetOptions], fleet: Fleet) -> Ints | Answer:
    cells = fleet.cells
    plans = [fleet.placed(cells, np.argsort(fleet.latest - fleet.age), cells.cost)]
    if job.start is not None and (tau := fleet.repair(fleet.ages_of(job.start))) is not None:
        given = np.ones(len(cells.cost))
        given[cells.nearest(tau)] = 0
        plans.append(fleet.placed(cells, np.arange(len(tau)), given))
    if found := [plan for plan in plans if plan is not None]:
        return min(found, key=lambda plan: cells.cost[plan].sum())
    ages = any_plan(job, fleet)
    return ages if isinstance(ages, Answer) else cells.nearest(ages)


def solve(job: Job[FleetOptions]) -> Answer:
    fleet, control = read_fleet(job.instance, job.options), job.control
    if isinstance(first := _first_plan(job, fleet), Answer):
        return first
    cells, rng = fleet.cells, np.random.default_rng(control.seed or 0)
    run = _Run(job, fleet, cells, first, float(cells.cost[cells.cheapest(cells.cost)].sum()))
    priced, rounds = None, 0
    while not run.is_over():
        priced = run.price(priced)
        run.follow(priced, rng)
        if run.is_over():
            break
        priced = run.prune(priced)
        moves = MOVES_PER_UNIT * len(first) * 2 ** min(rounds, LAST_DOUBLING)
        run.offer(
            rebuilt(fleet, run.cells, priced.reduced, run.plan, moves, run.bound, rng, control)
        )
        if not run.is_over():
            run.prove(priced)
        rounds += 1
    answer = Answer(
        decisions=fleet.decisions(run.cells.tau[run.plan]),
        bound=run.bound,
        stop_reason=control.stop_reason(),
    )
    return within_disbursement(fleet, answer, run.cost)


FORMULATION = Formulation(
    name="fleet",
    summary="Lagrangian bound over every week, a search guided by its prices, then a MILP",
    options=FleetOptions,
    needs="milp",
    solve=solve,
    conflicts=conflicts,
    default_time_limit=55,
)
