"""A long record of measurements. Unlike a series, it may have gaps."""

from dataclasses import dataclass
from datetime import datetime, time
from pathlib import Path

import numpy as np

from overhaul.errors import InputError
from overhaul.instances.series.layout import Layout
from overhaul.instances.series.options import DateOrder, ReadOptions
from overhaul.instances.series.reader import choose_column, open_layout
from overhaul.instances.series.resample import Floats
from overhaul.instances.series.timeline import HOUR


@dataclass(frozen=True)
class Record:
    """Running totals at hours from `start`. Times are as the clock read."""

    start: datetime
    last_year: int
    edges_hours: Floats
    total: Floats  # of value x hours
    missing_hours: Floats

    def means(self, start: datetime, edges_hours: Floats) -> Floats | None:
        """The mean between each pair of edges, counted from `start`; None where any is missing."""
        at = edges_hours + (start - self.start) / HOUR
        missing = np.interp(at[[0, -1]], self.edges_hours, self.missing_hours)
        if at[0] < -1e-6 or at[-1] > self.edges_hours[-1] + 1e-6 or np.ptp(missing) > 1e-6:
            return None
        return np.asarray(np.diff(np.interp(at, self.edges_hours, self.total)) / np.diff(at))


def read_record(path: Path, column: str | None, options: ReadOptions) -> Record:
    """Absent rows, empty cells and negative values (such as -9999) are gaps."""
    layout = open_layout(path, column, options)
    table = layout.table
    if not layout.date or len(table.rows) < 2:
        raise table.error("is no record; expected two or more rows with dates")
    values = np.array(table.numbers(choose_column(layout, column)), dtype=float)
    clocks = _clocks(layout, options.date_order)
    first = min(clocks)
    start = datetime.combine(first.date(), time())
    hours = np.array([(clock - start) / HOUR for clock in clocks])
    order = np.argsort(hours, kind="stable")
    hours, values = hours[order], values[order]
    usual = float(np.median(np.diff(hours)))
    if usual >= 23:  # a daily mean stands for its date, whatever the hour of its stamp
        hours -= (first - start) / HOUR
    steps = np.diff(hours, append=hours[-1] + usual)
    if not 0 < usual <= 1:  # an hour may repeat when the clocks go back
        for row in order[1:][steps[:-1] == 0][:1]:
            message = f"{clocks[row]} stands twice; expected each time once"
            raise table.error(message, table.rows[row].line)
    # Months differ in length and clocks skip an hour: neither is a gap.
    slack = 1.0 if usual < 28 * 24 else 73.0
    known = np.where(values >= 0, np.where(steps <= usual + slack, steps, usual), 0.0)

    def running(while_known: Floats | float, while_missing: Floats | float) -> Floats:
        pairs = np.column_stack(np.broadcast_arrays(while_known, while_missing))
        return np.append(0.0, pairs.cumsum())

    return Record(
        start,
        max(clocks).year,
        hours[0] + running(known, steps - known),
        running(known * np.nan_to_num(values), 0.0),
        running(0.0, steps - known),
    )


def _clocks(layout: Layout, given: DateOrder | None) -> list[datetime]:
    orders: tuple[DateOrder, ...] = (given,) if given else ("day-first", "month-first")
    readings, errors = [], []
    for order in orders:
        try:
            readings.append([stamp.start.replace(tzinfo=None) for stamp in layout.stamps(order)])
        except InputError as error:
            errors.append(error)
    if not readings:
        raise max(errors, key=lambda error: error.faults[0].line or 0)
    if readings[0] != readings[-1]:
        raise layout.table.error("the dates are ambiguous; set date_order")
    return readings[0]
