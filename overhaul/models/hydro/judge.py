"""The limits that a replayed hydro plan must keep, and what it is worth."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from overhaul.models.arrays import Floats
from overhaul.models.hydro import physics
from overhaul.models.hydro.physics import MM3_PER_M3S_HOUR
from overhaul.models.hydro.replay import RUNNING_M3S, Releases, Replay, by_station
from overhaul.models.hydro.watercourse import Engine, Link, Watercourse
from overhaul.models.result import Violation

TOLERANCE = {"MW": 1e-4, "m3/s": 1e-4, "Mm3": 1e-5, "m": 1e-4, "h": 1e-9}


def breaches(
    course: Watercourse, releases: Releases, replayed: Replay, objective: str
) -> list[Violation]:
    found = [*_volumes(course, replayed), *_plants(course, releases, replayed)]
    for gate, flow in zip(course.gates, releases.gate_m3s, strict=True):
        found += _flows(course, gate, flow)
    for e, engine in enumerate(course.engines):
        discharge = releases.discharge_m3s[e]
        found += _operating_range(engine, discharge, replayed.net_head_m[e], replayed.power_mw[e])
        found += _times(course, engine, discharge > RUNNING_M3S)
    found += _delivery(course, net_power_mw(course, replayed), objective)
    return sorted(found, key=lambda violation: violation.period or 0)


def net_power_mw(course: Watercourse, replayed: Replay) -> Floats:
    """Production less pumping."""
    signs = np.array([-1.0 if engine.pumping else 1.0 for engine in course.engines])
    return np.asarray(signs @ replayed.power_mw)


def end_water_value(course: Watercourse, volume_mm3: Floats) -> float:
    own = (physics.water_value(b.spec, v) for b, v in zip(course.basins, volume_mm3, strict=True))
    cuts = (constant + volume_mm3 @ values for constant, values in course.cuts)
    return float(sum(own) + min(cuts, default=0.0))


def figures(course: Watercourse, releases: Releases, replayed: Replay) -> dict[str, float]:
    """The plan's energy, water and, where there is a market, money."""
    hours, step_mm3 = course.hours, course.hours * MM3_PER_M3S_HOUR
    pumps = np.array([engine.pumping for engine in course.engines], dtype=bool)
    bypasses = np.array([gate.is_bypass for gate in course.gates], dtype=bool)
    passed_mm3, energy_mwh = releases.discharge_m3s @ step_mm3, replayed.power_mw @ hours
    lost_mm3 = (releases.gate_m3s[bypasses] @ step_mm3).sum()
    spill_mm3 = (replayed.spill_m3s @ step_mm3).sum()
    starts, switching_costs = 0, 0.0
    for engine, discharge in zip(course.engines, releases.discharge_m3s, strict=True):
        switches = _switches(engine, discharge > RUNNING_M3S)
        starts += int((switches > 0).sum())
        switching_costs += engine.start_cost[switches > 0].sum()
        switching_costs += engine.stop_cost[switches < 0].sum()
    found = {
        "energy_mwh": energy_mwh[~pumps].sum(),
        "pumping_mwh": energy_mwh[pumps].sum(),
        "water_used_mm3": passed_mm3[~pumps].sum() - passed_mm3[pumps].sum() + lost_mm3 + spill_mm3,
        "bypass_mm3": lost_mm3,
        "spill_mm3": spill_mm3,
        "starts": starts,
    }
    if course.trade is not None:
        sold_mwh = (net_power_mw(course, replayed) - course.trade.load_mw) * hours
        sales = course.trade.sell_price @ np.maximum(sold_mwh, 0.0)
        purchases = course.trade.buy_price @ np.maximum(-sold_mwh, 0.0)
        left = end_water_value(course, replayed.volume_mm3[:, -1] + replayed.in_transit_mm3)
        found |= {
            "sales": sales,
            "purchases": purchases,
            "end_water_value": left,
            "start_costs": switching_costs,
            "profit": sales - purchases + left - switching_costs,
        }
    return {name: float(value) for name, value in found.items()}


def _over(
    rule: str, name: str, excess: ArrayLike, unit: str, words: str, tolerance: float | None = None
) -> Iterator[Violation]:
    amounts = np.asarray(excess, dtype=float)
    for t in np.flatnonzero(amounts > (tolerance or TOLERANCE[unit])).tolist():
        message = f"{name} {words} by {amounts[t]:.6g} {unit} in period {t + 1}"
        yield Violation(rule=rule, object=name, period=t + 1, amount=amounts[t], message=message)


