"""Reads the columns of a file as series."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from overhaul.instances.series.layout import COUNTER_HOURS, DATE_NAMES, Layout, find_layout
from overhaul.instances.series.options import ReadOptions
from overhaul.instances.series.timeline import HOUR, Timeline, build_timeline
from overhaul.instances.tables import read_table

Timelines = dict[tuple[object, ...], Timeline]  # of one layout, by what else they depend on


@dataclass(frozen=True, eq=False)
class Series:
    """Finite values without gaps. Each holds from its time until the next."""

    source: str
    name: str
    values: NDArray[np.float64]
    step_hours: float | None
    """None where the rows differ in length, or the file does not tell."""
    times: tuple[datetime, ...] | None = None
    """When each value begins: with an offset where that is known, else as the clock read."""
    end: datetime | None = None
    """When the last value ends."""
    edges_hours: NDArray[np.float64] | None = None
    """Elapsed hours from the first time to each time, and to the end."""
    notes: tuple[str, ...] = ()
    """What the reader inferred or left out."""

    def mean(self) -> float:
        """The mean over time."""
        weights = None if self.step_hours or self.edges_hours is None else np.diff(self.edges_hours)
        return float(np.average(self.values, weights=weights))


def read_series(path: str | Path, column: str | None = None, **options: Any) -> Series:
    """One column, or the only one with values.

    The options are `sheet`, `time_zone`, `date_order`, `decimal` and `encoding`.
    """
    parsed = ReadOptions.parse(options)
    layout = open_layout(path, column, parsed)
    return read_columns(layout, [choose_column(layout, column)], parsed)[0]


def read_all_series(path: str | Path, **options: Any) -> dict[str, Series]:
    """Every column with values, by its name. The options are those of `read_series`."""
    parsed = ReadOptions.parse(options)
    layout = open_layout(path, None, parsed)
    return {series.name: series for series in read_columns(layout, every_column(layout), parsed)}


def every_column(layout: Layout) -> list[int]:
    columns = _value_columns(layout)
    for column in columns:
        layout.table.find(layout.table.header[column])  # refuses a name that stands twice
    return columns


def open_layout(path: str | Path, column: str | None, options: ReadOptions) -> Layout:
    table = read_table(
        path,
        sheet=options.sheet,
        encoding=options.encoding,
        decimal=options.decimal,
        expect=filter(None, (*DATE_NAMES, *COUNTER_HOURS, column)),
    )
    if not table.rows:
        raise table.error("has no rows of values below its header")
    return find_layout(table)


def choose_column(layout: Layout, name: str | None) -> int:
    table = layout.table
    if name is not None:
        return table.column(name)
    columns = _value_columns(layout)
    if len(columns) > 1:
        titles = ", ".join(repr(table.header[i]) for i in columns[:30])
        raise table.error(f"has {len(columns)} columns of values; name one as column: {titles}")
    return columns[0]


def read_columns(
    layout: Layout,
    columns: list[int],
    options: ReadOptions,
    default_zone: str | None = None,
    timelines: Timelines | None = None,
) -> list[Series]:
    """`default_zone` applies where neither the options nor the file state one."""
    table = layout.table
    numbers = np.array([table.numbers(column) for column in columns], dtype=float)
    rows = list(range(len(table.rows)))
    notes = list(table.notes)
    times = end = edges_hours = None
    if layout.date:
        zone = options.time_zone or layout.time_zone() or default_zone
        blank = np.isnan(numbers).all(axis=0).tolist()
        timelines, key = {} if timelines is None else timelines, (*blank, options.date_order, zone)
        if key not in timelines:
            timelines[key] = build_timeline(layout, blank, options.date_order, zone)
        timeline = timelines[key]
        for row in sorted(set(rows) - set(timeline.rows)):
            notes.append(f"line {table.rows[row].line} is left out: the clocks skip that time")
        rows, edges, step_hours = timeline.rows, timeline.edges, timeline.step_hours
        edges_hours = np.array([(edge - edges[0]) / HOUR for edge in edges])
        if timeline.zone_is_guessed:
            notes.append(
                f"the file names no time zone; its clocks change as in {timeline.time_zone}"
            )
            edges = [edge.replace(tzinfo=None) for edge in edges]
        elif timeline.time_zone:
            notes.append(f"times are read in the zone {timeline.time_zone}")
        times, end = tuple(edges[:-1]), edges[-1]
    else:
        step_hours = layout.counter_step_hours()
    if table.ignored_from_line:
        notes.append(f"line {table.ignored_from_line} and below are not part of the table")

    numbers = numbers[:, rows]
    for position, index in np.argwhere(np.isnan(numbers.T))[:1]:
        line, cells = table.rows[rows[position]]
        found = repr(cells[columns[index]]) if cells[columns[index]] else "an empty cell"
        raise table.error(f"a gap: found {found}; expected a number", line, columns[index])
    return [
        Series(
            table.source, table.header[i], values, step_hours, times, end, edges_hours, (*notes,)
        )
        for i, values in zip(columns, numbers, strict=True)
    ]


def _value_columns(layout: Layout) -> list[int]:
    if columns := layout.value_columns():
        return columns
    line, cells = layout.table.rows[0]
    message = f"has no column of numbers; the first row reads {', '.join(cells)[:80]!r}"
    raise layout.table.error(message, line)
