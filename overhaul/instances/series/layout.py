"""Which columns of a table tell the time, and which hold values."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, time, timedelta
from itertools import pairwise

from overhaul.instances.series.options import DateOrder
from overhaul.instances.series.stamps import Stamp, is_date, is_time_of_day, parse_stamp
from overhaul.instances.tables import Table, fold, is_missing, is_number

DATE_NAMES = ("time", "datetime", "timestamp", "date", "mtu", "tidspunkt", "dato", "datum")
COUNTER_HOURS = {
    **{"hour": 1.0, "hours": 1.0, "day": 24.0, "week": 168.0},
    **dict.fromkeys(("period", "step", "t", "index", "time", "month", "year", "")),
}
_WITHIN_DAY = ("period", "hour", "hours", "hour ending", "he", "time")
# Identifiers and quality flags in the exports of the USGS and NVE.
_NOT_VALUES = re.compile(r".*_(cd|id)|id|site_no|parameter_code|korrigert|kontrollert")
_HEADER_ZONES = {
    r"\bCET\b": "Europe/Brussels",
    r"\bEET\b": "Europe/Helsinki",
    r"\bWET\b": "Europe/Lisbon",
    r"\b(UTC|GMT)\b(?! ?[-+])": "UTC",
}


@dataclass(frozen=True)
class Layout:
    """The columns of a table by their role."""

    table: Table
    date: tuple[int, ...]
    """No column, one with dates, or three with the year, month and day."""
    time_of_day: int | None
    counter: int | None
    """A column that numbers the rows: within each day, or else throughout."""

    def value_columns(self) -> list[int]:
        names = [fold(title) for title in self.table.header]
        taken = {*self.date, self.time_of_day, self.counter}
        if "monitoring_location_id" in names:
            taken.update(i for i, name in enumerate(names) if name in ("x", "y"))
        if self.date:
            taken.update(i for i, name in enumerate(names) if name in COUNTER_HOURS and name)
        return [
            i
            for i, name in enumerate(names)
            if i not in taken
            and not _NOT_VALUES.fullmatch(name)
            and (name or not self.date or i > self.date[0])
            and any(is_number(row.cells[i]) for row in self.table.rows)
        ]

    def has_whole_days(self) -> bool:
        """Whether the rows are days or longer, with no time of day but midnight."""
        texts = self.table.texts(self.date[0])
        clocks = (re.search(r"\d+:\d\d.*", text) for text in texts)
        at_midnight = all(not clock or not clock[0].strip("0:") for clock in clocks)
        return at_midnight and self.time_of_day is None and self.counter is None

    def time_zone(self) -> str | None:
        """The zone that the header states, or that the publisher's layout implies."""
        header = self.table.header
        title = " ".join(header[i] for i in (*self.date, self.time_of_day) if i is not None)
        for pattern, zone in _HEADER_ZONES.items():
            if re.search(pattern, title.upper().replace("_", " ")):
                return zone
        nord_pool = self.time_of_day is not None and {"hours", "sys"} <= set(map(fold, header))
        return "Europe/Oslo" if nord_pool else None

    def stamps(self, order: DateOrder) -> list[Stamp]:
        table = self.table
        zone_column = table.find("tz_cd")
        stamps = []
        for line, cells in table.rows:
            day = "-".join(cells[i] for i in self.date)
            clock = "" if self.time_of_day is None else cells[self.time_of_day] or "?"
            zone = "" if zone_column is None else cells[zone_column]
            try:
                stamps.append(parse_stamp(day, clock, zone, order))
            except (ValueError, OverflowError):
                found = " ".join(filter(None, (day, clock, zone)))[:80]
                message = f"found {found!r}; expected a date or time such as 2027-01-31 18:00"
                raise table.error(message, line, self.date[0]) from None
        if self.counter is not None:
            return self._numbered_within_days(stamps, self.counter)
        if fold(table.header[self.date[0]]) == "tidspunkt" and all(
            stamp.start.timetz() == time(11, tzinfo=UTC) for stamp in stamps
        ):  # NVE stamps the mean of a day at noon, Norwegian standard time
            return [Stamp(stamp.start.replace(hour=0, tzinfo=None)) for stamp in stamps]
        return self._as_beginnings(stamps)

    def counter_step_hours(self) -> float | None:
        """The step that the name of the counter implies. Refuses a counter that skips."""
        if self.counter is None:
            return None
        numbers = self._counts(self.counter)
        for row, before, number in zip(self.table.rows[1:], numbers, numbers[1:], strict=False):
            if number != before + 1:
                message = f"{number} follows {before}; expected {before + 1}, with no gap or repeat"
                raise self.table.error(message, row.line, self.counter)
        return COUNTER_HOURS[fold(self.table.header[self.counter])]

    def _counts(self, column: int) -> list[int]:
        for line, cells in self.table.rows:
            if not _is_count(cells[column]):
                message = f"found {cells[column][:60]!r}; expected a whole number"
                raise self.table.error(message, line, column)
        return [int(float(cell)) for cell in self.table.texts(column)]

    def _numbered_within_days(self, days: list[Stamp], column: int) -> list[Stamp]:
        numbers = self._counts(column)
        first = min(*numbers, 1)
        per_day = max(numbers) - first + 1 if fold(self.table.header[column]) == "period" else 24
        if per_day not in (24, 48, 96, 144, 288) or max(numbers) - first >= per_day:
            line = self.table.rows[numbers.index(max(numbers))].line
            message = (
                f"the rows of a day run up to {max(numbers)}; "
                "expected 24 hours, or 48, 96, 144 or 288 periods; or give times of day"
            )
            raise self.table.error(message, line, column)
        step = timedelta(days=1) / per_day
        return [Stamp(day.start + (n - first) * step) for day, n in zip(days, numbers, strict=True)]

    def _as_beginnings(self, stamps: list[Stamp]) -> list[Stamp]:
        """Days that run up to 24:00 are stamped at the end of each row."""
        column = self.date[0] if self.time_of_day is None else self.time_of_day
        texts = self.table.texts(column)
        if stamps[0].end or not any(re.search(r"(^|[ T])24:00", text) for text in texts):
            return stamps
        steps = Counter(abs(b.start - a.start) for a, b in pairwise(stamps))
        step = steps.most_common(1)[0][0] if steps else timedelta()
        return [Stamp(stamp.start - step) for stamp in stamps]


