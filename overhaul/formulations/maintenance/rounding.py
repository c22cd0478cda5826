"""Valid inequalities: the hard limits again, rounded to whole tasks.

Fourteen workers suffice for three and a half tasks of four in a relaxation, but for three in a
plan. The rows are mixed-integer roundings.
"""

import math
from collections import Counter

import numpy as np

from overhaul.formulations.maintenance.block import Schedule, add_rows, linear, may_exceed
from overhaul.formulations.maintenance.rules import SLACK, Floats

DIVISORS = 4  # a limit is divided by this many of its commonest amounts
LEAST_REST = 0.01  # a capacity this near a multiple of the divisor gains nothing from it


def rounded_limits(schedule: Schedule) -> None:
    """Add `rounded_limit[limit, divisor, period]`. They cut off no valid plan."""
    rows = {}
    for number, limit in enumerate(schedule.rules.limits, 1):
        if limit.penalty is not None:
            continue
        amounts = Counter(float(a) for use in limit.uses.values() for a in use if a > 0)
        for divisor, _ in amounts.most_common(DIVISORS):
            for capacity in np.unique(limit.capacity[np.isfinite(limit.capacity)]):
                whole = math.floor(multiple := (capacity + SLACK) / divisor)
                if not LEAST_REST < (rest := multiple - whole) < 1 - LEAST_REST:
                    continue
                uses = {task: _rounded(use / divisor, rest) for task, use in limit.uses.items()}
                periods = np.flatnonzero(limit.capacity == capacity)
                for period, terms in zip(periods, schedule.in_periods(uses, periods), strict=True):
                    if may_exceed(terms, whole):
                        rows[number, divisor, int(period) + 1] = linear(terms) <= whole
    add_rows(schedule.model, "rounded_limit", rows)


def _rounded(amounts: Floats, rest: float) -> Floats:
    whole = np.floor(amounts)
    return np.asarray(whole + np.maximum(amounts - whole - rest, 0.0) / (1 - rest))
