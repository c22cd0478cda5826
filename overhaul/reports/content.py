"""What a report is made of: its subject, pictures and tables."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from overhaul.models.result import Result
from overhaul.models.schema import Instance

Cell = str | float | None


@dataclass(frozen=True)
class Subject:
    result: Result
    instance: Instance
    caveat: str = ""  # how far the instance is known to be the result's


@dataclass(frozen=True)
class Picture:
    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]


Part = Picture | Table


def number(value: float) -> str:
    """13,664,879 or 1,204.6 or 0.0012346."""
    if not math.isfinite(value):
        return str(value)
    if 1e4 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.5g}"


def column_format(values: Sequence[float]) -> Callable[[float], str]:
    """The same decimals down a column, unless that would round a small value away."""
    sizes = [abs(value) for value in values if value]
    if not sizes or not all(map(math.isfinite, sizes)) or max(sizes) >= 1e15 or min(sizes) < 1e-4:
        return number
    orders = [math.floor(math.log10(size)) for size in (max(sizes), min(sizes))]
    most = max(0, 3 - orders[0], 1 - orders[1])
    exact = (d for d in range(most) if all(abs(round(s, d) - s) < 1e-9 for s in sizes))
    decimals = next(exact, most)
    return lambda value: f"{value + 0.0:,.{decimals}f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def first_of(shown: int, count: int, what: str) -> str:
    """The end of a caption whose picture has no room for all."""
    return f" Only the first {shown} of the {count:,} {what} are drawn." if count > shown else ""


_WORDS = {
    **{word.lower(): word for word in ("MW", "MWh", "LOLE", "EUE", "CVaR", "AURI", "AFRI")},
    "mm3": "Mm³",
    "m3s": "m³/s",
}


def in_words(field: str) -> str:
    """`min_reserve_mw` as `Min reserve (MW)`. Users' names, in [] or before /, stay as they are."""
    head, bracket, name = field.partition("[")
    owner, slash, head = head.rpartition("/")
    words = [_WORDS.get(word, word) for word in head.split("_")]
    if len(words) > 1 and words[-1] in ("MW", "MWh", "Mm³", "m³/s", "m") and words[-2] != "per":
        words[-1] = f"({words[-1]})"
    text = " ".join(words)
    text = text[:1].upper() + text[1:]
    return (f"{owner}: {text}" if slash else text) + (f" [{name}" if bracket else "")
