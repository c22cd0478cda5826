"""Maintenance tasks and the rules that bind them."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from overhaul.models.schema.fields import (
    Count,
    Integer,
    Name,
    NonNegative,
    Number,
    OneOrMany,
    PeriodRef,
    PerPeriod,
    Positive,
    PositiveCount,
    Section,
)
from overhaul.models.schema.horizon import MAX_PERIODS


class Resource(Section):
    """Something that tasks share, such as a crew or a crane."""

    name: Name
    capacity: PerPeriod[NonNegative]
    penalty: Positive | None = None
    """Makes the capacity soft, at this price for each unit of excess in each period."""


class Task(Section):
    """An outage to schedule: once, without a break, and wholly inside the horizon."""

    name: Name
    unit: Name
    duration: Annotated[PositiveCount, Field(le=MAX_PERIODS)]
    """In periods."""
    earliest_start: PeriodRef | None = None
    latest_start: PeriodRef | None = None
    uses: dict[Name, OneOrMany[NonNegative]] = Field(default_factory=dict)
    """The use of each resource: a number, or a list with one for each period of the task."""
    derating_mw: NonNegative | None = None
    """The capacity lost during the task. Without it, the whole unit is out."""
    cost: PerPeriod[Number] = 0.0
    """The task's cost: a number, or a list with the cost of starting in each period."""


class Precedence(Section):
    """min_lag <= start(after) - start(before) - duration(before) <= max_lag, in periods."""

    before: Name
    after: Name
    min_lag: Integer = 0
    """A negative lag lets the tasks overlap."""
    max_lag: Integer | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.before == self.after:
            raise ValueError(f"task {self.before!r} cannot come before itself")
        if self.max_lag is not None and self.max_lag < self.min_lag:
            raise ValueError(
                f"max_lag is {self.max_lag}; expected at least min_lag, {self.min_lag}"
            )
        return self


class Exclusion(Section):
    """Tasks of which only so many may be under way at once."""

    name: Name | None = None
    tasks: Annotated[tuple[Name, ...], Field(min_length=1)]
    max_simultaneous: Count = 1
    penalty: Positive | None = None
    """Makes the rule soft, at this price for each task too many in each period."""


class OutageLimit(Section):
    """A limit on what is out at once, fixed outages included. A derated unit counts as out."""

    name: Name | None = None
    units: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    """The group. Without it, the whole system."""
    max_units_out: PerPeriod[Count] | None = None
    max_mw_out: PerPeriod[NonNegative] | None = None
    penalty: Positive | None = None
    """Makes the limit soft, at this price for each unit or MW too many in each period."""

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if self.max_units_out is None and self.max_mw_out is None:
            raise ValueError("expected max_units_out, max_mw_out or both")
        return self


class FixedOutage(Section):
    """An outage that is already decided. No task of its unit may overlap it."""

    unit: Name
    first: PeriodRef
    last: PeriodRef
    """The last period out."""
    derating_mw: NonNegative | None = None
    """The capacity lost. Without it, the whole unit is out."""


class ForbiddenPeriods(Section):
    """Periods in which no task, or none of the tasks and units named, may be under way."""

    first: PeriodRef
    last: PeriodRef
    """The last forbidden period."""
    tasks: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    units: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None

    def binds(self, task: Task) -> bool:
        if self.tasks is None and self.units is None:
            return True
        return task.name in (self.tasks or ()) or task.unit in (self.units or ())
