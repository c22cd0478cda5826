"""Hydro fleets after Aoudjit, Ouali and Audet (2012), whose units' data are unpublished.

From the paper: the costs, the amortisation ages, the 38 weeks, every limit, and the alternator of
plant C2. The plants' sizes and ages are made up. So are the other hazards, which were fitted to
the paper's tables: 7.71 k$/h at 50 years, a best age near 66, and 9.5 k$/h at the high load.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from overhaul.models.schema import Instance
from overhaul.models.schema.fields import Count, Positive, PositiveCount, Section
from overhaul.models.validation import validate


class _Plant(NamedTuple):
    units: int
    capacity_mw: float
    age_years: float  # of its first unit
    units_a_year: float  # the pace at which the others followed
    bulk: bool
    alternator: tuple[float, float]  # a and b of the hazard a exp(b t), t in hours
    turbine: tuple[float, float]


_PLANTS = (
    _Plant(18, 60, 52.0, 3, False, (1.97e-6, 4.50e-6), (7.22e-7, 5.97e-6)),
    _Plant(16, 140, 44.0, 4, True, (6.1723e-7, 4.811e-6), (1.46e-7, 4.77e-6)),
    _Plant(12, 120, 42.5, 4, False, (1.65e-6, 4.33e-6), (6.17e-7, 5.59e-6)),
    _Plant(20, 180, 41.0, 5, True, (5.52e-7, 4.50e-6), (1.84e-7, 2.95e-6)),
    _Plant(14, 200, 31.0, 5, True, (3.90e-7, 4.47e-6), (1.22e-7, 3.68e-6)),
    _Plant(10, 110, 19.0, 3, False, (1.05e-6, 3.62e-6), (3.31e-7, 3.64e-6)),
)
_EXCITATION = (1.5e-7, 3.5e-6)
_PAPER_UNITS = 90


class Settings(Section):
    """Synthetic hydro fleet over 50 years, with crews and yearly limits in proportion."""

    units: Annotated[PositiveCount, Field(le=1000)] = _PAPER_UNITS
    load_factor: Positive = 1.0
    seed: Count = 0
    """With 0, the first 90 units are those of fleet-90."""


def _component(
    name: str, hazard: tuple[float, float], costs: tuple[float, float], years: int, load: float
) -> dict[str, Any]:
    law = {"law": "gompertz-makeham", "rate_per_hour": hazard[0], "growth_per_hour": hazard[1]}
    return {
        "name": name,
        "lifetime": law | {"load_factor": load},
        "preventive_cost": costs[0],
        "failure_cost": costs[1],
        "amortisation_years": years,
    }


def _varied(plant: _Plant, rng: np.random.Generator) -> _Plant:
    def near(hazard: tuple[float, float]) -> tuple[float, float]:
        rate, growth = np.array(hazard) * rng.lognormal(0, (0.2, 0.08))
        return float(f"{rate:.3g}"), float(f"{growth:.3g}")

    return plant._replace(
        capacity_mw=round(plant.capacity_mw * rng.uniform(0.8, 1.2)),
        age_years=round(plant.age_years + rng.uniform(-4, 4), 1),
        alternator=near(plant.alternator),
        turbine=near(plant.turbine),
    )


def generate(settings: Settings) -> Instance:
    rng, load = np.random.default_rng(settings.seed), settings.load_factor
    share = settings.units / _PAPER_UNITS
    units: list[dict[str, Any]] = []
    tasks, bulk, number = [], [], 0
    resources = [{"name": "crews", "capacity": max(1, round(3 * share))}]
    while len(units) < settings.units:
        plant = _PLANTS[number % len(_PLANTS)]
        if settings.seed or number >= len(_PLANTS):
            plant = _varied(plant, rng)
        number += 1
        components = [
            _component("alternator", plant.alternator, (10e6, 20e6), 50, load),
            _component("turbine", plant.turbine, (8e6, 12e6), 50, load),
            _component("excitation", _EXCITATION, (0.2e6, 0.3e6), 30, load),
        ]
        cranes = f"cranes C{number}"
        resources.append({"name": cranes, "capacity": 2})
        for k in range(min(plant.units, settings.units - len(units))):
            name = f"C{number}-{k + 1:02}"
            age = round(plant.age_years - k / plant.units_a_year, 2)
            size = {"capacity_mw": plant.capacity_mw, "age_years": age}
            units.append({"name": name, **size, "components": components})
            uses = {"crews": 1, cranes: 1}
            tasks.append({"name": name, "unit": name, "duration": 38, "uses": uses})
            bulk += [name] * plant.bulk
    group = {"name": "bulk units", "tasks": bulk, "max_simultaneous": max(1, round(2 * share))}
    suffix = {1.0: "", 1.5: "-high-load"}.get(load, f"-load-{load:g}")
    data = {
        "name": f"fleet-{settings.units}{suffix}" + f"-seed-{settings.seed}" * bool(settings.seed),
        "description": f"{settings.units} hydro units in {number} plants, over 50 years, in $",
        "source": "Costs, limits and C2's alternator: Aoudjit et al. (2012). The rest is made up.",
        "synthetic": True,
        "horizon": {"periods": 2607, "step_hours": 168, "start": "2030-01-07"},
        "units": units,
        "resources": resources,
        "tasks": tasks,
        "exclusions": [group] if bulk else [],
        "yearly_limits": {
            "max_mw_withdrawn": max(250, round(700 * share)),
            "max_disbursement": round(250e6 * share),
        },
    }
    return validate(Instance, data)
