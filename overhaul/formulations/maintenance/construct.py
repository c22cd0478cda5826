"""A first plan, built greedily, one task at a time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from overhaul.formulations.maintenance.rules import SLACK, Floats, Ints, Rules


def place_in_turn(rules: Rules, order: Ints, harm: Callable[[int, Ints], Floats]) -> Ints:
    """Give each task in turn its least harmful start, of those that exceed hard limits least.

    `harm(task, starts)` rates each period as the task's start, given the starts made so far (-1
    for the others). The plan may break hard rules.
    """
    room, hard = rules.capacity.copy(), rules.penalty == 0
    starts = np.full(rules.tasks, -1, dtype=np.int64)
    lagged = {task for lag in rules.lags for task in lag[:2]}
    open_starts = rules.allowed
    for task in order:
        use, limits = rules.task_use[task], np.flatnonzero(rules.task_use[task].any(axis=0))
        options = np.flatnonzero(
            open_starts[task] if open_starts[task].any() else rules.allowed[task]
        )
        periods = options[:, None] + np.arange(len(use))
        left = np.maximum(room[:, limits][periods], 0.0)
        excess = np.maximum(use[:, limits] - left - SLACK, 0.0).sum(axis=1)
        breach = excess @ (hard / rules.typical_use)[limits]
        rating = harm(int(task), starts)[options] + excess @ rules.penalty[limits]
        start = starts[task] = options[np.lexsort((rating, breach))[0]]
        room[start : start + len(use)] -= use
        if task in lagged:
            open_starts = open_starts.copy()
            open_starts[task] = np.arange(rules.periods) == start
            open_starts = replace(rules, allowed=open_starts).narrowed().allowed
    return starts


def levelling_plan(rules: Rules, lost_mw: Floats, reserve_mw: Floats, size: Floats) -> Ints:
    """The largest in `size` first, each where the least reserve over its duration is greatest."""

    def harm(task: int, starts: Ints) -> Floats:
        placed, change = np.flatnonzero(starts >= 0), np.zeros(rules.periods + 1)
        np.add.at(change, starts[placed], lost_mw[placed])
        np.add.at(change, starts[placed] + rules.duration[placed], -lost_mw[placed])
        reserve = reserve_mw - change.cumsum()[:-1]
        least: Floats = np.lib.stride_tricks.sliding_window_view(reserve, rules.duration[task]).min(
            1
        )
        return -least

    return place_in_turn(rules, np.argsort(-size, kind="stable"), harm)
