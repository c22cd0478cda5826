"""Corrective maintenance as Zhang (2021) has it: no stop until the reliability has run out."""

from typing import Annotated

import numpy as np
from pydantic import Field

from overhaul.formulations.base import Answer, Formulation, Job
from overhaul.formulations.cbom.cycles import as_decisions, walk
from overhaul.models.cbom.case import Case, CbomOptions, read_cases
from overhaul.models.schema.fields import Positive


class CorrectiveOptions(CbomOptions):
    failed_reliability: Annotated[Positive, Field(lt=1)] = 5e-7
    """The reliability at which the unit counts as failed. The default rounds to 0.000000."""
    enforce_thresholds: bool = False
    """This policy does not look at the thresholds, so by default a breach is only reported."""


def _stops(case: Case, failed: float) -> list[int]:
    first, later = (int(np.count_nonzero(r > failed)) for r in (case.from_start, case.from_renewal))
    return walk(case, lambda begin: later if begin else first)


def _solve(job: Job[CorrectiveOptions]) -> Answer:
    cases, failed = read_cases(job.instance, job.options), job.options.failed_reliability
    return Answer(as_decisions((case, _stops(case, failed)) for case in cases))


FORMULATION = Formulation(
    name="cbom/corrective",
    summary="Run to failure: a stop only when the reliability has run out",
    options=CorrectiveOptions,
    needs=None,
    solve=_solve,
    warm_starts=False,
)
