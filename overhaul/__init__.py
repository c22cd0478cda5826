"""Power plant maintenance and hydro scheduling: one schema, many formulations, one judge."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from overhaul.errors import Fault, InputError, OverhaulError, SolverError, SolverUnavailableError

if TYPE_CHECKING:
    from overhaul.api import Built, build, evaluate, solve, with_outages
    from overhaul.instances.loading import load, load_result
    from overhaul.instances.plans.frames import plan_frame
    from overhaul.instances.plans.writer import save_plan
    from overhaul.instances.writing import save_instance, save_result
    from overhaul.models.result import Result, TracePoint, Violation
    from overhaul.models.schema import Instance
    from overhaul.reports.page import figures, report
    from overhaul.solvers.control import Progress

__version__ = "0.1.0"

__all__ = [
    "Built",
    "Fault",
    "InputError",
    "Instance",
    "OverhaulError",
    "Progress",
    "Result",
    "SolverError",
    "SolverUnavailableError",
    "TracePoint",
    "Violation",
    "build",
    "evaluate",
    "figures",
    "load",
    "load_result",
    "plan_frame",
    "report",
    "save_instance",
    "save_plan",
    "save_result",
    "solve",
    "with_outages",
]

# Imported on first use, so that `overhaul --help` does not wait for NumPy and Pyomo.
_HOMES = {
    "Built": "overhaul.api",
    "Instance": "overhaul.models.schema",
    "Progress": "overhaul.solvers.control",
    "Result": "overhaul.models.result",
    "TracePoint": "overhaul.models.result",
    "Violation": "overhaul.models.result",
    "build": "overhaul.api",
    "evaluate": "overhaul.api",
    "figures": "overhaul.reports.page",
    "load": "overhaul.instances.loading",
    "load_result": "overhaul.instances.loading",
    "plan_frame": "overhaul.instances.plans.frames",
    "report": "overhaul.reports.page",
    "save_instance": "overhaul.instances.writing",
    "save_plan": "overhaul.instances.plans.writer",
    "save_result": "overhaul.instances.writing",
    "solve": "overhaul.api",
    "with_outages": "overhaul.api",
}

if not TYPE_CHECKING:  # hidden from type checkers, which would otherwise accept any name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'overhaul' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
