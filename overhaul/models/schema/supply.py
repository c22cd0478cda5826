"""What probabilistic production costing knows of the supply, beyond capacity and outage rate."""

from typing import Annotated, Literal

from pydantic import Field

from overhaul.models.schema.fields import (
    Fraction,
    Hourly,
    Name,
    NonNegative,
    Number,
    PerPeriod,
    Positive,
    Section,
)


class DeratedState(Section):
    """A partial forced outage."""

    derating_mw: Positive
    probability: Fraction


class Segment(Section):
    """A step of a unit's output. Each MWh costs heat rate x fuel price + cost_per_mwh."""

    up_to_mw: Positive
    heat_rate_mmbtu_per_mwh: NonNegative = 0.0
    """Incremental; for the first segment, the mean."""
    cost_per_mwh: Number = 0.0


class Storage(Section):
    """Makes a unit pumped storage: it pumps in a period's valleys what it makes at the peaks."""

    pump_mw: Positive
    efficiency: Annotated[Positive, Field(le=1)]
    """Of the round trip."""


class Renewable(Section):
    """Wind, solar or run-of-river output. It is used first, and curtailed above the load."""

    name: Name
    hourly_mw: Hourly


class Contract(Section):
    """A firm exchange with another system."""

    name: Name
    direction: Literal["import", "export"]
    mw: PerPeriod[NonNegative]
    energy_mwh: PerPeriod[NonNegative] | None = None
    """Each period's energy, taken at the peaks or delivered in the valleys. Without it, flat."""
    price_per_mwh: PerPeriod[Number] = 0.0
