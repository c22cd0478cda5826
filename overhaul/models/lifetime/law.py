"""A component's law of failure: a baseline hazard under its covariates and its load."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from overhaul.errors import InputError
from overhaul.models.arrays import Floats
from overhaul.models.lifetime.baselines import Baseline, Gamma, GompertzMakeham, Piecewise, Weibull
from overhaul.models.schema.lifetime import HOURS_PER_YEAR, Lifetime

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
# Quadrature panels end where the cumulative hazard, or the discount's exponent, has these values.
_LEVELS = np.concatenate([np.geomspace(1e-15, 1, 40), np.arange(2, 50, 2), np.arange(50, 701, 10)])


class Law:
    """The hazard is `risk` x the baseline's hazard at `load` x the age.

    Ages are in hours, from 0 to infinity. Each method takes a number or an array, and returns
    that shape. Far in the tail the survival is 0, and never NaN.
    """

    def __init__(self, baseline: Baseline, risk: float = 1.0, load: float = 1.0) -> None:
        self.baseline, self.risk, self.load = baseline, risk, load
        self._last_panels: tuple[float, Floats, Floats] | None = None

    def hazard(self, t: ArrayLike) -> Floats:
        """Failures an hour among those alive at `t`."""
        return self._scaled(self.baseline.hazard, t, self.risk)

    def hazard_slope(self, t: ArrayLike) -> Floats:
        return self._scaled(self.baseline.slope, t, self.risk * self.load)

    def cumulative_hazard(self, t: ArrayLike) -> Floats:
        return self._scaled(self.baseline.cumulative, t, self.risk / self.load)

    def survival(self, t: ArrayLike) -> Floats:
        return np.exp(-self.cumulative_hazard(t))

    def failure_probability(self, t: ArrayLike) -> Floats:
        return -np.expm1(-self.cumulative_hazard(t))

    def survival_integral(self, t: ArrayLike, discount_per_hour: float = 0.0) -> Floats:
        """The integral of exp(-discount x u) x survival(u) from 0 to `t`, in hours."""
        edges, totals = self._panels(discount_per_hour)
        ends = np.minimum(_ages(t), edges[-1])
        panel = np.searchsorted(edges, ends, side="right") - 1
        total: Floats = totals[panel] + self._quadrature(edges[panel], ends, discount_per_hour)
        return total

    def quantile(self, p: ArrayLike) -> Floats:
        """The age by which the share `p` has failed."""
        shares = np.asarray(p, dtype=float)
        if not np.all((shares >= 0) & (shares <= 1)):
            raise InputError(f"got the probability {shares}; expected it from 0 to 1")
        with np.errstate(divide="ignore"):
            return self.age_at(-np.log1p(-shares))

    def age_at(self, cumulative_hazard: ArrayLike) -> Floats:
        """The age at which the cumulative hazard reaches that value."""
        level = np.asarray(cumulative_hazard, dtype=float)
        with np.errstate(all="ignore"):
            ages = self.baseline.age_at(level.ravel() * self.load / self.risk)
        return ages.reshape(level.shape) / self.load

    @cached_property
    def mean(self) -> float:
        """The mean life in hours."""
        return float(self.survival_integral(math.inf))

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return self.age_at(rng.standard_exponential(n))

    def _scaled(self, function: Callable[[Floats], Floats], t: ArrayLike, factor: float) -> Floats:
        with np.errstate(all="ignore"):
            return factor * function(self.load * _ages(t))

    def _panels(self, discount: float) -> tuple[Floats, Floats]:
        """Edges between which the integrand is smooth and gentle, and the integral up to each."""
        last = self._last_panels
        if last is None or last[0] != discount:
            ages = np.clip(self.age_at(_LEVELS), 1e-100, 1e100)
            doublings = math.ceil(math.log2(ages[-1] / ages[0]))
            parts = [np.zeros(1), ages, np.geomspace(ages[0], ages[-1], doublings + 1)]
            if discount:
                parts.append(np.minimum(_LEVELS / abs(discount), ages[-1]))
            if isinstance(self.baseline, Piecewise):
                parts.append(self.baseline.starts / self.load)
            edges = np.unique(np.concatenate(parts))
            totals = np.cumsum(self._quadrature(edges[:-1], edges[1:], discount))
            last = self._last_panels = (discount, edges, np.append(0.0, totals))
        return last[1:]

    def _quadrature(self, start: Floats, end: Floats, discount: float) -> Floats:
        half = (end - start) / 2
        ages = start[..., None] + half[..., None] * (_NODES + 1)
        with np.errstate(over="ignore"):
            heights = np.exp(-self.cumulative_hazard(ages) - discount * ages) @ _WEIGHTS
            return half * np.where(half > 0, heights, 0)  # a negative discount may overflow


def law_of(spec: Lifetime, load_factor: float = 1.0) -> Law:
    """The law that an instance describes. `load_factor` multiplies the lifetime's own."""
    if not 0 < load_factor < math.inf:
        raise InputError(f"got the load factor {load_factor}; expected a number above 0")
    return Law(_baseline(spec), math.exp(spec.log_risk), spec.load_factor * load_factor)


def _baseline(spec: Lifetime) -> Baseline:
    if spec.law == "empirical":
        return Piecewise(np.array(spec.ages_years) * HOURS_PER_YEAR, np.array(spec.survival))
    rate = _per_hour(spec.rate_per_hour, spec.rate_per_year)
    if spec.law == "gompertz-makeham":
        growth = _per_hour(spec.growth_per_hour, spec.growth_per_year)
        background = _per_hour(spec.background_per_hour, spec.background_per_year)
        return GompertzMakeham(rate, growth, background)
    hours = spec.scale_hours or 24 * (spec.scale_days or 365 * (spec.scale_years or 0))
    family = Gamma if spec.law == "gamma" else Weibull
    return family(spec.shape or 1.0, hours or 1 / rate)


def _per_hour(per_hour: float | None, per_year: float | None) -> float:
    return per_hour or (per_year or 0.0) / HOURS_PER_YEAR


def _ages(t: ArrayLike) -> Floats:
    ages = np.asarray(t, dtype=float)
    if (ages < 0).any():
        raise InputError(f"got the age {ages.min():g} hours; expected at least 0")
    return ages
