"""The importer of RTS-GMLC: its generator table and day-ahead series, as one node in weeks."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from overhaul.errors import Fault, InputError, unknown
from overhaul.instances.tables import Table, read_table
from overhaul.instances.text import read_text
from overhaul.models.schema import Instance
from overhaul.models.schema.system import Unit
from overhaul.models.validation import validate

WEEK_HOURS = 168
UNSERVED_COST_PER_MWH = 10_000
STORAGE_HOURS_A_DAY = 3
CREDIT = "RTS-GMLC (GridMod/RTS-GMLC). Credit: DOE/NREL/ALLIANCE."

_THERMAL = ("CT", "CC", "STEAM", "NUCLEAR")
# By unit type: the renewable that its units are summed into, and the file of their output.
_MUST_TAKE = {
    "WIND": ("wind", "wind"),
    "PV": ("solar", "pv"),
    "RTPV": ("rooftop-solar", "rtpv"),
    "ROR": ("run-of-river", "hydro"),
}
_LEFT_OUT = {
    "CSP": "concentrating solar with heat storage is not modelled",
    "SYNC_COND": "synchronous condensers make no energy",
}
_STAMP = ("Year", "Month", "Day", "Period")


def _find(folder: Path, name: str) -> Path:
    """The file in the folder itself, or else the only one of that name below it."""
    found = [folder / name] if (folder / name).exists() else sorted(folder.rglob(name))
    if len(found) != 1:
        words = f"holds {len(found)} files named {name}; expected one, in it or below it"
        raise InputError(Fault(words, file=str(folder)))
    return found[0]


def _amounts(table: Table, name: str) -> NDArray[np.float64]:
    column = table.column(name)
    values = table.numbers(column)
    for row, value in zip(table.rows, values, strict=True):
        if value is None or value < 0:
            words = f"found {row.cells[column]!r}; expected a number of at least 0"
            raise table.error(words, row.line, column)
    return np.array(values)


def _read_series(folder: Path, kind: str) -> tuple[Table, datetime]:
    """A table of consecutive hours, and when the first begins."""
    table = read_table(_find(folder, f"DAY_AHEAD_{kind}.csv"), expect=_STAMP)
    if len(table.rows) < WEEK_HOURS:
        raise table.error(f"has {len(table.rows)} hours; expected at least {WEEK_HOURS}")
    stamps = np.array([_amounts(table, name) for name in _STAMP]).T.tolist()
    times: list[datetime] = []
    for row, (year, month, day, period) in zip(table.rows, stamps, strict=True):
        try:
            time = datetime(int(year), int(month), int(day)) + timedelta(hours=period - 1)
        except (ValueError, OverflowError):
            raise table.error("expected a valid Year, Month, Day and Period", row.line) from None
        if times and time - times[-1] != timedelta(hours=1):
            raise table.error(f"found {time}; expected the hour after {times[-1]}", row.line)
        times.append(time)
    return table, times[0]


class _Series:
    """The load, and the output files, which must cover the same hours."""

    def __init__(self, folder: Path) -> None:
        table, self.start = _read_series(folder, "regional_Load")
        stamps = {table.column(name) for name in _STAMP}
        regions = [title for i, title in enumerate(table.header) if title and i not in stamps]
        for i, title in enumerate(table.header):
            if not title and any(table.texts(i)):
                raise table.error(f"column {i + 1} has no title; expected its region's name")
        if not regions:
            raise table.error("has no load; expected a column for each region")
        self.regions = regions
        self.load_mw = np.sum([_amounts(table, region) for region in regions], axis=0)
        self.week_starts = WEEK_HOURS * np.arange(len(self.load_mw) // WEEK_HOURS)
        self.week_hours = np.diff(self.week_starts, append=len(self.load_mw))
        self._folder = folder
        self._tables: dict[str, Table] = {}

    def output_mw(self, kind: str, unit: str) -> NDArray[np.float64]:
        if kind not in self._tables:
            table, start = _read_series(self._folder, kind)
            if (start, len(table.rows)) != (self.start, len(self.load_mw)):
                raise table.error(
                    f"has {len(table.rows):,} hours from {start}; "
                    f"expected those of the load, {len(self.load_mw):,} from {self.start}"
                )
            self._tables[kind] = table
        return _amounts(self._tables[kind], unit)


@dataclass(frozen=True)
class _Generator:
    """A row of gen.csv."""

    table: Table
    index: int
    numbers: Callable[[int], list[float | None]]  # the table's, parsed once for all rows

    @property
    def line(self) -> int:
        return self.table.rows[self.index].line

    def text(self, name: str) -> str:
        return self.table.rows[self.index].cells[self.table.column(name)]

    def has(self, name: str) -> bool:
        column = self.table.find(name)
        return column is not None and self.numbers(column)[self.index] is not None

    def number(self, name: str) -> float:
        column = self.table.column(name)
        value = self.numbers(column)[self.index]
        if value is None or value < 0:
            words = f"found {self.text(name)!r}; expected a number of at least 0"
            raise self.table.error(words, self.line, column)
        return value


def _segments(row: _Generator) -> list[dict[str, float]]:
    """The file's heat rates are in Btu/kWh: the mean up to the first point, then incremental."""
    segments: list[dict[str, float]] = []
    while (k := len(segments)) == 0 or row.has(f"Output_pct_{k}"):
        heat_rate = row.number(f"HR_incr_{k}" if k else "HR_avg_0")
        share, capacity_mw = row.number(f"Output_pct_{k}"), row.number("PMax MW")
        segments.append(
            {
                "up_to_mw": capacity_mw if share == 1 else round(capacity_mw * share, 3),
                "heat_rate_mmbtu_per_mwh": heat_rate / 1000,
                "cost_per_mwh": row.number("VOM"),
            }
        )
    return segments


