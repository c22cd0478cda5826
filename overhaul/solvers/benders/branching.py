"""How a node is split.

A ladder is settled in one go, with a child for each rung: a part of it left open would be smeared
over again, and raise no bound. The master's cuts understate what settling it will cost, since they
were made elsewhere; so each ladder is probed once, by solving a few scenarios at its likely rungs.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from overhaul.solvers.benders.geometry import Box, Nearest
from overhaul.solvers.benders.problem import Cuts, Indices
from overhaul.solvers.benders.search import Search
from overhaul.solvers.benders.subproblems import Request
from overhaul.solvers.benders.workers import Workers
from overhaul.solvers.program import Floats

SAMPLE = 8  # scenarios in a probe
PROBED_RUNGS = 2
COMPARED = 3  # ladders whose children are bounded by the master before a split
FOLDS = 6  # closing the whole gap is taken to shrink a subtree by e to this power
WHOLE = 1e-7  # a value this near an integer counts as one
SETTLED = 0.05  # a ladder with less impurity is not worth a probe


def sample(count: int) -> Indices:
    size = min(count, SAMPLE)
    return np.arange(size) * count // size


class Child(NamedTuple):
    bound: float
    box: Box


class _Ladder(NamedTuple):
    number: int
    positions: Indices  # among the integer columns
    shares: Floats  # of each rung in a point; the last is for a ladder that never rises

    @property
    def impurity(self) -> float:
        return float(1 - self.shares @ self.shares)

    def distance(self, share: float) -> float:
        """From the point to the rung with this share, squared. Its mean is the impurity."""
        return 2 * (1 - share) - self.impurity

    def children(self, box: Box) -> list[tuple[float, Box]]:
        """(share, bounds) of each rung that the box allows, the likeliest first."""
        found, at = [], self.positions
        for rung in np.argsort(-self.shares, kind="stable"):
            values = np.arange(len(at)) >= rung
            if np.all((box.lower[at] <= values) & (values <= box.upper[at])):
                found.append((float(self.shares[rung]), box.narrowed(at, values, values)))
        return found


class Branching:
    """Without `probes`, the ladder that is spread most evenly is taken."""

    def __init__(self, search: Search, nearest: Nearest, probes: Workers | None) -> None:
        self.search, self.nearest, self.probes = search, nearest, probes
        self.ladders = [np.searchsorted(nearest.columns, one) for one in search.problem.ladders]
        self.bend: dict[int, float] = {}  # by ladder: the cost of settling it, over the distance

    def fractional(self, point: Floats) -> bool:
        values = point[self.nearest.columns]
        return bool(np.any(np.abs(values - values.round()) > WHOLE))

    def split(self, box: Box, centre: Floats, point: Floats) -> list[Child]:
        """The likeliest child first. `point` is the master's, and fractional.

        It jumps about from cut to cut, so the cheapest point known, `centre`, has the first word.
        """
        if spread := self._spread(box, centre, SETTLED):
            self._probe(box, centre, [one for one in spread if one.number not in self.bend])
        if spread := spread or self._spread(box, point, WHOLE):
            if self.probes is not None and len(spread) > 1:
                return self._least_work(box, spread)
            chosen = max(spread, key=lambda one: one.impurity)
            return [Child(-math.inf, child) for _, child in chosen.children(box)]
        values = point[self.nearest.columns].clip(box.lower, box.upper)
        at = np.abs(values - values.round()).argmax(keepdims=True)
        below = np.minimum(np.floor(values[at]), box.upper[at] - 1)
        halves = box.narrowed(at, box.lower[at], below), box.narrowed(at, below + 1, box.upper[at])
        return [Child(-math.inf, half) for half in halves]

    def _least_work(self, box: Box, ladders: list[_Ladder]) -> list[Child]:
        """A child's bound is taken as the master's plus the probe's rise; its subtree as shrinking
        exponentially with that bound."""
        search, best = self.search, self.search.best
        scale = max((best.upper - best.lower) / FOLDS, 1e-9) if best.upper < math.inf else 1.0
        ladders = sorted(ladders, key=lambda one: -self.bend.get(one.number, 0.0) * one.impurity)
        chosen, least = list[Child](), math.inf
        for ladder in ladders[:COMPARED]:
            children, log_work = [], -math.inf
            for share, child in ladder.children(box):
                search.master.program.set_col_bounds(self.nearest.columns, *child)
                bound = search.solve_master(search.control, relax=True).bound
                children.append(Child(-math.inf if bound is None else bound, child))
                if bound is not None:
                    bound += self.bend.get(ladder.number, 0.0) * ladder.distance(share)
                    log_work = np.logaddexp(log_work, -bound / scale)
                if log_work >= least:
                    break
            else:
                chosen, least = children, log_work
        return chosen

    def _spread(self, box: Box, point: Floats, least: float) -> list[_Ladder]:
        values = point[self.nearest.columns].clip(box.lower, box.upper)
        ladders = (
            _Ladder(number, at, np.diff(values[at], prepend=0.0, append=1.0))
            for number, at in enumerate(self.ladders)
        )
        return [ladder for ladder in ladders if ladder.impurity > least]

    def _probe(self, box: Box, point: Floats, ladders: list[_Ladder]) -> None:
        """Measure the rise above the sample's own tangent: its slopes are not the whole's."""
        if not ladders:
            return
        began, links = time.monotonic(), self.search.problem.links
        if here := self._sampled(point):
            for ladder in ladders:
                likely = [one for one in ladder.children(box)[:PROBED_RUNGS] if one[0] > SETTLED]
                rise = distance = 0.0
                for share, child in likely:
                    moved = self.nearest.within(point, child, self.search.control)
                    if moved is not None and (there := self._sampled(moved)):
                        above = there.cost - here.constant - here.slope @ moved[links]
                        rise += share * float(above.mean())
                        distance += share * ladder.distance(share)
                self.bend[ladder.number] = rise / distance if distance else 0.0
        self.search.best.probing_seconds += time.monotonic() - began

    def _sampled(self, point: Floats) -> Cuts | None:
        """None without probes, or where the run is stopped, or a scenario cannot bear the point."""
        request = Request(point[self.search.problem.links], gap=self.search.rough_gap)
        cuts = self.probes(request, self.search.control) if self.probes else None
        return cuts if cuts and cuts.feasible.all() else None
