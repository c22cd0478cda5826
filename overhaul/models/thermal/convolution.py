"""The exact engine: the law of the MW on forced outage, on a grid (Baleriaux and Booth)."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from overhaul.models.arrays import Floats
from overhaul.models.thermal.stack import Stack

NEGLIGIBLE = 1e-30  # the far tail is cut here, which keeps large systems quick

Rounding = Callable[[float], float]


@dataclass(frozen=True)
class OutageTable:
    """`chance[k]` is the probability that k grid steps of `loaded_mw` are on forced outage."""

    grid_mw: float
    loaded_mw: float
    chance: Floats

    def with_unit(
        self, stack: Stack, unit: int, mw: float, rounding: Rounding = float
    ) -> "OutageTable":
        """An outage between two grid points is shared between them, which keeps its mean."""
        old, shifts = self.chance, []
        for lost_mw, p in stack.outages(unit, mw):
            steps = rounding(round(lost_mw / self.grid_mw, 7))
            whole, part = int(steps), steps % 1
            shifts += [(whole, p * (1 - part)), (whole + 1, p * part)] if part else [(whole, p)]
        new = np.zeros(len(old) + max((shift for shift, _ in shifts), default=0))
        np.multiply(old, 1 - sum(p for _, p in shifts), out=new[: len(old)])
        for shift, p in shifts:
            new[shift : shift + len(old)] += p * old
        if len(new) > 512 and new[-1] < NEGLIGIBLE:
            new = new[: len(new) - int(np.argmax(new[::-1] >= NEGLIGIBLE))]
        return OutageTable(self.grid_mw, self.loaded_mw + mw, new)

    def shortfall(self, load_mw: Floats) -> tuple[Floats, Floats]:
        """The probability that capacity is strictly below each load, and the expected MW short."""
        at_least = np.append(self.chance[::-1].cumsum()[::-1], 0.0)
        excess = np.append(at_least[:0:-1].cumsum()[::-1], 0.0)  # expected steps beyond each
        spare = (self.loaded_mw - load_mw) / self.grid_mw
        first = np.clip(np.floor(spare + 1e-9) + 1, 0, len(self.chance)).astype(np.int64)
        lolp = at_least[first]
        return lolp, self.grid_mw * (excess[first] + (first - spare) * lolp)


def whole_system(stack: Stack, available_mw: Floats, rounding: Rounding = float) -> OutageTable:
    table = OutageTable(stack.grid_mw, 0.0, np.ones(1))
    for unit in sorted(stack.members, key=available_mw.__getitem__):  # small first keeps it short
        table = table.with_unit(stack, unit, float(available_mw[unit]), rounding)
    return table


def after_each_step(stack: Stack, available_mw: Floats) -> Iterator[OutageTable]:
    """The table after each step of the merit order.

    A unit's next segment replaces its last in the table. Taking the last out by deconvolution can
    blow up, so the steps are halved instead: what holds over a whole half is convolved once for it.
    """
    order, spans = stack.merit_order, []
    ends: dict[int, int] = {}
    for k in reversed(range(len(order))):
        unit = order[k].unit
        mw = min(order[k].up_to_mw, float(available_mw[unit]))
        if mw > 0:
            spans.append((k, ends.get(unit, len(order)), unit, mw))
        ends[unit] = k

    def descend(
        table: OutageTable, spans: Sequence[tuple[int, int, int, float]], first: int, stop: int
    ) -> Iterator[OutageTable]:
        partly = []
        for span in spans:
            if span[0] <= first and stop <= span[1]:
                table = table.with_unit(stack, *span[2:])
            elif span[0] < stop and first < span[1]:
                partly.append(span)
        if stop - first == 1:
            yield table
        else:
            middle = math.ceil((first + stop) / 2)
            yield from descend(table, partly, first, middle)
            yield from descend(table, partly, middle, stop)

    if order:
        yield from descend(OutageTable(stack.grid_mw, 0.0, np.ones(1)), spans, 0, len(order))
