"""A measured figure beside its target. No figure is a miss."""

import math
from dataclasses import dataclass

from overhaul.benchmarks.records import Row
from scripts.benchmarks.section import plain_table

SECONDS, MEGABYTES, SHARE, TIMES = "{:,.1f} s", "{:,.0f} MB", "{:.3%}", "{:.2f} times"


@dataclass(frozen=True)
class Target:
    what: str
    wanted: str
    measured: str
    met: bool


def _shown(value: float | None, form: str) -> str:
    return "none" if value is None or not math.isfinite(value) else form.format(value)


def at_most(what: str, value: float | None, limit: float, form: str) -> Target:
    met = value is not None and value <= limit
    return Target(what, f"at most {form.format(limit)}", _shown(value, form), met)


def at_least(what: str, value: float | None, limit: float, form: str) -> Target:
    met = value is not None and value >= limit
    return Target(what, f"at least {form.format(limit)}", _shown(value, form), met)


def value_of(row: Row) -> float | None:
    return row.objective if row.has_plan else None


def in_time(what: str, row: Row, seconds: float) -> Target:
    return at_most(f"{what}: time", row.seconds if row.has_plan else None, seconds, SECONDS)


def in_memory(what: str, row: Row, limit_mb: float) -> Target:
    peak_mb = row.peak_memory_mb if row.has_plan else None
    return at_most(f"{what}: peak memory", peak_mb, limit_mb, MEGABYTES)


def in_gap(what: str, row: Row, gap: float) -> Target:
    return at_most(f"{what}: certified gap", row.gap, gap, SHARE)


def targets_table(*targets: Target) -> str:
    lines = [[t.what, t.wanted, t.measured, "met" if t.met else "MISSED"] for t in targets]
    return plain_table(["Benchmark", "Target", "Measured", "Verdict"], *lines)
