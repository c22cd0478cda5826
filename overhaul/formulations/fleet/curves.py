"""Each unit's cost an hour as a function of its overhaul age in years, with its derivatives."""

import math
from collections.abc import Sequence
from functools import cache, cached_property, partial

import numpy as np

from overhaul.formulations.maintenance.rules import Floats
from overhaul.models.fleet.case import SHORTEST_YEARS
from overhaul.models.lifetime import HOURS_PER_YEAR, Law, law_of
from overhaul.models.lifetime.baselines import Piecewise
from overhaul.models.schema.system import Unit

WORN_OUT = 30.0  # a cumulative hazard beyond which an overhaul changes nothing
Part = tuple[Law, int, float, float]  # its law, count, preventive cost and failure cost


class Curve:
    """The cost rate of one kind of unit."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts = parts
        self.worn_out_years = max(float(p[0].age_at(WORN_OUT)) for p in parts) / HOURS_PER_YEAR

    def at(self, years: Floats | float, order: int = 0) -> Floats:
        """The cost an hour (order 0), its slope (1) or its curvature (2), by year of age."""
        hours = np.asarray(years, dtype=float) * HOURS_PER_YEAR
        total = np.zeros(hours.shape)
        for law, count, preventive, failure in self.parts:
            alive, length = law.survival(hours), law.survival_integral(hours)
            extra = failure - preventive
            value = (preventive + extra * law.failure_probability(hours)) / length
            if order:
                hazard = np.where(alive > 0, law.hazard(hours), 0.0)
                value = alive * (extra * hazard - value) / length
            if order == 2:
                rise = np.where(alive > 0, law.hazard_slope(hours), 0.0)
                value = alive * (extra * rise - 2 * value) / length - hazard * value
            total += count * value
        return total * HOURS_PER_YEAR**order

    def reliability(self, years: Floats) -> Floats:
        hours = years * HOURS_PER_YEAR
        hazards = [count * law.cumulative_hazard(hours) for law, count, _, _ in self.parts]
        return np.asarray(np.exp(-np.sum(hazards, axis=0)))

    @cached_property
    def minima(self) -> Floats:
        """Every local minimum. Components that wear at different ages can give several."""
        grids = [np.geomspace(SHORTEST_YEARS, max(self.worn_out_years, 1.0), 400)]
        for law, *_ in self.parts:
            grids.append(law.age_at(np.geomspace(1e-9, WORN_OUT, 400)) / HOURS_PER_YEAR)
            if isinstance(law.baseline, Piecewise):
                kinks = law.baseline.starts / law.load / HOURS_PER_YEAR
                grids += [kinks * (1 - 1e-9), kinks * (1 + 1e-9)]
        grid = np.unique(np.maximum(np.concatenate(grids), SHORTEST_YEARS))
        falls = self.at(grid, 1) < 0
        turns = np.flatnonzero(falls[:-1] & ~falls[1:])
        low, high, rows = grid[turns], grid[turns + 1], np.arange(len(turns))
        for _ in range(7):
            points = np.linspace(low, high, 33, axis=1)
            first_rise = np.maximum((self.at(points, 1) >= 0).argmax(axis=1), 1)
            low, high = points[rows, first_rise - 1], points[rows, first_rise]
        return high

    def best(self, low: float, high: float = math.inf) -> float:
        """The cheapest age in a range; infinite where no finite age beats running to failure."""
        ages = np.array([low, *self.minima[(self.minima > low) & (self.minima < high)], high])
        costs = self.at(ages)
        if math.isinf(high) and costs[-1] <= costs.min() * (1 + 1e-12):
            return math.inf
        return float(ages[costs.argmin()])


def read_curves(units: Sequence[Unit], load_factor: float) -> list[Curve]:
    """One for each unit. Units that are alike share theirs."""
    laws, curve = cache(partial(law_of, load_factor=load_factor)), cache(Curve)
    return [
        curve(
            tuple(
                (laws(c.lifetime), c.count, c.preventive_cost or 0.0, c.failure_cost or 0.0)
                for c in unit.components
            )
        )
        for unit in units
    ]
