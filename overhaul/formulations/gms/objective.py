"""The gms objectives in a Pyomo model, over any schedule's variables."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo

from overhaul.formulations.gms.system import System
from overhaul.formulations.maintenance.block import Expression, Schedule, Terms, add_rows, linear
from overhaul.formulations.maintenance.rules import Floats
from overhaul.solvers.base import PyomoModel

FIRST_TANGENTS = 12  # for each convex cost; more are added where solutions need them


def reserve_balance(schedule: Schedule, system: System) -> None:
    """reserve[t] = capacity - peak - the MW out."""
    model, periods = schedule.model, range(1, system.rules.periods + 1)
    most, room = system.reserve_mw, system.most_lost_mw[:, -1]
    model.reserve = pyo.Var(periods, bounds=lambda _, t: (most[t - 1] - room[t - 1], most[t - 1]))
    out = schedule.under_way(dict(enumerate(system.lost_mw)))
    rows = {t: linear([(1, model.reserve[t]), *out[t - 1]]) == most[t - 1] for t in periods}
    add_rows(model, "reserve_balance", rows)


def least_reserve(model: PyomoModel) -> Expression:
    """min_reserve <= reserve[t]."""
    model.min_reserve = pyo.Var(
        bounds=(None, min(reserve.ub for reserve in model.reserve.values()))
    )
    rows = {t: model.min_reserve <= reserve for t, reserve in model.reserve.items()}
    add_rows(model, "least_reserve", rows)
    return model.min_reserve


def supply_balance(schedule: Schedule, system: System) -> dict[tuple[int, int], Any]:
    """supply[t, k] = supply[t, k - 1] + tier k's capacity - its MW out.

    Tiers whose supply covers the peak whatever is out cost nothing, and are left out.
    """
    model, least = schedule.model, system.supply_mw - system.most_lost_mw
    tiers = system.can_fall_short.sum(axis=1)
    keys = [(t + 1, k + 1) for t, count in enumerate(tiers) for k in range(count)]
    model.supply = pyo.Var(
        keys, bounds=lambda _, t, k: (least[t - 1, k - 1], system.supply_mw[t - 1, k - 1])
    )
    capacity, rows = np.diff(system.supply_mw, prepend=0.0), {}
    for k in range(1, tiers.max() + 1):
        members = np.flatnonzero(system.tier_of == k - 1)
        out = schedule.under_way({int(task): system.lost_mw[task] for task in members})
        for t in (np.flatnonzero(tiers >= k) + 1).tolist():
            cheaper = [(-1, model.supply[t, k - 1])] if k > 1 else []
            terms = [(1, model.supply[t, k]), *cheaper, *out[t - 1]]
            rows[t, k] = linear(terms) == capacity[t - 1, k - 1]
    add_rows(model, "supply_balance", rows)
    return {(t - 1, k - 1): model.supply[t, k] for t, k in keys if system.price_step[k - 1] > 0}


class Tangents:
    """Convex costs held from below by their tangents, so that any bound on the model is valid.

    `convex_cost[t, k]` is the cost divided by its steepest slope, which keeps the rows in MW.
    """

    def __init__(
        self, model: PyomoModel, system: System, arguments: dict[tuple[int, int], Any]
    ) -> None:
        self.model, self.system, self.arguments = model, system, arguments
        is_square = system.objective == "reserve_squares"
        self.shift_mw = system.peak_mw * is_square  # supply = argument + shift
        model.convex_cost = pyo.Var([(t + 1, k + 1) for t, k in arguments], bounds=(0, None))
        model.tangent = pyo.ConstraintList()
        self.lines: dict[tuple[int, int], dict[float, float]] = defaultdict(dict)  # by slope
        self.is_exact = not is_square
        least, most = system.supply_mw - system.most_lost_mw, system.supply_mw
        self.scale = np.ones(most.shape)
        self.terms: list[Terms] = [[] for _ in most]  # each period's cost
        for period in range(len(most)):
            points = self._first_points(period, least[period], most[period])
            slopes = np.abs(system.tier_costs(period, points)[1])
            self.scale[period] = np.maximum(slopes.max(axis=0), 1e-9)
            self._touch(period, points)
        for t, k in arguments:
            self.terms[t].append((self.scale[t, k], model.convex_cost[t + 1, k + 1]))

    def refine(self, supply_mw: Floats | None = None, tolerance: float = 1e-12) -> list[Any]:
        """Add the tangents that these supplies, or the model's own, lack. Returns the new rows."""
        if supply_mw is None:
            supply_mw = self.system.supply_mw.copy()
            for (t, k), argument in self.arguments.items():
                supply_mw[t, k] = argument.value + self.shift_mw[t]
        return [
            row for t, at in enumerate(supply_mw) for row in self._touch(t, at[None], tolerance)
        ]

    def _first_points(self, period: int, least: Floats, most: Floats) -> Floats:
        system = self.system
        if system.objective == "reserve_squares":
            # Good plans stay within a few tasks' MW of the levelled reserve.
            reach = 1.5 * system.lost_mw.max(initial=0.0)
            steps = np.linspace(-1, 1, 2 * FIRST_TANGENTS + 1)
            level = system.level_reserve_mw[period] + system.peak_mw[period]
            return np.asarray(
                np.clip(level + reach * (steps * np.abs(steps))[:, None], least, most)
            )
        levels = np.unique(system.load.level_mw[period])
        if len(levels) > FIRST_TANGENTS:
            self.is_exact = False
            return np.linspace(least, np.minimum(most, levels[-1]), FIRST_TANGENTS, endpoint=False)
        # One point inside each linear piece; a padding level of 0 only repeats a point.
        return np.asarray(
            np.clip((levels - np.diff(levels, prepend=0.0) / 2)[:, None], least, most)
        )

    def _touch(self, period: int, points: Floats, tolerance: float = 1e-12) -> list[Any]:
        costs, slopes = self.system.tier_costs(period, points)
        rows = []
        for tier in range(points.shape[1]):
            if (period, tier) not in self.arguments:
                continue
            lines, scale = self.lines[period, tier], self.scale[period, tier]
            convex_cost = self.model.convex_cost[period + 1, tier + 1]
            for point, cost, slope in zip(
                points[:, tier], costs[:, tier], slopes[:, tier], strict=True
            ):
                at = point - self.shift_mw[period]
                held = max([0.0, *(base + rate * at for rate, base in lines.items())])
                if slope not in lines and cost - held > tolerance * cost:
                    lines[slope] = cost - slope * at
                    body = linear(
                        [(1, convex_cost), (-slope / scale, self.arguments[period, tier])]
                    )
                    rows.append(self.model.tangent.add(body >= lines[slope] / scale))
        return rows
