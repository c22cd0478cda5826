"""Plain `control-limit`: the optimum where it is within reach, or else the better thresholds."""

from dataclasses import replace

from overhaul.formulations.base import Answer, Formulation, Job
from overhaul.formulations.control_limit.optimal import induce, obstacle
from overhaul.formulations.control_limit.thresholds import ThresholdOptions, search
from overhaul.models.control_limit.process import read_process


def _solve(job: Job[ThresholdOptions]) -> Answer:
    process, control = read_process(job.instance, job.options), job.control
    reason, stop_reason = obstacle(process), "completed"
    if reason is None:
        answer = induce(process, control.within(control.remaining_seconds() / 2))
        if answer.decisions is not None:
            return answer
        reason, stop_reason = "the induction was stopped", answer.stop_reason
    share = replace(job, control=control.within(control.remaining_seconds() / 2))
    answers = [search("constant", share)]
    if process.inflow_index is not None:
        answers.append(search("inflow", job))
    # Both searches draw the same histories, so their costs compare.
    best = min(answers, key=lambda each: (each.decisions is None, each.model_objective or 0.0))
    stops = [stop_reason, *(each.stop_reason for each in answers)]
    return replace(
        best,
        stop_reason=next((stop for stop in stops if stop != "completed"), "completed"),
        notes=[f"Thresholds were searched in place of the optimum: {reason}."],
    )


FORMULATION = Formulation(
    name="control-limit",
    summary="The optimal policy where the states are few enough, or else the better thresholds",
    options=ThresholdOptions,
    needs=None,
    solve=_solve,
    warm_starts=False,
)
