"""Benders decomposition: the outages in a master, each scenario's operation in a subproblem."""

import math
import time
from dataclasses import asdict
from typing import Literal

from overhaul.formulations.base import Answer, Formulation, Job
from overhaul.formulations.coordination.common import (
    PlanningOptions,
    conflicts,
    finished,
    solving_time,
)
from overhaul.formulations.coordination.planning import Setting
from overhaul.formulations.coordination.two_stage import Stages
from overhaul.models.schema.fields import PositiveCount
from overhaul.solvers.benders.driver import Switches, solve_benders
from overhaul.solvers.benders.problem import Recourse
from overhaul.solvers.benders.subproblems import suits_lockstep
from overhaul.solvers.benders.workers import cluster_workers, local_workers
from overhaul.solvers.control import relative_gap


class BendersOptions(PlanningOptions):
    cuts: Literal["single", "multi"] | PositiveCount = 10
    """One cut a round, one for each scenario, or this many, each for a group of scenarios."""
    root_phase: bool = True
    """Cut the master's LP relaxation before any integer solve."""
    stabilise: bool = True
    """Cut between the master's point and the best so far (in-out separation)."""
    pareto: bool = True
    """Of the cuts that are tight at a point, take the one that is highest at a core point."""
    valid_inequalities: bool = True
    """Add the maintenance limits to the master again, rounded to whole tasks."""
    mean_scenario: bool = False
    """Keep a copy of the operation in the master, as a valid inequality on the estimates."""
    heuristic_start: bool = False
    """Begin with the best plan for the mean scenario."""
    tree: bool = True
    """Branch and cut on the master's LP, in place of solving it as a MILP in every round."""
    probing: bool = True
    """In the tree, choose each branch by solving a few scenarios on both sides of it."""
    rounding: bool = True
    """In the tree, now and then try the plan nearest to a node's best point."""
    lockstep: bool | None = None
    """Solve eight scenarios at a time by an interior point method. By default, where that pays."""


def switches_for(options: BendersOptions, recourse: Recourse) -> Switches:
    named = {"single": 1, "multi": len(recourse)}
    return Switches(
        groups=options.cuts if isinstance(options.cuts, int) else named[options.cuts],
        root_phase=options.root_phase,
        stabilise=options.stabilise,
        pareto=options.pareto,
        anchor=options.mean_scenario,
        heuristic_start=options.heuristic_start,
        tree=options.tree,
        probing=options.probing,
        rounding=options.rounding,
        lockstep=suits_lockstep(recourse) if options.lockstep is None else options.lockstep,
    )


def solve(job: Job[BendersOptions]) -> Answer:
    began, options = time.monotonic(), job.options
    setting = Setting(job.instance, options)
    stages = Stages(setting, valid_inequalities=options.valid_inequalities)
    sign = -1 if options.objective == "profit" else 1
    control, analysis_control = solving_time(setting, options, job.control)
    switches = switches_for(options, stages.problem.recourse)
    start = (
        None
        if job.start is None
        else stages.values(setting.rules.nearest_starts(job.start), control)
    )
    build_seconds, recourse = time.monotonic() - began, stages.problem.recourse
    with (
        local_workers(recourse, control.cores(), lockstep=switches.lockstep)
        if job.client is None
        else cluster_workers(recourse, job.client, lockstep=switches.lockstep)
    ) as workers:
        best = solve_benders(stages.problem, switches, workers, control.signed(sign), start)

    def shown(cost: float) -> float | None:
        return sign * cost if math.isfinite(cost) else None

    proved = best.lower >= best.upper or (
        best.values is not None and relative_gap(best.upper, best.lower) <= control.gap
    )
    answer = Answer(
        decisions=None
        if best.values is None
        else setting.rules.decisions(stages.starts(best.values)),
        bound=shown(best.lower),
        infeasible=best.lower == math.inf,
        stop_reason="completed"
        if proved
        else "interrupted"
        if control.cancel.is_set()
        else "time_limit",
        model_objective=shown(best.upper),
        model_bound=shown(best.lower),
        size=best.size,
        build_seconds=build_seconds,
        details={
            "iterations": [
                {
                    "phase": it.phase,
                    "seconds": it.seconds,
                    "objective": shown(it.upper),
                    "bound": shown(it.lower),
                }
                for it in best.log
            ],
            "subproblem_size": asdict(recourse.program.size),
            "lockstep": switches.lockstep,
            "cuts": best.cuts,
            "nodes": best.nodes,
            "feasibility_rounds": best.feasibility_rounds,
            "master_seconds": best.master_seconds,
            "subproblem_seconds": best.subproblem_seconds,
            "probing_seconds": best.probing_seconds,
        },
    )
    return finished(answer, setting, job, analysis_control)


FORMULATION = Formulation(
    name="coordination/benders",
    summary="Benders decomposition, on local cores or a Dask cluster",
    options=BendersOptions,
    needs="milp",
    solve=solve,
    conflicts=conflicts,
    only_on="highs",
    distributes=True,
)
