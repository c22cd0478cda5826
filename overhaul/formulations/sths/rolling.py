"""Long horizons, solved as a chain of overlapping windows.

A horizon of at most `window_hours` is one call of the method. A longer one is solved a window at
a time: the first `commit_hours` are kept, and the rest is look-ahead. The next window starts from
the exact replay of what was kept: volumes, water in transit, the last flows for the ramps, and
each machine's state with its hours in it. A coarse model of the whole horizon, re-solved from the
real volumes, values the water at each window's end. The last window has the horizon's own end
conditions. A window without a plan is merged with the one before it and solved again.

The windows share the time limit. Each starts from the coarse model's plan, trimmed to the limits,
where that is valid. One that finds nothing in its share keeps that plan, or else takes the first
plan of `fixed-head`. After the time limit or a cancel, the rest of the horizon is finished in the
same way, so the run ends late but with a whole plan, and a note says so. A rolled plan has no
bound.
"""

import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from overhaul.formulations.sths.carry import Committed, cut
from overhaul.formulations.sths.coarse import CoarseModel, Outlook, limited, water_at_start_mm3
from overhaul.formulations.sths.fallback import valid
from overhaul.formulations.sths.fixed_head import fixed_head
from overhaul.formulations.sths.method import Found, Method, worth
from overhaul.formulations.sths.repair import repair
from overhaul.formulations.sths.trim import trim
from overhaul.models.arrays import Floats
from overhaul.models.hydro.judge import figures
from overhaul.models.hydro.replay import Releases, replay
from overhaul.models.hydro.watercourse import Watercourse
from overhaul.solvers.base import Solver
from overhaul.solvers.control import Control
from overhaul.solvers.registry import get_solver

COARSE_SHARE = 0.1  # of the time limit, at most, for linearising the coarse model
USABLE_SHARE = 0.95  # of the time left; the rest is for overruns and the final evaluation
RESCUE_SECONDS = 20.0  # for any plan at all of one window, when its own time has run out
MOST_MERGES = 3  # of one window with those before it


def roll(
    method: Method,
    course: Watercourse,
    options: Any,
    solver: Solver,
    control: Control,
    start: Releases | None = None,
) -> Found:
    spans = windows(course.hours, options.window_hours, options.commit_hours)
    if len(spans) == 1:
        return method(course, options, solver, control, start)
    found = _Run(method, course, options, solver, control, start, spans).solve()
    if start is not None and worth(course, start, options.objective) > worth(
        course, found.releases, options.objective
    ):
        note = "The windows found nothing better than the starting plan."
        return Found(releases=start, stop_reason=found.stop_reason, notes=[note])
    return found


def windows(hours: Floats, window_hours: float, commit_hours: float) -> list[tuple[int, int]]:
    """Each window's periods, first:stop. It commits those before the next window's first."""
    edges, spans, first = np.concatenate(([0.0], np.cumsum(hours))), [], 0

    def after(span_hours: float) -> int:
        reached = np.searchsorted(edges, edges[first] + span_hours + 1e-6) - 1
        return max(first + 1, int(reached))

    while True:
        spans.append((first, after(window_hours)))
        if spans[-1][1] == len(hours):
            return spans
        first = after(min(commit_hours, window_hours))


