"""The yearly cost of each component against its refurbishment interval."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from overhaul.models.interval.cycle import ENERGY, WORK
from overhaul.reports import style
from overhaul.reports.content import Cell, Part, Picture, Subject, Table, first_of, in_words
from overhaul.reports.style import COLOURS, GREY, INK, RED

_MAX_ASSETS = 18


def interval_parts(subject: Subject) -> Iterator[Part]:
    if not (assets := subject.result.details.get("assets")):
        return
    caption = "The yearly cost of each interval, and its parts. A flat curve leaves room to choose."
    caption += first_of(_MAX_ASSETS, len(assets), "components")
    yield Picture("intervals", "Cost against interval", caption, partial(_curves, assets))
    advice = subject.result.details.get("advice", {})
    rows: list[list[Cell]] = []
    for name, each in assets.items():
        wait = advice[name]["years_to_next"] if name in advice else None
        rows.append(
            [
                name,
                each["interval_years"] or "never",
                "never" if wait is None and name in advice else "now" if wait == 0 else wait,
                each["cost_per_year"]["total"],
                each["run_to_failure_cost_per_year"],
                each["failure_probability"],
            ]
        )
    columns = (
        "Interval (years)",
        "Next in (years)",
        "Cost a year",
        "If never",
        "Chance of failing first",
    )
    yield Table("Intervals", ("Component", *columns), rows)


def _curves(assets: dict[str, Any]) -> Figure:
    shown = list(assets.items())[:_MAX_ASSETS]
    figure, grid = style.tiled(len(shown), 2 if len(shown) <= 4 else 3, 2.4)
    for axes, (name, each) in zip(grid, shown, strict=True):
        curve, years, cost = each["curve"], each["interval_years"], each["cost_per_year"]["total"]
        ages = curve["interval_years"]
        for kind, colour in zip(WORK + ENERGY, COLOURS, strict=False):
            if any(curve[kind]):
                axes.plot(ages, curve[kind], color=colour, linewidth=1, label=in_words(kind))
        axes.plot(ages, curve["total"], color=INK, linewidth=2, label="Total")
        if years is None:
            axes.axhline(cost, color=GREY, linestyle="--", label="Never refurbished")
        else:
            axes.plot(years, cost, "o", color=RED, label="The plan")
        style.heading(axes, name, 32)
        # Very short intervals cost so much that they would flatten the rest.
        top = min(1.05 * max(*curve["total"], cost), 2.5 * cost)
        axes.set(xlim=(0, None), ylim=(0, top if top > 0 else None), ylabel="Cost a year")
        axes.set_xlabel(f"Interval (years); plan: {'never' if years is None else f'{years:,.1f}'}")
    style.key_below(figure, 4)
    return figure
