"""Replays the decided flows through the exact physics. It clips nothing: the judge finds faults."""

from collections.abc import Callable
from dataclasses import dataclass
from graphlib import TopologicalSorter

import numpy as np

from overhaul.models.arrays import Floats
from overhaul.models.hydro import physics
from overhaul.models.hydro.physics import MM3_PER_M3S_HOUR
from overhaul.models.hydro.tunnels import Tunnels
from overhaul.models.hydro.watercourse import SEA, Basin, Link, Watercourse

RUNNING_M3S = 1e-9  # a machine runs where its discharge is above this


@dataclass(frozen=True)
class Releases:
    """All that a plan decides."""

    discharge_m3s: Floats  # [engine, period]; a pump's is positive too
    gate_m3s: Floats  # [gate, period]


@dataclass(frozen=True)
class Replay:
    volume_mm3: Floats  # [basin, period], at the period's end
    spill_m3s: Floats  # [basin, period]
    tunnel_m3s: Floats  # [pipe, period]
    intake_m: Floats  # [node, period]: a reservoir's level at the start, a junction's pressure
    net_head_m: Floats  # [engine, period]
    power_mw: Floats  # [engine, period]; a pump's is what it takes
    in_transit_mm3: Floats  # [basin], on its way there at the end


def by_station(course: Watercourse, values: Floats, *, pumping: bool) -> Floats:
    """Sum [engine, period] over each station's turbines, or its pumps."""
    total = np.zeros((len(course.stations), course.periods))
    for engine, row in zip(course.engines, values, strict=True):
        if engine.pumping == pumping:
            total[engine.station] += row
    return total


def replay(course: Watercourse, releases: Releases) -> Replay:
    gain_mm3 = _decided_gains(course, releases)
    volume, spill, tunnel, pressure = _store(course, gain_mm3)
    starts = np.column_stack(([basin.start_mm3 for basin in course.basins], volume[:, :-1]))
    levels = [physics.level_m(b.spec, v) for b, v in zip(course.basins, starts, strict=True)]
    intake_m = np.vstack((*levels, pressure))
    head_m = _net_heads(course, releases, intake_m)
    power_mw = np.zeros(head_m.shape)
    for e, engine in enumerate(course.engines):
        discharge = releases.discharge_m3s[e]
        power_mw[e] = physics.power_mw(engine.spec, discharge, head_m[e], pumping=engine.pumping)
    in_transit = gain_mm3[: len(course.basins), -1]
    return Replay(volume, spill, tunnel, intake_m, head_m, power_mw, in_transit)


def _decided_gains(course: Watercourse, releases: Releases) -> Floats:
    """[node, period + 1]: what each gains apart from spill and tunnels; the last is in transit."""
    step_mm3 = course.hours * MM3_PER_M3S_HOUR
    inflows = [*(b.inflow_m3s for b in course.basins), *(j.inflow_m3s for j in course.junctions)]
    gain = np.pad(np.array(inflows) * step_mm3, ((0, 0), (0, 1)))
    for b, basin in enumerate(course.basins):
        gain[b] += np.append(basin.arriving_mm3, basin.arriving_later_mm3)

    def send(link: Link, flow_m3s: Floats) -> None:
        gain[link.source, :-1] -= flow_m3s * step_mm3
        if link.to != SEA:
            gain[link.to] += course.arrival_shares(link.travel_hours) @ (flow_m3s * step_mm3)

    turbined = by_station(course, releases.discharge_m3s, pumping=False)
    pumped = by_station(course, releases.discharge_m3s, pumping=True)
    for station, down, up in zip(course.stations, turbined, pumped, strict=True):
        send(station.link, down)
        if station.link.to != SEA:
            gain[station.link.to, :-1] -= up * step_mm3
            gain[station.link.source, :-1] += up * step_mm3
    for gate, flow in zip(course.gates, releases.gate_m3s, strict=True):
        send(gate, flow)
    return gain


