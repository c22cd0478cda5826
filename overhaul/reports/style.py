"""The look that all figures share. It is set on each figure, never in matplotlib's globals."""

import math
import textwrap
from collections.abc import Iterable
from typing import Any

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

INK, GREY, PALE = "#1f2933", "#66737f", "#e4e9ee"
BLUE, ORANGE, GREEN, RED, SKY = "#2166a5", "#e08a1e", "#2a9474", "#c8322b", "#9cc3e4"
COLOURS = (BLUE, ORANGE, GREEN, "#9467bd", "#56b4e9", "#8c564b", "#d67ab1", "#a8a832", GREY, INK)
WIDTH_INCHES = 10.5
FONT = "DejaVu Sans"  # matplotlib brings it along
_FALLBACK_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Microsoft YaHei",
    "Yu Gothic",
    "Malgun Gothic",
    "Nirmala UI",
    "PingFang SC",
    "Arial Unicode MS",
)


def plain(text: str, width: int = 40, lines: int = 1) -> str:
    """A user's text without control characters, cut in the middle where it is too long."""
    text = "".join(char if char.isprintable() else " " for char in text)
    if lines > 1:
        return textwrap.fill(text, width, max_lines=lines)
    kept = (width - 1) // 2
    return text if len(text) <= width else f"{text[:kept]}…{text[-kept:]}"


def new_figure(height_inches: float, width_inches: float = WIDTH_INCHES) -> Figure:
    return Figure(figsize=(width_inches, height_inches), layout="constrained", facecolor="white")


def stacked(*heights_inches: float) -> tuple[Figure, list[Axes]]:
    """Panels one above the other, on one horizontal axis."""
    figure = new_figure(sum(heights_inches) + 0.3 * len(heights_inches) + 0.4)
    grid = figure.subplots(
        len(heights_inches), sharex=True, squeeze=False, height_ratios=heights_inches
    )
    return figure, [dress(axes) for axes in grid[:, 0]]


def tiled(count: int, columns: int, height_inches: float) -> tuple[Figure, list[Axes]]:
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = new_figure(rows * height_inches + 0.7)
    return figure, [dress(figure.add_subplot(rows, columns, k + 1)) for k in range(count)]


def dress(axes: Axes) -> Axes:
    axes.set_prop_cycle(color=COLOURS)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(color=GREY, labelcolor=INK, labelsize=9, length=3)
    axes.grid(color=PALE, linewidth=0.7)
    axes.set_axisbelow(True)
    axes.yaxis.set_major_formatter(tick_text)
    return axes


def tick_text(value: float, _position: float) -> str:
    return f"{float(f'{value:.11g}') + 0.0:,.11g}"


def whole_ticks() -> MaxNLocator:
    return MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)


def heading(axes: Axes, text: str, width: int = 50) -> None:
    axes.set_title(plain(text, width), loc="left", fontsize=10, fontweight="bold", color=INK)


def key(axes: Axes) -> None:
    """The legend, in one row at the panel's top right."""
    handles, labels = _entries([axes])
    if handles:
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        axes.legend(handles, labels, ncols=5, frameon=False, fontsize=8.5, **place)


def key_below(figure: Figure, columns: int = 6) -> None:
    """One legend for all the panels."""
    handles, labels = _entries(figure.axes)
    if handles:
        figure.legend(
            handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
        )


def name_label(name: str) -> str:
    """A user's name as a legend's label, which matplotlib would drop if it began with `_`."""
    return " " * name.startswith("_") + plain(name, 24)


def _entries(panels: Iterable[Axes]) -> tuple[list[Any], list[str]]:
    found = {
        label: handle
        for axes in panels
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    return list(found.values()), list(found)


def finish(figure: Figure) -> Figure:
    """Keep all text literal, and let installed fonts supply the scripts that ours lacks."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    families = [FONT, *(name for name in _FALLBACK_FONTS if name in installed)]
    for text in figure.findobj(Text):
        text.set(parse_math=False, usetex=False, fontfamily=families)
    return figure
