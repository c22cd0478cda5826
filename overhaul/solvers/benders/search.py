"""What every phase of a Benders run shares: the master, the workers and the two bounds."""

import math
import time
from dataclasses import dataclass, field

from overhaul.solvers.base import ModelSize, Outcome
from overhaul.solvers.benders.geometry import core_point
from overhaul.solvers.benders.master import Master
from overhaul.solvers.benders.problem import TwoStage
from overhaul.solvers.benders.subproblems import EXACT, NUDGE, Request
from overhaul.solvers.benders.workers import Workers
from overhaul.solvers.control import Control, magnitude, relative_gap
from overhaul.solvers.program import Floats

STALLED = "Benders stalled: the cuts are too inexact to close the gap"


@dataclass(frozen=True)
class Switches:
    groups: int  # cuts a round: 1 is the single cut, the number of scenarios the multi-cut
    root_phase: bool
    stabilise: bool
    pareto: bool
    anchor: bool
    heuristic_start: bool
    tree: bool = True
    probing: bool = True
    rounding: bool = True
    lockstep: bool = False


@dataclass(frozen=True)
class Iteration:
    phase: str  # start, root, node or integer
    seconds: float
    lower: float
    upper: float


@dataclass
class Solution:
    """`values` are the best first stage's. An infinite `lower` proves that there is none."""

    values: Floats | None = None
    upper: float = math.inf
    lower: float = -math.inf
    log: list[Iteration] = field(default_factory=list)
    cuts: int = 0
    nodes: int = 0
    feasibility_rounds: int = 0
    master_seconds: float = 0.0
    subproblem_seconds: float = 0.0
    probing_seconds: float = 0.0
    size: ModelSize | None = None


class Search:
    def __init__(
        self, problem: TwoStage, switches: Switches, workers: Workers, control: Control
    ) -> None:
        self.problem, self.switches = problem, switches
        self.workers, self.control = workers, control
        self.master, self.best = Master(problem, switches.groups), Solution()
        self.core = core_point(problem, control)
        self.rough_gap = min(max(control.gap / 100, EXACT), 1e-6)  # serves between whole plans
        self._costs: dict[bytes, float] = {}

    def done(self) -> bool:
        best = self.best
        if best.lower >= best.upper or self.control.stopped():
            return True
        return best.values is not None and relative_gap(best.upper, best.lower) <= self.control.gap

    def cutoff(self) -> float:
        """A node with this bound cannot beat the best plan by more than the gap."""
        upper = self.best.upper
        return upper - 0.999 * self.control.gap * magnitude(upper) if upper < math.inf else upper

    def known_cost(self, plan: Floats) -> float | None:
        """None where the plan has not been tried."""
        return self._costs.get(_key(plan))

    def solve_master(self, control: Control, *, relax: bool, enough: float = math.inf) -> Outcome:
        began, start = time.monotonic(), None if relax else self.best.values
        outcome = self.master.solve(control, relax=relax, start=start, enough=enough)
        self.best.master_seconds += time.monotonic() - began
        return outcome

    def separate(self, point: Floats, phase: str, *, whole: bool = False) -> float:
        """Add the cuts at a first-stage point, and return its cost. `whole` marks a real plan."""
        problem, best, began = self.problem, self.best, time.monotonic()
        core = self.core[problem.links] if self.switches.pareto else None
        if core is not None and not whole:
            # Only a plan needs its exact cost: elsewhere the nudged point alone is solved.
            point, core = point + NUDGE * (self.core - point), None
        request = Request(point[problem.links], core, EXACT if whole else self.rough_gap)
        cuts = self.workers(request, self.control)
        best.subproblem_seconds += time.monotonic() - began
        if cuts is None:
            return math.inf
        self.master.add(cuts)
        cost = problem.cost(point, cuts.cost)
        best.feasibility_rounds += math.isinf(cost)
        if whole:
            self._costs[_key(point)] = cost
            if cost < best.upper:
                best.values, best.upper = point.copy(), cost
        self.log(phase)
        return cost

    def log(self, phase: str) -> None:
        upper = self.best.upper
        lower = min(self.best.lower, upper)
        self.best.log.append(Iteration(phase, time.monotonic() - self.control.began, lower, upper))
        objective, bound = (value if math.isfinite(value) else None for value in (upper, lower))
        self.control.report(objective, bound, f"{phase} {len(self.best.log)}")


def _key(plan: Floats) -> bytes:
    return (plan.round(6) + 0.0).tobytes()  # adding 0.0 turns -0.0 into 0.0
