"""Made-up maintenance seasons on the synthetic cascade, with uncertain inflows and prices."""

from datetime import timedelta
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from overhaul.instances.generators import cascade, nordic
from overhaul.models.schema import Instance
from overhaul.models.schema.fields import Count, Integer, Section

YEARS_AVERAGED = 20  # of the hourly generators, for the seasons' mean inflows and prices
BLOCKS = [
    {"name": "peak", "share": 0.25, "price_factor": 1.25},
    {"name": "shoulder", "share": 0.4, "price_factor": 1.02},
    {"name": "night", "share": 0.35, "price_factor": 0.8},
]


class Settings(Section):
    """Outages on a synthetic cascade: 13 units over 52 weeks, or its upper part over 15 days."""

    size: Literal["small", "large"] = "small"
    scenarios: Annotated[Integer, Field(ge=1, le=10_000)] = 10
    seed: Count = 0


def generate(settings: Settings) -> Instance:
    rng, is_large = np.random.default_rng(settings.seed), settings.size == "large"
    first_week, periods, step_hours = (0, 52, 168) if is_large else (39, 15, 24)
    edges_hours = 168 * first_week + step_hours * np.arange(periods + 1.0)
    years = range(YEARS_AVERAGED)
    prices = np.mean([nordic.prices_per_mwh(rng, edges_hours) for _ in years], axis=0)
    inflows = np.mean([cascade.inflows_m3s(rng, edges_hours) for _ in years], axis=0)
    data, values = cascade.watercourse(), cascade.water_values_per_mm3(0.9 * float(prices.mean()))
    for reservoir, inflow in zip(data["reservoirs"], inflows, strict=True):
        reservoir["inflow_m3s"] = inflow.round(2).tolist()
        reservoir["water_value_per_mm3"] = values[reservoir["name"]]
    if not is_large:
        data = _upper_part(data)
    data |= _overhauls(data["units"], rng) if is_large else _inspections(data["units"], rng)
    data |= {
        "name": "coordination-random:" + ",".join(f"{key}={value}" for key, value in settings),
        "description": f"{len(data['tasks'])} outages in {len(data['plants'])} synthetic hydro "
        f"plants, over {periods} {'weeks' if is_large else 'days'} "
        f"and {settings.scenarios} scenarios",
        "source": "Made up by the coordination-random generator.",
        "synthetic": True,
        "horizon": {
            "periods": periods,
            "step_hours": step_hours,
            "start": cascade.FIRST_MONDAY + timedelta(weeks=first_week),
        },
        "market": {"price_per_mwh": prices.round(2).tolist()},
        "blocks": BLOCKS,
        "scenario_generator": {"count": settings.scenarios, "seed": settings.seed},
    }
    return Instance.model_validate(data)


def _upper_part(data: dict[str, Any]) -> dict[str, Any]:
    """Plants P1 to P4, and the reservoir that they drain to."""
    lakes = {r["name"]: r for r in data["reservoirs"][:7]}
    lakes["R7"]["spillway"] = {}
    sources = list(lakes)[:6]
    plants = {plant["name"]: plant for plant in data["plants"] if plant["source"] in sources}
    return {
        "reservoirs": list(lakes.values()),
        "plants": list(plants.values()),
        "units": [unit for unit in data["units"] if unit["hydro"]["plant"] in plants],
        "gates": [gate for gate in data["gates"] if gate["source"] in sources],
    }


def _inspections(units: list[dict[str, Any]], rng: np.random.Generator) -> dict[str, Any]:
    """One short job for each unit. Starting at a weekend costs overtime."""
    overtime = np.where(np.arange(15) % 7 >= 5, 1.3, 1.0)
    tasks = []
    for unit in units:
        days = int(rng.integers(2, 5))
        tasks.append(
            {
                "name": f"{unit['name']}-inspection",
                "unit": unit["name"],
                "duration": days,
                "uses": {"crew": [4] + [3] * (days - 1)},
                "cost": (2500 * days * overtime).tolist(),
            }
        )
    return {"tasks": tasks, "resources": [{"name": "crew", "capacity": 10}]}


def _overhauls(units: list[dict[str, Any]], rng: np.random.Generator) -> dict[str, Any]:
    """An overhaul for each unit, and for the five largest a later test run. Winter work is dear."""
    winter = 1.1 + 0.1 * np.cos(2 * np.pi * np.arange(52) / 52)
    tasks, precedences = [], []
    largest = sorted(units, key=lambda unit: -unit["capacity_mw"])[:5]
    for unit in units:
        weeks, earliest = int(rng.integers(2, 5)), int(rng.integers(4, 36))
        overhaul = {
            "name": f"{unit['name']}-overhaul",
            "unit": unit["name"],
            "duration": weeks,
            "earliest_start": earliest,
            "latest_start": earliest + 9,
            "uses": {"crew": [6] + [4] * (weeks - 1), "crane": [1] + [0] * (weeks - 2) + [1]},
            "cost": (400 * weeks * unit["capacity_mw"] * winter).round(-1).tolist(),
        }
        tasks.append(overhaul)
        if unit in largest:
            test = f"{unit['name']}-test"
            tasks.append(
                {
                    "name": test,
                    "unit": unit["name"],
                    "duration": 1,
                    "uses": {"crew": 3},
                    "cost": 8000,
                }
            )
            precedences.append(
                {"before": overhaul["name"], "after": test, "min_lag": 2, "max_lag": 6}
            )
    resources = [{"name": "crew", "capacity": 14}, {"name": "crane", "capacity": 2}]
    return {"tasks": tasks, "precedences": precedences, "resources": resources}
