"""The package's exceptions, and the faults that bad input is reported as."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input. `message` gives the value found and what is expected."""

    message: str
    field: str = ""
    file: str = ""
    line: int | None = None
    cell: str = ""
    """In a spreadsheet: the sheet, row and column."""

    def __str__(self) -> str:
        place = f"{self.file}, line {self.line}" if self.file and self.line else self.file
        place = f"{self.file}, {self.cell}" if self.cell else place
        return ": ".join(part for part in (place, self.field, self.message) if part)


class OverhaulError(Exception):
    """Base of every error that the package raises on purpose."""


class InputError(OverhaulError):
    """An instance, plan, option or pairing that cannot be used. `faults` lists every cause."""

    def __init__(self, faults: str | Fault | Iterable[Fault]) -> None:
        if isinstance(faults, str):
            faults = Fault(faults)
        self.faults = (faults,) if isinstance(faults, Fault) else tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class SolverUnavailableError(InputError):
    """The solver is not installed. The message gives the install command."""


class SolverError(OverhaulError):
    """The solver failed on a model that it should have solved."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, with the nearest known name or else the choices."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    nearest = get_close_matches(str(name).lower(), by_lower_case, n=1)
    if twin := next((x for x in names if _composed(x) == _composed(str(name)) and x != name), None):
        hint = f"it looks like {twin!r}, but is stored as {name!a} and not as {twin!a}. Retype it"
    elif nearest:
        hint = f"did you mean {by_lower_case[nearest[0]]!r}?"
    elif names:
        hint = "expected one of " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    else:
        hint = "there are none"
    return f"unknown {kind} {name!r}; {hint}"


def _composed(text: str) -> str:
    """An accent may be part of its letter or follow it, as in file names on macOS."""
    return unicodedata.normalize("NFC", text)
