"""The hazard of each family of laws, before covariates and load. Any one unit of time will do."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from overhaul.models.arrays import Floats


class Baseline(Protocol):
    def hazard(self, t: Floats) -> Floats: ...

    def slope(self, t: Floats) -> Floats: ...

    def cumulative(self, t: Floats) -> Floats: ...

    def age_at(self, cumulative: Floats) -> Floats:
        """The inverse of `cumulative`."""


@dataclass(frozen=True)
class Weibull:
    shape: float
    scale: float

    def hazard(self, t: Floats) -> Floats:
        return self.shape / self.scale * (t / self.scale) ** (self.shape - 1)

    def slope(self, t: Floats) -> Floats:
        if self.shape == 1:
            return np.zeros_like(t)
        factor = self.shape * (self.shape - 1) / self.scale / self.scale
        return factor * (t / self.scale) ** (self.shape - 2)

    def cumulative(self, t: Floats) -> Floats:
        return (t / self.scale) ** self.shape

    def age_at(self, cumulative: Floats) -> Floats:
        return self.scale * cumulative ** (1 / self.shape)


@dataclass(frozen=True)
class GompertzMakeham:
    rate: float
    growth: float
    background: float = 0.0

    def hazard(self, t: Floats) -> Floats:
        return self.rate * np.exp(self.growth * t) + self.background

    def slope(self, t: Floats) -> Floats:
        return self.rate * self.growth * np.exp(self.growth * t)

    def cumulative(self, t: Floats) -> Floats:
        wear = self.rate / self.growth * np.expm1(self.growth * t)
        return wear + self.background * t if self.background else wear

    def age_at(self, cumulative: Floats) -> Floats:
        t = np.log1p(cumulative * self.growth / self.rate) / self.growth
        if not self.background:
            return t
        # Either term alone gives an age too high, and Newton descends a convex function safely.
        t = np.minimum(t, cumulative / self.background)
        for _ in range(50):
            step = np.where(np.isfinite(t), (self.cumulative(t) - cumulative) / self.hazard(t), 0)
            t = t - step
            if not np.any(step > 1e-14 * t):
                break
        return t


@dataclass(frozen=True)
class Gamma:
    shape: float
    scale: float

    def hazard(self, t: Floats) -> Floats:
        return self._standard(t / self.scale)[1] / self.scale

    def slope(self, t: Floats) -> Floats:
        k = self.shape
        _, hazard, log_slope = self._standard(t / self.scale)
        at_zero = -np.inf if k < 1 else np.inf if 1 < k < 2 else float(k == 2)
        return np.where(t == 0, at_zero, hazard * log_slope) / self.scale / self.scale

    def cumulative(self, t: Floats) -> Floats:
        return self._standard(t / self.scale)[0]

    def age_at(self, cumulative: Floats) -> Floats:
        x = np.empty_like(cumulative)
        early, far = cumulative < 0.5, np.isfinite(cumulative) & (cumulative > 600)
        x[early] = special.gammaincinv(self.shape, -np.expm1(-cumulative[early]))
        x[~early] = special.gammainccinv(self.shape, np.exp(-cumulative[~early]))
        if far.any():  # the survival underflows here, but its logarithm is nearly straight
            guess = special.gammainccinv(self.shape, np.exp(-600)) + cumulative[far] - 600
            for _ in range(8):
                reached, hazard, _slope = self._standard(guess)
                guess -= (reached - cumulative[far]) / hazard
            x[far] = guess
        return self.scale * x

    def _standard(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """At scale 1: the cumulative hazard, the hazard, and the slope of its logarithm."""
        k = self.shape
        log_density = special.xlogy(k - 1, x) - x - special.gammaln(k)
        failed = special.gammainc(k, x)
        cumulative = np.where(failed < 0.9, -np.log1p(-failed), -np.log(special.gammaincc(k, x)))
        hazard = np.exp(log_density + cumulative)
        log_slope = hazard - 1 + (k - 1) / x
        far = x > k + 10 * np.sqrt(k) + 30
        if far.any():  # Legendre's continued fraction neither underflows nor cancels
            rest = np.zeros_like(x)
            for n in range(30, 0, -1):
                rest = n * (k - n) / (x + 2 * n + 1 - k + rest)
            hazard = np.where(far, 1 + (1 - k + rest) / x, hazard)
            log_slope = np.where(far, rest / x, log_slope)
            cumulative = np.where(far, np.log(hazard) - log_density, cumulative)
        return np.where(np.isinf(x), x, cumulative), hazard, log_slope


class Piecewise:
    """A constant hazard between the ages of a survival table. The last one goes on for ever."""

    def __init__(self, ages: Floats, survival: Floats) -> None:
        ages, reached = np.append(0.0, ages), np.append(0.0, -np.log(survival))
        self.starts, self._reached = ages[:-1], reached[:-1]
        self._rates = np.diff(reached) / np.diff(ages)

    def hazard(self, t: Floats) -> Floats:
        return self._rates[np.searchsorted(self.starts, t, side="right") - 1]

    def slope(self, t: Floats) -> Floats:
        return np.zeros_like(t)

    def cumulative(self, t: Floats) -> Floats:
        step = np.searchsorted(self.starts, t, side="right") - 1
        total: Floats = self._reached[step] + self._rates[step] * (t - self.starts[step])
        return total

    def age_at(self, cumulative: Floats) -> Floats:
        step = np.maximum(np.searchsorted(self._reached, cumulative) - 1, 0)
        within = (cumulative - self._reached[step]) / self._rates[step]
        return np.where(cumulative == 0, 0.0, self.starts[step] + within)
