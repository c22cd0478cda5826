"""The control-limit problem: the expected cost of a policy, and what it does today."""

from typing import Any

import numpy as np

from overhaul.models.control_limit.outcome import ACTIONS, Events, exact_events, simulate
from overhaul.models.control_limit.policies import Policy, ThresholdPolicy, read_policy
from overhaul.models.control_limit.process import FAILED, ControlLimitOptions, missing, read_process
from overhaul.models.problem import Problem
from overhaul.models.result import Decisions, Evaluation
from overhaul.models.schema import Instance

_NORMAL_95 = 1.959964


def _actions_today(policy: Policy, scenario: int) -> dict[str, str]:
    parts = policy.process.parts
    chosen = policy.choose(0, [np.array([part.start]) for part in parts], scenario)
    renewed, preventive = (int(each[0]) for each in chosen)
    actions = {}
    for i, part in enumerate(parts):
        kind = 0 if part.start == FAILED else 1 if preventive >> i & 1 else 2
        actions[part.name] = ACTIONS[kind] if renewed >> i & 1 else "leave"
    return actions


def _now(policy: Policy, notes: list[str]) -> dict[str, str]:
    process = policy.process
    order = np.lexsort((process.outage_cost[0], process.inflow_m3s[0]))
    median = int(order[np.searchsorted(np.cumsum(process.probability[order]), 0.5)])
    actions = _actions_today(policy, median)
    extremes = {
        order[0],
        order[-1],
        process.outage_cost[0].argmin(),
        process.outage_cost[0].argmax(),
    }
    if any(_actions_today(policy, int(scenario)) != actions for scenario in extremes):
        notes.append(
            "What to do now depends on the scenario. It is given for the median inflow, "
            f"{process.inflow_m3s[0, median]:.4g} m3/s; set control_limit.inflow_today_m3s."
        )
    return actions


def _counts(events: Events) -> dict[str, float]:
    totals = events.actions.sum(axis=(0, 2)).tolist()
    return {"outages": float(events.outages.sum()), **dict(zip(ACTIONS, totals, strict=True))}


def _details(policy: Policy, events: Events) -> dict[str, Any]:
    process = policy.process
    details = {
        "unit": process.unit,
        "inflow_m3s": (process.inflow_m3s @ process.probability).tolist(),
        "outage_cost": (process.outage_cost @ process.probability).tolist(),
        "risk_today_per_day": {p.name: float(p.risk_per_day[0, p.start]) for p in process.parts},
        "outage_probability": events.outages.tolist(),
        "event_probability": {
            action: {p.name: events.actions[:, a, i].tolist() for i, p in enumerate(process.parts)}
            for a, action in enumerate(ACTIONS)
        },
    }
    if isinstance(policy, ThresholdPolicy) and policy.plan:
        details["threshold_per_day"] = {
            "preventive": (policy.preventive @ process.probability).tolist(),
            "opportunistic": (policy.opportunistic @ process.probability).tolist(),
        }
    return details


def _evaluate(
    instance: Instance, decisions: Decisions | None, options: ControlLimitOptions
) -> Evaluation:
    process = read_process(instance, options)
    policy, notes = read_policy(process, decisions), list(process.notes)
    sampled, costs = simulate(policy, options.histories, options.sample_seed)
    exact = exact_events(policy)
    events = exact or sampled
    by_kind = events.costs(process)
    objective, mean = sum(by_kind.values()), float(costs.mean())
    margin = _NORMAL_95 * float(costs.std(ddof=1)) / options.histories**0.5
    if not policy.plan:
        notes.append("No policy was given, so only what has failed is renewed.")
    if exact is None:
        notes.append(
            "There are too many states for an exact value. The objective and the counts are means "
            f"of {options.histories:,} histories; the 95% margin of the cost is {margin:,.6g}."
        )
    return Evaluation(
        objective=objective,
        decisions={"now": _now(policy, notes), **policy.plan},
        metrics={
            "cost_per_day": objective / process.days,
            **_counts(events),
            **by_kind,
            "simulated_cost": mean,
            "simulated_cost_low": mean - margin,
            "simulated_cost_high": mean + margin,
        },
        details=_details(policy, events)
        | {"exact": exact is not None, "simulated_counts": _counts(sampled)},
        notes=notes,
    )


PROBLEM = Problem(
    name="control-limit",
    summary="A condition-based policy: which components to renew at each inspection",
    options=ControlLimitOptions,
    missing=missing,
    sense=lambda _: "minimize",
    evaluate=_evaluate,
)
