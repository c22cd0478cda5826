"""A share of the scenarios, and their cuts at a point."""

import threading
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from overhaul.solvers.benders.problem import Cuts, Recourse
from overhaul.solvers.benders.simplex import Simplex
from overhaul.solvers.control import Control
from overhaul.solvers.program import Floats

if TYPE_CHECKING:
    from overhaul.solvers.benders.lockstep.method import Lockstep

NUDGE = 1e-3  # how far towards the core a point moves, to choose among its equally tight cuts
EXACT = 1e-8  # relative
LEAST_WORK = 250_000  # entries in all scenarios; with fewer, simplex ends before Numba has loaded
MOST_ENTRIES = 1_500_000  # in one scenario; with more, the factors take gigabytes


def suits_lockstep(recourse: Recourse) -> bool:
    entries, count = recourse.program.size.nonzeros, len(recourse)
    return count >= 4 and entries * count >= LEAST_WORK and entries <= MOST_ENTRIES


class Request(NamedTuple):
    point: Floats  # the links' values
    core: Floats | None = None  # asks for the cuts that are highest here: Pareto-optimal ones
    gap: float = EXACT  # how far, as a share of a cost, it and its cut may miss at the point


class Subproblems:
    """With `lockstep`, simplex takes only the scenarios that the interior point method leaves."""

    def __init__(self, recourse: Recourse, lockstep: bool = False) -> None:
        self.recourse, self.lockstep, self._lock = recourse, lockstep, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        # A solver does not travel: the new home rebuilds it.
        return Subproblems, (self.recourse, self.lockstep)

    def cuts(self, request: Request, control: Control) -> Cuts | None:
        """Every scenario's cut at the point; None where the run is stopped first."""
        (point, core, gap), control = request, replace(control, threads=1, progress=None)
        with self._lock:
            cuts = self._at(point, gap, control)
            if cuts is None or core is None or not cuts.feasible.all():
                return cuts
            if nudged := self._at(point + NUDGE * (core - point), gap, control):
                lost = cuts.constant - nudged.constant + (cuts.slope - nudged.slope) @ point
                tight = nudged.feasible & (lost <= gap * np.abs(cuts.cost))
                cuts.constant[tight], cuts.slope[tight] = (
                    nudged.constant[tight],
                    nudged.slope[tight],
                )
        return cuts

    def _at(self, point: Floats, gap: float, control: Control) -> Cuts | None:
        count = len(self.recourse)
        cuts = (
            self._interior.cuts(point, gap, control)
            if self.lockstep
            else Cuts(np.full(count, np.nan), np.zeros(count), np.zeros((count, len(point))))
        )
        if cuts is None:
            return None
        for scenario in np.flatnonzero(np.isnan(cuts.cost)).tolist():
            if (cut := self._simplex.cut(scenario, point, control)) is None:
                return None
            cuts.cost[scenario], cuts.constant[scenario], cuts.slope[scenario] = cut
        return cuts

    @cached_property
    def _simplex(self) -> Simplex:
        return Simplex(self.recourse)

    @cached_property
    def _interior(self) -> "Lockstep":
        from overhaul.solvers.benders.lockstep.method import Lockstep  # loads Numba

        return Lockstep(self.recourse)
