"""The Benders loop, with accelerations that can each be switched."""

import math
import time
from dataclasses import dataclass, field, replace

import numpy as np

from overhaul.errors import SolverError
from overhaul.solvers.base import ModelSize
from overhaul.solvers.benders.master import Master
from overhaul.solvers.benders.problem import TwoStage
from overhaul.solvers.benders.subproblems import Request
from overhaul.solvers.benders.workers import Workers
from overhaul.solvers.control import Control, relative_gap
from overhaul.solvers.highs import HighsProgram
from overhaul.solvers.program import Floats

PULL = 0.5  # how far a stabilised point lies from the master's, towards the centre
PATIENCE = 5  # root rounds without progress before the pull is dropped, or the phase ends
START_GAP = 1e-3  # of the heuristic start's MILP


@dataclass(frozen=True)
class Switches:
    groups: int  # cuts a round: 1 is the single cut, the number of scenarios the multi-cut
    root_phase: bool
    stabilise: bool
    pareto: bool
    anchor: bool
    heuristic_start: bool


@dataclass(frozen=True)
class Iteration:
    phase: str  # start, root or integer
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
    feasibility_rounds: int = 0
    master_seconds: float = 0.0
    subproblem_seconds: float = 0.0
    size: ModelSize | None = None


def solve_benders(
    problem: TwoStage,
    switches: Switches,
    workers: Workers,
    control: Control,
    start: Floats | None = None,
) -> Solution:
    """Minimise to within control's gap, or until it stops. `start` must suit the first stage."""
    run = _Run(problem, switches, workers, control)
    run.solve(start)
    run.best.cuts, run.best.size = run.master.cut_count, run.master.program.size
    run.best.lower = min(run.best.lower, run.best.upper)
    return run.best


