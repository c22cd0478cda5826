"""Copies of an instance with other values for its uncertain inputs."""

from collections.abc import Sequence
from typing import Any

from overhaul.errors import Fault, InputError, unknown
from overhaul.models.schema import Instance
from overhaul.models.validation import validate

_READ = {"units", "stations", "economics"}
Place = tuple[Any, str | int]


def locate(instance: Instance) -> tuple[dict[str, Any], list[Place]]:
    """The data that `interval` reads, and where each uncertain input stands in them."""
    data = instance.model_dump(mode="json", include=_READ)
    data["units"] = [
        {name: unit[name] for name in ("name", "capacity_mw", "turbine", "components")}
        for unit in data["units"]
    ]
    places: list[Place] = []
    for i, each in enumerate(instance.uncertain_inputs):
        field = f"uncertain_inputs[{i}].field"
        holder, key = _place(data, each.field, field)
        if not isinstance(holder[key], float):
            message = f"{each.field!r} holds no number that can vary; expected a value there"
            raise InputError(Fault(message, field))
        if any(holder is other and key == its for other, its in places):
            raise InputError(Fault(f"{each.field!r} stands twice; expected it once", field))
        places.append((holder, key))
    return data, places


def with_values(instance: Instance, values: Sequence[float]) -> Instance:
    data, places = locate(instance)
    for (holder, key), value in zip(places, values, strict=True):
        holder[key] = float(value)
    return validate(Instance, data)


def _place(data: Any, path: str, field: str) -> Place:
    """Follow a path whose steps are field names, items' names, or positions in brackets."""
    steps: dict[str, str | int] = {}
    if isinstance(data, dict):
        steps = {name: name for name in data}
    elif isinstance(data, list):
        steps = {f"[{i}]": i for i in range(len(data))}
        steps |= {x["name"]: i for i, x in enumerate(data) if isinstance(x, dict) and "name" in x}
    for step in sorted(steps, key=len, reverse=True):  # a name may hold a dot
        if path == step:
            return data, steps[step]
        if path.startswith((f"{step}.", f"{step}[")):
            return _place(data[steps[step]], path[len(step) :].removeprefix("."), field)
    raise InputError(Fault(unknown("step", path.partition(".")[0], steps), field))
