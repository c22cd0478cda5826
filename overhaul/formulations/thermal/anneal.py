"""The annealing search of `gms`, on the probabilistic criterion."""

from functools import partial
from itertools import repeat

from overhaul.formulations.base import Formulation
from overhaul.formulations.thermal.search import Search, conflicts, solve_with
from overhaul.models.schema.fields import PositiveCount
from overhaul.models.thermal.evaluator import ThermalOptions

MOVES_PER_TASK = 150_000


class AnnealOptions(ThermalOptions):
    runs: PositiveCount = 8
    """How many times to cool from a fresh start."""
    moves_per_task: PositiveCount = MOVES_PER_TASK
    """The length of each run. A run cools quicker where the time limit asks for it."""


def _improve(search: Search) -> None:
    job = search.job
    lengths = repeat(job.options.moves_per_task, job.options.runs)
    search.anneal(0, lengths, search.control, None if job.start is None else search.starts)


FORMULATION = Formulation(
    name="thermal/anneal",
    summary="Compiled annealing that remembers the periods it has priced; 60 s by default",
    options=AnnealOptions,
    needs=None,
    solve=partial(solve_with, _improve),
    conflicts=conflicts,
    default_time_limit=60.0,
)
