"""A fleet as arrays, for searches and models. Ages are in years, and costs are per hour.

A plan is `tau`, each unit's overhaul age. Nothing here is shared with the evaluator but the
reading of the instance.
"""

import math
from collections import defaultdict
from functools import cached_property

import numpy as np

from overhaul.errors import InputError
from overhaul.formulations.fleet import kernel
from overhaul.formulations.fleet.cells import INSIDE_YEARS, Cells, joined, unit_cells
from overhaul.formulations.fleet.curves import Curve, read_curves
from overhaul.formulations.fleet.limits import (
    closed_periods,
    pack,
    period_limits_of,
    yearly_limits_of,
)
from overhaul.formulations.maintenance.rules import Floats, Ints
from overhaul.models.fleet.case import (
    EDGE,
    NEVER,
    SHORTEST_YEARS,
    FleetOptions,
    age_years,
    edges_years,
    planned_units,
    year_of_period,
)
from overhaul.models.lifetime import HOURS_PER_YEAR
from overhaul.models.result import Decisions
from overhaul.models.schema import Instance

TABLE_STEPS = 1024
PLACING_ATTEMPTS = 30
MOST_STARTS = 2e7  # in all the cells of one unit


class Fleet:
    """The units that have components, and the rules that bind their overhauls.

    `lower` and `upper` bracket every age worth trying, and keep the amortisation ages, the
    present and the windows. Where `never` is true, `upper` stands for no overhaul at all.
    `limits` bind each period (their `uses` are by unit and phase), and `yearly` each year.
    """

    def __init__(self, instance: Instance, options: FleetOptions) -> None:
        units, tasks = planned_units(instance), {task.unit: task for task in instance.tasks}
        self.names = [unit.name for unit in units]
        self.age = np.array([age_years(unit) or 0.0 for unit in units])
        self.curves = read_curves(units, options.load_factor)
        self.edges, self.year_of = edges_years(instance), year_of_period(instance)
        self.horizon_years, self.periods = float(self.edges[-1]), len(self.year_of)
        self.duration = np.array([tasks[n].duration if n in tasks else 0 for n in self.names])
        self.duration_years = self.duration * np.diff(self.edges).max(initial=0.0)
        self.limits, self.yearly = period_limits_of(instance), yearly_limits_of(instance)
        self.packed = pack(self.limits, self.yearly, self.duration, self.year_of)
        most = instance.yearly_limits.max_disbursement if instance.yearly_limits else None
        self.max_cost_rate = math.inf if most is None else most * (1 + 1e-9) / HOURS_PER_YEAR
        self.closed = closed_periods(instance)
        before = np.pad(np.cumsum(self.closed, axis=1), ((0, 0), (1, 0)))
        ends = np.minimum(np.arange(self.periods) + self.duration[:, None], self.periods)
        self.open_starts = np.take_along_axis(before, ends, axis=1) == before[:, :-1]

        amortised = [max(c.amortisation_years for c in unit.components) for unit in units]
        self.lower = np.maximum(amortised, self.age).clip(self.duration_years).clip(SHORTEST_YEARS)
        self.latest = np.full(len(units), math.inf)  # the age at which its window closes
        for i, name in enumerate(self.names):
            if task := tasks.get(name):
                period_of = instance.need_horizon().period_of
                opens = self.edges[period_of(task.earliest_start or 1) - 1]
                self.lower[i] = max(self.lower[i], self.age[i] + opens)
                if task.latest_start is not None:
                    closes = self.edges[period_of(task.latest_start, last=True)]
                    self.latest[i] = self.age[i] + closes - INSIDE_YEARS
        beyond = np.maximum(self.lower, self.age + self.horizon_years)
        self._outside = np.array([c.best(a) for c, a in zip(self.curves, beyond, strict=True)])
        self.never = np.isinf(self._outside) & np.isinf(self.latest)
        far = np.where(self.never, [c.worn_out_years for c in self.curves], self._outside)
        self.upper = np.where(np.isinf(self.latest), np.maximum(far, beyond + 1), self.latest)

        self._kinds: dict[Curve, list[int]] = defaultdict(list)
        for i, curve in enumerate(self.curves):
            self._kinds[curve].append(i)
        self._dated = np.array([age_years(unit) is not None for unit in units])
        rules = [*(each.rule for each in self.limits), *(each.rule for each in self.yearly)]
        extras = ["closed"] * bool(self.closed.any()) + ["disbursement"] * (most is not None)
        self.families = [*dict.fromkeys(rules), *extras]
        sizes = [self.periods] * len(self.limits) + [len(each.capacity) for each in self.yearly]
        self.first_rows = np.cumsum([0, *sizes], dtype=np.int64)
        # An excess of 1 is one typical overhaul too many, for its whole length.
        self.typical_use = np.ones(len(rules))
        self._to_family = np.zeros((len(self.families), len(rules)))
        for k, rule in enumerate(rules):
            if len(amounts := self.packed.amount[self.packed.limit == k]):
                self.typical_use[k] = amounts.sum(axis=1).mean()
            self._to_family[self.families.index(rule), k] = 1 / self.typical_use[k]

    def cost_rate(self, tau: Floats) -> Floats:
        return self._exact(tau, 0)

    def cost_slope(self, tau: Floats) -> Floats:
        return self._exact(tau, 1)

    def cost_curvature(self, tau: Floats) -> Floats:
        return self._exact(tau, 2)

    def _exact(self, tau: Floats, order: int) -> Floats:
        values = np.empty(len(self.names))
        for curve, units in self._kinds.items():
            values[units] = curve.at(tau[units], order)
        return values

    def score(self, tau: Floats) -> tuple[float, Floats]:
        """The cost rate, from a table, and the violation of each of `families`, 0 where it holds.

        The ages are taken to lie between `lower` and `upper`.
        """
        tau = np.clip(tau, self.lower, self.upper)
        table, log_lower, step = self._table
        position = (np.log(tau) - log_lower) / step
        piece = np.clip(position.astype(np.int64), 0, TABLE_STEPS - 1)
        a, b, c, d = table[np.arange(len(tau)), piece].T
        x = position - piece
        cost = float((a + x * (b + x * (c + x * d))).sum())
        use, excess = np.zeros(len(self.packed.capacity)), np.zeros(len(self.typical_use))
        closed = kernel.excesses(
            self.packed, tau, self.age, self.edges, self.open_starts, self.first_rows, use, excess
        )
        violation = self._to_family @ excess
        if closed:
            violation[self.families.index("closed")] = closed
        if cost > self.max_cost_rate:
            violation[-1] = (cost - self.max_cost_rate) / cost * len(tau)
        return cost, violation

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        """Cubic Hermite pieces of the cost in the logarithm of the age."""
        table = np.empty((len(self.names), TABLE_STEPS, 4))
        log_lower, steps = np.empty((2, len(self.names)))
        for curve, units in self._kinds.items():
            low, high = self.lower[units].min(), self.upper[units].max()
            ages = np.geomspace(low, max(high, 1.001 * low), TABLE_STEPS + 1)
            log_lower[units], steps[units] = math.log(low), math.log(ages[1] / low)
            cost, slope = curve.at(ages), curve.at(ages, 1) * ages * steps[units[0]]
            rise, left, right = np.diff(cost), slope[:-1], slope[1:]
            pieces = [cost[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
            table[units] = np.stack(pieces, axis=1)
        return table, log_lower, steps

    def afri(self, tau: Floats) -> float:
        """The mean reliability of the units in service at the withdrawals; 0 without any."""
        most = ((self.age + self.horizon_years) / tau)[self._dated].max(initial=0.0)
        due = tau[:, None] * np.arange(1, most + 1) * EDGE - self.age[:, None]
        unit, cycle = np.nonzero((due >= 0) & (due < self.horizon_years) & self._dated[:, None])
        when = due[unit, cycle]
        start = np.searchsorted(self.edges, when, side="right") - 1
        since = start - start[:, None]
        running = np.repeat(self._dated[:, None], len(unit), axis=1)
        busy, at = np.nonzero((since >= 0) & (since < self.duration[unit][:, None]))
        running[unit[busy], at] = running[unit, np.arange(len(unit))] = False
        ages, total = (self.age[:, None] + when) % tau[:, None], np.zeros(len(unit))
        for curve, units in self._kinds.items():
            total += (curve.reliability(ages[units]) * running[units]).sum(axis=0)
        count = running.sum(axis=0)
        return float(np.mean(total[count > 0] / count[count > 0])) if count.any() else 0.0

    def decisions(self, tau: Floats) -> Decisions:
        never = np.isinf(tau) | (self.never & (tau >= self.upper))
        ages = zip(self.names, tau.tolist(), never, strict=True)
        return {"overhaul_age_years": {name: NEVER if no else age for name, age, no in ages}}

    def ages_of(self, decisions: Decisions) -> Floats:
        """A plan in the evaluator's standard form, brought between `lower` and `upper`."""
        given = [decisions["overhaul_age_years"][name] for name in self.names]
        tau: Floats = np.array([math.inf if age == NEVER else age for age in given])
        return tau.clip(self.lower, self.upper)

    @cached_property
    def cells(self) -> Cells:
        """Every cell but those of ages so low that an overhaul after the horizon costs less."""
        parts = []
        for i, curve in enumerate(self.curves):
            low = self.lower[i]
            if math.isinf(self.latest[i]) and (outside := float(curve.at(self._outside[i]))) > 0:
                # A cycle costs at least this much, and lasts at most the overhaul age.
                least = sum(count * min(costs) for _, count, *costs in curve.parts)
                low = max(low, least / outside / HOURS_PER_YEAR * (1 - 1e-9))
            # A unit that no rule binds needs no dates.
            bound = self.duration[i] or self.packed.first_entry[i] < self.packed.first_entry[i + 1]
            edges = self.edges if bound else self.edges[:1]
            cycles = (edges[-1] + self.age[i]) / low
            if bound and cycles * cycles * len(edges) > MOST_STARTS:
                raise InputError(
                    f"{self.names[i]} could be overhauled every {low:.3g} years, which gives too "
                    "many plans to list; expected a larger amortisation_years, or fewer periods"
                )
            opened = self.open_starts[i, : len(edges) - 1]
            parts.append(unit_cells(curve, self.age[i], low, self.latest[i], edges, opened))
        return joined(parts)

    def placed(self, cells: Cells, order: Ints, values: Floats) -> Ints | None:
        """Each unit in turn in its cell of least value that still fits."""
        if (self.packed.capacity < -1e-7).any():
            return None
        plan = np.zeros(len(order), dtype=np.int64)
        for _ in range(PLACING_ATTEMPTS):
            use = np.zeros(len(self.packed.capacity))
            if (stuck := kernel.place(self.packed, cells, order, values, use, plan)) < 0:
                return plan
            order = np.append(stuck, order[order != stuck])
        return None

    def repair(self, tau: Floats) -> Floats | None:
        """A plan that keeps every rule, near this one: in order of date, each unit keeps its age
        or moves to the closest that fits. None where that fails."""
        tau, cells = np.clip(tau, self.lower, self.upper), self.cells
        if not self.score(tau)[1].any():
            return tau
        wanted = tau[cells.unit]
        distance = np.maximum(cells.low - wanted, wanted - cells.high)
        plan = self.placed(cells, np.lexsort((tau - self.age, np.isinf(self.latest))), distance)
        if plan is None:
            return None
        margin = np.minimum((cells.high - cells.low)[plan] / 2, 10 * INSIDE_YEARS)
        moved = np.clip(tau, cells.low[plan] + margin, cells.high[plan] - margin)
        return moved if self.cost_rate(moved).sum() <= self.max_cost_rate else None


def read_fleet(instance: Instance, options: FleetOptions) -> Fleet:
    return Fleet(instance, options)
