"""A MILP over overhaul dates on a grid, with a bound that holds for every real age."""

import math
from dataclasses import replace

import numpy as np

from overhaul.errors import InputError
from overhaul.formulations.base import Algebraic, Answer, Formulation, Job
from overhaul.formulations.fleet.cells import Cells
from overhaul.formulations.fleet.conflicts import any_plan, conflicts, within_disbursement
from overhaul.formulations.fleet.milp import cell_model, first_starts
from overhaul.formulations.fleet.plans import Fleet, read_fleet
from overhaul.formulations.fleet.prices import ascend
from overhaul.models.fleet.case import FleetOptions
from overhaul.models.result import Decisions
from overhaul.models.schema.fields import PositiveCount
from overhaul.solvers.base import takes_starts
from overhaul.solvers.control import Control

CELLS_PER_UNIT = 150  # what the default grid aims to stay under, on average
SMALL_MODEL = 3000  # cells
PRICING_STEPS = 3000
MOST_NONZEROS = 6e6  # more would take gigabytes


class GridOptions(FleetOptions):
    grid: PositiveCount | None = None
    """First overhauls start every so many periods; 1 is exact. By default, as the size allows."""
    relax: bool = False
    """Solve the continuous relaxation, for its bound alone."""


def default_grid(fleet: Fleet) -> int:
    """A step that keeps the model small, and wastes little between back-to-back overhauls."""
    finest = math.ceil(len(fleet.cells.cost) / max(CELLS_PER_UNIT * len(fleet.names), SMALL_MODEL))
    return min(range(finest, 2 * finest), key=lambda step: (-fleet.duration % step).sum())


def on_grid(fleet: Fleet, grid: int) -> Cells:
    cells = fleet.cells
    starts = first_starts(cells, fleet.periods)
    keep = (starts % grid == 0) | (starts == fleet.periods)
    missed = np.bincount(cells.unit, keep, len(fleet.names)) == 0  # a window between two points
    return cells.only(keep | missed[cells.unit])


def build(job: Job[GridOptions]) -> Algebraic:
    fleet = read_fleet(job.instance, job.options)
    if (np.diff(fleet.cells.first) == 0).any() or (fleet.packed.capacity < -1e-6).any():
        reasons = "; ".join(each.message for each in conflicts(job.instance, job.options))
        raise InputError(f"there is no model to build: {reasons}")
    grid = job.options.grid or default_grid(fleet)
    cells = on_grid(fleet, grid)
    rows = np.diff(fleet.packed.first_entry) * np.ceil(fleet.duration / grid)
    if (nonzeros := np.diff(cells.first_start) @ rows[cells.unit]) > MOST_NONZEROS:
        raise InputError(
            f"a grid of {grid} gives a model of about {nonzeros:,.0f} nonzeros; expected at most "
            f"{MOST_NONZEROS:,.0f}. Take a larger grid, or plain fleet, which uses every period"
        )
    exact, schedule = len(cells.cost) == len(fleet.cells.cost), cell_model(fleet, cells)

    def priced_bound(control: Control) -> float:
        every = fleet.cells
        greedy = fleet.placed(every, np.argsort(fleet.latest - fleet.age), every.cost)
        ceiling = every.cost[every.cheapest(-every.cost) if greedy is None else greedy].sum()
        stage = control.within(control.remaining_seconds() / 3)
        return ascend(fleet, every, float(ceiling), PRICING_STEPS, stage).bound

    def solve(control: Control, start: Decisions | None) -> Answer:
        bound = None if exact else priced_bound(control)
        control.report(bound=bound, stage="prices")
        session, relax = job.solver.open(schedule.model), job.options.relax
        if start is not None:
            schedule.set_values(cells.nearest(fleet.ages_of(start)))
        elif (greedy := fleet.placed(cells, np.argsort(fleet.latest), cells.cost)) is not None:
            schedule.set_values(greedy)
        # The solver's figures are not the problem's on a grid, or with a scaled objective.
        run = control if exact and schedule.scale == 1 else control.quiet()
        outcome = session.solve(run, warm_start=takes_starts(job.solver), relax=relax)
        relaxed = relax and outcome.status == "optimal"
        own_bound = schedule.cost_rate(outcome.objective if relaxed else outcome.bound)
        answer = Answer(
            bound=own_bound if exact else bound,
            model_bound=own_bound,
            stop_reason="relaxation" if relaxed else outcome.stop_reason,
            size=session.size,
            nodes=outcome.nodes,
            details={"grid": grid},
        )
        if outcome.status == "infeasible":
            found = any_plan(replace(job, control=control), fleet)
            if isinstance(found, Answer) and found.infeasible:
                return found
            note = "The constraints that were added leave no plan."
            note = note if exact else f"No plan fits a grid of {grid} periods; try grid=1."
            return replace(answer, infeasible=exact, notes=[note])
        if relax or not outcome.has_solution:
            return within_disbursement(fleet, answer, math.inf)
        plan = schedule.chosen()
        cost = float(cells.cost[plan].sum())
        control.report(cost, answer.bound, "milp")
        answer = replace(answer, decisions=fleet.decisions(cells.tau[plan]), model_objective=cost)
        return within_disbursement(fleet, answer, cost)

    caveats = [
        "" if exact else f"First overhauls start every {grid} periods, so its optimum is no bound.",
        "" if math.isinf(fleet.max_cost_rate) else "The disbursement is checked after the solve.",
        "" if schedule.scale == 1 else f"The objective is the cost rate times {schedule.scale:g}.",
    ]
    return Algebraic(schedule.model, solve, " ".join(filter(None, caveats)))


FORMULATION = Formulation(
    name="fleet/time-indexed",
    summary="MILP over overhaul dates on a grid, with a bound that is valid for any age",
    options=GridOptions,
    needs="milp",
    build=build,
    conflicts=conflicts,
    default_time_limit=60,
)
