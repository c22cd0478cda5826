"""The limits and callbacks of a run, in the one spelling that every solver takes."""

import math
import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

DEFAULT_GAP = 1e-4

StopReason = Literal["completed", "time_limit", "interrupted"]


@dataclass(frozen=True)
class Progress:
    """The best objective and bound known `seconds` after the run began."""

    seconds: float
    objective: float | None = None
    bound: float | None = None
    stage: str = ""


class _ChildEvent(threading.Event):
    """Also counts as set when its parent is. Only `is_set` follows the parent, not `wait`."""

    def __init__(self, parent: threading.Event) -> None:
        super().__init__()
        self._parent = parent

    def is_set(self) -> bool:
        return super().is_set() or self._parent.is_set()


@dataclass(frozen=True)
class Control:
    """What a run may spend and whom it tells. `threads` and `seed` are None unless asked for."""

    deadline: float = math.inf  # on the time.monotonic() clock
    gap: float = DEFAULT_GAP
    threads: int | None = None
    seed: int | None = None
    progress: Callable[[Progress], None] | None = None
    cancel: threading.Event = field(default_factory=threading.Event)
    began: float = field(default_factory=time.monotonic)

    def remaining_seconds(self) -> float:
        return max(0.0, self.deadline - time.monotonic())

    def stopped(self) -> bool:
        return self.cancel.is_set() or time.monotonic() >= self.deadline

    def stop_reason(self) -> StopReason:
        """Why work that ends now has ended."""
        if self.cancel.is_set():
            return "interrupted"
        return "time_limit" if self.stopped() else "completed"

    def within(self, seconds: float) -> "Control":
        """The same run, for a stage that may take `seconds` at most."""
        return replace(self, deadline=min(self.deadline, time.monotonic() + seconds))

    def child(self) -> "Control":
        """The same run, for stages that can be cancelled without cancelling the whole."""
        return replace(self, cancel=_ChildEvent(self.cancel))

    def quiet(self) -> "Control":
        """The same run, for a stage whose figures are not those of the whole problem."""
        return replace(self, progress=None)

    def signed(self, sign: int) -> "Control":
        """The same run, for a stage that minimises `sign` x the objective."""

        def turn(progress: Progress) -> None:
            objective, bound = (
                None if x is None else sign * x for x in (progress.objective, progress.bound)
            )
            self.report(objective, bound, progress.stage)

        return replace(self, progress=turn) if self.progress else self

    def cores(self) -> int:
        """How many threads or processes the run may keep busy."""
        if self.threads is not None:
            return self.threads
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1

    def report(
        self, objective: float | None = None, bound: float | None = None, stage: str = ""
    ) -> None:
        if self.progress is not None:
            self.progress(Progress(time.monotonic() - self.began, objective, bound, stage))


def magnitude(objective: float) -> float:
    """What a gap is a share of: |objective|, in whatever unit, or 1 where that is as good as 0."""
    return abs(objective) if abs(objective) > 1e-9 else 1.0


def relative_gap(objective: float, bound: float) -> float:
    return abs(objective - bound) / magnitude(objective)
