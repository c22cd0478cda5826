"""Solve, evaluate and build: the functions that programs call."""

import math
import os
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import nullcontext
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from overhaul.errors import Fault, InputError, SolverError
from overhaul.formulations.base import Algebraic, Answer, Formulation, Job
from overhaul.formulations.registry import formulations_of, get_formulation, pick_solver
from overhaul.instances.handover import hand_over
from overhaul.instances.loading import load, load_plan
from overhaul.models.problem import Options, get_problem
from overhaul.models.result import Decisions, Result, Violation
from overhaul.models.schema import Instance
from overhaul.models.schema.fields import Count, NonNegative, Positive, PositiveCount
from overhaul.models.validation import validate
from overhaul.solvers.base import PyomoModel
from overhaul.solvers.cluster import connected
from overhaul.solvers.control import DEFAULT_GAP, Control, Progress
from overhaul.verdict import Recorder, evaluated_result, solved_result

Source = Instance | str | os.PathLike[str] | Mapping[str, Any]
Plan = Result | str | os.PathLike[str] | Mapping[str, Any]


class _Limits(Options):
    time_limit: Positive | None
    gap: NonNegative | None
    threads: PositiveCount | None
    seed: Annotated[Count, Field(lt=2**31)] | None


def solve(
    instance: Source,
    formulation: str,
    *,
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    threads: int | None = None,
    seed: int | None = None,
    options: Mapping[str, Any] | None = None,
    start: Plan | None = None,
    progress: Callable[[Progress], None] | None = None,
    cancel: threading.Event | None = None,
    scheduler: Any = None,
) -> Result:
    """Find a plan with a formulation ("gms/pattern") or a problem's default ("gms").

    `time_limit` is in seconds and covers the whole call. `gap` is relative, 1e-4 by default.
    `start` is a plan to start from. `progress` is called, from another thread, as the objective
    or the bound moves; what it raises stops the run and is raised here. The time limit, setting
    `cancel`, and Ctrl-C all return the best plan so far. `scheduler` is a Dask cluster's address
    or client, for a formulation that can use one.
    Bad input raises InputError; an infeasible instance is a result, not an error.
    """
    began = time.monotonic()
    limits = _limits(time_limit, gap, threads, seed)
    method, job = _prepare(instance, formulation, solver, options)
    if scheduler is not None and not method.distributes:
        raise InputError(f"{method.name} runs on one machine, so it takes no scheduler")
    with nullcontext() if scheduler is None else connected(scheduler) as client:
        job = replace(job, client=client)
        return _run(method, job, limits, start, progress, cancel, began, None)


def evaluate(
    instance: Source,
    problem: str,
    decisions: Plan | None = None,
    *,
    options: Mapping[str, Any] | None = None,
) -> Result:
    """Score anyone's plan: decisions, a result, or a file of either. None has nothing out."""
    began = time.monotonic()
    judge, system = get_problem(problem), load(instance)
    settings = validate(judge.options, dict(options or {}), prefix="options")
    judge.require(system, settings)
    return evaluated_result(judge, system, settings, _decisions(decisions, system), began)


def with_outages(
    instance: Source, plan: Plan, *, into: Source, offset_hours: float | None = None
) -> Instance:
    """A copy of `into` whose fixed outages include those of a plan for `instance`.

    `into` begins `offset_hours` after `instance`: by default as their dates say, or else with it.
    Each of its periods that an outage touches is out.
    """
    planned = load(instance)
    return hand_over(planned, _decisions(plan, planned) or {}, load(into), offset_hours)


class Built:
    """A formulation's plain Pyomo `model`. Add constraints to it, then call `solve`.

    The bound and the status are then those of the problem with your constraints. `caveat` says
    how the model by itself, as another program would solve it, falls short of the problem.
    """

    def __init__(self, method: Formulation[Any], job: Job[Any], algebraic: Algebraic) -> None:
        self.model: PyomoModel = algebraic.model
        self.caveat = algebraic.caveat
        self._method, self._job, self._algebraic = method, job, algebraic

    def solve(
        self,
        *,
        time_limit: float | None = None,
        gap: float | None = None,
        threads: int | None = None,
        seed: int | None = None,
        start: Plan | None = None,
        progress: Callable[[Progress], None] | None = None,
        cancel: threading.Event | None = None,
    ) -> Result:
        """Solve the model as it now stands. The arguments are those of `overhaul.solve`."""
        began = time.monotonic()
        limits = _limits(time_limit, gap, threads, seed)
        return _run(
            self._method, self._job, limits, start, progress, cancel, began, self._algebraic
        )


def build(
    instance: Source,
    formulation: str,
    *,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
) -> Built:
    """Build a formulation's Pyomo model without solving it."""
    method, job = _prepare(instance, formulation, solver, options)
    if method.build is None:
        others = [each.name for each in formulations_of(method.problem) if each.build]
        hint = f"; these can: {', '.join(others)}" if others else ""
        raise InputError(
            f"{method.name} is an algorithm, not one model, so it cannot be built{hint}"
        )
    return Built(method, job, method.build(job))


def data_conflicts(instance: Instance, problem: str) -> list[Violation]:
    """The reasons for infeasibility that show in the data alone, without a solver."""
    method = get_formulation(problem)
    return method.conflicts(instance, method.options()) if method.conflicts else []