class _Run:
    def __init__(
        self,
        method: Method,
        course: Watercourse,
        options: Any,
        solver: Solver,
        control: Control,
        start: Releases | None,
        spans: list[tuple[int, int]],
    ) -> None:
        self.method, self.course, self.options, self.solver = method, course, options, solver
        self.control, self.start, self.spans = control, start, spans
        self.objective: str = options.objective
        self.committed = Committed(course)
        self.coarse = CoarseModel(course, self.objective, [edge for span in spans for edge in span])
        self.solved: dict[int, Found] = {}  # by first period
        self.hurried: set[int] = set()

    def solve(self) -> Found:
        control, count = self.control, len(self.spans)
        control.report(stage="coarse model")
        water_mm3 = water_at_start_mm3(self.committed.window(0, 1))
        self.coarse.settle(water_mm3, control.within(COARSE_SHARE * control.remaining_seconds()))
        may_finish = True
        for index, (first, stop) in enumerate(self.spans):
            if may_finish and control.stopped():
                if self._finish(first):
                    break
                may_finish = False
            control.report(stage=f"window {index + 1} of {count}")
            earlier = sorted(self.solved, reverse=True)[:MOST_MERGES]
            if not any(
                self._solve_window(begin, stop, count - index) for begin in (first, *earlier)
            ):
                note = f"No plan was found for the window of periods {first + 1} to {stop}."
                return Found(releases=None, stop_reason=control.stop_reason(), notes=[note])
        return self._whole()

    def _solve_window(self, first: int, stop: int, windows_left: int) -> bool:
        began = time.monotonic()
        window = self.committed.window(first, stop)
        outlook = self.coarse.outlook(first, stop, water_at_start_mm3(window), self._rescue())
        if outlook is None:
            return False
        spent = time.monotonic() - began
        share = USABLE_SHARE * (self.control.remaining_seconds() + spent) / windows_left - spent
        for ended in self._ended(window, outlook, last=stop == self.course.periods):
            found = self._plan(ended, first, stop, share)
            if found is not None:
                self._commit(first, window, found)
                return True
        return False

    def _ended(self, window: Watercourse, outlook: Outlook, *, last: bool) -> Iterator[Watercourse]:
        """The window under end conditions, from the most wanted to the easiest."""
        if last:
            yield window
        elif self.objective == "profit":
            yield self.coarse.priced(window, outlook)
        else:
            yield from (limited(window, outlook, 0.5), limited(window, outlook, 0.0), window)

    def _plan(self, window: Watercourse, first: int, stop: int, seconds: float) -> Found | None:
        """A plan that passes the judge: the method's, or else whatever comes quickest."""
        control = self.control.within(seconds).quiet()
        sketch = trim(window, self.coarse.sketch(first, stop))
        spare = sketch if valid(window, sketch, self.objective) else None
        start = spare if self.start is None else cut(self.start, first, stop)
        self.hurried.discard(first)
        if not control.stopped():
            found = self.method(window, self.options, self.solver, control, start)
            if checked := self._checked(window, found):
                if checked.releases is spare and found.stop_reason != "completed":
                    self.hurried.add(first)
                return checked
            if spare is None and not control.stopped() and found.stop_reason == "completed":
                return None
        self.hurried.add(first)
        if spare is not None:
            return Found(spare)
        found = fixed_head(window, self.options, get_solver("highs"), self._rescue(), start)
        return self._checked(window, found) or self._checked(window, Found(sketch))

    def _finish(self, first: int) -> bool:
        """All the periods left in one stroke, where the coarse model's plan can be made valid."""
        stop = self.course.periods
        rest = self.committed.window(first, stop)
        if self.coarse.outlook(first, stop, water_at_start_mm3(rest), self._rescue()) is None:
            return False
        sketch = trim(rest, self.coarse.sketch(first, stop))
        if not valid(rest, sketch, self.objective):
            return False
        self.hurried.add(first)
        self._commit(first, rest, Found(sketch))
        return True

    def _commit(self, first: int, window: Watercourse, found: Found) -> None:
        assert found.releases is not None
        self.committed.add(first, found.releases, replay(window, found.releases))
        self.solved = {t: part for t, part in self.solved.items() if t < first} | {first: found}

    def _checked(self, window: Watercourse, found: Found) -> Found | None:
        if found.releases is None:
            return None
        if valid(window, found.releases, self.objective):
            return found
        mended = repair(window, found.releases, self.objective, self._rescue())
        return replace(found, releases=mended) if valid(window, mended, self.objective) else None

    def _rescue(self) -> Control:
        """For work without which there is no whole plan: it outlives the deadline and a cancel."""
        deadline = time.monotonic() + RESCUE_SECONDS
        if not self.control.stopped():
            deadline = max(deadline, self.control.deadline)
        return replace(self.control.quiet(), deadline=deadline, cancel=threading.Event(), gap=1.0)

    def _whole(self) -> Found:
        course, parts = self.course, list(self.solved.values())
        lengths = np.diff([*self.solved, course.periods])

        def joined(arrays: list[Floats | None]) -> Floats | None:
            kept = [a[:, :n] for a, n in zip(arrays, lengths, strict=True) if a is not None]
            return np.hstack(kept) if len(kept) == len(arrays) else None

        notes = [
            f"Rolled in windows of {self.options.window_hours:g} hours, "
            "with end values from a coarse model of the whole horizon."
        ]
        hurried = sum(n for t, n in zip(self.solved, lengths, strict=True) if t in self.hurried)
        if hurried:
            notes.append(
                f"For lack of time, {hurried} of the {course.periods} periods took the first "
                "plan that was valid."
            )
        limited_by_time = hurried or any(part.stop_reason != "completed" for part in parts)
        reason = "time_limit" if limited_by_time else "completed"
        power_mw = joined([part.model_power_mw for part in parts])
        return Found(
            releases=self.committed.releases,
            model_objective=self._model_objective(power_mw),
            model_power_mw=power_mw,
            water_values=joined([part.water_values for part in parts]),
            size=max((p.size for p in parts if p.size), key=lambda s: s.nonzeros, default=None),
            stop_reason="interrupted" if self.control.cancel.is_set() else reason,
            notes=notes,
        )

    def _model_objective(self, power_mw: Floats | None) -> float | None:
        """The whole plan's profit with the powers that the windows' models expected."""
        if power_mw is None or self.objective != "profit":
            return None
        course, releases = self.course, self.committed.releases
        expected = replace(replay(course, releases), power_mw=power_mw)
        return figures(course, releases, expected)["profit"]
