"""The diagram of a watercourse, with the water running down the page."""

from collections import defaultdict
from dataclasses import dataclass

from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.typing import LineStyleType

from overhaul.models.schema import Instance
from overhaul.reports import style
from overhaul.reports.content import counted, number
from overhaul.reports.style import BLUE, GREEN, GREY, INK, ORANGE, PALE

Node = tuple[str, str]  # its kind and name: a plant may be named after its reservoir
_SEA = ("sea", "")
_BOXES = {
    "water": {"boxstyle": "round,pad=0.4,rounding_size=0.9", "fc": "#dcebf7", "ec": BLUE},
    "plant": {"boxstyle": "square,pad=0.35", "fc": "#fdf0dc", "ec": ORANGE},
    "sea": {"boxstyle": "round,pad=0.4", "fc": PALE, "ec": GREY},
}
# Colour, line and bend, so that ways between the same two places stay apart.
_WAYS: dict[str, tuple[str, LineStyleType, float]] = {
    "Through a plant": (INK, "-", 0.0),
    "Pressure tunnel": (BLUE, "-", 0.0),
    "Gate or bypass": (GREEN, "--", 0.45),
    "Spillway": (GREY, ":", -0.45),
}


@dataclass(frozen=True)
class _Way:
    source: Node
    to: Node
    kind: str


class _Outliner(Artist):
    """Sizes the boxes first, so that arrows can end at their outlines and yet pass behind them."""

    def __init__(self, boxes: list[Text]) -> None:
        super().__init__()
        self._boxes = boxes
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        for box in self._boxes:
            box.update_bbox_position_size(renderer)


def _water(name: str | None) -> Node:
    return _SEA if name is None else ("water", name)


def _ways(instance: Instance) -> list[_Way]:
    """A place's main way out comes first."""
    ways = []
    for plant in instance.plants:
        ways.append(_Way(_water(plant.source), ("plant", plant.name), "Through a plant"))
        ways.append(_Way(("plant", plant.name), _water(plant.to), "Through a plant"))
    ways += [_Way(_water(t.source), _water(t.to), "Pressure tunnel") for t in instance.tunnels]
    ways += [_Way(_water(g.source), _water(g.to), "Gate or bypass") for g in instance.gates]
    drained = {way.source for way in ways}
    return ways + [
        _Way(_water(r.name), _water(r.spillway.to), "Spillway")
        for r in instance.reservoirs
        if r.spillway.to or _water(r.name) not in drained
    ]


def _labels(instance: Instance, width: int) -> dict[Node, tuple[str, str]]:
    labels = {
        _water(r.name): (r.name, f"{number(r.max_volume_mm3)} Mm³") for r in instance.reservoirs
    }
    labels |= {
        _water(junction.name): (junction.name, "junction") for junction in instance.junctions
    }
    for plant in instance.plants:
        sizes = [
            u.capacity_mw or 0 for u in instance.units if u.hydro and u.hydro.plant == plant.name
        ]
        pumps = sum(pump.plant == plant.name for pump in instance.pumps)
        facts = [counted(len(sizes), "unit"), *[counted(pumps, "pump")] * bool(pumps)]
        facts += [f"{sum(sizes):,.0f} MW"] if sizes and all(sizes) else []
        labels["plant", plant.name] = (plant.name, ", ".join(facts))
    return {node: (style.plain(name, width), facts) for node, (name, facts) in labels.items()}


def _places(nodes: list[Node], ways: list[_Way]) -> dict[Node, tuple[float, int]]:
    """A tree that grows upstream from the sea: a column for each source, a row for each step."""
    below = {way.source: way.to for way in reversed(ways)}
    above = defaultdict(list)
    for node in nodes:
        above[below.get(node, _SEA)].append(node)
    places: dict[Node, tuple[float, int]] = {}
    seen, columns = {_SEA}, iter(range(len(nodes) + 1))

    def place(node: Node, row: int) -> float:
        feeders = [each for each in above[node] if each not in seen]
        seen.update(feeders)
        spread = [place(each, row + 1) for each in feeders] or [next(columns)]
        places[node] = ((spread[0] + spread[-1]) / 2, row)
        return places[node][0]

    place(_SEA, 0)
    for node in nodes:  # a loop of gates never reaches the sea by its main ways
        if node not in seen:
            seen.add(node)
            place(node, 1)
    return places


def watercourse_figure(instance: Instance) -> Figure:
    ways = _ways(instance)
    places = _places(list(_labels(instance, 20)), ways)
    columns, rows = (max(place[k] for place in places.values()) + 1 for k in (0, 1))
    roomy = columns <= 3  # then a label fits on one line, and the rows can be closer
    width_inches = max(style.WIDTH_INCHES, 1.5 * columns)
    figure = style.new_figure(0.5 + rows * (0.48 if roomy else 0.62), width_inches)
    axes = figure.subplots()
    spare = max(0.5, (3.4 - columns) / 2 + 0.5)
    axes.set(xlim=(-spare, columns - 1 + spare), ylim=(-0.5, rows - 0.5))
    axes.set_axis_off()
    labels = {n: (" · " if roomy else "\n").join(t) for n, t in _labels(instance, 20).items()}
    boxes = {
        node: axes.text(
            *places[node],
            text,
            ha="center",
            va="center",
            fontsize=8.5,
            bbox=_BOXES[node[0]],
            zorder=4,
        )
        for node, text in (labels | {_SEA: "Sea"}).items()
    }
    axes.add_artist(_Outliner(list(boxes.values())))
    for way in ways:
        colour, line, bend = _WAYS[way.kind]
        (from_x, from_row), (to_x, to_row) = places[way.source], places[way.to]
        if from_x == to_x and from_row - to_row == 2:  # round the plant between them
            bend *= 3.4
        arrow = {
            "arrowstyle": "<|-|>" if way.kind == "Pressure tunnel" else "-|>",
            "color": colour,
            "linestyle": line,
            "connectionstyle": f"arc3,rad={bend}",
            "patchA": boxes[way.source].get_bbox_patch(),
            "patchB": boxes[way.to].get_bbox_patch(),
            "shrinkA": 0,
            "shrinkB": 0,
        }
        axes.annotate("", places[way.to], places[way.source], arrowprops=arrow, zorder=2)
    kinds = list(dict.fromkeys(way.kind for way in ways))
    handles = [Line2D([], [], color=_WAYS[k][0], linestyle=_WAYS[k][1]) for k in kinds]
    figure.legend(handles, kinds, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure
