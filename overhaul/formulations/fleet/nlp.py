"""IPOPT on the overhaul ages, with smooth limits that are tightened in steps, and a repair.

The cost is smooth, but the limits jump as an overhaul moves from one period to the next. So each
date is blurred (see `nlp_model`), and IPOPT gets exact first and second derivatives. The first step
blurs over a few overhauls' lengths, which lets units pass each other. Each later step starts from
the last, with a narrower blur and a tighter tolerance, down to half a period.

A blurred plan can still break a true limit by a few periods. After each step the repair moves such
units to the nearest dates that fit, and the cheapest repaired plan is the result. `details.steps`
gives each step's cost before and after the repair, and how far the repair moved the ages.

The cold start overhauls every unit at its earliest age. The method is local, and gives no bound.
"""

from typing import Any

import numpy as np
from pydantic import Field

from overhaul.formulations.base import Answer, Formulation, Job
from overhaul.formulations.fleet.conflicts import conflicts
from overhaul.formulations.fleet.nlp_model import SmoothLimits, smooth_program
from overhaul.formulations.fleet.plans import Fleet, read_fleet
from overhaul.formulations.maintenance.rules import Floats
from overhaul.models.fleet.case import FleetOptions
from overhaul.models.schema.fields import PositiveCount
from overhaul.solvers.base import ModelSize
from overhaul.solvers.ipopt import Settings, solve_locally

FIRST_WIDTH = 2.5  # of the longest overhaul
LAST_WIDTH = 0.5  # of a period
TOLERANCES = (1.0, 0.05)  # in the first and the last step, in overhauls too many
COST_UNIT = 1e-3  # of a unit's mean cost: about what moving it by a year or two is worth
# Each step starts near its answer, which the default barrier would push it away from.
_SETTINGS: Settings = {
    "mu_strategy": "monotone",
    "mu_init": 1e-2,
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
    "tol": 1e-4,
}


class NlpOptions(FleetOptions):
    steps: PositiveCount = Field(default=7, le=1000)
    """How many times the smooth limits are solved, each narrower than the last."""
    iterations: PositiveCount = Field(default=60, le=1_000_000)
    """The most that IPOPT takes in a step."""


def _steps(fleet: Fleet, count: int) -> list[tuple[float, float]]:
    """Each step's width in years, and its tolerance. A single step is the tightest."""
    if not fleet.periods:
        return [(1.0, TOLERANCES[1])]
    period = fleet.horizon_years / fleet.periods
    widest = FIRST_WIDTH * max(fleet.duration_years.max(), period)
    backwards = np.geomspace((LAST_WIDTH * period, TOLERANCES[1]), (widest, TOLERANCES[0]), count)
    return [(width, tolerance) for width, tolerance in backwards[::-1].tolist()]


def _polished(fleet: Fleet, tau: Floats) -> Floats:
    """The cheapest ages with the same dates."""
    cheapest = fleet.cells.tau[fleet.cells.nearest(tau)]
    return tau if fleet.score(cheapest)[1].any() else cheapest


def _solve(job: Job[NlpOptions]) -> Answer:
    fleet, control = read_fleet(job.instance, job.options), job.control
    lower = np.clip(fleet.cells.low[fleet.cells.first[:-1]], fleet.lower, fleet.upper)
    tau, best, least = lower, None, np.inf
    if job.start is not None:
        tau = fleet.ages_of(job.start)
        if not fleet.score(tau)[1].any():
            best, least = tau, float(fleet.cost_rate(tau).sum())
            control.report(least, stage="start")
    cost_unit = COST_UNIT * float(fleet.cost_rate(fleet.upper).mean()) or 1.0
    settings = {**_SETTINGS, "max_iter": job.options.iterations}
    steps, units, hurried = _steps(fleet, job.options.steps), len(tau), False
    log: list[dict[str, Any]] = []
    for number, (width, tolerance) in enumerate(steps):
        limits = SmoothLimits(fleet, width, tolerance)
        # Alike units at one age would get the same steps, and never part.
        tau = tau + 0.01 * width * np.arange(units) / units
        stage = control.quiet().within(control.remaining_seconds() / (len(steps) - number))
        found = solve_locally(smooth_program(fleet, limits, lower, cost_unit), tau, stage, settings)
        tau, hurried = found.last, hurried or found.outcome.stop_reason == "time_limit"
        entry = {
            "width_years": width,
            "iterations": found.iterations,
            "cost": float(fleet.cost_rate(tau).sum()),
        }
        if (repaired := fleet.repair(tau)) is not None:
            moved, plan = float(np.abs(repaired - tau).mean()), _polished(fleet, repaired)
            cost = float(fleet.cost_rate(plan).sum())
            entry |= {"repaired_cost": cost, "mean_repair_years": moved}
            if cost < least:
                best, least = plan, cost
                control.report(least, stage=f"step {number + 1}")
        log.append(entry)
        if control.stopped():
            break
    return Answer(
        decisions=None if best is None else fleet.decisions(best),
        stop_reason="time_limit" if hurried and not control.stopped() else control.stop_reason(),
        size=ModelSize(units, 0, len(limits), units * len(limits)),
        details={"steps": log},
        notes=["No step's plan could be repaired; try plain fleet."] if best is None else [],
    )


FORMULATION = Formulation(
    name="fleet/nlp",
    summary="IPOPT on smooth limits that are tightened in steps, then a repair",
    options=NlpOptions,
    needs="nlp",
    solve=_solve,
    conflicts=conflicts,
    only_on="ipopt",
    default_time_limit=110,
)
