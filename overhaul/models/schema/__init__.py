"""The instance schema: a power system, described once for every problem."""

from overhaul.models.schema.instance import SCHEMA_VERSION, Instance

__all__ = ["SCHEMA_VERSION", "Instance"]