def _limits(
    time_limit: float | None, gap: float | None, threads: int | None, seed: int | None
) -> _Limits:
    given = {"time_limit": time_limit, "gap": gap, "threads": threads, "seed": seed}
    limits = validate(_Limits, given)
    if limits.gap is not None and limits.gap >= 1:
        message = f"got {limits.gap:g}; expected a share below 1, such as 0.01 for 1%"
        raise InputError(Fault(message, "gap"))
    return limits


def _prepare(
    source: Source, formulation: str, solver: str | None, options: Mapping[str, Any] | None
) -> tuple[Formulation[Any], Job[Any]]:
    instance, method = load(source), get_formulation(formulation)
    _refuse_others_options(method, options or {})
    settings = validate(method.options, dict(options or {}), prefix="options")
    get_problem(method.problem).require(instance, settings)
    return method, Job(instance, settings, pick_solver(method, solver), Control())


def _refuse_others_options(method: Formulation[Any], options: Mapping[str, Any]) -> None:
    for key in (key for key in options if key not in method.options.model_fields):
        owners = [f.name for f in formulations_of(method.problem) if key in f.options.model_fields]
        if owners:
            message = f"is no option of {method.name}; it belongs to {', '.join(owners)}"
            raise InputError(Fault(message, f"options.{key}"))


def _decisions(plan: Plan | None, instance: Instance) -> Decisions | None:
    if isinstance(plan, Result):
        plan = plan.to_dict()
    if plan is None:
        return None
    if isinstance(plan, str | os.PathLike):
        return load_plan(plan, instance)
    if not isinstance(plan, Mapping):
        from overhaul.instances.plans.frames import is_frame, read_frame  # seldom needed

        if is_frame(plan):
            return read_frame(plan, instance)
        raise InputError(f"the plan is a {type(plan).__name__}; expected a mapping of decisions")
    if "decisions" not in plan:
        return dict(plan)
    if not plan["decisions"]:
        raise InputError(f"the result holds no plan: its status is {plan.get('status')}")
    return _decisions(plan["decisions"], instance)


def _run(
    method: Formulation[Any],
    job: Job[Any],
    limits: _Limits,
    start: Plan | None,
    progress: Callable[[Progress], None] | None,
    cancel: threading.Event | None,
    began: float,
    algebraic: Algebraic | None,
) -> Result:
    problem = get_problem(method.problem)
    seconds = limits.time_limit or method.default_time_limit or math.inf
    control = Control(
        deadline=began + seconds - min(0.02 * seconds, 0.5),  # the evaluator needs a moment too
        gap=DEFAULT_GAP if limits.gap is None else limits.gap,
        threads=limits.threads,
        seed=limits.seed,
        progress=progress,
        cancel=cancel or threading.Event(),
        began=began,
    ).child()  # the caller's event may serve other runs too, so it is only ever read
    job.solver.refuse(control, warm_start=start is not None)
    recorder = Recorder(progress, control.cancel)
    if job.solver.reports_progress:
        control = replace(control, progress=recorder)
    job = replace(job, control=control)
    if start is not None:
        if not method.warm_starts:
            raise InputError(f"{method.name} cannot start from a given plan")
        given = _decisions(start, job.instance)
        job = replace(job, start=problem.evaluate(job.instance, given, job.options).decisions)
    prepared_seconds = time.monotonic() - began
    settings = {"time_limit": None if math.isinf(seconds) else seconds, "threads": limits.threads}

    def solve_and_judge() -> Result:
        """Both, so that a Ctrl-C during a long evaluation does not lose the plan either."""
        try:
            answer = _answer(method, job, algebraic)
        except SolverError as error:
            answer = Answer(stop_reason="error", notes=[str(error)])
        if recorder.error is not None:
            raise recorder.error
        answer = replace(answer, build_seconds=answer.build_seconds + prepared_seconds)
        return solved_result(problem, method, job, answer, recorder.trace, settings)

    result = _interruptibly(solve_and_judge, control.cancel)
    if progress is not None and result.has_plan:
        progress(Progress(result.seconds, result.objective, result.bound, "evaluated"))
    return result


def _answer(method: Formulation[Any], job: Job[Any], algebraic: Algebraic | None) -> Answer:
    if algebraic is not None:
        return algebraic.solve(job.control, job.start)
    if method.conflicts and (conflicts := method.conflicts(job.instance, job.options)):
        return Answer(infeasible=True, conflicts=conflicts)
    if method.solve is not None:
        return method.solve(job)
    if method.build is None:
        raise InputError(f"{method.name} defines neither solve nor build")
    began = time.monotonic()
    algebraic = method.build(job)
    build_seconds = time.monotonic() - began
    answer = algebraic.solve(job.control, job.start)
    return replace(answer, build_seconds=answer.build_seconds + build_seconds)


def _interruptibly(work: Callable[[], Result], cancel: threading.Event) -> Result:
    """Work in another thread, so that Ctrl-C reaches this one with no signal handler of ours.

    The first Ctrl-C asks the work to stop with what it has; a second abandons it.
    """
    outcome: Future[Result] = Future()
    finished = threading.Event()

    def target() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)
        finished.set()

    threading.Thread(target=target, name="overhaul-solve", daemon=True).start()
    interrupted = False
    while True:
        try:
            if finished.wait(0.1):  # an endless wait would not see Ctrl-C on Windows
                break
        except KeyboardInterrupt:
            if interrupted:
                raise
            interrupted = True
            cancel.set()
        except BaseException:
            cancel.set()
            raise
    return outcome.result()
