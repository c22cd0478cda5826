"""Runs and rows made up for tests."""

from overhaul.benchmarks.records import Row, Run


def make_run(**changes):
    fields = {
        "instance": "plant",
        "source": "gms-small",
        "formulation": "gms/time-indexed",
        "label": "gms/time-indexed",
        "solver": "highs",
        "seed": 1,
        "time_limit": 60,
        "grace_seconds": 60,
        "gap": None,
        "threads": None,
        "options": {},
        "problem": "gms",
        "problem_options": {},
        "sense": "minimize",
    }
    return Run(**fields | changes)


def make_row(objective, status="feasible", bound=None, gap=None, **changes):
    return Row(
        run=make_run(**changes),
        status=status,
        objective=objective,
        bound=bound,
        gap=gap,
        seconds=61.23,
        model_size={"variables": 12345, "constraints": 6789},
        peak_memory_mb=250,
    )
