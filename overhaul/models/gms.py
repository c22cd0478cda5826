"""Generator maintenance scheduling: the problem and its evaluator."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from overhaul.errors import Fault
from overhaul.models.arrays import Floats
from overhaul.models.maintenance import OutagePlan, read_starts
from overhaul.models.problem import Options, Problem, missing_sections, missing_unit_field
from overhaul.models.result import Decisions, Evaluation, Sense
from overhaul.models.schema import Instance


class GmsOptions(Options):
    objective: Literal["reserve_squares", "min_reserve", "cost"] = "reserve_squares"
    """The sum of squared reserves, the least reserve (maximised), or the total cost."""


def _missing(instance: Instance, options: GmsOptions) -> Iterator[Fault]:
    yield from missing_sections(instance, "gms", "horizon", "units", "demand")
    yield from missing_unit_field(instance, "gms", "capacity_mw")
    if options.objective == "cost":
        yield from missing_unit_field(instance, "the cost objective", "marginal_cost_per_mwh")
        if instance.demand is not None and instance.demand.unserved_cost_per_mwh is None:
            yield Fault("missing; the cost objective needs it", "demand.unserved_cost_per_mwh")


def _sense(options: GmsOptions) -> Sense:
    return "maximize" if options.objective == "min_reserve" else "minimize"


def _dispatch(instance: Instance, available_mw: Floats) -> dict[str, float]:
    """Serve the load from the cheapest unit up. No unit runs at more than lost load costs."""
    unserved_price = instance.need_demand().unserved_cost_per_mwh or 0.0
    price = np.array([unit.marginal_cost_per_mwh for unit in instance.units], dtype=float)
    merit = [unit for unit in np.argsort(price) if price[unit] <= unserved_price]
    fuel = unserved_mwh = 0.0
    for period, (load_mw, hours) in enumerate(instance.load_blocks()):
        capacity = available_mw[merit, period][:, None]
        cheaper = np.cumsum(capacity, axis=0) - capacity
        output_mw = np.clip(load_mw - cheaper, 0.0, capacity)
        fuel += float(price[merit] @ output_mw @ hours)
        unserved_mwh += float(np.maximum(load_mw - capacity.sum(), 0.0) @ hours)
    return {
        "dispatch_cost": fuel,
        "unserved_mwh": unserved_mwh,
        "unserved_cost": unserved_mwh * unserved_price,
    }


def _evaluate(instance: Instance, decisions: Decisions | None, options: GmsOptions) -> Evaluation:
    plan = OutagePlan(instance, None if decisions is None else read_starts(instance, decisions))
    found = plan.judge(shortage_priced=options.objective == "cost")
    available_mw = plan.available_mw()
    reserve_mw = available_mw.sum(axis=0) - instance.peaks_mw()
    metrics = {
        "reserve_squares": float(reserve_mw @ reserve_mw),
        "min_reserve_mw": float(reserve_mw.min()),
        "max_mw_out": float(plan.lost_mw.sum(axis=0).max()),
        "maintenance_cost": plan.maintenance_cost(),
        "penalty": found.penalty,
    }
    if options.objective == "reserve_squares":
        objective = metrics["reserve_squares"] + found.penalty
    elif options.objective == "min_reserve":
        objective = metrics["min_reserve_mw"] - found.penalty
    else:
        metrics |= _dispatch(instance, available_mw)
        parts = ("maintenance_cost", "dispatch_cost", "unserved_cost", "penalty")
        objective = sum(metrics[part] for part in parts)
    return Evaluation(
        objective=objective,
        decisions={"starts": plan.starts},
        metrics=metrics,
        violations=found.violations,
        soft_violations=found.soft_violations,
        details={
            "reserve_mw": reserve_mw.tolist(),
            "resource_use": {name: use.tolist() for name, use in plan.resource_use().items()},
        },
        notes=["No plan was given, so no task is under way."] if decisions is None else [],
    )


PROBLEM = Problem(
    name="gms",
    summary="Generator maintenance scheduling: when each outage starts",
    options=GmsOptions,
    missing=_missing,
    sense=_sense,
    evaluate=_evaluate,
)
