"""Plain `thermal`: annealing where periods are cheap to price, DPSA on a coarser grid where not."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice

from overhaul.formulations.base import Formulation
from overhaul.formulations.maintenance.incumbent import run_lengths
from overhaul.formulations.thermal.anneal import MOVES_PER_TASK
from overhaul.formulations.thermal.search import Search, conflicts, solve_with
from overhaul.models.thermal.evaluator import ThermalOptions

ONE_GROUP_UP_TO = 6  # tasks, which DPSA then solves exactly
ANNEALING_WORK = 3e6  # tasks x the work of a period, up to which annealing pays
MOST_RUNS = 60  # on each core
ROUGH_POINTS = 256  # in an outage table of the coarser grid


def _improve(search: Search) -> None:
    criterion, control, tasks = search.criterion, search.control, search.rules.tasks
    if tasks <= ONE_GROUP_UP_TO and search.rules.duration.max() <= 8:
        if search.descend(tasks, 0, control).converged:
            search.best.raise_bound(search.best.cost, "dpsa")
    elif tasks * criterion.work(criterion.grid_mw) <= ANNEALING_WORK:
        stage, cores = control.within(0.93 * control.remaining_seconds()), min(control.cores(), 8)
        with ThreadPoolExecutor(cores, "overhaul-anneal") as pool:
            runs = [islice(run_lengths(MOVES_PER_TASK), MOST_RUNS) for _ in range(cores)]
            list(pool.map(lambda number: search.anneal(number, runs[number], stage), range(cores)))
        search.descend(3, 3, control)
    else:
        rough_mw = criterion.grid_mw and max(criterion.grid_mw, criterion.reach_mw / ROUGH_POINTS)
        for size in (1, 2, 3):
            search.descend(size, 2, control, rough_mw)


FORMULATION = Formulation(
    name="thermal",
    summary="Annealing or DPSA, whichever suits the system's size; 60 s by default",
    options=ThermalOptions,
    needs=None,
    solve=partial(solve_with, _improve),
    conflicts=conflicts,
    default_time_limit=60.0,
)
