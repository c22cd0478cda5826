"""A run to be made, and the row that it leaves. Both are plain data, fit to send anywhere."""

import hashlib
import re
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from overhaul.models.result import Result, Sense, Status


class Run(BaseModel):
    """One call of `overhaul.solve`."""

    model_config = ConfigDict(frozen=True)

    instance: str  # as the suite spells it
    source: str  # as `overhaul.load` takes it
    formulation: str
    label: str
    solver: str | None
    seed: int | None
    time_limit: float
    grace_seconds: float
    gap: float | None
    threads: int | None
    options: dict[str, Any]
    problem: str
    problem_options: dict[str, Any]  # with their defaults: what decides the objective's meaning
    sense: Sense
    skip_reason: str = ""

    @property
    def key(self) -> str:
        """A file name for this run alone."""
        words = re.sub(r"[^A-Za-z0-9]+", "-", f"{self.instance} {self.formulation} {self.solver}")
        digest = hashlib.sha256(self.model_dump_json().encode()).hexdigest()
        return f"{words[:80].strip('-')}-{digest[:10]}"


class Row(BaseModel):
    """How a run ended."""

    model_config = ConfigDict(frozen=True)

    run: Run
    status: Status | Literal["skipped", "crashed", "killed"]
    reason: str = ""  # why there is no plan, or why the run was stopped
    stop_reason: str | None = None
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    seconds: float | None = None
    model_size: dict[str, int] = {}
    peak_memory_mb: float | None = None

    @classmethod
    def from_result(cls, run: Run, result: Result) -> "Row":
        causes = [violation.message for violation in result.violations[:1]] + result.notes
        expected = result.has_plan or result.stop_reason == "relaxation"
        return cls(
            run=run,
            status=result.status,
            reason="" if expected else next(filter(None, causes), ""),
            stop_reason=result.stop_reason,
            objective=result.objective,
            bound=result.bound,
            gap=result.gap,
            seconds=result.seconds,
            model_size=result.model_size or {},
        )

    @property
    def has_plan(self) -> bool:
        return self.status in ("optimal", "feasible")

    @property
    def failed(self) -> bool:
        """Whether something went wrong, as against a run that merely found no plan."""
        return self.status in ("invalid", "error", "crashed", "killed")
