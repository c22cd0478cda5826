"""A MILP whose binaries say that a task has started by a period: sparser, and tight on lags."""

from functools import partial

from overhaul.formulations.base import Formulation
from overhaul.formulations.gms.milp import MilpOptions, build_on
from overhaul.formulations.gms.system import conflicts
from overhaul.formulations.maintenance.block import Steps

FORMULATION = Formulation(
    name="gms/step",
    summary="MILP with has-started-by binaries; a precedence row for each period",
    options=MilpOptions,
    needs="milp",
    build=partial(build_on, Steps),
    conflicts=conflicts,
)
