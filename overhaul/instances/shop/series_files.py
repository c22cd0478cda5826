"""Prices, inflows, volumes and water values from CSV and Excel files."""

import re
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from overhaul.errors import Fault, InputError, unknown
from overhaul.instances.series import read_all_series, read_series, resolve_series
from overhaul.instances.series.options import ReadOptions
from overhaul.instances.series.reader import open_layout
from overhaul.instances.shop.context import Context
from overhaul.instances.shop.model import Item
from overhaul.instances.shop.options import File, ShopOptions
from overhaul.instances.tables import fold
from overhaul.models.arrays import Floats

SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls")
# Files by reservoir all have the same columns, so only their names can tell them apart.
_WORDS = {
    "prices": "price",
    "inflows": "inflow",
    "start_volumes": "(initial|start).?vol",
    "end_values": "(water|energy).?value.*mwh|energy.?value",
}


def _columns(path: File) -> list[str]:
    layout = open_layout(Path(path), None, ReadOptions())
    return [layout.table.header[column] for column in layout.value_columns()]


def _titled(columns: list[str], way: str) -> str | None:
    return next((c for c in columns if re.match(f"{way}.price|price.{way}", fold(c))), None)


def recognise(path: Path, options: ShopOptions) -> tuple[ShopOptions, str]:
    """The options with this file in its place, and the flag that says the same."""
    roles = [role for role, words in _WORDS.items() if re.search(words, path.stem.lower())]
    if _titled(_columns(path), "sale"):
        roles = ["prices"]
    if len(roles) != 1:
        flags = "--prices, --inflows, --start-volumes or --end-values"
        raise InputError(Fault(f"cannot tell what it holds; give it with {flags}", file=str(path)))
    flag = "--" + roles[0].replace("_", "-")
    if getattr(options, roles[0]) is not None:
        raise InputError(Fault(f"is a second file for {flag}; expected one", file=str(path)))
    change: dict[str, Any] = {roles[0]: path}
    return replace(options, **change), flag


def _price_columns(path: File, options: ShopOptions) -> tuple[str, str | None]:
    if options.price_column:
        return options.price_column, None
    columns = _columns(path)
    if sale := _titled(columns, "sale"):
        return sale, _titled(columns, "buy")
    if len(columns) != 1:
        words = f"has {len(columns)} columns of values; name one with --price-column: "
        raise InputError(Fault(words + ", ".join(columns[:30]), file=str(path)))
    return columns[0], None


def covered(options: ShopOptions) -> tuple[datetime, datetime] | None:
    """The stretch of time that both the prices and the inflows cover."""
    files: list[tuple[File, str | None]] = []
    if options.prices:
        files.append((options.prices, _price_columns(options.prices, options)[0]))
    if options.inflows:
        files.append((options.inflows, next(iter(_columns(options.inflows)), None)))
    found = [read_series(Path(path), name, date_order=options.date_order) for path, name in files]
    firsts = [series.times[0].replace(tzinfo=None) for series in found if series.times]
    ends = [series.end.replace(tzinfo=None) for series in found if series.end]
    return (max(firsts), min(ends)) if firsts and ends else None


def _means(context: Context, path: File, column: str, options: ShopOptions) -> Floats:
    ref = {"file": str(path), "column": column, "date_order": options.date_order}
    return np.array(resolve_series(ref, Path(), context.horizon, "period"))


def prices(context: Context, options: ShopOptions) -> tuple[Floats, Floats | None] | None:
    if (path := options.prices) is None:
        return None
    sale, buy = _price_columns(path, options)
    return _means(context, path, sale, options), _means(
        context, path, buy, options
    ) if buy else None


def _owners(context: Context, path: File, columns: list[str], *kinds: str) -> dict[Item, str]:
    """The column of each object. A title is the object's name, with or without a unit."""
    items = [item for kind in kinds for item in context.model.all(kind)]
    owners = {}
    for column in columns:
        titles = fold(column), fold(re.sub(r"[(\[][^()\[\]]*[)\]]\s*$", "", column))
        found = [item for title in titles for item in items if fold(item.name) == title]
        if not found:
            words = unknown(kinds[0], column, (item.name for item in items))
            raise InputError(Fault(words, "header", str(path)))
        if found[0] in owners:
            raise InputError(
                Fault(f"two columns for {found[0]}; expected one", "header", str(path))
            )
        owners[found[0]] = column
    if not owners:
        raise InputError(Fault("expected a column of numbers for each reservoir", file=str(path)))
    return owners


def inflows(context: Context, options: ShopOptions) -> dict[Item, Floats]:
    """Of reservoirs and creek intakes: from the file where it has their column, else the model."""
    kinds, found = ("reservoir", "creek_intake"), {}
    if path := options.inflows:
        for item, column in _owners(context, path, _columns(path), *kinds).items():
            item.used.update(("inflow", "inflow_flag"))
            found[item] = _means(context, path, column, options)
    for item in (item for kind in kinds for item in context.model.all(kind) if item not in found):
        if (values := context.whole_series(item, "inflow", "--inflows")) is None:
            context.note("no inflow is given (see --inflows), so it is 0", item.name)
        else:
            found[item] = values
            if path:
                context.note("--inflows has no values for it, so the model's are kept", item.name)
    return found


def values_at(
    context: Context, path: File | None, moment: datetime, options: ShopOptions
) -> dict[Item, float]:
    """Each reservoir's value in the row that holds at a moment, or in the only row."""
    if path is None:
        return {}
    columns = read_all_series(Path(path), date_order=options.date_order)
    first, row = next(iter(columns.values())), 0
    if first.times and first.end:
        times = [time.replace(tzinfo=None) for time in (*first.times, first.end)]
        if not times[0] <= moment <= times[-1]:
            words = f"covers {times[0]} to {times[-1]}; expected a value at {moment}"
            raise InputError(Fault(words, file=str(path)))
        row = max(i for i, time in enumerate(times[:-1]) if time <= moment)
    elif len(first.values) > 1:
        raise InputError(Fault("has several rows but no dates; expected one row", file=str(path)))
    owners = _owners(context, path, list(columns), "reservoir")
    return {item: float(columns[column].values[row]) for item, column in owners.items()}
