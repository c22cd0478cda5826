"""The maintenance block of a Pyomo model: start variables, lags and limits.

Components are indexed by task name and by period from 1, as in the instance.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from overhaul.formulations.maintenance.rules import SLACK, Floats, Ints, Rules
from overhaul.solvers.base import PyomoModel

Expression = Any
Terms = list[tuple[float, Any]]  # (coefficient, variable)


def linear(terms: Iterable[tuple[float, Any]], constant: float = 0.0) -> Expression:
    """A sum of terms, built far quicker than by adding them one by one."""
    pairs = [(float(coefficient), variable) for coefficient, variable in terms if coefficient]
    coefficients, variables = zip(*pairs, strict=True) if pairs else ((), ())
    return LinearExpression(
        constant=float(constant), linear_coefs=list(coefficients), linear_vars=list(variables)
    )


def total(by_period: Iterable[Terms]) -> Expression:
    return linear(term for terms in by_period for term in terms)


def may_exceed(terms: Terms, capacity: float) -> bool:
    """Whether a sum over binary variables can pass a capacity at all."""
    return sum(max(weight, 0.0) for weight, _ in terms) > capacity + SLACK


def add_rows(model: PyomoModel, name: str, rows: Mapping[Any, Expression]) -> None:
    model.add_component(name, pyo.Constraint(list(rows), rule=dict(rows)))


class Schedule(ABC):
    """The variables that say when each task starts, with the rules that tie them together."""

    def __init__(self, model: PyomoModel, rules: Rules, variable_name: str) -> None:
        self.model, self.rules = model, rules
        self.starts = [rules.starts_of(task) for task in range(rules.tasks)]
        keys = [
            (name, s + 1) for name, row in zip(rules.names, self.starts, strict=True) for s in row
        ]
        variable = pyo.Var(keys, within=pyo.Binary)
        model.add_component(variable_name, variable)
        self.variables = [
            [variable[name, start + 1] for start in starts]
            for name, starts in zip(rules.names, self.starts, strict=True)
        ]

    @abstractmethod
    def _coefficients(self, weights: Floats) -> Floats:
        """Turn weights on a task's open starts (the last axis) into weights on its variables."""

    @abstractmethod
    def _values(self, task: int, start: int) -> list[bool]:
        """The values of a task's variables that stand for this start."""

    def weighted(self, task: int, by_start: Floats) -> Terms:
        """The terms of by_start[start of the task]."""
        coefficients = self._coefficients(by_start[self.starts[task]])
        return list(zip(coefficients.tolist(), self.variables[task], strict=True))

    def over_time(self, uses: Mapping[int, Floats]) -> list[Terms]:
        """For each period, the terms of the tasks' use, given by task and phase."""
        return self.in_periods(uses, np.arange(self.rules.periods))

    def in_periods(self, uses: Mapping[int, Floats], periods: Ints) -> list[Terms]:
        """`over_time`, for these periods alone."""
        terms: list[Terms] = [[] for _ in periods]
        for task, use in uses.items():
            phases = periods[:, None] - np.array(self.starts[task], dtype=int)
            # Before its start and after its end, a task reads the zero at either side of its use.
            weights = self._coefficients(np.pad(use, 1).take(phases + 1, mode="clip"))
            rows, columns = np.nonzero(weights)
            entries = zip(rows.tolist(), columns, weights[rows, columns].tolist(), strict=True)
            for row, column, weight in entries:
                terms[row].append((weight, self.variables[task][column]))
        return terms

    def under_way(self, amounts: Mapping[int, float]) -> list[Terms]:
        """For each period, the terms of the sum of `amounts` over the tasks under way."""
        duration = self.rules.duration
        return self.over_time({task: np.full(duration[task], a) for task, a in amounts.items()})

    def start_cost(self) -> Expression:
        costs = enumerate(self.rules.start_cost)
        return linear(term for task, cost in costs for term in self.weighted(task, cost))

    def lag_terms(self, before: int, after: int) -> Terms:
        """The terms of start[after] - start[before]."""
        periods = np.arange(self.rules.periods, dtype=float)
        return self.weighted(after, periods) + self.weighted(before, -periods)

    def chosen(self) -> Ints:
        """The starts in the model's solution."""
        # In both forms the first variable at 1 marks the start.
        firsts = [np.argmax([(v.value or 0.0) > 0.5 for v in row]) for row in self.variables]
        return np.array(
            [row[k] for row, k in zip(self.starts, firsts, strict=True)], dtype=np.int64
        )

    def set_values(self, starts: Ints) -> None:
        """Put a plan in the variables, for a warm start. What a user has fixed stays."""
        for task, start in enumerate(starts):
            for variable, value in zip(
                self.variables[task], self._values(task, start), strict=True
            ):
                if not variable.fixed:
                    variable.set_value(int(value))


