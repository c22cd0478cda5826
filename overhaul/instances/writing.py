"""Writes files so that a failure leaves the old one whole, and instances as YAML or JSON."""

import json
import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from overhaul.errors import Fault, InputError
from overhaul.instances.documents import plain_scalar
from overhaul.models.result import Result
from overhaul.models.schema import Instance

_WIDTH = 120


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise now what `write_atomically` would raise later, and leave nothing behind."""
    try:
        if (target := _replaceable(path)) is not None:
            draft = _draft_of(target)
            draft.touch(exist_ok=False)
            draft.unlink()
    except (OSError, ValueError) as error:
        raise _unwritable(path, error) from None


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write text as UTF-8, or bytes. A file that is replaced keeps its permissions and links."""
    try:
        data = content.encode() if isinstance(content, str) else content
        if (target := _replaceable(path)) is None:
            Path(path).write_bytes(data)
            return
        draft = _draft_of(target)
        try:
            with draft.open("xb") as file:
                with suppress(OSError):  # a new file, or a file system without permissions
                    shutil.copymode(target, draft)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except (OSError, ValueError) as error:
        raise _unwritable(path, error) from None


def _replaceable(path: str | os.PathLike[str]) -> Path | None:
    """The real file behind `path`; None for a pipe or device, which is written in place."""
    given = Path(path)
    if given.is_dir():
        raise ValueError("it is a folder; expected a file")
    if given.exists() and not os.access(given, os.W_OK):
        raise ValueError("it is read-only")
    if given.exists() and not given.is_file():
        return None
    target = Path(os.path.realpath(given))
    if not target.parent.is_dir():
        raise ValueError(f"there is no folder {target.parent}")
    return target


def _draft_of(target: Path) -> Path:
    return target.with_name(f".overhaul-{secrets.token_hex(8)}.tmp")


def _unwritable(path: str | os.PathLike[str], error: Exception) -> InputError:
    reason = getattr(error, "strerror", None) or error
    return InputError(Fault(f"cannot be written: {reason}", file=os.fspath(path)))


def is_folder(path: str | os.PathLike[str]) -> bool:
    """Whether the path is a folder, or is written as one."""
    return os.fspath(path).endswith(("/", os.sep)) or os.path.isdir(path)  # noqa: PTH112


def save_instance(instance: Instance, path: str | os.PathLike[str]) -> None:
    """Save as a folder of CSV files, .xlsx, .json, or else YAML. Series are written in full."""
    suffix = Path(path).suffix.lower()
    if is_folder(path) or suffix == ".xlsx":
        from overhaul.instances.sheets.writer import save_sheets  # it imports this module

        save_sheets(instance, Path(path), folder=is_folder(path))
    elif suffix in (".csv", ".xls", ".xlsm", ".ods"):
        message = "expected .yaml, .json, .xlsx, or a name that ends in / for a folder of CSV files"
        raise InputError(Fault(message, file=os.fspath(path)))
    else:
        write_atomically(path, (instance_json if suffix == ".json" else instance_yaml)(instance))


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Save as JSON, which `load_result` reads."""
    write_atomically(path, result.model_dump_json(indent=2) + "\n")


def instance_json(instance: Instance) -> str:
    """A line for each section, or for each item of a list."""
    encode = json.JSONEncoder(ensure_ascii=False).encode
    lines = []
    for key, value in plain_data(instance).items():
        if isinstance(value, list):
            items = ",\n".join(f"    {encode(item)}" for item in value)
            lines.append(f'  "{key}": [\n{items}\n  ]')
        else:
            lines.append(f'  "{key}": {encode(value)}')
    return "{\n" + ",\n".join(lines) + "\n}\n"


def instance_yaml(instance: Instance) -> str:
    data = plain_data(instance)
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=_WIDTH)


def plain_data(instance: Instance) -> dict[str, Any]:
    data = instance.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    return {"schema_version": instance.schema_version, **_whole_numbers(data)}


def _whole_numbers(value: Any) -> Any:
    """200.0 as 200, throughout."""
    if isinstance(value, dict):
        return {key: _whole_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_whole_numbers(item) for item in value]
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    return value


class _Dumper(yaml.SafeDumper):
    """Keeps to one line what fits on one, and quotes text that YAML 1.1 or 1.2 would misread."""

    def text(self, text: str) -> yaml.Node:
        quoted = not text.isprintable() or not isinstance(plain_scalar(text), str)
        return self.represent_scalar("tag:yaml.org,2002:str", text, '"' if quoted else None)

    def items(self, items: list[Any]) -> yaml.Node:
        flat = not any(isinstance(item, dict | list) for item in items)
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flat)

    def fields(self, fields: dict[str, Any]) -> yaml.Node:
        short = "schema_version" not in fields and len(str(fields)) <= _WIDTH
        return self.represent_mapping("tag:yaml.org,2002:map", fields, short)


_Dumper.add_representer(str, _Dumper.text)
_Dumper.add_representer(list, _Dumper.items)
_Dumper.add_representer(dict, _Dumper.fields)