class _Overflow:
    """A reservoir's spillway, and where its water arrives."""

    def __init__(self, course: Watercourse, basin: Basin) -> None:
        self.points, self.to = physics.overflow_points(basin.spec), basin.spillway.to
        self.crest_mm3 = basin.spec.max_volume_mm3 if self.points is None else self.points[0][0]
        self.shares = course.arrival_shares(basin.spillway.travel_hours).tocsc()
        self.at_once = self.shares.diagonal()

    def kept_mm3(self, water_mm3: float, hours: float) -> float:
        """The volume left of this much water: volume + the period's overflow at it = water."""
        if self.points is None or water_mm3 <= self.crest_mm3:
            return min(water_mm3, float(self.crest_mm3))
        volume, flow = self.points
        return float(physics.continued(water_mm3, volume + flow * hours * MM3_PER_M3S_HOUR, volume))


def _store(course: Watercourse, gain_mm3: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Volumes, spill, tunnel flows and junction pressures. Adds arriving spill to the gains."""
    count, periods = len(course.basins), course.periods
    overflows = [_Overflow(course, basin) for basin in course.basins]
    held = np.array([basin.start_mm3 for basin in course.basins])
    volume, spill = held[:, None] + gain_mm3[:count, :-1].cumsum(axis=1), np.zeros((count, periods))
    flow, pressure = (
        np.zeros((len(course.pipes), periods)),
        np.zeros((len(course.junctions), periods)),
    )
    crests = np.array([overflow.crest_mm3 for overflow in overflows])
    if not course.pipes and (volume <= crests[:, None]).all():
        return volume, spill, flow, pressure
    feeders = {b: [a for a, o in enumerate(overflows) if o.to == b] for b in range(count)}
    downhill = list(TopologicalSorter(feeders).static_order())
    tunnels = Tunnels(course) if course.pipes else None

    def settle(period: int, water_mm3: Floats) -> tuple[Floats, Floats]:
        """What each reservoir keeps and spills of the water that it is left with."""
        kept, spilt = water_mm3.copy(), np.zeros(count)
        if (kept > crests).any():
            for b in downhill:
                overflow = overflows[b]
                spilt[b] = kept[b] - overflow.kept_mm3(kept[b], course.hours[period])
                kept[b] -= spilt[b]
                if overflow.to != SEA:
                    kept[overflow.to] += overflow.at_once[period] * spilt[b]
        return kept, spilt

    def kept_in(period: int) -> Callable[[Floats], Floats]:
        return lambda water: settle(period, water)[0]

    for t in range(periods):
        water, step_mm3 = held + gain_mm3[:count, t], course.hours[t] * MM3_PER_M3S_HOUR
        if tunnels is not None:
            flow[:, t], pressure[:, t], water = tunnels.balance(
                water, gain_mm3[count:, t] / step_mm3, step_mm3, kept_in(t)
            )
        held, spilt = settle(t, water)
        volume[:, t], spill[:, t] = held, spilt / step_mm3
        for b in np.flatnonzero(spilt):
            if overflows[b].to != SEA:
                shares = overflows[b].shares
                entries = slice(shares.indptr[t], shares.indptr[t + 1])
                gain_mm3[overflows[b].to, shares.indices[entries]] += (
                    shares.data[entries] * spilt[b]
                )
    return volume, spill, flow, pressure


def _net_heads(course: Watercourse, releases: Releases, intake_m: Floats) -> Floats:
    head_m = np.zeros(releases.discharge_m3s.shape)
    for s, station in enumerate(course.stations):
        plant, link = station.spec, station.link
        engines = {e: engine for e, engine in enumerate(course.engines) if engine.station == s}
        down = np.zeros((len(plant.penstock_loss_s2_m5), course.periods))
        for e, engine in engines.items():
            down[engine.spec.penstock - 1] += releases.discharge_m3s[e] * (
                -1 if engine.pumping else 1
            )
        flow = down.sum(axis=0)
        tail_m = np.maximum(plant.outlet_level_m, -np.inf if link.to == SEA else intake_m[link.to])
        gross_m = intake_m[link.source] - tail_m - physics.tailrace_rise_m(plant, flow)
        # A loss opposes the flow, so it adds to the head that a pump must lift against.
        losses_m = np.array(plant.penstock_loss_s2_m5)[:, None] * down * np.abs(down)
        losses_m += plant.main_loss_s2_m5 * flow * np.abs(flow)
        for e, engine in engines.items():
            head_m[e] = gross_m - losses_m[engine.spec.penstock - 1]
    return head_m
