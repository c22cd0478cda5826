"""Power plant maintenance and hydro scheduling: one schema, many formulations, one judge."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from overhaul.errors import InputError, OverhaulError, SolverError, SolverUnavailableError

if TYPE_CHECKING:
    from overhaul.api import Built, build, evaluate, solve, with_outages
    from overhaul.instances.loading import load
    from overhaul.models.result import Result, Violation
    from overhaul.models.schema import Instance
    from overhaul.solvers.control import Progress

__version__ = "0.1.0"

__all__ = [
    "Built",
    "InputError",
    "Instance",
    "OverhaulError",
    "Progress",
    "Result",
    "SolverError",
    "SolverUnavailableError",
    "Violation",
    "build",
    "evaluate",
    "load",
    "solve",
    "with_outages",
]

# Imported on first use, so that `overhaul --help` does not wait for NumPy and Pyomo.
_HOMES = {
    "Built": "overhaul.api",
    "Instance": "overhaul.models.schema",
    "Progress": "overhaul.solvers.control",
    "Result": "overhaul.models.result",
    "Violation": "overhaul.models.result",
    "build": "overhaul.api",
    "evaluate": "overhaul.api",
    "load": "overhaul.instances.loading",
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
