"""Decoding of users' files, in whichever encoding they were saved."""

import codecs
import re
from pathlib import Path

from overhaul.errors import Fault, InputError

MAX_FILE_BYTES = 100_000_000

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY_CODE_PAGES = ("cp1252", "mac-roman", "cp850")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_USUAL_LETTERS = "àáâäåæçèéêíîïñóôöøùúüßÄÅÆÉÖØÜ"
_USUAL_SIGNS = "\xa0€£°²³µ§\u2013\u2014\u2018\u2019\u201c\u201d"


def read_bytes(path: str | Path) -> bytes:
    """The content of a file of at most `MAX_FILE_BYTES`."""
    try:
        if Path(path).is_dir():
            raise InputError(Fault("is a folder; expected a file", file=str(path)))
        with Path(path).open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(Fault("no such file", file=str(path))) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(Fault(f"cannot be read: {reason}", file=str(path))) from None
    _check_size(data, str(path))
    return data


def read_text(path: str | Path, encoding: str | None = None) -> str:
    """The text of a file, as `decode` gives it."""
    return decode(read_bytes(path), str(path), encoding)


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Text with no byte-order mark and with `\\n` line ends. `source` names the data in errors."""
    _check_size(data, source)
    encoding = encoding or _unicode_form(data)
    try:
        text = data.decode(encoding) if encoding else _utf8_or_legacy(data)
    except LookupError:
        message = f"unknown encoding {encoding!r}; expected a name such as utf-8 or cp1252"
        raise InputError(Fault(message, file=source)) from None
    except ValueError as error:
        raise InputError(Fault(f"is not {encoding} text: {error}", file=source)) from None
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        message = f"holds binary data (character {ord(control[0]):#04x}); expected a text file"
        raise InputError(Fault(message, file=source, line=text.count("\n", 0, control.start()) + 1))
    return text


def _check_size(data: bytes, source: str) -> None:
    if len(data) > MAX_FILE_BYTES:
        message = f"is larger than the limit of {MAX_FILE_BYTES / 1e6:g} MB"
        raise InputError(Fault(message, file=source))


def _unicode_form(data: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by where the zero bytes of ASCII text fall."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    zeros = tuple(2 * head[i::4].count(0) > len(head[i::4]) for i in range(4))
    forms: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return forms.get(zeros)


def _utf8_or_legacy(data: bytes) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode(max(_LEGACY_CODE_PAGES, key=lambda page: _fit(data, page)), "replace")


def _fit(data: bytes, code_page: str) -> int:
    """How many of the distinct non-ASCII bytes are usual in Western European text."""
    characters = bytes(byte for byte in set(data) if byte > 127).decode(code_page, "replace")
    return sum(character in _USUAL_LETTERS + _USUAL_SIGNS for character in characters)
