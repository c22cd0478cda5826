"""How the best plan and the bound moved during the run."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from overhaul.models.result import Result
from overhaul.reports import style
from overhaul.reports.content import Picture
from overhaul.reports.style import BLUE, ORANGE


def search_parts(result: Result) -> Iterator[Picture]:
    rounds = result.details.get("iterations") if result.problem == "coordination" else None
    caption = "The method's own figures. Its optimum lies between the two lines."
    points: list[tuple[float, float | None, float | None]]
    if rounds:
        points = [(k, each["objective"], each["bound"]) for k, each in enumerate(rounds, 1)]
        title, axis = "Benders bounds", "Iteration"
    else:
        points = [(each.seconds, each.objective, each.bound) for each in result.trace]
        title, axis = "Search", "Seconds"
    table = np.array(points, dtype=float).reshape(-1, 3)
    known = np.isfinite(table[:, 1:])
    if known.any(axis=1).sum() > 1:
        caption = caption if known.any(axis=0).all() else "The method's own figures."
        yield Picture("bounds", title, caption, partial(_bounds, table, axis))


def _bounds(table: Any, axis: str) -> Figure:
    figure, (axes,) = style.stacked(2.3)
    for values, colour, label in zip(
        table.T[1:], (BLUE, ORANGE), ("Best plan", "Bound"), strict=True
    ):
        if np.isfinite(values).any():
            axes.step(table[:, 0], values, ".-", where="post", color=colour, label=label)
    style.heading(axes, "Objective")
    axes.set_xlabel(axis)
    if axis == "Iteration":
        axes.xaxis.set_major_locator(style.whole_ticks())
    style.key(axes)
    return figure
