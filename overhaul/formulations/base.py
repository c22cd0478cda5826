"""What a formulation is: a way to find a plan for a problem."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic

from overhaul.models.problem import OptionsT
from overhaul.models.result import Decisions, Violation
from overhaul.models.schema import Instance
from overhaul.solvers.base import ModelKind, ModelSize, PyomoModel, Solver
from overhaul.solvers.control import Control


@dataclass(frozen=True)
class Job(Generic[OptionsT]):
    """Everything that a formulation is given."""

    instance: Instance
    options: OptionsT
    solver: Solver
    control: Control
    start: Decisions | None = None  # a warm start, in the evaluator's standard form
    client: Any = None  # a Dask client, where the run has a cluster


@dataclass(frozen=True)
class Answer:
    """What a formulation found. The evaluator, not the formulation, says what it is worth."""

    decisions: Decisions | None = None
    bound: float | None = None  # only where it is valid for the evaluator's objective
    infeasible: bool = False  # only where it is proved
    stop_reason: str = "completed"
    model_objective: float | None = None
    model_bound: float | None = None
    size: ModelSize | None = None
    nodes: int | None = None
    build_seconds: float = 0.0
    conflicts: list[Violation] = field(default_factory=list)  # why it is infeasible
    metrics: dict[str, float] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Algebraic:
    """A Pyomo model, and the way to solve it as it stands, with whatever its user has added."""

    model: PyomoModel
    solve: Callable[[Control, Decisions | None], Answer]  # takes the limits and a warm start
    caveat: str = ""  # how the model alone, as exported, falls short of the problem


@dataclass(frozen=True)
class Formulation(Generic[OptionsT]):
    """Give `build` for one Pyomo model, `solve` for an algorithm, or both."""

    name: str  # "problem/variant", or the problem's name for its default
    summary: str
    options: type[OptionsT]
    needs: ModelKind | None  # what its solver must handle; None runs on the package's own code
    solve: Callable[[Job[OptionsT]], Answer] | None = None
    build: Callable[[Job[OptionsT]], Algebraic] | None = None
    conflicts: Callable[[Instance, OptionsT], list[Violation]] | None = None  # data checks
    only_on: str | None = None  # the solver, where the method drives one of them directly
    distributes: bool = False  # whether it can use a cluster
    warm_starts: bool = True
    default_time_limit: float | None = None

    @property
    def problem(self) -> str:
        return self.name.partition("/")[0]
