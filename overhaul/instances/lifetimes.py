"""Reads a table of lifetimes, and writes a fitted law as a block for an instance."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import yaml

from overhaul.errors import InputError, unknown
from overhaul.instances.tables import DecimalMark, Table, fold, is_missing, is_number, read_table
from overhaul.models.lifetime.records import Records, fault_of_life
from overhaul.models.schema.lifetime import HOURS_PER_YEAR, Lifetime

_PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365 / 7, "days": 365.0, "hours": HOURS_PER_YEAR}
_UNITS = {
    **{word: unit for unit in _PER_YEAR for word in (unit, unit[:-1])},
    **dict.fromkeys(("y", "yr", "yrs"), "years"),
    **dict.fromkeys(("h", "hr", "hrs"), "hours"),
    "d": "days",
}
_AGE = ("age", "time", "lifetime", "life", "duration", "exit", "exit age", "time to failure")
_ENTRY = ("entry", "entry age", "age at entry", "entry time", "start age", "late entry")
_CENSORED = ("censored", "suspended", "right censored")
_EVENT = ("failed", "failure", "event", "status", "observed", *_CENSORED)
_FLAGS = {
    **dict.fromkeys(("1", "true", "yes", "y"), True),
    **dict.fromkeys(("0", "false", "no", "n"), False),
}
_OUTCOMES = {
    **dict.fromkeys(("failed", "failure", "f"), True),
    **dict.fromkeys(("censored", "suspended", "running", "working", "in service", "s", "c"), False),
}
_MAX_LEVELS = 20


def read_lifetimes(
    path: str | Path,
    *,
    age: str | None = None,
    failed: str | None = None,
    censored: str | None = None,
    entry: str | None = None,
    covariates: Sequence[str] = (),
    group: str | None = None,
    unit: str | None = None,
    all_failed: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
) -> Records:
    """A CSV file or Excel sheet with a row for each life. The first options name its columns."""
    if unit is not None and unit not in _PER_YEAR:
        raise InputError(unknown("unit", unit, _PER_YEAR))
    if bool(failed) + bool(censored) + all_failed > 1:
        raise InputError("expected at most one of --failed, --censored and --all-failed")
    expect = [*filter(None, (age, failed, censored, entry)), *_AGE, *_EVENT]
    table = read_table(path, sheet=sheet, encoding=encoding, decimal=decimal, expect=expect)
    if not table.rows:
        raise table.error("has no rows; expected one for each life")
    age_at, entry_at = _locate(table, age, _AGE, "--age"), _locate(table, entry, _ENTRY, "--entry")
    if age_at is None:
        titles = ", ".join(map(repr, table.header[:20]))
        raise table.error(f"has no column of ages among {titles}; name it with --age")
    event_at = None if all_failed else _locate(table, failed or censored, _EVENT, "--failed")
    group_at = None if group is None else table.column(group)
    covariates_at = [table.column(name) for name in covariates]
    used = {age_at, entry_at, event_at, group_at, *covariates_at}
    unused = [repr(title) for i, title in enumerate(table.header) if title and i not in used]
    notes = [f"columns not used: {', '.join(unused)}"] if unused else []
    notes += table.notes
    if table.ignored_from_line:
        notes.append(f"the file is not read from line {table.ignored_from_line} on")

    if event_at is not None:
        inverse = bool(censored) or (not failed and _title(table, event_at)[0] in _CENSORED)
        failures = _failures(table, event_at, inverse=inverse)
    elif unused and not all_failed:
        raise table.error(
            f"has no column that says which lives ended in failure; name one of "
            f"{', '.join(unused)} with --failed or --censored, or give --all-failed"
        )
    else:
        failures = [True] * len(table.rows)
        notes.append("every life is taken to end in a failure")

    age_unit = _unit(table, age_at, unit)
    if age_unit is None:
        age_unit = "years"
        notes.append("the header names no unit, so ages are taken as years; --unit changes that")
    ages, entries = _filled(table, age_at), [0.0] * len(table.rows)
    if entry_at is not None:
        ratio = _PER_YEAR[age_unit] / _PER_YEAR[_unit(table, entry_at, unit) or age_unit]
        entries = [(value or 0.0) * ratio for value in table.numbers(entry_at)]
    for row, end, failure, start in zip(table.rows, ages, failures, entries, strict=True):
        if fault := fault_of_life(end, failure, start):
            raise table.error(fault, row.line, age_at)
    values: dict[str, list[float]] = {}
    for column in covariates_at:
        values |= _covariates(table, column, notes)
    return Records(
        [end / _PER_YEAR[age_unit] for end in ages],
        failures,
        [start / _PER_YEAR[age_unit] for start in entries],
        values,
        None if group_at is None else _labels(table, group_at),
        notes,
    )


def lifetime_yaml(lifetime: Lifetime) -> str:
    """The `lifetime` field of a component."""
    block = {"lifetime": lifetime.model_dump(mode="json", exclude_defaults=True)}
    return yaml.safe_dump(
        block, sort_keys=False, default_flow_style=None, width=100, allow_unicode=True
    )


def _title(table: Table, column: int) -> tuple[str, str | None]:
    """A column's bare name and its unit of time, from `age_years` or `Age (h)`."""
    title = fold(table.header[column])
    words = re.findall(r"[^\W_]+", title)
    unit = _UNITS.get(words[-1]) if words else None
    bare = re.findall(r"[^\W_]+", re.sub(r"[(\[].*", "", title))
    return " ".join(word for word in bare if word not in _UNITS and word != "in"), unit


