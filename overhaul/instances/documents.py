"""Reads YAML (by the 1.2 core rules) and JSON into plain data, and remembers each field's line.

Both formats feed one builder, so that they refuse the same things in the same words.
"""

import json
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from overhaul.errors import Fault, InputError
from overhaul.instances.text import decode, read_bytes
from overhaul.models.validation import describe

MAX_DEPTH = 50
MAX_ALIASED_VALUES = 1_000_000

_INTEGER = re.compile(r"[-+]?[0-9]{1,300}")
_RADIX = re.compile(r"0o[0-7]{1,200}|0x[0-9a-fA-F]{1,200}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")
_WORDS: dict[str, bool | None] = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
_JSON_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"|[\[\]{}\n]|[^\s\[\]{},:"]+')
_TEXT_TAG = "tag:yaml.org,2002:str"


class _SpeltInt(int):
    source_text: str


class _SpeltFloat(float):
    source_text: str


def plain_scalar(text: str) -> Any:
    """What unquoted text means. A number keeps an unusual spelling, in case it is a name."""
    if text in _WORDS:
        return _WORDS[text]
    number: int | float
    if _INTEGER.fullmatch(text):
        number = int(text)
    elif _FLOAT.fullmatch(text):
        number = float(text)
    elif _RADIX.fullmatch(text):
        number = int(text, 0)
    elif _NOT_FINITE.fullmatch(text):
        number = float(text.replace(".", ""))
    else:
        return text
    if str(number) == text:
        return number
    spelt = _SpeltInt(number) if isinstance(number, int) else _SpeltFloat(number)
    spelt.source_text = text
    return spelt


@dataclass(frozen=True)
class Document:
    """The data of a file, and the line of each field, such as "tasks[0].duration"."""

    data: Any
    file: str = ""
    lines: dict[str, int] = field(default_factory=dict)
    places: dict[str, Callable[[int | None], Fault]] = field(default_factory=dict)
    """For spreadsheets: the cell of a field, or of the item with this index in its series."""

    def locate(self, fault: Fault) -> Fault:
        """The fault, at the line of its field or else of the nearest field around it."""
        if fault.file:
            return fault
        name = fault.field
        while name and name not in self.lines and name not in self.places:
            name = name[: max(name.rfind("."), name.rfind("["), 0)]
        if name and name in self.places:
            index = re.match(r"\[(\d+)\]", fault.field[len(name) :])
            place = self.places[name](int(index[1]) if index else None)
            return replace(place, message=fault.message, field=fault.field)
        return replace(fault, file=self.file, line=self.lines.get(name) if name else None)


def read_document(path: str | PathLike[str]) -> Document:
    path = Path(path)
    return parse_document(read_bytes(path), str(path))


def parse_document(content: bytes, file: str) -> Document:
    """Parse JSON where `file` ends in .json or the text is JSON, and YAML otherwise."""
    text = _unicode_text(content, file)
    try:
        tokens = _json_tokens(text) if _is_json(text, file) else _yaml_tokens(text)
        builder = _Builder()
        data = builder.document(tokens)
    except InputError as error:
        raise InputError(replace(fault, file=file) for fault in error.faults) from None
    return Document(data, file, builder.lines)


def _unicode_text(content: bytes, file: str) -> str:
    """Both formats demand Unicode, and a guess at a code page could garble a name unnoticed."""
    if b"\0" not in content:  # which UTF-16 and UTF-32 have
        try:
            content.decode()
        except UnicodeDecodeError as error:
            message = f"got the byte {content[error.start]:#x}; expected a file saved as UTF-8"
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(Fault(message, file=file, line=line)) from None
    return decode(content, file)


class _Token(NamedTuple):
    kind: str  # "{", "[", "end", "plain", "quoted" or "alias"
    line: int
    text: str = ""
    anchor: str | None = None


def _is_json(text: str, file: str) -> bool:
    try:
        json.loads(text, parse_int=str)
    except RecursionError:
        pass  # the builder names the limit on nesting
    except json.JSONDecodeError as error:
        if file.lower().endswith(".json"):
            message = f"not valid JSON at column {error.colno}: {error.msg.removesuffix(' at')}"
            raise InputError(Fault(message, line=error.lineno)) from None
        return False
    return True


def _json_tokens(text: str) -> Iterator[_Token]:
    line = 1
    for word in _JSON_TOKEN.findall(text):
        if word == "\n":
            line += 1
        elif word in ("{", "["):
            yield _Token(word, line)
        elif word in ("}", "]"):
            yield _Token("end", line)
        elif word[0] == '"':
            yield _Token("quoted", line, json.loads(word))
        elif word in ("NaN", "Infinity", "-Infinity"):
            raise InputError(Fault(f"got {word}; expected a finite number", line=line))
        else:
            yield _Token("plain", line, word)


