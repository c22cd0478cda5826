"""The IEEE Reliability Test System of 1979, built from its published tables."""

from typing import Any, NamedTuple

import numpy as np

from overhaul.models.schema import Instance
from overhaul.models.schema.fields import Section

PEAK_MW = 2850
SOURCE = (
    "IEEE RTS Task Force (1979), IEEE Transactions on Power Apparatus and Systems 98(6). The "
    "units and the load reproduce its published adequacy indices. The heat rates and the fuel "
    "prices (1979 dollars) were recalled by a model, and not checked against the paper. Assumed: "
    "lost load is worth 1,000 $/MWh, and hydro is free and has no energy limit."
)

# Percentages: of the year's peak by week, of the week's by day from Monday, of the day's by hour.
_WEEKS = """86.2 90 87.8 83.4 88 84.1 83.2 80.6 74 73.7 71.5 72.7 70.4 75 72.1 80 75.4 83.7 87 88
    85.6 81.1 90 88.7 89.6 86.1 75.5 81.6 80.1 88 72.2 77.6 80 72.9 72.6 70.5 78 69.5 72.4 72.4
    74.3 74.4 80 88.1 88.5 90.9 94 89 94.2 97 100 95.2"""
_DAYS = "93 100 98 96 94 77 75"
# A weekday and a day of the weekend, in winter, in spring and autumn, and in summer.
_HOURS = """
    67 63 60 59 59 60 74 86 95 96 96 95 95 95 93 94 99 100 100 96 91 83 73 63
    78 72 68 66 64 65 66 70 80 88 90 91 90 88 87 87 91 100 99 97 94 92 87 81
    63 62 60 58 59 65 72 85 95 99 100 99 93 92 90 88 90 92 96 98 96 90 80 70
    75 73 69 66 65 65 68 74 83 89 92 94 91 90 90 86 85 88 92 100 97 95 90 85
    64 60 58 56 56 58 64 76 87 95 99 100 99 100 100 97 96 96 93 92 92 93 87 72
    74 70 66 65 64 62 62 66 81 86 91 93 93 92 91 91 92 94 95 95 100 93 88 80"""


class _Kind(NamedTuple):
    capacity_mw: int
    units: int
    forced_outage_rate: float
    maintenance_weeks: int
    fuel_price_per_mmbtu: float
    heat_rates: dict[int, int]  # mean Btu/kWh, by per cent of full output


_KINDS = (
    _Kind(12, 5, 0.02, 2, 2.3, {20: 15600, 50: 12900, 80: 11900, 100: 12000}),
    _Kind(20, 4, 0.10, 2, 3.0, {80: 15000, 100: 14500}),
    _Kind(50, 6, 0.01, 2, 0.0, {}),
    _Kind(76, 4, 0.02, 3, 1.2, {20: 15600, 50: 12900, 80: 11900, 100: 12000}),
    _Kind(100, 3, 0.04, 3, 2.3, {25: 13000, 55: 10600, 80: 10100, 100: 10000}),
    _Kind(155, 4, 0.04, 4, 1.2, {35: 11200, 60: 10100, 80: 9800, 100: 9700}),
    _Kind(197, 3, 0.05, 4, 2.3, {35: 10750, 60: 9850, 80: 9840, 100: 9600}),
    _Kind(350, 1, 0.08, 5, 1.2, {40: 10200, 65: 9600, 80: 9500, 100: 9500}),
    _Kind(400, 2, 0.12, 6, 0.6, {25: 12550, 50: 10825, 80: 10170, 100: 10000}),
)


class Settings(Section):
    """The published system has none."""


def hourly_load_mw() -> list[float]:
    weeks, days, hours = (np.array(text.split(), float) / 100 for text in (_WEEKS, _DAYS, _HOURS))
    season = np.repeat([0, 1, 2, 1, 0], [8, 9, 13, 13, 9])
    shapes = hours.reshape(3, 2, 24)[season[:, None], [0, 0, 0, 0, 0, 1, 1]]
    load_mw = PEAK_MW * np.outer(weeks, days)[:, :, None] * shapes
    return list(load_mw.round(6).ravel().tolist())


def _costs(kind: _Kind) -> dict[str, Any]:
    if not kind.heat_rates:
        return {"marginal_cost_per_mwh": 0}
    tops_mw = np.array([0, *kind.heat_rates]) * kind.capacity_mw / 100
    fuel_mmbtu = tops_mw * [0, *kind.heat_rates.values()] / 1000
    rates = (np.diff(fuel_mmbtu) / np.diff(tops_mw)).round(6)
    segments = [
        {"up_to_mw": mw, "heat_rate_mmbtu_per_mwh": rate}
        for mw, rate in zip(tops_mw[1:].tolist(), rates.tolist(), strict=True)
    ]
    return {"segments": segments, "fuel_price_per_mmbtu": kind.fuel_price_per_mmbtu}


def generate(_: Settings) -> Instance:
    fleet = {f"{kind.capacity_mw}-{k + 1}": kind for kind in _KINDS for k in range(kind.units)}
    units = [
        {
            "name": f"U{label}",
            "capacity_mw": kind.capacity_mw,
            "forced_outage_rate": kind.forced_outage_rate,
            **_costs(kind),
        }
        for label, kind in fleet.items()
    ]
    tasks = [
        {"name": f"M{label}", "unit": f"U{label}", "duration": kind.maintenance_weeks}
        for label, kind in fleet.items()
    ]
    return Instance.model_validate(
        {
            "name": "rts79",
            "description": "The IEEE Reliability Test System: 32 units, each maintained once",
            "source": SOURCE,
            "horizon": {"periods": 52, "step_hours": 168},
            "units": units,
            "demand": {"hourly_mw": hourly_load_mw(), "unserved_cost_per_mwh": 1000},
            "tasks": tasks,
        }
    )
