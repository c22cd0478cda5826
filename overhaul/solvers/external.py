"""Solvers that are installed apart from the package: CBC, and whatever else Pyomo finds."""

import math
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field

from overhaul.errors import Fault, InputError
from overhaul.solvers.adapters import compile_for
from overhaul.solvers.base import ModelKind, PyomoModel, Session, Solver, package_version
from overhaul.solvers.control import DEFAULT_GAP, Control

_LINEAR: frozenset[ModelKind] = frozenset({"lp", "milp"})


class Cbc(Solver):
    name = "cbc"
    solves = _LINEAR
    install = "apt install coinor-cbc"
    reports_progress = sys.platform != "win32"  # following the log needs a pseudo-terminal

    def version(self) -> str | None:
        return _program_version("cbc", "-quit")

    def refuse(self, control: Control, *, warm_start: bool) -> None:
        if control.progress is not None and not self.reports_progress:
            raise InputError("cbc cannot report progress on Windows; use highs or scip")

    def open(self, model: PyomoModel) -> Session:
        from overhaul.solvers.cbc import CbcSession

        return CbcSession(compile_for(self, model))


@dataclass
class PyomoSolver(Solver):
    """A solver behind one of Pyomo's interfaces. `spelling` maps our option names to its own."""

    name: str
    interface: str
    install: str
    solves: frozenset[ModelKind] = _LINEAR
    spelling: Mapping[str, str] = field(default_factory=dict)
    flags: tuple[str, ...] = ()
    takes_start: bool = False
    whole_seconds: bool = False
    package: str | None = None
    program: str | None = None
    reports_progress: bool = False

    def version(self) -> str | None:
        if self.package is not None:
            return package_version(self.package)
        if self.program is not None:
            return _program_version(self.program, "--version")
        from pyomo.environ import SolverFactory

        try:
            solver = SolverFactory(self.interface)
            if not solver.available(exception_flag=False):
                return None
            return ".".join(map(str, solver.version() or ["unknown"]))
        except Exception:  # each interface has its own way to fail when its solver is missing
            return None

    def refuse(self, control: Control, *, warm_start: bool) -> None:
        asked = {
            "time_limit": math.isfinite(control.deadline),
            "gap": control.gap != DEFAULT_GAP,
            "threads": control.threads is not None,
            "seed": control.seed is not None,
            "warm_start": warm_start and not self.takes_start,
            "progress": control.progress is not None,
        }
        faults = [
            Fault(f"{self.name} cannot honour this option; leave it out or use highs", option)
            for option, wanted in asked.items()
            if wanted and option not in self.spelling
        ]
        if faults:
            raise InputError(faults)

    def options(self, control: Control) -> dict[str, float]:
        """The run's settings in the solver's spelling, but for the time limit, which runs down."""
        values = {
            "gap": control.gap,
            "absolute_gap": min(control.gap, 1e-6),
            "threads": control.threads,
            "seed": None if control.seed is None else control.seed % 2_000_000_000,
        }
        return {
            self.spelling[option]: value
            for option, value in values.items()
            if value is not None and option in self.spelling
        }

    def open(self, model: PyomoModel) -> Session:
        from overhaul.solvers.pyomo_bridge import PyomoSession

        return PyomoSession(compile_for(self, model), self)


def external_solvers() -> list[Solver]:
    """The external solvers whose options are translated."""
    return [
        PyomoSolver(
            "gurobi",
            "gurobi_direct",
            "pip install gurobipy",
            _LINEAR | {"miqp"},
            {
                "time_limit": "TimeLimit",
                "gap": "MIPGap",
                "absolute_gap": "MIPGapAbs",
                "threads": "Threads",
                "seed": "Seed",
            },
            takes_start=True,
            package="gurobipy",
        ),
        PyomoSolver(
            "cplex",
            "cplex_direct",
            "pip install cplex",
            _LINEAR | {"miqp"},
            {
                "time_limit": "timelimit",
                "gap": "mip_tolerances_mipgap",
                "absolute_gap": "mip_tolerances_absmipgap",
                "threads": "threads",
                "seed": "randomseed",
            },
            takes_start=True,
            package="cplex",
        ),
        Cbc(),
        PyomoSolver(
            "glpk",
            "glpk",
            "apt install glpk-utils",
            spelling={"time_limit": "tmlim", "gap": "mipgap"},
            flags=("nopresol",),  # its LP presolve hides "infeasible" and "unbounded"
            whole_seconds=True,
            program="glpsol",
        ),
    ]


def other_pyomo_solver(name: str) -> Solver | None:
    """The solver that Pyomo registers under this name, if any. It takes no options."""
    from pyomo.environ import SolverFactory

    # Asked for an unregistered name, Pyomo would run any program of that name.
    if name not in SolverFactory or name.startswith("_"):
        return None
    return PyomoSolver(name, name, "its vendor's installer, so that Pyomo finds it")


def _program_version(program: str, flag: str) -> str | None:
    if shutil.which(program) is None:
        return None
    try:
        banner = subprocess.run(
            [program, flag], stdin=subprocess.DEVNULL, capture_output=True, timeout=10, check=False
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    match = re.search(rb"\d+(\.\d+)+", banner)
    return match[0].decode() if match else "unknown"
