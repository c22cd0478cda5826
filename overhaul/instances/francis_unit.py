"""The Francis unit of Zhang (2021), with a synthetic year of prices and production."""

import numpy as np

from overhaul.instances.generators.nordic import YEAR_HOURS, prices_per_mwh
from overhaul.models.schema import Instance
from overhaul.models.schema.fields import Section
from overhaul.models.validation import validate

# Table 5: the Weibull scale in hours, the shape, and how many the unit has.
_COMPONENTS = {
    "main transformer": (7951.6180, 0.60, 1),
    "wicket gate": (2347.4790, 0.62, 1),
    "circuit breaker": (9432.2788, 1.08, 2),
    "brake": (8244.4591, 0.35, 1),
    "generator": (7448.8073, 0.59, 1),
    "excitation transformer": (7884.8522, 0.65, 1),
    "water intake": (1293.1282, 0.40, 1),
    "gear bearing": (12454.5339, 1.39, 3),
    "stuffing box": (4995.3470, 1.15, 1),
    "carrier bearing": (9191.5872, 1.98, 2),
    "cooling water": (4468.9582, 0.62, 1),
}
_WATER_VALUE_PER_MWH = 29.0


class Settings(Section):
    """Zhang's Francis unit, with a synthetic year of production."""


def generate(settings: Settings) -> Instance:
    edges_hours = np.arange(YEAR_HOURS + 1.0)
    prices = prices_per_mwh(np.random.default_rng(2017), edges_hours, mean=30.0).round(2)
    # A price taker with storage: idle below its water value, and at full load well above it.
    margin = prices - _WATER_VALUE_PER_MWH
    production_mw = np.where(margin > 0, np.minimum(60 + 5 * margin, 100), 0).round(1)
    components = [
        {"name": name, "count": count, "lifetime": {"law": "weibull", "shape": b, "scale_hours": a}}
        for name, (a, b, count) in _COMPONENTS.items()
    ]
    policy = {"alert_level": 0.95, "upper_limit": 0.99, "penalty_per_hour": 1000}
    unit = {
        "name": "francis",
        "capacity_mw": 100,
        "components": components,
        "stop_policy": policy | {"duration_hours": 1},
        "production_mw": production_mw.tolist(),
    }
    data = {
        "name": "francis-unit",
        "description": Settings.__doc__,
        "source": "Components and stop policy: Zhang (2021), tables 5 and 7. "
        "Prices and production are synthetic.",
        "synthetic": True,
        "horizon": {"periods": YEAR_HOURS, "step_hours": 1, "start": "2018-01-01T00:00:00"},
        "units": [unit],
        "market": {"price_per_mwh": prices.tolist()},
    }
    return validate(Instance, data)
