"""Turns a formulation's answer into a result, with the evaluator as the judge."""

import platform
import threading
import time
from collections.abc import Callable
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from typing import Any

from overhaul import __version__
from overhaul.formulations.base import Answer, Formulation, Job
from overhaul.models.problem import Options, Problem
from overhaul.models.result import Decisions, Result, Status, TracePoint
from overhaul.models.schema import Instance
from overhaul.solvers.control import Progress, relative_gap

ROUNDING = 1e-9  # a gap this much above the one asked for is arithmetic, not a better plan
SOLVER_TOLERANCE = 1e-6  # how far, relatively, a solver's bound may pass the exact objective


class Recorder:
    """Keeps a run's progress as a trace, and passes it on one call at a time.

    What the listener raises is kept in `error` and cancels the run, whichever thread it is in.
    """

    def __init__(
        self, listener: Callable[[Progress], None] | None, cancel: threading.Event
    ) -> None:
        self.trace: list[TracePoint] = []
        self.error: BaseException | None = None
        self._listener, self._cancel = listener, cancel
        self._lock = threading.Lock()

    def __call__(self, progress: Progress) -> None:
        with self._lock:
            last = self.trace[-1] if self.trace else TracePoint(seconds=0.0)
            point = TracePoint(
                seconds=progress.seconds,
                objective=last.objective if progress.objective is None else progress.objective,
                bound=last.bound if progress.bound is None else progress.bound,
            )
            if (point.objective, point.bound) != (last.objective, last.bound):
                # Points 5% apart in time draw the same picture, and keep a long trace short.
                if len(self.trace) > 1 and point.seconds < 1.05 * self.trace[-2].seconds:
                    self.trace.pop()
                self.trace.append(point)
            if self._listener is None or self.error is not None:
                return
            try:
                self._listener(
                    Progress(point.seconds, point.objective, point.bound, progress.stage)
                )
            except BaseException as error:
                self.error = error
                self._cancel.set()


def evaluated_result(
    problem: Problem[Any],
    instance: Instance,
    options: Options,
    decisions: Decisions | None,
    began: float,
) -> Result:
    judging = time.monotonic()
    evaluation = problem.evaluate(instance, decisions, options)
    now = time.monotonic()
    return Result(
        instance=instance.name,
        instance_digest=instance.digest(),
        problem=problem.name,
        status="invalid" if evaluation.violations else "feasible",
        sense=problem.sense(options),
        seconds=now - began,
        build_seconds=judging - began,
        evaluate_seconds=now - judging,
        options=options.model_dump(mode="json"),
        versions=dict(_versions()),
        synthetic=instance.synthetic,
        **vars(evaluation),
    )


def solved_result(
    problem: Problem[Any],
    method: Formulation[Any],
    job: Job[Any],
    answer: Answer,
    trace: list[TracePoint],
    settings: dict[str, Any],
) -> Result:
    judging = time.monotonic()
    sense = problem.sense(job.options)
    notes, bound, gap = list(answer.notes), answer.bound, None
    found: dict[str, Any] = {"metrics": answer.metrics, "details": answer.details}
    status: Status
    if answer.decisions is not None:
        evaluation = problem.evaluate(job.instance, answer.decisions, job.options)
        status = "invalid" if evaluation.violations else "feasible"
        objective = evaluation.objective if status == "feasible" else None
        if objective is not None and bound is not None:
            bound = _checked_bound(bound, objective, -1 if sense == "maximize" else 1, notes)
        if objective is not None and bound is not None:
            gap = relative_gap(objective, bound)
            status = "optimal" if gap <= job.control.gap + ROUNDING else "feasible"
        found = vars(evaluation) | {
            "metrics": evaluation.metrics | answer.metrics,
            "details": evaluation.details | answer.details,
        }
        notes += evaluation.notes
    elif answer.infeasible:
        status, bound = "infeasible", None
        found["violations"] = answer.conflicts
    else:
        status = "error" if answer.stop_reason == "error" else "no_solution"
    now = time.monotonic()
    return Result(
        instance=job.instance.name,
        instance_digest=job.instance.digest(),
        problem=problem.name,
        formulation=method.name,
        solver=job.solver.name,
        status=status,
        sense=sense,
        bound=bound,
        gap=gap,
        model_objective=answer.model_objective,
        model_bound=answer.model_bound,
        stop_reason=answer.stop_reason,
        seconds=now - job.control.began,
        build_seconds=answer.build_seconds,
        solve_seconds=max(0.0, judging - job.control.began - answer.build_seconds),
        evaluate_seconds=now - judging,
        seed=job.control.seed,
        options=job.options.model_dump(mode="json") | settings | {"gap": job.control.gap},
        model_size=asdict(answer.size) if answer.size else None,
        nodes=answer.nodes,
        trace=trace,
        versions=_versions() | {job.solver.name: job.solver.version() or ""},
        synthetic=job.instance.synthetic,
        **(found | {"notes": notes}),
    )


def _checked_bound(bound: float, objective: float, sign: int, notes: list[str]) -> float | None:
    """The bound, unless the plan itself proves it wrong."""
    if sign * bound <= sign * objective:
        return bound
    if relative_gap(objective, bound) <= SOLVER_TOLERANCE:
        return objective
    notes.append(f"The plan is better than the model's bound, {bound:.10g}, so none is given.")
    return None


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "pyomo", "numba")}
    return {"overhaul": __version__, "python": platform.python_version(), **libraries}
