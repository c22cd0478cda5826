"""The units that are loaded in merit order: their outage states, segments and grid."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from overhaul.errors import Fault, InputError
from overhaul.models.schema import Instance
from overhaul.models.schema.maintenance import FixedOutage, Task
from overhaul.models.schema.system import Unit

EXACT_POINTS = 40_000  # the finest grid taken for being exact
ROUGH_POINTS = 8_192  # over the installed MW, where no grid is exact
MOST_POINTS = 2_000_000


class Step(NamedTuple):
    """Loading a segment takes a unit up to `up_to_mw`."""

    unit: int  # in the instance
    up_to_mw: float
    price: float


@dataclass(frozen=True)
class Stack:
    members: list[int]  # the units that are neither energy-limited nor storage
    states: dict[int, list[tuple[float, float]]]  # by unit: (MW left, probability) when it fails
    merit_order: list[Step]  # empty where cost data is missing
    grid_mw: float
    is_exact: bool  # whether every whole unit's outages lie on the grid

    def outages(self, unit: int, loaded_mw: float) -> list[tuple[float, float]]:
        """(MW lost, probability) of a unit loaded so far: its segments fail together."""
        return [(loaded_mw - left, p) for left, p in self.states[unit] if left < loaded_mw]


def shaves_peaks(unit: Unit) -> bool:
    return unit.energy_limit_mwh is not None or unit.storage is not None


def has_costs(unit: Unit) -> bool:
    return shaves_peaks(unit) or bool(unit.segments) or unit.marginal_cost_per_mwh is not None


def firm_share(unit: Unit) -> float:
    """The share of its capacity that is available on average."""
    derated = sum(state.probability * state.derating_mw for state in unit.derated_states)
    return 1 - unit.forced_outage_rate - derated / (unit.capacity_mw or 1.0)


def read_stack(instance: Instance, grid_mw: float | None) -> Stack:
    units = {i: unit for i, unit in enumerate(instance.units) if not shaves_peaks(unit)}
    states, amounts = {}, []
    for i, unit in units.items():
        capacity = unit.capacity_mw or 0.0
        left = [(capacity - state.derating_mw, state.probability) for state in unit.derated_states]
        states[i] = [(mw, p) for mw, p in [(0.0, unit.forced_outage_rate), *left] if p > 0]
        amounts += [capacity, *(mw for mw, _ in left)] if states[i] else []
    failing = {unit.name for i, unit in units.items() if states[i]}
    outages: list[Task | FixedOutage] = [*instance.tasks, *instance.fixed_outages]
    amounts += [o.derating_mw or 0.0 for o in outages if o.unit in failing]
    order = _merit_order(units) if all(map(has_costs, units.values())) else []
    total_mw = sum(unit.capacity_mw or 0.0 for i, unit in units.items() if states[i])
    if grid_mw is None:
        grid_mw = _grid_mw(amounts, [s.up_to_mw for s in order if states[s.unit]], total_mw)
    elif total_mw / grid_mw > MOST_POINTS:
        words = f"got {grid_mw:g}; expected at least {total_mw / MOST_POINTS:.3g} for this system"
        raise InputError(Fault(words, "options.grid_mw"))
    steps = np.array(amounts) / grid_mw
    return Stack(
        list(units), states, order, grid_mw, bool(np.allclose(steps, steps.round(), 0, 1e-7))
    )


def _grid_mw(amounts: list[float], segments: list[float], total_mw: float) -> float:
    """The coarsest grid that holds every amount; failing that, a fine one that holds the units'."""

    def common(values: list[float]) -> float:
        thousandths = np.array(values) * 1000
        if not np.allclose(thousandths, thousandths.round(), 0, 1e-6):
            return 0.0
        return math.gcd(*(round(value) for value in thousandths)) / 1000

    if total_mw == 0:
        return 1.0
    if (grid := common(amounts + segments)) * EXACT_POINTS >= total_mw:
        return grid
    if (grid := common(amounts)) * EXACT_POINTS >= total_mw:
        return grid / max(1, int(grid * ROUGH_POINTS / total_mw))
    return total_mw / ROUGH_POINTS


def _merit_order(units: dict[int, Unit]) -> list[Step]:
    """A segment that is cheaper than those under it is ranked with them, at their mean price."""
    ranked = []
    for i, unit in units.items():
        fuel = unit.fuel_price_per_mmbtu or 0.0
        steps = [
            Step(i, s.up_to_mw, s.heat_rate_mmbtu_per_mwh * fuel + s.cost_per_mwh)
            for s in unit.segments
        ] or [Step(i, unit.capacity_mw or 0.0, unit.marginal_cost_per_mwh or 0.0)]
        first, rank = 0, -math.inf
        while first < len(steps):
            below_mw = mw = steps[first - 1].up_to_mw if first else 0.0
            cost, means = 0.0, []
            for step in steps[first:]:
                cost, mw = cost + (step.up_to_mw - mw) * step.price, step.up_to_mw
                means.append(cost / (mw - below_mw))
            last, rank = first + 1 + means.index(min(means)), max(rank, round(min(means), 9))
            ranked += [(rank, step) for step in steps[first:last]]
            first = last
    return [step for _, step in sorted(ranked)]