def find_layout(table: Table) -> Layout:
    """The layout of the table, less a row of units above its dates and totals below them."""
    names = [fold(title) for title in table.header]

    def columns_of(test: Callable[[str], bool]) -> list[int]:
        sample = table.rows[:20]
        return [
            i for i in range(len(names)) if 2 * sum(test(r.cells[i]) for r in sample) >= len(sample)
        ]

    counts = columns_of(_is_count)
    named = [i for i, name in enumerate(names) if re.split(r"[ (\[_]", name)[0] in DATE_NAMES]
    dates = [i for i in columns_of(is_date) if i in named or i not in columns_of(is_number)]
    date = tuple(sorted(dates, key=lambda i: i not in named)[:1])
    if not date and {"year", "month", "day"} <= set(names):
        date = tuple(names.index(part) for part in ("year", "month", "day"))
    if not date:
        counter = _row_counter(table, names, counts)
        for i in [*(i for i in named if names[i] in DATE_NAMES), *columns_of(is_time_of_day)]:
            if i != counter:
                line, cells = table.rows[0]
                message = f"found {cells[i][:60]!r}; expected a date such as 2027-01-31 18:00"
                raise table.error(message, line, i)
        return Layout(table if counter is None else _trimmed(table, counter), (), None, counter)

    table = _trimmed(table, date[0])
    days = [tuple(row.cells[i] for i in date) for row in table.rows]
    if any(":" in day[0] and "00:00" not in day[0] for day in days):
        return Layout(table, date, None, None)
    clock = next((i for i in columns_of(is_time_of_day) if i not in dates), None)
    numbered = [i for i in counts if names[i] in _WITHIN_DAY]
    repeated = clock is None and len(set(days)) < len(days)
    return Layout(table, date, clock, numbered[0] if numbered and repeated else None)


def _is_count(cell: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,7}(\.0+)?", cell))


def _row_counter(table: Table, names: list[str], counts: list[int]) -> int | None:
    """Of several counters, such as week, day and hour, the one that changes most often."""
    counters = [i for i in counts if names[i] in COUNTER_HOURS]
    # A lone column, or one named "time", may hold values or Excel's day numbers instead.
    doubtful = [i for i in counters if len(names) == 1 or names[i] == "time"]
    counters = [i for i in counters if i not in doubtful or table.rows[0].cells[i] in ("0", "1")]
    return max(counters, key=lambda i: (len(set(table.texts(i))), bool(names[i])), default=None)


def _trimmed(table: Table, key: int) -> Table:
    def is_label(cell: str) -> bool:
        return not (cell[:1].isdigit() or is_date(cell) or is_missing(cell))

    rows = table.rows
    if rows[1:] and not any(is_number(cell) or is_date(cell) for cell in rows[0].cells):
        rows = rows[1:]
    end = len(rows)
    while end > 1 and (is_label(rows[end - 1].cells[key]) or _is_note(rows[end - 1].cells, key)):
        end -= 1
    ignored = rows[end].line if rows[end:] else table.ignored_from_line
    return replace(table, rows=rows[:end], ignored_from_line=ignored)


def _is_note(cells: tuple[str, ...], key: int) -> bool:
    return not cells[key] and cells[0][:1].isalpha() and not any(cells[1:])
