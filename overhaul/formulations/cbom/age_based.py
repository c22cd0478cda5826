"""Age-based maintenance: stops at a fixed age, whatever is being produced."""

from overhaul.errors import Fault, InputError
from overhaul.formulations.base import Answer, Formulation, Job
from overhaul.formulations.cbom.cycles import as_decisions, cycles_of, walk
from overhaul.models.cbom.case import Case, CbomOptions, read_cases, whole_periods
from overhaul.models.schema.fields import Positive


class AgeOptions(CbomOptions):
    interval_hours: Positive | None = None
    """The time from the start, or a stop's end, to the next stop. Default: to the alert level."""
    enforce_thresholds: bool = False
    """This policy does not look at the thresholds, so by default a breach is only reported."""


def _stops(case: Case, interval_hours: float | None) -> list[int]:
    if interval_hours is None:
        cycles = cycles_of(case, thresholds=True)
        return walk(case, lambda begin: cycles.at(begin).earliest)
    age = whole_periods(interval_hours, case.step_hours)
    if not age:
        words = f"got {interval_hours:g}; expected whole periods of {case.step_hours:g} h"
        raise InputError(Fault(words, "options.interval_hours"))
    return walk(case, lambda begin: age)


def _solve(job: Job[AgeOptions]) -> Answer:
    cases = read_cases(job.instance, job.options)
    return Answer(as_decisions((case, _stops(case, job.options.interval_hours)) for case in cases))


FORMULATION = Formulation(
    name="cbom/age-based",
    summary="A stop at a fixed age: by default, on reaching the alert level",
    options=AgeOptions,
    needs=None,
    solve=_solve,
    warm_starts=False,
)
