"""The worth of the water left at the end: constants, tables, cuts, and values per MWh."""

from functools import cache

import numpy as np

from overhaul.instances.shop.context import Context, Fields
from overhaul.instances.shop.model import Item
from overhaul.instances.shop.waterways import nearest_reservoir
from overhaul.models.hydro import physics
from overhaul.models.schema import Instance
from overhaul.models.schema.hydro import Machine, Plant, Reservoir


def start_volume_mm3(reservoir: Reservoir) -> float:
    if reservoir.start_volume_mm3 is not None:
        return reservoir.start_volume_mm3
    return float(physics.volume_mm3(reservoir, reservoir.start_level_m or 0.0))


def energy_mwh_per_mm3(instance: Instance, plant: Plant, intake: str) -> float:
    """SHOP's conversion factor: the most efficient unit, alone at its best point, at the start."""
    level = {r.name: float(physics.level_m(r, start_volume_mm3(r))) for r in instance.reservoirs}
    gross_m = level[intake] - max(plant.outlet_level_m, level.get(plant.to or "", -np.inf))

    def best_point(machine: Machine) -> tuple[float, float]:
        flow = np.array([q for curve in machine.curves for q in curve.discharge_m3s if q > 0])
        loss = plant.main_loss_s2_m5 + plant.penstock_loss_s2_m5[machine.penstock - 1]
        head = gross_m - loss * flow**2 - physics.tailrace_rise_m(plant, flow)
        efficiency = physics.efficiency(machine, flow, head)
        energy = physics.power_mw(machine, flow, head) / (flow * physics.MM3_PER_M3S_HOUR)
        return float(efficiency.max()), float(energy[efficiency.argmax()])

    machines = [u.hydro for u in instance.units if u.hydro and u.hydro.plant == plant.name]
    return max(map(best_point, machines), default=(0.0, 0.0))[1]


def cuts(context: Context) -> list[Fields]:
    """SHOP's cuts are rhs + sum(value x (volume - reference volume))."""
    found: list[Fields] = []
    for group in context.model.all("cut_group"):
        members, sides = _members(context, group), group.curves("rhs")
        if not members:
            context.note("a group with no members changes nothing", group)
        elif len(sides) != 1 or found:
            words = "only one cut group, with one price level in rhs, is supported"
            context.refuse(group, "rhs", words)
        else:
            found = [{"constant": rhs, "value_per_mm3": {}} for rhs in sides[0].y]
            for item in members:
                curve = item.curve("water_value_input")
                if curve is None or len(curve.y) != len(found):
                    words = f"expected {len(found)} values, one for each cut of {group}"
                    raise item.error("water_value_input", words)
                for cut, volume, value in zip(found, curve.x, curve.y, strict=True):
                    cut["constant"] -= value * volume
                    if value:
                        cut["value_per_mm3"][item.name] = value
    return found


def _members(context: Context, group: Item) -> list[Item]:
    members = [link.to for link in context.below(group, "reservoir")]
    return list(
        dict.fromkeys(members + [link.source for link in context.above(group, "reservoir")])
    )


def water_values(
    context: Context, instance: Instance, energy_values: dict[Item, float]
) -> dict[str, Fields]:
    """Each reservoir's fields. `energy_values`, local and per MWh, replace the model's own."""
    items = {item.name: item for item in context.model.all("reservoir")}
    starts = {reservoir.name: start_volume_mm3(reservoir) for reservoir in instance.reservoirs}
    in_cuts = {
        item for group in context.model.all("cut_group") for item in _members(context, group)
    }
    binding = min(
        instance.water_value_cuts,
        key=lambda cut: cut.constant + sum(v * starts[r] for r, v in cut.value_per_mm3.items()),
        default=None,
    )

    @cache
    def valued(name: str) -> tuple[Fields, float]:
        """The fields, and the marginal value at the start volume."""
        item = items[name]
        local = energy_values.get(item, item.number("energy_value_input"))
        item.used.add("water_value_input")
        if item in in_cuts and item in energy_values:
            raise item.error(
                "", "has cuts, which --end-values cannot replace; expected one of them"
            )
        if item in in_cuts or ("water_value_input" in item.values and item not in energy_values):
            if local is not None:
                context.note("water_value_input overrides energy_value_input", name)
            if item in in_cuts:
                return {}, binding.value_per_mm3.get(name, 0.0) if binding else 0.0
            return _table(item, starts[name])
        if local is None:
            return {}, 0.0
        factor, below = max(_plants_below(context, instance, name), default=(0.0, ""))
        context.note(
            "energy values are local, converted at the plant's best point at the start (MWh/Mm3)",
            f"{name} {factor:.8g}" if local else "",
        )
        value = local * factor + (valued(below)[1] if below else 0.0)
        return {"water_value_per_mm3": value} if value else {}, value

    return {name: valued(name)[0] for name in items}


def _table(item: Item, start_mm3: float) -> tuple[Fields, float]:
    if (curve := item.curve("water_value_input")) is None:
        return {}, 0.0
    if len(curve.y) == 1:
        return {"water_value_per_mm3": curve.y[0]}, curve.y[0]
    marginal = curve.y[max(int(np.searchsorted(curve.x, start_mm3, side="right")) - 1, 0)]
    return {"water_value_table": {"volume_mm3": curve.x, "value_per_mm3": curve.y}}, marginal


def _plants_below(context: Context, instance: Instance, name: str) -> list[tuple[float, str]]:
    """The first plants that a reservoir's water meets: (MWh per Mm3, the reservoir below)."""
    reached = [name]
    for node in reached:
        reached += [t.to for t in instance.tunnels if t.source == node]
    found = []
    for plant in instance.plants:
        if plant.source in reached:
            junction = context.model.items.get(("junction", plant.source))
            intake = nearest_reservoir(context, junction).name if junction else name
            found.append((energy_mwh_per_mm3(instance, plant, intake), plant.to or ""))
    for kind in ("gate", "bypass"):
        found = found or [
            each
            for gate in instance.gates
            if gate.source == name and gate.to and gate.kind == kind
            for each in _plants_below(context, instance, gate.to)
        ]
    return found
