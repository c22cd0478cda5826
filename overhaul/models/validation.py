"""Validates data against a pydantic model, and says what is wrong in the user's terms."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import Any, TypeVar, get_args

import numpy as np
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from overhaul.errors import Fault, InputError, unknown

ModelT = TypeVar("ModelT", bound=BaseModel)
Location = tuple[str | int, ...]

# By the first word of pydantic's error type.
_KINDS = {
    "bool": "true or false",
    "date": "a date such as 2027-01-04",
    "datetime": "a date or time such as 2027-01-04 or 2027-01-04 06:00",
    "dict": "a mapping of names to values",
    "finite": "a finite number",
    "float": "a number",
    "int": "a whole number",
    "list": "a list",
    "mapping": "a mapping of names to values",
    "model": "a mapping of fields to values",
    "none": "null",
    "path": "a file name",
    "string": "text",
    "tuple": "a list",
}
_LIMITS = {
    "greater_than": "more than {gt:,.15g}",
    "greater_than_equal": "at least {ge:,.15g}",
    "less_than": "less than {lt:,.15g}",
    "less_than_equal": "at most {le:,.15g}",
    "literal_error": "{expected}",
    "enum": "{expected}",
    "string_too_short": "text that is not empty",
    "too_short": "a list of at least {min_length}",
    "too_long": "a list of at most {max_length}",
    "union_tag_invalid": "{discriminator} to be one of {expected_tags}",
    "union_tag_not_found": "it to have {discriminator}",
}


def validate(model_class: type[ModelT], data: Any, *, prefix: str = "") -> ModelT:
    """Build the model, or raise InputError with one fault for each field that is wrong.

    `prefix` leads each field's name: "decisions" gives "decisions.starts", "--set " "--set seed".
    """
    try:
        return model_class.model_validate(data)
    except ValidationError as error:
        faults = list(_translate(model_class, data, error.errors(include_url=False)))
    except InputError as error:
        faults = list(error.faults)
    raise InputError(replace(fault, field=_prefixed(prefix, fault.field)) for fault in faults)


def field_name(location: Sequence[str | int]) -> str:
    """("tasks", 0, "uses") as "tasks[0].uses"."""
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)
    return "".join(parts).removeprefix(".")


def describe(value: Any) -> str:
    """A value as its writer would recognise it, cut short."""
    if value is None:
        return "nothing"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping):
        return "a mapping"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}" if value else "an empty list"
    text = repr(value) if isinstance(value, str) else getattr(value, "source_text", str(value))
    return text if len(text) <= 60 else text[:57] + "..."


def nested_models(annotation: Any) -> list[type[BaseModel]]:
    """The models that a field holds, through any optional, union, list or mapping."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in get_args(annotation) for model in nested_models(argument)]


def _prefixed(prefix: str, field: str) -> str:
    if prefix and field and not prefix.endswith((".", " ")):
        return f"{prefix}.{field}"
    return (prefix + field).strip(". ")


def _translate(model: type[BaseModel], data: Any, errors: list[ErrorDetails]) -> Iterator[Fault]:
    by_location: dict[Location, list[ErrorDetails]] = defaultdict(list)
    for error in errors:
        by_location[_location(data, error)].append(error)
    # A list that is "too short" once its bad items are dropped has no fault of its own, and a
    # field that is missing because it is misspelt has one fault, not two.
    parents = {location[:i] for location in by_location for i in range(len(location))}
    misspelt = {
        (*location[:-1], name)
        for location, (error, *_) in by_location.items()
        if error["type"] == "extra_forbidden"
        for name in get_close_matches(str(location[-1]).lower(), _known_fields(model, error), 1)
    }
    for location, group in by_location.items():
        kind, field = group[0]["type"], field_name(location)
        if kind in ("extra_forbidden", "invalid_key"):
            yield Fault(unknown("field", location[-1], _known_fields(model, group[0])), field)
        elif kind == "missing":
            if location not in misspelt:
                yield Fault("missing; expected a value", field)
        elif location not in parents:
            yield Fault(_mismatch(group), field)


def _location(data: Any, error: ErrorDetails) -> Location:
    """Where the error lies in the data: pydantic's location less the labels of union members."""
    location: list[str | int] = []
    for i, part in enumerate(error["loc"], start=1):
        if isinstance(data, Mapping) and part in data:
            location.append(str(part))
            data = data[part]
        elif isinstance(part, int):
            location.append(part)
            indexable = isinstance(data, Sequence | np.ndarray) and part < len(data)
            data = data[part] if indexable else None
        elif error["type"] == "missing" and i == len(error["loc"]):
            location.append(part)
    return tuple(location)


def _known_fields(model: type[BaseModel], error: ErrorDetails) -> list[str]:
    models = [model]
    for part in error["loc"][:-1]:
        fields = [m.model_fields[str(part)] for m in models if part in m.model_fields]
        if inner := [m for field in fields for m in nested_models(field.annotation)]:
            models = inner
    names = (field.alias or name for m in models for name, field in m.model_fields.items())
    return list(dict.fromkeys(names))


def _mismatch(errors: list[ErrorDetails]) -> str:
    value = errors[0]["input"]
    if errors[0]["type"] in ("value_error", "assertion_error"):
        reason = str(errors[0]["ctx"]["error"])
        return reason if isinstance(value, Mapping) else f"got {describe(value)}; {reason}"
    expected = " or ".join(dict.fromkeys(map(_expected, errors)))
    if expected == "text" and isinstance(value, bool | None):
        expected += " (put true, false or null in quotes to use it as a name)"
    elif isinstance(value, str) and value == expected:
        expected += ", without quotes"
    elif expected == "a number" and isinstance(value, str) and re.search(r"\d[,%]|\d %", value):
        expected += " with a decimal point and no separator or percent sign, such as 0.15 or 1200"
    return f"got {describe(value)}; expected {expected}"


def _expected(error: ErrorDetails) -> str:
    kind = error["type"]
    if kind in _LIMITS:
        return _LIMITS[kind].format(**error["ctx"])
    return _KINDS.get(kind.partition("_")[0]) or error["msg"].removeprefix("Input should be ")
