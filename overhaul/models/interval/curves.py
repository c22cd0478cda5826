"""Curves of wear by age, and of efficiency by power, from expectations and measurements."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from overhaul.models.schema.refurbishment import EfficiencyDecay, Readings, Trend, Turbine

Array = NDArray[np.float64]
Curve = Callable[[Array], Array]


@dataclass(frozen=True)
class Development:
    """A quantity by age: after a refurbishment, and for the part now in service."""

    expected: Curve
    present: Curve
    kinks: tuple[float, ...] = ()
    last_measured_years: float = 0.0

    @property
    def new(self) -> float:
        return float(self.expected(np.zeros(1))[0])

    def at(self, ages: Array, *, present: bool) -> Array:
        return self.present(ages) if present else self.expected(ages)

    def mapped(self, function: Curve) -> "Development":
        return Development(
            lambda ages: function(self.expected(ages)),
            lambda ages: function(self.present(ages)),
            self.kinks,
            self.last_measured_years,
        )


def efficiency_by_power(turbine: Turbine) -> Curve:
    """The least-squares polynomial of degree at most 4, level beyond the end points."""
    power = turbine.power_mw
    polynomial = Polynomial.fit(power, turbine.efficiency, min(len(power) - 1, 4))
    return lambda mw: np.clip(polynomial(np.clip(mw, power[0], power[-1])), 1e-3, 1.0)


def best_power_mw(turbine: Turbine) -> float:
    return turbine.power_mw[int(np.argmax(turbine.efficiency))]


def trend_development(trend: Trend, sign: int = 1) -> Development:
    """`sign` is 1 for a quantity that rises with wear, and -1 for one that falls."""
    expected = _table(trend.expected) if trend.expected else None
    kinks = trend.expected.ages_years if trend.expected else ()
    if trend.measured is None:
        return Development(expected, expected, kinks)
    ages, values = np.array(trend.measured.ages_years), np.array(trend.measured.values)
    present = _line(ages, values, sign) if len(ages) > 1 else _shifted(expected, ages, values)
    return Development(expected or present, present, kinks, ages[-1])


def decay_development(decay: EfficiencyDecay, turbine: Turbine) -> Development:
    expected = _decay(decay.new, decay.worn, decay.decay_per_year) if decay.new else None
    if decay.measured is None:
        return Development(expected, expected)
    ages, values = np.array(decay.measured.ages_years), np.array(decay.measured.values)
    if decay.measured.power_mw:  # wear takes the same share at every power
        curve = efficiency_by_power(turbine)
        values *= curve(np.array(best_power_mw(turbine))) / curve(np.array(decay.measured.power_mw))
    present = (
        _decay(*fit_decay(ages, values)) if len(ages) > 2 else _shifted(expected, ages, values)
    )
    return Development(expected or present, present, (), ages[-1])


def fit_decay(ages: Array, values: Array) -> tuple[float, float, float]:
    """The least-squares new, worn and decay a year, with 0 <= worn <= new <= 1.

    For a given decay the model is linear, so the decay is scanned and the scan then narrowed.
    """
    best = (float(values.mean()), float(values.mean()), 1 / ages[-1])
    least = float(values.var() * len(values))
    decays = np.geomspace(1e-3, 30, 200) / ages[-1]
    for _ in range(5):
        shapes = np.exp(-decays[:, None] * ages)
        centred = shapes - shapes.mean(axis=1, keepdims=True)
        drop = centred @ values / (centred**2).sum(axis=1)
        worn = values.mean() - drop * shapes.mean(axis=1)
        errors = ((worn[:, None] + drop[:, None] * shapes - values) ** 2).sum(axis=1)
        errors[(drop < 0) | (worn < 0) | (worn + drop > 1)] = np.inf
        i = int(errors.argmin())
        if errors[i] < least:
            least, best = errors[i], (float(worn[i] + drop[i]), float(worn[i]), float(decays[i]))
        decays = np.geomspace(decays[max(i - 1, 0)], decays[min(i + 1, len(decays) - 1)], 41)
    return best


def _decay(new: float, worn: float, decay_per_year: float) -> Curve:
    return lambda ages: worn + (new - worn) * np.exp(-decay_per_year * ages)


def _table(readings: Readings) -> Curve:
    x, y = readings.ages_years, readings.values
    slope = (y[-1] - y[-2]) / (x[-1] - x[-2]) if len(x) > 1 else 0.0
    return lambda ages: np.maximum(np.interp(ages, x, y) + slope * np.maximum(ages - x[-1], 0), 0)


def _line(x: Array, y: Array, sign: int) -> Curve:
    """The least-squares line among those that do not improve with age."""
    slope = sign * max(sign * float(np.polyfit(x, y, 1)[0]), 0.0)
    middle_x, middle_y = float(x.mean()), float(y.mean())
    return lambda ages: np.maximum(middle_y + slope * (ages - middle_x), 0)


def _shifted(curve: Curve, x: Array, y: Array) -> Curve:
    offset = float((y - curve(x)).mean())
    return lambda ages: np.maximum(curve(ages) + offset, 0)
