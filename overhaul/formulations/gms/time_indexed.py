"""The classic MILP: a binary for each task and start."""

from functools import partial

from overhaul.formulations.base import Formulation
from overhaul.formulations.gms.milp import MilpOptions, build_on
from overhaul.formulations.gms.system import conflicts
from overhaul.formulations.maintenance.block import Starts

FORMULATION = Formulation(
    name="gms/time-indexed",
    summary="MILP with a binary for each task and start; squares as an MIQP or by tangents",
    options=MilpOptions,
    needs="milp",
    build=partial(build_on, Starts),
    conflicts=conflicts,
)