class Starts(Schedule):
    """start[task, period] is 1 where the task starts."""

    def __init__(self, model: PyomoModel, rules: Rules) -> None:
        super().__init__(model, rules, "start")
        self._one_start_per_task()
        self._precedence()

    def _one_start_per_task(self) -> None:
        rows = zip(self.rules.names, self.variables, strict=True)
        sums = {name: linear((1, start) for start in starts) == 1 for name, starts in rows}
        add_rows(self.model, "one_start_per_task", sums)

    def _precedence(self) -> None:
        names, rows = self.rules.names, {}
        for number, (before, after, periods) in enumerate(self.rules.lags, 1):
            rows[number, names[before], names[after]] = (
                linear(self.lag_terms(before, after)) >= periods
            )
        add_rows(self.model, "precedence", rows)

    def _coefficients(self, weights: Floats) -> Floats:
        return weights

    def _values(self, task: int, start: int) -> list[bool]:
        return [period == start for period in self.starts[task]]


class Steps(Schedule):
    """started[task, period] is 1 from the task's start on."""

    def __init__(self, model: PyomoModel, rules: Rules) -> None:
        super().__init__(model, rules, "started")
        self._stays_started()
        self._starts_in_time()
        self._precedence()

    def _stays_started(self) -> None:
        rows = {
            (name, starts[k] + 1): started[k - 1] <= started[k]
            for name, starts, started in zip(
                self.rules.names, self.starts, self.variables, strict=True
            )
            for k in range(1, len(starts))
        }
        add_rows(self.model, "stays_started", rows)

    def _starts_in_time(self) -> None:
        rows = zip(self.rules.names, self.variables, strict=True)
        lasts = {name: linear((1, v) for v in started[-1:]) == 1 for name, started in rows}
        add_rows(self.model, "starts_in_time", lasts)

    def _precedence(self) -> None:
        """One row for each period, which is tighter than one row on the mean starts."""
        names, rows = self.rules.names, {}
        for number, (before, after, periods) in enumerate(self.rules.lags, 1):
            for start, started in zip(self.starts[after], self.variables[after], strict=True):
                count = int(np.searchsorted(self.starts[before], start - periods, side="right"))
                if count < len(self.starts[before]):
                    earlier = self.variables[before][count - 1] if count else 0
                    rows[number, names[before], names[after], start + 1] = started <= earlier
        add_rows(self.model, "precedence", rows)

    def _coefficients(self, weights: Floats) -> Floats:
        return -np.diff(weights, append=0.0)

    def _values(self, task: int, start: int) -> list[bool]:
        return [period >= start for period in self.starts[task]]


def period_limits(schedule: Schedule) -> list[Terms]:
    """Add `limit[rule, name, period]` for every limit. Returns each period's price of excess."""
    model, rows = schedule.model, {}
    penalties: list[Terms] = [[] for _ in range(schedule.rules.periods)]
    model.excess = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals)
    taken: set[tuple[str, str]] = set()
    for limit in schedule.rules.limits:
        name = limit.name
        while (limit.rule, name) in taken:  # the names of groups need not be unique
            name += "'"
        taken.add((limit.rule, name))
        for period, terms in enumerate(schedule.over_time(limit.uses)):
            key, capacity = (limit.rule, name, period + 1), float(limit.capacity[period])
            if not may_exceed(terms, capacity):
                continue
            if limit.penalty is not None:
                terms.append((-1.0, model.excess[key]))
                penalties[period].append((limit.penalty, model.excess[key]))
            rows[key] = linear(terms) <= capacity
    add_rows(model, "limit", rows)
    return penalties
