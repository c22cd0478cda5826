"""The limits that a fleet's overhauls must keep year by year."""

from typing import Self

from pydantic import model_validator

from overhaul.models.schema.fields import NonNegative, OneOrMany, Section


class YearlyLimits(Section):
    """Years of 8760 hours from the horizon's start. An overhaul counts in the year it starts."""

    max_mw_withdrawn: OneOrMany[NonNegative] | None = None
    """The capacity of the units whose overhauls start in a year; or a list, one for each year."""
    budget: OneOrMany[NonNegative] | None = None
    """The preventive cost of the overhauls that start in a year; or a list, one for each year."""
    max_disbursement: NonNegative | None = None
    """The fleet's long-run cost an hour x 8760, failures included."""

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if all(value is None for _, value in self):
            raise ValueError("expected max_mw_withdrawn, budget or max_disbursement")
        return self