def _unit(row: _Generator, kind: str, series: _Series) -> Unit:
    name, capacity_mw = row.text("GEN UID"), row.number("PMax MW")
    unit: dict[str, Any] = {
        "name": name,
        "capacity_mw": capacity_mw,
        "forced_outage_rate": row.number("FOR"),
    }
    if kind in _THERMAL:
        unit["segments"] = _segments(row)
        unit["fuel_price_per_mmbtu"] = row.number("Fuel Price $/MMBTU")
    else:
        unit["marginal_cost_per_mwh"] = row.number("VOM")
    if kind == "HYDRO":
        weekly_mwh = np.add.reduceat(series.output_mw("hydro", name), series.week_starts)
        unit["energy_limit_mwh"] = weekly_mwh.round(6).tolist()
    elif kind == "STORAGE":
        days = series.week_hours / 24
        unit["energy_limit_mwh"] = (days * STORAGE_HOURS_A_DAY * capacity_mw).tolist()
        unit["storage"] = {
            "pump_mw": row.number("Pump Load MW"),
            "efficiency": row.number("Storage Roundtrip Efficiency") / 100,
        }
    try:
        return validate(Unit, unit, prefix=name)
    except InputError as error:
        faults = (replace(f, file=row.table.source, line=row.line) for f in error.faults)
        raise InputError(faults) from None


def _notes(names: dict[str, list[str]], rounded: Counter[tuple[float, int]]) -> list[str]:
    words = {
        "HYDRO": "energy-limited, with each week's energy from the day-ahead output",
        "ROR": "taken off the load as run-of-river output, with no outages or maintenance",
        "STORAGE": f"assumed to make at most {STORAGE_HOURS_A_DAY} hours of full output a day, "
        "counted by the week; gen.csv gives no size",
    } | {kind: f"left out: {reason}" for kind, reason in _LEFT_OUT.items()}
    notes = [
        f"{', '.join(names[kind]) if len(names[kind]) < 4 else f'{len(names[kind])} {kind} units'}"
        f": {text}."
        for kind, text in words.items()
        if kind in names
    ]
    notes += [
        f"Maintenance of {weeks:g} weeks is rounded to {whole}, for {count} of the units."
        for (weeks, whole), count in rounded.items()
    ]
    return [
        *notes,
        f"Lost load is assumed to be worth {UNSERVED_COST_PER_MWH:,} $/MWh.",
        "Minimum output, ramps and start costs are not imported.",
    ]


def import_rts_gmlc(
    folder: str | Path, *, name: str | None = None
) -> tuple[Instance, tuple[str, ...]]:
    """The instance, and notes on everything that was assumed, rounded or left out."""
    folder = Path(folder)
    if not folder.is_dir():
        words = "is no folder; expected the one that holds gen.csv and the DAY_AHEAD files"
        raise InputError(Fault(words, file=str(folder)))
    table = read_table(_find(folder, "gen.csv"), expect=("GEN UID", "Unit Type"))
    series, units, tasks = _Series(folder), [], []
    output_mw: dict[str, NDArray[np.float64]] = {}
    names: dict[str, list[str]] = {}
    rounded: Counter[tuple[float, int]] = Counter()
    numbers = cache(table.numbers)
    known = (*_THERMAL, "HYDRO", "STORAGE", *_MUST_TAKE, *_LEFT_OUT)
    for row in (_Generator(table, index, numbers) for index in range(len(table.rows))):
        uid, kind = row.text("GEN UID"), row.text("Unit Type").upper()
        if kind not in known:
            raise table.error(unknown("unit type", kind, known), row.line)
        if any(uid in seen for seen in names.values()):
            raise table.error(f"{uid!r} is listed twice; expected each generator once", row.line)
        names.setdefault(kind, []).append(uid)
        if kind in _MUST_TAKE:
            source, file = _MUST_TAKE[kind]
            output_mw[source] = series.output_mw(file, uid) + output_mw.get(source, 0.0)
        elif kind not in _LEFT_OUT:
            units.append(_unit(row, kind, series))
            if weeks := row.number("Scheduled Maint Weeks"):
                whole = max(1, math.floor(weeks + 0.5))
                tasks.append({"name": f"{uid}-maintenance", "unit": uid, "duration": whole})
                if whole != weeks:
                    rounded[weeks, whole] += 1
    if not units:
        raise table.error("has no thermal, hydro or storage unit; expected at least one")
    notes, hours = _notes(names, rounded), series.week_hours.tolist()
    notes.insert(0, f"The load is the sum of the regions {', '.join(series.regions)}, at one node.")
    if hours[-1] != WEEK_HOURS:
        notes.insert(0, f"Week {len(hours)} has {hours[-1]} hours, so that no hour is lost.")
    # The data's terms ask that their notice go with every copy.
    notice = folder / "NOTICE.md"
    if not notice.is_file():
        notes.append("No NOTICE.md is in the folder: keep the data's notice with any copy.")
    data = {
        "name": name or "rts-gmlc",
        "description": f"RTS-GMLC as one node: {len(units)} units over {len(hours)} weeks",
        "source": "\n".join(
            [CREDIT, *notes, read_text(notice) if notice.is_file() else ""]
        ).strip(),
        "horizon": {"periods": len(hours), "step_hours": hours, "start": series.start},
        "units": units,
        "demand": {
            "hourly_mw": series.load_mw.round(6).tolist(),
            "unserved_cost_per_mwh": UNSERVED_COST_PER_MWH,
        },
        "renewables": [
            {"name": source, "hourly_mw": mw.round(6).tolist()} for source, mw in output_mw.items()
        ],
        "tasks": tasks,
    }
    return validate(Instance, data), tuple(notes)
