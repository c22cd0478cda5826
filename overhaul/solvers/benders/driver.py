"""The Benders loop, with accelerations that can each be switched."""

import math
from dataclasses import replace

from overhaul.errors import SolverError
from overhaul.solvers.benders.branching import sample
from overhaul.solvers.benders.geometry import rounded
from overhaul.solvers.benders.problem import TwoStage
from overhaul.solvers.benders.search import STALLED, Search, Solution, Switches
from overhaul.solvers.benders.tree import Tree
from overhaul.solvers.benders.workers import Workers, local_workers
from overhaul.solvers.control import Control, relative_gap
from overhaul.solvers.highs import HighsProgram
from overhaul.solvers.program import Floats

__all__ = ["Solution", "Switches", "solve_benders"]

PULL = 0.5  # how far a stabilised point lies from the master's, towards the centre
PATIENCE = 5  # root rounds without progress before the pull is dropped, or the phase ends
START_GAP = 1e-3  # of the heuristic start's MILP


def solve_benders(
    problem: TwoStage,
    switches: Switches,
    workers: Workers,
    control: Control,
    start: Floats | None = None,
) -> Solution:
    """Minimise to within control's gap, or until it stops. `start` must suit the first stage."""
    search = Search(problem, switches, workers, control)
    master, best = search.master, search.best
    if start is not None:
        search.separate(start, "start", whole=True)
    if switches.heuristic_start:
        _heuristic_start(search)
    # Cuts need no bound on the estimates, and an early plan is what a time limit returns.
    while master.level is None and not search.done():
        _integer_round(search)
    if switches.anchor and not search.done():
        master.add_anchor()
    centre, cost = _root_phase(search) if switches.root_phase else (search.core, math.inf)
    if switches.tree and not search.done():
        few = problem.recourse.only(sample(len(problem.recourse)))
        with local_workers(few, control.cores(), lockstep=switches.lockstep) as probes:
            Tree(search, probes if switches.probing else None).explore(centre, cost)
    while not switches.tree and not search.done():
        _integer_round(search)
    best.cuts, best.size = master.cut_count, master.program.size
    best.lower = min(best.lower, best.upper)
    return best


def _heuristic_start(search: Search) -> None:
    """The best plan for the mean scenario."""
    problem, control = search.problem, search.control.quiet()
    program = HighsProgram(problem.deterministic(problem.probability))
    control = control.within(control.remaining_seconds() / 5)
    if program.solve(replace(control, gap=max(control.gap, START_GAP))).has_solution:
        plan = rounded(problem.first, program.values[: search.master.width])
        search.separate(plan, "start", whole=True)


def _bound_by_master(search: Search, control: Control, *, relax: bool) -> bool:
    outcome = search.solve_master(control, relax=relax)
    bound = math.inf if outcome.status == "infeasible" else outcome.bound
    search.best.lower = max(search.best.lower, -math.inf if bound is None else bound)
    return outcome.has_solution


def _root_phase(search: Search) -> tuple[Floats, float]:
    """Cut the LP relaxation by in-out separation. Returns its cheapest point, and that cost."""
    best, centre, pull = search.best, search.core, PULL if search.switches.stabilise else 0.0
    relaxed, stalls, tolerance = math.inf, 0, max(search.control.gap / 3, 1e-6)
    while not search.done():
        before = best.lower
        if not _bound_by_master(search, search.control, relax=True):
            break
        stalls = stalls + 1 if relative_gap(best.lower, before) < tolerance / 20 else 0
        closed = relaxed < math.inf and relative_gap(relaxed, best.lower) <= tolerance
        if closed or stalls >= 2 * PATIENCE or search.done():
            break
        pull = pull if stalls < PATIENCE else 0.0
        point = pull * centre + (1 - pull) * search.master.point
        if (cost := search.separate(point, "root")) < relaxed:
            relaxed, centre = cost, point
    return centre, relaxed


def _integer_round(search: Search) -> None:
    """Solve the master as a MILP, and cut at its plan."""
    best, control, switches = search.best, search.control, search.switches
    # Far from the end, a roughly solved master gives as good a plan to cut at.
    behind = relative_gap(best.upper, best.lower) if best.values is not None else 0.0
    for gap in (max(control.gap / 2, min(behind / 10, 1e-3)), 0.0):
        if not _bound_by_master(search, replace(control, gap=gap), relax=False) or search.done():
            search.log("integer")
            return
        point = search.master.point.copy()
        if search.known_cost(point) is None:
            break
    else:
        # The master is exact at its own optimum: only the solver's tolerances remain.
        if relative_gap(best.upper, best.lower) > control.gap + 1e-6:
            raise SolverError(STALLED)
        best.lower = best.upper
        search.log("integer")
        return
    search.separate(point, "integer", whole=True)
    if switches.stabilise and not (switches.root_phase or switches.tree or search.done()):
        search.core = (search.core + point) / 2
        search.separate(search.core, "integer")
