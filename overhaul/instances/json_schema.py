"""JSON Schemas of the files on disk, for editors and for programs in other languages."""

from typing import Any

from overhaul.instances.scenario_files import ScenarioFiles
from overhaul.models.result import Result
from overhaul.models.schema import Instance

_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}

# pydantic leaves a limit under its own name where a validator wraps the type.
_LIMITS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


def instance_schema() -> dict[str, Any]:
    """What the reader takes, less the checks across fields, such as that a task's unit exists."""
    schema, files = Instance.model_json_schema(), ScenarioFiles.model_json_schema()
    schema["$defs"] |= files["$defs"]  # SeriesRef is among them
    schema["properties"] |= files["properties"]
    return {**_DIALECT, **_as_on_disk(schema)}


def result_schema() -> dict[str, Any]:
    return {**_DIALECT, **Result.model_json_schema(mode="serialization")}


def _as_on_disk(node: Any) -> Any:
    if isinstance(node, list):
        return [_as_on_disk(item) for item in node]
    if not isinstance(node, dict):
        return node
    node = {_LIMITS.get(key, key): _as_on_disk(value) for key, value in node.items()}
    if node.get("format") in ("date", "date-time"):
        del node["format"]  # these would demand seconds and an offset
    elif node.get("type") == "string":
        node["type"] = ["string", "number"]  # a unit may be named 7
    if "x-series" not in node:
        return node
    notes = {key: node.pop(key) for key in ("title", "description", "default") if key in node}
    return {**notes, "anyOf": [node, {"$ref": "#/$defs/SeriesRef"}]}
