"""The planning horizon: periods, their lengths, and the dates that stand for them."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from pydantic import Field, field_validator, model_validator

from overhaul.models.arrays import Floats
from overhaul.models.schema.fields import OneOrMany, Positive, PositiveCount, Section

MAX_PERIODS = 1_000_000
MAX_HOURS = 200_000_000  # over a million weeks


class Horizon(Section):
    """Consecutive periods, counted from 1. Lengths are elapsed time, whatever the clocks do."""

    periods: Annotated[PositiveCount, Field(le=MAX_PERIODS)]
    """The number of periods."""
    step_hours: OneOrMany[Positive]
    """The length of a period, or a list with the length of each."""
    start: datetime | None = None
    """When period 1 begins. With it, a date may stand for a period."""
    time_zone: str | None = None
    """The IANA zone, such as Europe/Oslo, of times that carry no offset."""

    @field_validator("start", mode="before")
    @classmethod
    def _start_is_no_number(cls, value: Any) -> Any:
        # pydantic would read 2027 or "20270104" as seconds since 1970.
        if isinstance(value, int | float) or str(value).replace(".", "", 1).isdigit():
            raise ValueError("expected a date or time such as 2027-01-04 or 2027-01-04 06:00")
        return value

    @field_validator("time_zone")
    @classmethod
    def _zone_exists(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                ZoneInfo(name)
            except (ZoneInfoNotFoundError, ValueError, OSError):
                raise ValueError("expected an IANA time zone such as Europe/Oslo") from None
        return name

    @model_validator(mode="after")
    def _a_step_for_each_period(self) -> Self:
        if isinstance(self.step_hours, tuple) and len(self.step_hours) != self.periods:
            raise ValueError(
                f"step_hours has {len(self.step_hours)} values; "
                f"expected one number, or {self.periods} (one for each period)"
            )
        return self

    @model_validator(mode="after")
    def _ends_in_time(self) -> Self:
        hours, most = sum(self.hours().tolist()), MAX_HOURS
        if self.start is not None:
            most = 24 * (date(9999, 1, 1) - self.start.date()).days
        if hours > most:
            calendar = ", to end before the year 9999" if self.start else ""
            raise ValueError(
                f"the periods' step_hours add up to {hours:.6g}; "
                f"expected at most {most:,}{calendar}"
            )
        return self

    def per_period(self, value: float | Sequence[float]) -> Floats:
        """A per-period value as an array."""
        return np.broadcast_to(np.asarray(value, dtype=float), self.periods).copy()

    def hours(self) -> Floats:
        return self.per_period(self.step_hours)

    def edges_hours(self) -> Floats:
        """Hours from the start to the beginning of each period, and to the end of the last."""
        return np.concatenate(([0.0], np.cumsum(self.hours())))

    def edge_times(self) -> list[datetime]:
        """When each period begins, and when the last ends. Empty without a `start`."""
        if self.start is None:
            return []
        start = self._instant(self.start)
        zone = ZoneInfo(self.time_zone) if self.time_zone else self.start.tzinfo
        times = [start + timedelta(hours=float(edge)) for edge in self.edges_hours()]
        return [t.astimezone(zone) if zone else t.replace(tzinfo=None) for t in times]

    def period_of(self, ref: int | date, *, last: bool = False) -> int:
        """The period that `ref` stands for: 0 before the horizon, `periods` + 1 after it.

        Where a day has several periods, a date stands for its first, or with `last` its last.
        """
        if isinstance(ref, int):
            return ref
        if self.start is None:
            raise ValueError(f"{ref} is a date, which needs horizon.start; or give a period number")
        if not isinstance(ref, datetime):
            # Clock changes move the edges of days and weeks an hour off midnight: aim at noon.
            whole_days = self.hours().min() >= 23
            ref = datetime.combine(ref, time(12) if whole_days else time.max if last else time.min)
        elapsed = self._instant(ref) - self._instant(self.start)
        return int(np.searchsorted(self.edges_hours(), elapsed / timedelta(hours=1), side="right"))

    def _instant(self, moment: datetime) -> datetime:
        if moment.tzinfo is None:
            given = self.start.tzinfo if self.start else None
            moment = moment.replace(
                tzinfo=ZoneInfo(self.time_zone) if self.time_zone else given or UTC
            )
        return moment.astimezone(UTC)
