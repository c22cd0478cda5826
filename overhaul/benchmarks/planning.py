"""Expands a suite into runs. What is mistyped is refused; what cannot run here is skipped."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from overhaul.benchmarks.identity import code_version, package_version
from overhaul.benchmarks.records import Run
from overhaul.benchmarks.suite import BestKnown, Block, FormulationEntry, find_suite, read_suite
from overhaul.errors import Fault, InputError, SolverUnavailableError, unknown
from overhaul.formulations.base import Formulation
from overhaul.formulations.registry import get_formulation, pick_solver
from overhaul.instances.loading import load
from overhaul.models.problem import get_problem
from overhaul.models.schema import Instance
from overhaul.models.validation import validate
from overhaul.solvers.registry import get_solver

# Options of a problem that steer its searches and leave the evaluator's objective as it is.
_SEARCH_ONLY = {"thermal": {"engine"}}


@dataclass(frozen=True)
class Experiment:
    """A suite, checked and expanded."""

    runs: list[Run]
    warm_ups: list[Run]
    best_known: list[BestKnown]  # with their options' defaults filled in
    provenance: dict[str, str]  # by instance
    relaxations: list[Run] = field(default_factory=list)  # made for the LP bound's column
    metrics: list[str] = field(default_factory=list)

    def all_runs(self) -> list[Run]:
        return _once([*self.runs, *self.relaxations])


def plan_suite(
    source: str | Path, *, time_limit: float | None = None, memory_limit_mb: float | None = None
) -> Experiment:
    """Read a suite file or a bundled suite. The limits replace those of every timed run."""
    limits = {"time_limit": time_limit, "memory_limit_mb": memory_limit_mb}
    return _plan(find_suite(source), {k: v for k, v in limits.items() if v is not None}, ())


def _once(runs: list[Run]) -> list[Run]:
    first: dict[str, Run] = {}
    for run in runs:
        first.setdefault(run.key, run)
    return list(first.values())


def _plan(path: Path, limits: dict[str, float], within: tuple[Path, ...]) -> Experiment:
    if path.resolve() in within:
        raise InputError(Fault("the suite includes itself", "include", str(path)))
    suite = read_suite(path)
    planner = _Planner(path)
    runs: list[Run] = []
    warm_ups: list[Run] = []
    relaxations: list[Run] = []
    for places, block in suite.filled_blocks():
        if block.warm_up:
            warm_ups += planner.expand(block, places)
        else:
            made = planner.expand(block.model_copy(update=limits), places)
            runs += made
            if block.lp_bound:
                relaxations += [run.relaxation() for run in made if _relaxes(run)]
    timed = [block for _, block in suite.filled_blocks() if not block.warm_up]
    listed = [name for block in timed for name in block.instances]
    best_known = planner.complete(suite.best_known, list(dict.fromkeys(listed)))
    if planner.faults:
        # A fault in a field that several blocks inherit is reported once.
        raise InputError(dict.fromkeys(planner.faults))
    if not runs and not suite.include:
        raise InputError(
            Fault("every block is a warm-up; expected one that is not", file=str(path))
        )

    # A run listed twice is made once, and an instance's runs stand together.
    runs.sort(key=lambda run: listed.index(run.instance))
    provenance = {name: _provenance(instance) for name, (_, instance) in planner.loaded.items()}
    metrics = list(suite.metrics)
    for name in suite.include:
        other = _plan(find_suite(name, path.parent), limits, (*within, path.resolve()))
        runs += other.runs
        warm_ups += other.warm_ups
        relaxations += other.relaxations
        best_known = other.best_known + best_known  # of two values, the later holds
        provenance |= other.provenance
        metrics += [metric for metric in other.metrics if metric not in metrics]
    return Experiment(
        _once(runs), _once(warm_ups), best_known, provenance, _once(relaxations), metrics
    )


def _relaxes(run: Run) -> bool:
    return not run.skip_reason and "relax" in get_formulation(run.formulation).options.model_fields


def _meaning(problem: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options that decide what the objective means."""
    names = get_problem(problem).options.model_fields
    return {key: options[key] for key in names if key not in _SEARCH_ONLY.get(problem, ())}


