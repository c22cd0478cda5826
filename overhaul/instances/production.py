"""Prepares an instance for `cbom`: components from another, production from a schedule."""

from collections.abc import Mapping, Sequence
from typing import Any

from overhaul.errors import Fault, InputError, unknown
from overhaul.models.result import Result
from overhaul.models.schema import Instance
from overhaul.models.validation import validate


def hydro_units(instance: Instance, wanted: Sequence[str]) -> list[str]:
    """The wanted units, or without any, all that have a turbine."""
    names = [unit.name for unit in instance.units if unit.hydro]
    if faults := [Fault(unknown("hydro unit", n, names)) for n in wanted if n not in names]:
        raise InputError(faults)
    return [name for name in names if name in wanted or not wanted]


def with_components(instance: Instance, donor: Instance, names: Sequence[str]) -> Instance:
    """The named units that have no components get those of the donor's one such unit."""
    models = [unit for unit in donor.units if unit.components]
    if len(models) != 1:
        raise InputError(
            f"{donor.name} has {len(models)} units with components; expected one to copy from"
        )
    model = models[0]
    changes = {
        unit.name: {
            "components": model.components,
            "diagram": model.diagram,
            "stop_policy": unit.stop_policy or model.stop_policy,
        }
        for unit in instance.units
        if unit.name in names and not unit.components
    }
    if not changes:
        return instance
    source = f"{instance.source}\nComponents from {donor.name}.".strip()
    return _changed(
        instance, changes, source=source, synthetic=instance.synthetic or donor.synthetic
    )


def with_production(instance: Instance, schedule: Result, names: Sequence[str]) -> Instance:
    """The named units produce as in a valid `sths` result for the instance."""
    units = schedule.decisions["units"]
    changes = {
        name: {"production_mw": [max(mw, 0.0) for mw in units[name]["power_mw"]]} for name in names
    }
    return _changed(instance, changes)


def _changed(instance: Instance, changes: Mapping[str, dict[str, Any]], **fields: Any) -> Instance:
    units = [dict(unit) | changes.get(unit.name, {}) for unit in instance.units]
    return validate(Instance, dict(instance) | fields | {"units": units})
