"""Condition indicators, and what it costs to stop a unit after an inspection."""

from itertools import pairwise
from typing import Annotated, Self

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


class Indicator(Section):
    """A measure of condition that moves between bands. A new component is in the first."""

    coefficient: Number
    """The hazard is multiplied by exp(coefficient x the band's value)."""
    bands: Annotated[tuple[Number, ...], Field(min_length=1, max_length=50)]
    """The lower edge of each band."""
    band_values: tuple[Number, ...] | None = None
    """The value that stands for each band. Without them, its lower edge."""
    transitions: tuple[tuple[Fraction, ...], ...]
    """For each band, the probability of each band at the next inspection."""
    value: Number | None = None
    """Today's reading. Without it, the first band."""

    @model_validator(mode="after")
    def _fits_the_bands(self) -> Self:
        count = len(self.bands)
        if any(upper <= lower for lower, upper in pairwise(self.bands)):
            raise ValueError(f"bands is {list(self.bands)}; expected rising lower edges")
        if self.band_values is not None and len(self.band_values) != count:
            raise ValueError(f"got {len(self.band_values)} band_values; expected {count}")
        if len(self.transitions) != count or any(len(row) != count for row in self.transitions):
            raise ValueError(f"expected transitions to have {count} rows of {count}, as the bands")
        for number, row in enumerate(self.transitions, 1):
            if abs(sum(row) - 1) > 1e-6:
                raise ValueError(
                    f"row {number} of transitions adds up to {sum(row):.7g}; expected 1"
                )
        if self.value is not None and self.value < self.bands[0]:
            raise ValueError(f"value is {self.value:g}; expected at least {self.bands[0]:g}")
        if any(abs(self.coefficient * value) > 200 for value in self.band_values or self.bands):
            raise ValueError("expected coefficient x each band's value to be within 200 of 0")
        return self


class ControlLimit(Section):
    """What one outage of the unit costs, however many components it renews."""

    outage_cost: PerPeriod[NonNegative] = 0.0
    """Besides the lost generation."""
    plant: Name | None = None
    """The run-of-river plant whose generation is lost."""
    outage_hours: Positive | None = None
    output_factor: Annotated[Positive, Field(le=9.81)] | None = None
    """kW for each m3/s and metre of head: 9.81 x the efficiency."""
    inflow_today_m3s: NonNegative | None = None
    """Replaces the first period's inflow, in every scenario."""
    failed_today: tuple[Name, ...] = ()
    """The components that today's inspection found failed."""

    @model_validator(mode="after")
    def _generation_is_complete(self) -> Self:
        needed = ("plant", "outage_hours", "output_factor")
        lacking = [name for name in needed if getattr(self, name) is None]
        if lacking and (len(lacking) < len(needed) or self.inflow_today_m3s is not None):
            raise ValueError(f"lost generation also needs {' and '.join(lacking)}")
        return self
