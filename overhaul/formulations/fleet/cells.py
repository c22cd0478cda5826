"""The finitely many ways in which a unit can be overhauled.

The periods in which a unit's overhauls start are piecewise constant in its overhaul age. A cell
is a range of ages with the same starts. Its cost is the least in that range, so a bound over the
cells holds for every real age.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from overhaul.formulations.fleet.curves import Curve
from overhaul.formulations.maintenance.rules import Bools, Floats, Ints
from overhaul.models.fleet.case import EDGE

INSIDE_YEARS = 1e-9  # how far a cell's chosen age stays from its ends


class Cells(NamedTuple):
    """Unit u has the cells first[u] to first[u + 1] - 1, by rising age."""

    first: Ints  # [unit + 1]
    tau: Floats  # [cell]: the age to choose in it
    cost: Floats  # [cell]
    low: Floats  # [cell]: its ends
    high: Floats
    first_start: Ints  # [cell + 1], into `start`
    start: Ints  # the periods in which its overhauls start

    @property
    def unit(self) -> Ints:
        """[cell]"""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    def starts_of(self, cell: int) -> Ints:
        return self.start[self.first_start[cell] : self.first_start[cell + 1]]

    def only(self, keep: Bools) -> "Cells":
        counts = np.diff(self.first_start)
        return Cells(
            np.append(0, np.cumsum(keep))[self.first],
            self.tau[keep],
            self.cost[keep],
            self.low[keep],
            self.high[keep],
            np.append(0, np.cumsum(counts[keep])),
            self.start[np.repeat(keep, counts)],
        )

    def nearest(self, tau: Floats) -> Ints:
        """Each unit's cell that holds that age, or else the closest."""
        wanted = np.minimum(tau, 1e100)[self.unit]
        distance = np.maximum(self.low - wanted, wanted - self.high)
        return self.cheapest(np.where(wanted > 1e99, -self.low, distance))

    def cheapest(self, values: Floats) -> Ints:
        """Each unit's cell of least value."""
        spans = zip(self.first[:-1], self.first[1:], strict=True)
        return np.array([a + values[a:b].argmin() for a, b in spans], dtype=np.int64)


def unit_cells(
    curve: Curve, age: float, low: float, high: float, edges: Floats, open_starts: Bools
) -> Cells:
    """The cells of the ages from `low` to `high`, without those that use a closed period."""
    if low > high:
        none = np.zeros(0)
        return Cells(np.zeros(2, int), none, none, none, none, np.zeros(1, int), np.zeros(0, int))
    cycles = np.arange(1, (edges[-1] + age) // low + 2)
    turns = ((edges + age) / cycles[:, None] / EDGE).ravel()
    ends = np.concatenate(([low], np.sort(turns[(turns > low) & (turns < high)]), [high]))
    real = np.diff(ends) > 1e-14 * ends[:-1]  # two overhauls can change period at the same age
    real[-1] |= not real.any()
    lows, highs = ends[:-1][real], ends[1:][real]
    margin = np.minimum((highs - lows) / 2, INSIDE_YEARS)
    at_ends = curve.at(ends)
    left, right = at_ends[:-1][real], at_ends[1:][real]
    cost = np.minimum(left, right)
    tau = np.where(left <= right, np.where(lows == low, low, lows + margin), highs - margin)
    for minimum in curve.minima[(curve.minima > lows[0]) & (curve.minima < high)]:
        cell, value = np.searchsorted(lows, minimum) - 1, float(curve.at(minimum))
        if value < cost[cell]:
            cost[cell] = value
            tau[cell] = np.clip(minimum, lows[cell] + margin[cell], highs[cell] - margin[cell])
    if math.isinf(high) and math.isinf(curve.best(lows[-1])):
        tau[-1] = math.inf
    due = (lows + margin)[:, None] * cycles * EDGE - age
    starts = np.maximum(np.searchsorted(edges, due, side="right") - 1, 0)
    inside = starts < len(edges) - 1
    pointers = np.append(0, np.cumsum(inside.sum(axis=1)))
    cells = Cells(np.array([0, len(tau)]), tau, cost, lows, highs, pointers, starts[inside])
    return cells.only(np.append(open_starts, True)[starts].all(axis=1))


def joined(parts: Sequence[Cells]) -> Cells:
    counts = np.concatenate([np.diff(part.first_start) for part in parts])
    return Cells(
        np.cumsum([0, *(len(part.tau) for part in parts)]),
        np.concatenate([part.tau for part in parts]),
        np.concatenate([part.cost for part in parts]),
        np.concatenate([part.low for part in parts]),
        np.concatenate([part.high for part in parts]),
        np.append(0, np.cumsum(counts)),
        np.concatenate([part.start for part in parts]),
    )
