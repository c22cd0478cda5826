"""The instance, in brief and as tables."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel

from overhaul.models.schema import Instance
from overhaul.reports.content import Cell, Table, counted, in_words, number
from overhaul.reports.timeline import Timeline

_MAX_LISTED = 6


def overview(instance: Instance) -> Table:
    rows: list[tuple[str, Cell]] = []
    if instance.horizon:
        time = Timeline(instance.horizon)
        span = counted(time.periods, time.noun)
        span += f", {number(time.hours.sum())} hours in all" * (time.noun == "period")
        if time.times:
            span += f", from {time.date(1)} to {time.date(time.periods, end=True)}"
            span += f" ({instance.horizon.time_zone})" * bool(instance.horizon.time_zone)
        rows.append(("Horizon", span))
    sizes = [unit.capacity_mw or 0.0 for unit in instance.units]
    if sizes:
        total = f", with {number(sum(sizes))} MW in all" if all(sizes) else ""
        rows.append(("System", counted(len(sizes), "unit") + total))
    for name, section in instance:
        if isinstance(section, BaseModel) and name != "horizon":
            rows += [(f"{in_words(name)}: {in_words(k)}", _cell(v)) for k, v in _stated(section)]
    if instance.source:
        rows.append(("Source", instance.source))
    return Table("", (), rows)


def input_tables(instance: Instance) -> Iterator[Table]:
    """A table for each list in the instance, so that a new section needs no code here."""
    for name, section in instance:
        if isinstance(section, tuple) and section:
            yield _table(in_words(name), section)
    owned = [(unit.name, part) for unit in instance.units for part in unit.components]
    if owned:
        table = _table("Components", [part for _, part in owned])
        rows = [(unit, *row) for (unit, _), row in zip(owned, table.rows, strict=True)]
        yield Table(table.title, ("Unit", *table.columns), rows)


def _stated(section: BaseModel) -> Iterator[tuple[str, Any]]:
    """The fields that differ from their defaults."""
    for name, field in type(section).model_fields.items():
        if (value := getattr(section, name)) != field.get_default(call_default_factory=True):
            yield name, value


def _table(title: str, items: Sequence[BaseModel]) -> Table:
    stated = {name for item in items for name, _ in _stated(item)}
    fields = sorted((f for f in type(items[0]).model_fields if f in stated), key="name".__ne__)
    rows = [[_cell(getattr(item, field)) for field in fields] for item in items]
    return Table(title, [in_words(field) for field in fields], rows)


def _cell(value: Any) -> Cell:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, BaseModel):
        return "; ".join(f"{k.replace('_', ' ')} {_text(v)}" for k, v in _stated(value)) or None
    if isinstance(value, dict):
        return _listed([f"{name}: {_text(item)}" for name, item in value.items()], "; ")
    if not isinstance(value, tuple):
        return str(value)
    if len(value) > _MAX_LISTED and isinstance(value[0], int | float):
        low, mean, high = (number(float(f(value))) for f in (np.min, np.mean, np.max))
        return low if low == high else f"{low} to {high}, mean {mean}"
    if value and isinstance(value[0], BaseModel):
        names = [getattr(item, "name", None) for item in value]
        return _listed(list(map(str, names)), ", ") if all(names) else f"({len(value)} given)"
    return _listed([_text(item) for item in value], ", ")


def _text(value: Any) -> str:
    cell = _cell(value)
    if isinstance(value, BaseModel) and cell:
        return f"({cell})"
    return cell if isinstance(cell, str) else "" if cell is None else number(cell)


def _listed(texts: list[str], between: str) -> str | None:
    rest = f" and {len(texts) - _MAX_LISTED:,} more" if texts[_MAX_LISTED:] else ""
    return between.join(texts[:_MAX_LISTED]) + rest or None
