"""Generating units, the demand that they serve, and the economics."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from overhaul.models.schema.fields import (
    Fraction,
    Name,
    NonNegative,
    Number,
    PerPeriod,
    Positive,
    Section,
)
from overhaul.models.schema.hydro import Machine


class Lifetime(Section):
    """The law of a component's time to failure."""

    law: Literal["weibull"]
    shape: Positive
    scale_years: Positive


class Component(Section):
    """A part of a unit that ages."""

    name: Name
    lifetime: Lifetime | None = None
    preventive_cost: NonNegative | None = None
    """The cost of renewing it before it fails."""
    failure_cost: NonNegative | None = None
    """The whole cost of renewing it after a failure."""


class Unit(Section):
    """A generating unit."""

    name: Name
    capacity_mw: Positive | None = None
    forced_outage_rate: Fraction = 0.0
    """The probability that the unit has failed when it is needed."""
    marginal_cost_per_mwh: Number | None = None
    components: tuple[Component, ...] = ()
    hydro: Machine | None = None
    """Its turbine and its place in the watercourse."""


class Demand(Section):
    """The load to serve: each period's peak, or the load of every hour."""

    peak_mw: PerPeriod[NonNegative] | None = None
    hourly_mw: (
        Annotated[tuple[NonNegative, ...], Field(json_schema_extra={"x-series": "hour"})] | None
    ) = None
    """The load in every hour of the horizon, from which the peaks follow."""
    reserve_margin: PerPeriod[NonNegative] | None = None
    """Available capacity must be at least (1 + margin) x peak. Without it the margin is 0,
    except under an objective that prices unserved energy, where there is then no such rule."""
    reserve_penalty_per_mw: Positive | None = None
    """Makes the margin soft, at this price for each MW short in each period."""
    unserved_cost_per_mwh: NonNegative | None = None
    """The value of lost load."""

    @model_validator(mode="after")
    def _one_load(self) -> Self:
        if (self.peak_mw is None) == (self.hourly_mw is None):
            raise ValueError("expected exactly one of peak_mw and hourly_mw")
        return self

    def has_reserve_rule(self, *, shortage_priced: bool) -> bool:
        stated = self.reserve_margin is not None or self.reserve_penalty_per_mw is not None
        return stated or not shortage_priced


class Economics(Section):
    """How money is counted over time."""

    interest_rate: Annotated[Number, Field(gt=-1)] = 0.0
    """A year, compounded yearly: 0.05 is 5%."""
