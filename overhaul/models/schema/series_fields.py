"""Finds the fields that hold a time series, from the marks on their types."""

from collections.abc import Iterator
from functools import cache
from typing import Any, get_args

from pydantic import BaseModel
from pydantic.fields import FieldInfo


@cache
def series_steps(section: type[BaseModel]) -> dict[str, str]:
    """The section's own series fields, each with its step: "period" or "hour"."""
    steps = {name: _marked_step(field) for name, field in section.model_fields.items()}
    return {name: step for name, step in steps.items() if step}


def _marked_step(annotation: Any) -> str | None:
    if isinstance(annotation, FieldInfo):
        extra = annotation.json_schema_extra
        if isinstance(extra, dict) and "x-series" in extra:
            return str(extra["x-series"])
        annotation = annotation.annotation
    return next(filter(None, map(_marked_step, get_args(annotation))), None)


def series_fields(
    section: BaseModel, prefix: str = ""
) -> Iterator[tuple[str, str, tuple[float, ...]]]:
    """(field, step, values) of every series at or below `section` that is given as a list."""
    steps = series_steps(type(section))
    for name, value in section:
        if name in steps:
            if isinstance(value, tuple):
                yield prefix + name, steps[name], value
            elif isinstance(value, dict):
                lists = ((key, item) for key, item in value.items() if isinstance(item, tuple))
                yield from ((f"{prefix}{name}.{key}", steps[name], item) for key, item in lists)
        elif isinstance(value, BaseModel):
            yield from series_fields(value, f"{prefix}{name}.")
        elif isinstance(value, tuple) and value and isinstance(value[0], BaseModel):
            for i, item in enumerate(value):
                yield from series_fields(item, f"{prefix}{name}[{i}].")