def _volumes(course: Watercourse, replayed: Replay) -> Iterator[Violation]:
    for basin, volume in zip(course.basins, replayed.volume_mm3, strict=True):
        name = basin.spec.name
        yield from _over("min_volume", name, basin.min_mm3 - volume, "Mm3", "is below its minimum")
        yield from _over("max_volume", name, volume - basin.max_mm3, "Mm3", "is above its maximum")
    for node, pressure in zip(
        course.junctions, replayed.intake_m[len(course.basins) :], strict=True
    ):
        lack = node.min_pressure_m - pressure
        yield from _over("min_pressure", node.name, lack, "m", "is below its least pressure")


def _flows(course: Watercourse, link: Link, flow: Floats) -> Iterator[Violation]:
    name, before = link.name, flow[0] if link.initial_flow_m3s is None else link.initial_flow_m3s
    yield from _over("min_flow", name, link.min_flow_m3s - flow, "m3/s", "is below its least flow")
    yield from _over("max_flow", name, flow - link.max_flow_m3s, "m3/s", "is above its most flow")
    rise = np.diff(flow, prepend=before)
    yield from _over("ramp_up", name, rise - link.ramp_up * course.hours, "m3/s", "rises too fast")
    fall = -rise - link.ramp_down * course.hours
    yield from _over("ramp_down", name, fall, "m3/s", "falls too fast")


def _plants(course: Watercourse, releases: Releases, replayed: Replay) -> Iterator[Violation]:
    turbined = by_station(course, releases.discharge_m3s, pumping=False)
    pumped = by_station(course, releases.discharge_m3s, pumping=True)
    power_mw = by_station(course, replayed.power_mw, pumping=False)
    for s, station in enumerate(course.stations):
        name, both = station.link.name, np.minimum(turbined[s], pumped[s])
        yield from _flows(course, station.link, turbined[s])
        yield from _over(
            "max_power", name, power_mw[s] - station.max_mw, "MW", "is above its limit"
        )
        yield from _over("pump_and_turbine", name, both, "m3/s", "pumps while it generates")


def _operating_range(
    engine: Engine, discharge: Floats, head_m: Floats, power_mw: Floats
) -> Iterator[Violation]:
    name, available = engine.name, engine.max_mw > 0
    running = (discharge > RUNNING_M3S) & available
    least, most = physics.discharge_limits_m3s(engine.spec, head_m)
    inside = [
        np.minimum(power_mw - low, high - power_mw) for low, high in engine.spec.forbidden_zones_mw
    ]
    # Any flow that counts as running: a trickle would save the start after the outage.
    forbidden = discharge * ~available
    yield from _over("outage", name, forbidden, "m3/s", "runs during an outage", RUNNING_M3S)
    yield from _over("min_discharge", name, -discharge, "m3/s", "runs backwards")
    for rule, excess, unit, words in (
        ("no_head", -head_m, "m", "lacks head"),
        ("min_discharge", least - discharge, "m3/s", "is below its least discharge"),
        ("max_discharge", discharge - most, "m3/s", "is above its most discharge"),
        ("min_power", engine.min_mw - power_mw, "MW", "is below its least power"),
        ("max_power", power_mw - engine.max_mw, "MW", "is above its most power"),
        *(("forbidden_zone", depth, "MW", "is inside a forbidden zone") for depth in inside),
    ):
        yield from _over(rule, name, np.where(running, excess, 0.0), unit, words)


def _switches(engine: Engine, running: np.ndarray) -> np.ndarray:
    """1 in the periods where it starts, -1 where it stops."""
    before = running[0] if engine.was_running is None else engine.was_running
    return np.diff(running.astype(int), prepend=int(before))


def _times(course: Watercourse, engine: Engine, running: np.ndarray) -> Iterator[Violation]:
    """Minimum up and down times. An outage may cut a run short."""
    switches = _switches(engine, running)
    periods = np.flatnonzero(switches)
    spell_hours = np.full(course.periods, np.inf)
    began = (np.cumsum(course.hours) - course.hours)[periods]
    spell_hours[periods] = np.diff(began, prepend=-engine.hours_in_state)
    stops, name = (switches < 0) & (engine.max_mw > 0), engine.name
    too_soon = np.where(stops, engine.spec.min_up_hours - spell_hours, 0.0)
    yield from _over("min_up_time", name, too_soon, "h", "stops too soon")
    too_soon = np.where(switches > 0, engine.spec.min_down_hours - spell_hours, 0.0)
    yield from _over("min_down_time", name, too_soon, "h", "starts too soon")


def _delivery(course: Watercourse, net_mw: Floats, objective: str) -> Iterator[Violation]:
    if objective == "water" and course.demand_mw is not None:
        yield from _over("load", "production", course.demand_mw - net_mw, "MW", "is below the load")
    elif course.trade is not None:
        sold_mw, trade = net_mw - course.trade.load_mw, course.trade
        yield from _over("max_sale", "market", sold_mw - trade.max_sale_mw, "MW", "is oversold")
        yield from _over("max_buy", "market", -sold_mw - trade.max_buy_mw, "MW", "is overbought")
