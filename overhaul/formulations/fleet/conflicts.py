"""Why a fleet has no plan, in the planner's words.

An overhaul after the horizon binds nothing. So only a latest start, the disbursement, or a limit
that fails with nothing overhauled can leave a fleet without a plan.
"""

from dataclasses import replace

import numpy as np

from overhaul.formulations.base import Answer, Job
from overhaul.formulations.fleet.plans import Fleet, read_fleet
from overhaul.formulations.maintenance.rules import Floats
from overhaul.models.fleet.case import FleetOptions
from overhaul.models.lifetime import HOURS_PER_YEAR
from overhaul.models.problem import OptionsT, get_problem
from overhaul.models.result import Violation
from overhaul.models.schema import Instance

PROVED_BREACH = 1e-7


def conflicts(instance: Instance, options: FleetOptions) -> list[Violation]:
    """The reasons that show without a solver."""
    fleet = read_fleet(instance, options)
    idle = get_problem("fleet").evaluate(instance, None, options).violations
    found = [
        each.model_copy(update={"message": f"even with no overhaul, {each.message}"})
        for each in idle
        if each.rule != "disbursement"
    ]
    for unit in np.flatnonzero(np.isfinite(fleet.latest)):
        name, age, lower = fleet.names[unit], fleet.age[unit], fleet.lower[unit]
        first, last = np.searchsorted(fleet.edges, [lower - age, fleet.latest[unit] - age], "right")
        if (early := lower - fleet.latest[unit]) > 0:
            words = (
                f"{name} must start its overhaul by period {last}, at the age of "
                f"{fleet.latest[unit]:.4g} years, but may not be overhauled before {lower:.4g}"
            )
        elif fleet.closed[unit].any() and fleet.cells.first[unit] == fleet.cells.first[unit + 1]:
            words = (
                f"{name} must start its overhaul in periods {first} to {last}, but each such "
                "age puts an overhaul in a forbidden period or a fixed outage"
            )
        else:
            continue
        amount = float(early) if early > 0 else 1.0
        found.append(Violation(rule="window", object=name, amount=amount, message=words))
    if found or np.isinf(fleet.max_cost_rate):
        return found
    ranges = zip(fleet.curves, fleet.lower, fleet.latest, strict=True)
    return over_disbursement(fleet, sum(float(c.at(c.best(a, b))) for c, a, b in ranges))


def over_disbursement(fleet: Fleet, bound: float) -> list[Violation]:
    if bound <= fleet.max_cost_rate:
        return []
    least, most = bound * HOURS_PER_YEAR, fleet.max_cost_rate * HOURS_PER_YEAR
    words = f"every plan costs at least {least:,.8g} a year; max_disbursement is {most:,.8g}"
    return [Violation(rule="disbursement", object="fleet", amount=least - most, message=words)]


def any_plan(job: Job[OptionsT], fleet: Fleet) -> Floats | Answer:
    """A plan that keeps the limits of each period and year; or the answer that there is none."""
    from overhaul.formulations.fleet.milp import cell_model  # `overhaul check` needs no Pyomo

    cells = fleet.cells
    cells = cells.only(np.isfinite(fleet.latest)[cells.unit] | (np.diff(cells.first_start) == 0))
    schedule = cell_model(fleet, cells, elastic=True)
    outcome = job.solver.open(schedule.model).solve(replace(job.control.quiet(), gap=0.0))
    if not outcome.has_solution:
        return Answer(stop_reason=outcome.stop_reason)
    tau = cells.tau[schedule.chosen()]
    nearest = fleet.decisions(tau)
    judged = get_problem("fleet").evaluate(job.instance, nearest, job.options)
    if not (breaches := [each for each in judged.violations if each.rule != "disbursement"]):
        return tau
    if (outcome.bound or 0.0) <= PROVED_BREACH:
        return Answer(stop_reason=outcome.stop_reason)
    note = (
        "The overhauls that have a latest start do not all fit. "
        "The conflicts are those of the nearest plan found."
    )
    return Answer(
        infeasible=True, conflicts=breaches, details={"nearest_plan": nearest}, notes=[note]
    )


def within_disbursement(fleet: Fleet, answer: Answer, cost: float) -> Answer:
    """The disbursement is a limit on the objective itself, so it is checked last."""
    if answer.bound is not None and (found := over_disbursement(fleet, answer.bound)):
        return replace(answer, decisions=None, infeasible=True, conflicts=found)
    if answer.decisions is None or cost <= fleet.max_cost_rate:
        return answer
    note = (
        f"The best plan found costs {cost * HOURS_PER_YEAR:,.8g} a year, above max_disbursement. "
        "It is not proved that every plan does."
    )
    details = answer.details | {"nearest_plan": answer.decisions}
    return replace(answer, decisions=None, details=details, notes=[*answer.notes, note])
