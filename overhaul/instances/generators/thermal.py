"""Synthetic systems for probabilistic production costing, on the fleet and rules of `gms-random`.

The load is scaled until the planted plan loses load for about `RISK_HOURS` a year.
"""

import math
from random import Random
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from overhaul.instances.generators import gms
from overhaul.models.arrays import Floats
from overhaul.models.maintenance import OutagePlan
from overhaul.models.schema import Instance
from overhaul.models.schema.fields import Count, Integer, Section
from overhaul.models.thermal.convolution import whole_system
from overhaul.models.thermal.load import read_load
from overhaul.models.thermal.simulator import Simulation
from overhaul.models.thermal.stack import read_stack

RISK_HOURS = 5.0
UNITS_PER_RESERVOIR = 30


class Settings(Section):
    """A year of overhauls for a synthetic thermal fleet with hydro, storage, wind and imports."""

    units: Annotated[Integer, Field(ge=10, le=1000)] = 100
    seed: Count = 0


def generate(settings: Settings) -> Instance:
    return generate_with_plan(settings)[0]


def generate_with_plan(settings: Settings) -> tuple[Instance, dict[str, int]]:
    """The instance, and the planted start of each task, which breaks none of its rules."""
    base, starts = gms.generate_with_plan(gms.Settings(units=settings.units, seed=settings.seed))
    rng, data = Random(settings.seed), base.model_dump(exclude_defaults=True)
    _add_detail(rng, data["units"])
    peak_mw = float(base.peaks_mw().max())
    shape = _load_shape(rng, base.peaks_mw())
    data |= {
        "name": f"thermal-random:units={settings.units},seed={settings.seed}",
        "description": f"{settings.units} synthetic units with forced outages, and hourly load",
        "source": "Made up by the thermal-random generator.",
        "renewables": [
            {"name": "wind", "hourly_mw": (0.1 * peak_mw * _wind(rng)).round().tolist()}
        ],
        "contracts": [
            {
                "name": "neighbour",
                "direction": "import",
                "mw": round(0.02 * peak_mw),
                "energy_mwh": 40 * round(0.02 * peak_mw),
                "price_per_mwh": 80,
            }
        ],
    }

    def with_peak(mw: float) -> Instance:
        demand = {"hourly_mw": (round(mw) * shape).round().tolist(), "unserved_cost_per_mwh": 3000}
        return Instance.model_validate(data | {"demand": demand})

    return with_peak(peak_mw * _scale_for_risk(with_peak(peak_mw), starts)), starts


def _add_detail(rng: Random, units: list[dict[str, Any]]) -> None:
    """The smallest hydro units become the storage and the reservoirs; the fuelled get segments."""
    by_fit = sorted(units, key=lambda u: (not u["name"].startswith("hydro"), u["capacity_mw"]))
    storage, *reservoirs = by_fit[: 1 + math.ceil(len(units) / UNITS_PER_RESERVOIR)]
    storage["storage"] = {"pump_mw": storage["capacity_mw"], "efficiency": 0.75}
    storage["energy_limit_mwh"] = 40 * storage["capacity_mw"]
    storage["marginal_cost_per_mwh"] = 0
    melt = 1 + 0.5 * np.cos(2 * np.pi * (np.arange(52) - 22) / 52)
    for unit in reservoirs:
        mean_mwh = 168 * unit["capacity_mw"] * rng.uniform(0.25, 0.45)
        unit["energy_limit_mwh"] = (mean_mwh * melt).round().tolist()
    for unit in by_fit[1 + len(reservoirs) :]:
        mw, cost = unit["capacity_mw"], unit["marginal_cost_per_mwh"]
        if unit["name"].startswith(("coal", "ccgt")):
            unit["segments"] = [
                {"up_to_mw": round(share * mw), "cost_per_mwh": round(factor * cost, 2)}
                for share, factor in ((0.5, 0.94), (0.8, 1.02), (1, rng.uniform(1.08, 1.2)))
            ]
        if mw >= 300:
            unit["derated_states"] = [{"derating_mw": round(0.3 * mw), "probability": 0.05}]


def _load_shape(rng: Random, weekly_peaks_mw: Floats) -> Floats:
    """Each hour's load as a share of the year's peak."""
    hour = np.arange(24)
    day = 0.62 + 0.3 * np.exp(-(((hour - 10) / 4) ** 2)) + 0.36 * np.exp(-(((hour - 18) / 3) ** 2))
    days = np.outer(weekly_peaks_mw, [0.98, 1, 1, 0.99, 0.96, 0.85, 0.8]).ravel()
    load = np.outer(days * [rng.uniform(0.97, 1.03) for _ in days], day).ravel()
    return np.asarray(load / load.max())


def _wind(rng: Random) -> Floats:
    """Each hour's output as a share of the capacity; the weather lasts a day or two."""
    weather = [0.0]
    for _ in range(gms.YEAR_HOURS - 1):
        weather.append(0.97 * weather[-1] + rng.uniform(-0.6, 0.6))
    return np.asarray(1 / (1 + np.exp(0.9 - np.array(weather))))


def _scale_for_risk(instance: Instance, starts: dict[str, int]) -> float:
    """By bisection on a coarse grid, with hydro, storage and imports held as they are."""
    available_mw = OutagePlan(instance, starts).available_mw()
    stack, load = read_stack(instance, available_mw.sum(0).max() / 2000), read_load(instance, None)
    left_mw = Simulation(instance, stack, load, available_mw).left_mw[0].reshape(52, -1)
    gross_mw = load.gross_mw[0].reshape(52, -1)
    tables = [whole_system(stack, column) for column in available_mw.T]
    low, high = 0.1, 2.0
    for _ in range(12):
        scale = (low + high) / 2
        weeks = zip(tables, left_mw + (scale - 1) * gross_mw, strict=True)
        risk_hours = sum(table.shortfall(mw)[0].sum() for table, mw in weeks)
        low, high = (scale, high) if risk_hours < RISK_HOURS else (low, scale)
    return low