def _yaml_tokens(text: str) -> Iterator[_Token]:
    try:
        for event in yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader)):
            line = event.start_mark.line + 1 if event.start_mark else 1
            tag = getattr(event, "tag", None)
            if tag not in (None, _TEXT_TAG):
                message = f"got the tag {tag!r}; expected a plain value, or text in quotes"
                raise InputError(Fault(message, line=line))
            if isinstance(event, yaml.ScalarEvent):
                kind = "quoted" if event.style or tag else "plain"
                yield _Token(kind, line, event.value, event.anchor)
            elif isinstance(event, yaml.CollectionStartEvent):
                kind = "{" if isinstance(event, yaml.MappingStartEvent) else "["
                yield _Token(kind, line, anchor=event.anchor)
            elif isinstance(event, yaml.CollectionEndEvent):
                yield _Token("end", line)
            elif isinstance(event, yaml.AliasEvent):
                yield _Token("alias", line, event.anchor or "")
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_fault(error, text)) from None
    except yaml.reader.ReaderError as error:
        line = text.encode()[: error.position].count(b"\n") + 1
        message = f"got the control character U+{error.character:04X}; expected text"
        raise InputError(Fault(message, line=line)) from None


def _syntax_fault(error: yaml.MarkedYAMLError, text: str) -> Fault:
    message = f"not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        message += f" ({error.context}, from line {error.context_mark.line + 1})"
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    if found := "".join(text.split("\n")[line - 1 : line]):
        message += f"; the line is {describe(found)}"
    if re.search(r"^ *\t|\xa0", found):
        message += "; use plain spaces, not tabs or non-breaking spaces"
    return Fault(message, line=line)


class _Builder:
    def __init__(self) -> None:
        self.lines: dict[str, int] = {}
        self._anchors: dict[str, tuple[Any, int]] = {}  # each with its count of values
        self._values = 0
        self._aliased_values = 0

    def document(self, tokens: Iterator[_Token]) -> Any:
        first = next(tokens, None)
        data = self._value(first, tokens, "", 0) if first else None
        for extra in tokens:
            if extra.text or extra.kind != "plain":
                raise InputError(Fault("a second document begins; expected one", line=extra.line))
        return data

    def _value(self, token: _Token, tokens: Iterator[_Token], name: str, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise InputError(Fault(f"nested more than {MAX_DEPTH} levels deep", line=token.line))
        self.lines.setdefault(name, token.line)
        values_before = self._values
        self._values += 1
        value: Any
        if token.kind == "{":
            value = self._mapping(tokens, name, depth + 1)
        elif token.kind == "[":
            items = enumerate(_until_end(tokens))
            value = [self._value(item, tokens, f"{name}[{i}]", depth + 1) for i, item in items]
        elif token.kind == "alias":
            value = self._alias(token, name)
        else:
            value = plain_scalar(token.text) if token.kind == "plain" else token.text
            if isinstance(value, float) and not math.isfinite(value):
                message = f"got {token.text}; expected a finite number"
                raise InputError(Fault(message, name, line=token.line))
        if token.anchor:
            self._anchors[token.anchor] = value, self._values - values_before
        return value

    def _mapping(self, tokens: Iterator[_Token], name: str, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key in _until_end(tokens):
            if key.kind not in ("plain", "quoted"):
                raise InputError(Fault("expected a name as the key", name, line=key.line))
            inner = f"{name}.{key.text}" if name else key.text
            if key.text in mapping:
                message = f"the key {key.text!r} is already on line {self.lines[inner]}"
                raise InputError(Fault(f"{message}; expected it once", inner, line=key.line))
            self.lines[inner] = key.line
            value = self._value(next(tokens), tokens, inner, depth)
            if key.text == "<<" and key.kind == "plain":
                for defaults in value if isinstance(value, list) else [value]:
                    if not isinstance(defaults, dict):
                        raise InputError(Fault("expected a mapping to merge", inner, line=key.line))
                    merged = defaults | merged
            else:
                mapping[key.text] = value
        return merged | mapping

    def _alias(self, token: _Token, name: str) -> Any:
        if token.text not in self._anchors:
            message = f"got *{token.text}; expected a complete &{token.text} above it"
            raise InputError(Fault(message, name, line=token.line))
        value, count = self._anchors[token.text]
        self._values += count
        self._aliased_values += count
        if self._aliased_values > MAX_ALIASED_VALUES:
            message = f"aliases expand to more than {MAX_ALIASED_VALUES:,} values"
            raise InputError(Fault(message, name, line=token.line))
        return value


def _until_end(tokens: Iterable[_Token]) -> Iterator[_Token]:
    for token in tokens:
        if token.kind == "end":
            return
        yield token
