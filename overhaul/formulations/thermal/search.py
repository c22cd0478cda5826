"""What the thermal formulations share: the rules, a first plan, and the steps that improve it."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from overhaul.formulations.base import Answer, Job
from overhaul.formulations.maintenance.conflicts import data_conflicts, explained
from overhaul.formulations.maintenance.first_plan import first_plan
from overhaul.formulations.maintenance.incumbent import Incumbent
from overhaul.formulations.maintenance.rules import Ints, Rules, read_outages, read_rules
from overhaul.models.maintenance import OutagePlan
from overhaul.models.result import Violation
from overhaul.models.schema import Instance
from overhaul.models.thermal.evaluator import SOFTENED_RULES, ThermalOptions
from overhaul.solvers.control import Control

if TYPE_CHECKING:
    from overhaul.formulations.maintenance.dpsa import Descent

SLICE_NANOSECONDS = 1e9  # the most that annealing may compute between looks at the clock
JUDGE_FACTOR = 12  # the evaluator's time over the compiled criterion's, for the same periods


def conflicts(instance: Instance, options: ThermalOptions) -> list[Violation]:
    found = data_conflicts(instance, shortage_priced=True)
    return [c for c in found if not (options.soften and c.rule in SOFTENED_RULES)]


class Search:
    def __init__(self, job: Job[Any], rules: Rules, starts: Ints) -> None:
        from overhaul.formulations.thermal.criterion import Criterion  # Numba is slow to import

        self.job, self.starts = job, starts
        self.criterion = criterion = Criterion(job.instance, job.options, rules)
        self.rules = criterion.rules
        judging = JUDGE_FACTOR * rules.periods * criterion.judge_work() / 1e9
        remaining = job.control.remaining_seconds()
        self.run = job.control.within(max(remaining - judging, remaining / 2))
        self.best = Incumbent(self.rules, criterion.cost, self.run)
        self.control = self.best.control
        self.details: dict[str, Any] = {"periods_priced": 0, "periods_computed": 0}

    def descend(
        self,
        size: int,
        regroupings: int,
        control: Control,
        grid_mw: float | None = None,
        start: Ints | None = None,
    ) -> "Descent":
        from overhaul.formulations.maintenance.dpsa import PeriodCosts, descend

        costs = PeriodCosts(self.rules, self.criterion.oracle(grid_mw))
        start = self.plan() if start is None else start
        run = descend(
            costs, start, size, regroupings, control, lambda s: self.best.offer(s, "dpsa")
        )
        self._count(costs.oracle)
        return run

    def anneal(
        self,
        number: int,
        moves_per_task: Iterable[float],
        control: Control,
        start: Ints | None = None,
    ) -> None:
        from overhaul.formulations.maintenance.anneal import SLICE_MOVES, Annealer

        oracle, work = self.criterion.oracle(), self.criterion.work(self.criterion.grid_mw)
        moves = SLICE_NANOSECONDS / work / (3 * self.rules.duration.mean())
        annealer = Annealer(
            self.rules,
            oracle,
            (control.seed or 0, number),
            slice_moves=int(min(max(moves, 1), SLICE_MOVES)),
        )
        annealer.search(
            (n * self.rules.tasks for n in moves_per_task), control, self.best.offer, start
        )
        self._count(oracle)

    def plan(self) -> Ints:
        return self.starts if self.best.starts is None else self.best.starts

    def _count(self, oracle: Any) -> None:
        for name, count in zip(("periods_priced", "periods_computed"), oracle.counts, strict=True):
            self.details[name] += int(count)


def solve_with(improve: Callable[[Search], None], job: Job[Any]) -> Answer:
    """Find a first plan, widening the limits if that is needed and allowed; then improve it."""
    instance, control, outages = job.instance, job.control, read_outages(job.instance)
    rules = read_rules(instance, shortage_priced=True).narrowed()
    reserve_mw = outages.available_mw().sum(axis=0) - instance.peaks_mw()
    first = first_plan(rules, outages.lost_mw, reserve_mw, job.start, control)
    notes = [first.note] if first.note else []
    if first.starts is None or not (
        first.feasible or (job.options.soften and _bends_only_limits(job, rules, first.starts))
    ):
        advice = ["Relax the rules named, or let the search do it with soften=true."] * (
            first.impossible and not job.options.soften
        )
        answer = Answer(
            infeasible=first.impossible, stop_reason=control.stop_reason(), notes=advice
        )
        return explained(answer, instance, control, shortage_priced=True)
    if not first.feasible:
        rules = rules.widened_for(first.starts)
        notes.append("No feasible start was found, so limits were widened: see soft_violations.")
    if rules.tasks == 0:
        return Answer(decisions={"starts": {}}, notes=notes)
    search = Search(job, rules, first.starts)
    if search.criterion.judge.ready(search.control):
        search.best.offer(first.starts, "start")
        improve(search)
    is_judged = job.options.engine == "exact" and first.feasible
    answer = search.best.answer()
    return replace(
        answer,
        decisions=rules.decisions(search.plan()),
        bound=answer.bound if is_judged else None,
        model_objective=None if search.best.starts is None else search.best.cost,
        details=search.details,
        notes=notes,
    )


def _bends_only_limits(job: Job[Any], rules: Rules, starts: Ints) -> bool:
    found = OutagePlan(job.instance, rules.decisions(starts)["starts"]).judge(shortage_priced=True)
    return all(violation.rule in SOFTENED_RULES for violation in found.violations)