class _Planner:
    """Gathers every fault of a suite, so that one attempt reports them all."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.faults: list[Fault] = []
        self.loaded: dict[str, tuple[str, Instance]] = {}
        self._package = package_version()
        self._digests: dict[str, str] = {}

    @contextmanager
    def _checking(self, place: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.faults += [Fault(str(fault), place, str(self.path)) for fault in error.faults]

    def expand(self, block: Block, places: dict[str, str]) -> list[Run]:
        for needed in ("instances", "formulations"):
            if not getattr(block, needed):
                self.faults.append(
                    Fault(
                        "missing; expected a list, here or in every block",
                        places.get(needed, needed),
                        str(self.path),
                    )
                )
        for name in block.instances:
            with self._checking(places.get("instances", "instances")):
                self._load(name)
        for name in block.solvers:
            with self._checking(places.get("solvers", "solvers")), suppress(SolverUnavailableError):
                get_solver(name)
        runs: list[Run] = []
        for entry in block.formulations:
            with self._checking(places.get("formulations", "formulations")):
                runs += self._runs_of(entry, block)
        return runs

    def complete(self, stated: tuple[BestKnown, ...], instances: list[str]) -> list[BestKnown]:
        completed: list[BestKnown] = []
        seen = []
        for number, known in enumerate(stated):
            with self._checking(f"best_known[{number}]"):
                if known.instance not in instances:
                    raise InputError(unknown("instance", known.instance, instances))
                options = validate(get_problem(known.problem).options, known.options)
                if (known.instance, known.problem, options) in seen:
                    raise InputError("a second value for this instance, problem and options")
                seen.append((known.instance, known.problem, options))
                filled = {"options": _meaning(known.problem, options.model_dump(mode="json"))}
                completed.append(known.model_copy(update=filled))
        return completed

    def _load(self, name: str) -> None:
        if name in self.loaded:
            return
        beside = (self.path.parent / name).absolute()
        # Anything that looks like a path is taken from the suite's folder, never the working one.
        is_path = (":" not in name and ("/" in name or "." in name)) or beside.is_file()
        source = str(beside) if is_path else name
        self.loaded[name] = source, load(source)
        self._digests[name] = self.loaded[name][1].digest()

    def _runs_of(self, entry: FormulationEntry, block: Block) -> Iterator[Run]:
        formulation = get_formulation(entry.name)
        problem = get_problem(formulation.problem)
        given = block.options | entry.options
        options = validate(formulation.options, given)
        complete = options.model_dump(mode="json")
        pairings = _pairings(formulation, block.solvers)
        versions = {s: code_version(formulation.name, s, self._package) for s, _ in pairings}
        for name in block.instances:
            if name not in self.loaded:
                continue
            source, instance = self.loaded[name]
            lacking = "; ".join(map(str, problem.missing(instance, options)))
            for (solver, refusal), seed in product(pairings, block.seeds or (None,)):
                yield Run(
                    instance=name,
                    source=source,
                    formulation=formulation.name,
                    label=entry.label or _label(entry.name, {key: complete[key] for key in given}),
                    solver=solver,
                    seed=seed,
                    time_limit=block.time_limit,
                    grace_seconds=block.grace_seconds,
                    gap=block.gap,
                    threads=block.threads,
                    options={key: complete[key] for key in given},
                    problem=problem.name,
                    problem_options=_meaning(problem.name, complete),
                    sense=problem.sense(options),
                    skip_reason=refusal or lacking,
                    memory_limit_mb=block.memory_limit_mb,
                    instance_digest=self._digests[name],
                    code_version=versions[solver],
                )


def _pairings(
    formulation: Formulation[Any], listed: tuple[str, ...]
) -> list[tuple[str | None, str]]:
    """The solvers to run on, each with the reason why it cannot be, if there is one."""
    algebraic = formulation.needs not in (None, "evolution")
    pairings: list[tuple[str | None, str]] = []
    for name in listed if listed and algebraic else (None,):
        try:
            pairings.append((pick_solver(formulation, name).name, ""))
        except InputError as error:
            pairings.append((name, str(error)))
    return pairings


def _label(name: str, options: dict[str, Any]) -> str:
    settings = (f"{k}={v if isinstance(v, str) else json.dumps(v)}" for k, v in options.items())
    return " ".join((name, *settings))


def _provenance(instance: Instance) -> str:
    source = instance.source.strip().rstrip(".")
    sentences = ("Synthetic data." if instance.synthetic else "", f"{source}." if source else "")
    return " ".join(filter(None, sentences))