def _locate(table: Table, name: str | None, usual: Sequence[str], flag: str) -> int | None:
    if name is not None:
        return table.column(name)
    titles = [_title(table, i) for i in range(len(table.header))]
    found = [i for i, (bare, _) in enumerate(titles) if bare in usual]
    if not found and usual == _AGE:  # a column named only "hours"; but "year" is a date
        found = [i for i, title in enumerate(table.header) if fold(title) in _PER_YEAR]
    if len(found) > 1:
        choices = " or ".join(repr(table.header[i]) for i in found)
        raise table.error(f"either {choices} may be meant; choose with {flag}")
    return found[0] if found else None


def _unit(table: Table, column: int, given: str | None) -> str | None:
    named = _title(table, column)[1]
    if named and re.search(r"000|thousand|10\^|\bk\b", fold(table.header[column])):
        raise table.error(f"its name suggests a multiple; expected plain {named}", column=column)
    if named and given and named != given:
        raise table.error(f"its name says {named}, but --unit says {given}", column=column)
    return named or given


def _failures(table: Table, column: int, *, inverse: bool) -> list[bool]:
    failures = []
    for line, cells in table.rows:
        word = re.sub(r"^([01])(?:[.,]0+)?(?:e[-+]?0+)?$", r"\1", fold(cells[column]))
        if word not in _FLAGS and word not in _OUTCOMES:
            message = f"found {word[:60]!r}; expected 1 or 0, yes or no, or failed or censored"
            raise table.error(message, line, column)
        failures.append(_OUTCOMES[word] if word in _OUTCOMES else _FLAGS[word] != inverse)
    return failures


def _filled(table: Table, column: int) -> list[float]:
    numbers = table.numbers(column)
    if None in numbers:
        line = table.rows[numbers.index(None)].line
        raise table.error("has no value; expected a number", line, column)
    return [number for number in numbers if number is not None]


def _plain(label: str) -> str:
    return fold(unicodedata.normalize("NFKC", label)).rstrip(".")


def _labels(table: Table, column: int) -> list[str]:
    """The column's text. A label that is spelt in several ways takes the first."""
    spellings: dict[str, str] = {}
    for line, cells in table.rows:
        if not cells[column]:
            raise table.error("has no value; expected a label", line, column)
        spellings.setdefault(_plain(cells[column]), cells[column])
    if len(spellings) > _MAX_LEVELS:
        message = f"has {len(spellings)} different labels; expected at most {_MAX_LEVELS}"
        raise table.error(message, column=column)
    return [spellings[_plain(text)] for text in table.texts(column)]


def _covariates(table: Table, column: int, notes: list[str]) -> dict[str, list[float]]:
    """A column of numbers as it is; one of labels as a 0-or-1 covariate for all but the first."""
    title = table.header[column]
    if any(map(is_number, table.texts(column))) or all(map(is_missing, table.texts(column))):
        return {title: _filled(table, column)}
    labels = _labels(table, column)
    base, *others = sorted(set(labels), key=_plain)
    if not others:
        raise table.error(f"is {base!r} in every row; leave this covariate out", column=column)
    notes.append(f"the labels of {title!r} are compared with {base!r}")
    return {f"{title}={other}": [float(label == other) for label in labels] for other in others}