class _Run:
    def __init__(
        self, problem: TwoStage, switches: Switches, workers: Workers, control: Control
    ) -> None:
        self.problem, self.switches, self.workers, self.control = (
            problem,
            switches,
            workers,
            control,
        )
        self.master, self.best = Master(problem, switches.groups), Solution()
        self.core = np.zeros(len(problem.first.cost))
        self.tried: set[bytes] = set()

    def solve(self, start: Floats | None) -> None:
        switches = self.switches
        if switches.stabilise or switches.pareto:
            self.core = _core_point(self.problem, self.control)
        if start is not None:
            self._separate(start, "start", whole=True)
        if switches.heuristic_start:
            self._heuristic_start()
        # Cuts need no bound on the estimates, and an early plan is what a time limit returns.
        while self.master.level is None and not self._done():
            self._integer_round()
        if switches.anchor and not self._done():
            self.master.add_anchor()
        if switches.root_phase:
            self._root_phase()
        while not self._done():
            self._integer_round()

    def _done(self) -> bool:
        best = self.best
        if best.lower >= best.upper or self.control.stopped():
            return True
        return best.values is not None and relative_gap(best.upper, best.lower) <= self.control.gap

    def _heuristic_start(self) -> None:
        """The best plan for the mean scenario."""
        program = HighsProgram(self.problem.deterministic(self.problem.probability))
        control = self.control.quiet().within(self.control.remaining_seconds() / 5)
        if program.solve(replace(control, gap=max(control.gap, START_GAP))).has_solution:
            values, whole = program.values[: self.master.width], self.problem.first.integrality
            self._separate(np.where(whole, values.round(), values), "start", whole=True)

    def _solve_master(self, control: Control, *, relax: bool) -> bool:
        began = time.monotonic()
        outcome = self.master.solve(control, relax=relax, start=None if relax else self.best.values)
        self.best.master_seconds += time.monotonic() - began
        bound = math.inf if outcome.status == "infeasible" else outcome.bound
        self.best.lower = max(self.best.lower, -math.inf if bound is None else bound)
        return outcome.has_solution

    def _separate(self, point: Floats, phase: str, *, whole: bool = False) -> float:
        """Add the cuts at a first-stage point, and return its cost. `whole` marks a real plan."""
        problem, best, began = self.problem, self.best, time.monotonic()
        core = self.core[problem.links] if self.switches.pareto else None
        cuts = self.workers(Request(point[problem.links], core), self.control)
        best.subproblem_seconds += time.monotonic() - began
        if cuts is None:
            return math.inf
        self.master.add(cuts)
        cost = problem.cost(point, cuts.cost)
        best.feasibility_rounds += math.isinf(cost)
        if whole:
            self.tried.add(point.round(6).tobytes())
            if cost < best.upper:
                best.values, best.upper = point.copy(), cost
        self._log(phase)
        return cost

    def _log(self, phase: str) -> None:
        upper = self.best.upper
        lower = min(self.best.lower, upper)
        self.best.log.append(Iteration(phase, time.monotonic() - self.control.began, lower, upper))
        shown = (value if math.isfinite(value) else None for value in (upper, lower))
        self.control.report(*shown, stage=f"{phase} {len(self.best.log)}")

    def _root_phase(self) -> None:
        """Cut the LP relaxation, whose rounds are cheap; stabilised by in-out separation."""
        centre, pull = self.core, PULL if self.switches.stabilise else 0.0
        relaxed, stalls, tolerance = math.inf, 0, max(self.control.gap / 3, 1e-7)
        while not self._done():
            before = self.best.lower
            if not self._solve_master(self.control, relax=True):
                return
            stalls = stalls + 1 if relative_gap(self.best.lower, before) < tolerance / 20 else 0
            closed = relaxed < math.inf and relative_gap(relaxed, self.best.lower) <= tolerance
            if closed or stalls >= 2 * PATIENCE or self._done():
                self.master.drop_slack_cuts()
                return
            pull = pull if stalls < PATIENCE else 0.0
            point = pull * centre + (1 - pull) * self.master.point
            if (cost := self._separate(point, "root")) < relaxed:
                relaxed, centre = cost, point

    def _integer_round(self) -> None:
        best, control = self.best, self.control
        # Far from the end, a roughly solved master gives as good a plan to cut at.
        behind = relative_gap(best.upper, best.lower) if best.values is not None else 0.0
        gap = max(control.gap / 2, min(behind / 10, 1e-3))
        for gap in (gap, 0.0):  # noqa: B020
            if not self._solve_master(replace(control, gap=gap), relax=False) or self._done():
                self._log("integer")
                return
            point = self.master.point.copy()
            if point.round(6).tobytes() not in self.tried:
                break
        else:
            # The master is exact at its own optimum: only the solver's tolerances remain.
            if relative_gap(best.upper, best.lower) > control.gap + 1e-6:
                raise SolverError("Benders stalled: the cuts are too inexact to close the gap")
            best.lower = best.upper
            self._log("integer")
            return
        self._separate(point, "integer", whole=True)
        if self.switches.stabilise and not self.switches.root_phase and not self._done():
            self.core = (self.core + point) / 2
            self._separate(self.core, "integer")


def _core_point(problem: TwoStage, control: Control) -> Floats:
    """A point well inside the relaxed first stage: the mean of vertices that move every link."""
    first, links, rng = problem.first, problem.links, np.random.default_rng(control.seed or 0)
    program = HighsProgram(replace(first, cost=np.zeros(len(first.cost)), integer=None))
    lower, span = first.col_lower[links], np.maximum(first.col_upper - first.col_lower, 1e-9)[links]
    vertices, visits = [], np.zeros(len(links))
    for _ in range(40):
        program.set_cost(links, -rng.random(len(links)) / (0.2 + visits) / span)
        if not program.solve(control.quiet()).has_solution:
            break
        vertices.append(program.values)
        visits += (vertices[-1][links] - lower) / span
    return np.mean(vertices, axis=0) if vertices else np.zeros(len(first.cost))
