"""Valid inequalities: the hard limits again, rounded to whole tasks.

Fourteen workers suffice for three and a half tasks of four in a relaxation, but for three in a
plan. The rows are the mixed-integer roundings of Nemhauser and Wolsey (1990).
"""

import math
from collections import Counter

import numpy as np

from overhaul.formulations.maintenance.block import Schedule, add_rows, linear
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
                for period, terms in enumerate(schedule.over_time(uses)):
                    binds = sum(max(weight, 0.0) for weight, _ in terms) > whole + SLACK
                    if binds and limit.capacity[period] == capacity:
                        rows[number, divisor, period + 1] = linear(terms) <= whole
    add_rows(schedule.model, "rounded_limit", rows)


def _rounded(amounts: Floats, rest: float) -> Floats:
    whole = np.floor(amounts)
    return np.asarray(whole + np.maximum(amounts - whole - rest, 0.0) / (1 - rest))
