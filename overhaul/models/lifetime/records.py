"""Observed lifetimes: right-censored, with late entry and covariates."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from overhaul.errors import InputError
from overhaul.models.arrays import Floats


class Records:
    """A row for each life, watched from `entry_years` until it failed or was last seen working."""

    def __init__(
        self,
        age_years: ArrayLike,
        failed: ArrayLike | None = None,
        entry_years: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        groups: Sequence[str] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self.age_years = ages = _column("age_years", age_years)
        count = len(ages)
        flags = np.ones(count) if failed is None else _column("failed", failed, count)
        self.failed = flags == 1
        entries = np.zeros(count) if entry_years is None else entry_years
        self.entry_years = _column("entry_years", entries, count)
        self.covariates = {
            name: _column(name, values, count) for name, values in (covariates or {}).items()
        }
        self.groups = None if groups is None else tuple(map(str, groups))
        self.notes = tuple(notes)
        if self.groups is not None and len(self.groups) != count:
            raise InputError(f"got {len(self.groups)} groups; expected {count}, one for each age")
        for row, (age, flag, entry) in enumerate(zip(ages, flags, self.entry_years, strict=True)):
            if flag not in (0, 1):
                raise InputError(f"row {row + 1}: failed is {flag:g}; expected 1 or 0")
            if fault := fault_of_life(age, flag == 1, entry):
                raise InputError(f"row {row + 1}: {fault}")


def fault_of_life(age: float, failed: bool, entry: float) -> str | None:
    if min(age, entry) < 0:
        return f"got the age {min(age, entry):g}; expected at least 0"
    if age < entry:
        return f"ends at age {age:g}, before its entry at age {entry:g}; expected both since new"
    if failed and age == entry:
        return f"fails at age {age:g}, when it is first watched; expected a failure after that"
    return None


def _column(name: str, values: ArrayLike, count: int | None = None) -> Floats:
    try:
        column = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected a list of numbers") from None
    if column.ndim != 1 or not column.size or not np.isfinite(column).all():
        raise InputError(f"{name}: expected a list of finite numbers, and at least one")
    if count not in (None, len(column)):
        raise InputError(f"{name}: got {len(column)} values; expected {count}, one for each age")
    return column
