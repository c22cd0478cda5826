"""Lifetime laws, with ages in hours, and their estimation from data."""

from overhaul.models.lifetime.law import Law, law_of
from overhaul.models.schema.lifetime import HOURS_PER_YEAR

__all__ = ["HOURS_PER_YEAR", "Law", "law_of"]
