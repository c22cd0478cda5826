"""Synthetic prices and inflows with the seasons of a snow-fed Nordic system.

Time is given as `edges_hours`: the edges of the periods, in hours from a Monday at midnight at
the turn of the year. Series are drawn by the hour and averaged, so steps may have any length.
"""

import numpy as np

from overhaul.models.arrays import Floats

YEAR_HOURS = 8760
LEAST_INFLOW_SHARE = 0.15


def prices_per_mwh(rng: np.random.Generator, edges_hours: Floats, mean: float = 45.0) -> Floats:
    """Dear in winter and at the two weekday peaks; cheap at night, at weekends and in summer."""
    hours = _hours(edges_hours)
    clock, weekday = hours % 24, hours // 24 % 7 < 5
    season = 1 + 0.25 * np.cos(2 * np.pi * (hours / YEAR_HOURS - 0.05))
    day = 0.28 * _bump(clock, 8.5, 2) + 0.25 * _bump(clock, 18, 2.2) - 0.2 * _bump(clock, 3, 2.5)
    week = np.where(weekday, 1 + day, 0.86 + 0.5 * day)
    noise = _drift(rng, hours, 1000, 0.15) + _drift(rng, hours, 48, 0.08)
    noise += rng.normal(0, 0.02, len(hours))
    return _by_period(mean * season * week * np.exp(noise), edges_hours)


def inflow_shares(rng: np.random.Generator, edges_hours: Floats, catchments: int) -> Floats:
    """[catchment, period]: inflow as a share of its long-run mean, at least LEAST_INFLOW_SHARE.

    Winter is dry, the snow melts around the end of May, and autumn is wet. The catchments share
    most of their weather.
    """
    hours = _hours(edges_hours)
    day, melt_day = hours / 24 % 365, rng.normal(150, 8)
    season = 0.15 + 3.6 * _bump(day, melt_day, 19) + 1.0 * _bump(day, 265, 50)
    season *= (1 - LEAST_INFLOW_SHARE) / 0.963  # the divisor is the mean of the line above
    weather = _drift(rng, hours, 3000, 0.2) + _drift(rng, hours, 120, 0.35)
    local = np.array([_drift(rng, hours, 120, 0.12) for _ in range(catchments)])
    shares = LEAST_INFLOW_SHARE + season * np.exp(weather + local)
    return np.array([_by_period(row, edges_hours) for row in shares])


def _hours(edges_hours: Floats) -> Floats:
    return np.arange(np.floor(edges_hours[0]), np.ceil(edges_hours[-1]))


def _bump(x: Floats, centre: float, width: float) -> Floats:
    return np.exp(-0.5 * ((x - centre) / width) ** 2)


def _drift(rng: np.random.Generator, hours: Floats, memory_hours: float, spread: float) -> Floats:
    """Autocorrelated noise, drawn by the day, whose exponential has a mean of about 1."""
    days = np.arange(hours[0], hours[-1] + 25, 24)
    kept, noise = np.exp(-24 / memory_hours), rng.normal(0, spread, len(days))
    for d in range(1, len(days)):
        noise[d] = kept * noise[d - 1] + np.sqrt(1 - kept**2) * noise[d]
    return np.asarray(np.interp(hours, days, noise) - spread**2 / 2)


def _by_period(hourly: Floats, edges_hours: Floats) -> Floats:
    whole_hours = np.floor(edges_hours[0]) + np.arange(len(hourly) + 1)
    totals = np.interp(edges_hours, whole_hours, np.append(0.0, hourly.cumsum()))
    return np.asarray(np.diff(totals) / np.diff(edges_hours))
