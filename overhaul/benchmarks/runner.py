"""Carries out a suite's runs, here or on a cluster, and saves each row as it finishes."""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any

from overhaul.benchmarks.folder import prepare, save_run, save_table, saved_row
from overhaul.benchmarks.planning import Experiment
from overhaul.benchmarks.processes import POLL_SECONDS, Finished, RunProcess
from overhaul.benchmarks.records import Row, Run
from overhaul.benchmarks.remote import machines_of, run_remotely
from overhaul.benchmarks.tables import Table
from overhaul.solvers.cluster import connected


def run_experiment(
    experiment: Experiment,
    *,
    folder: Path | None = None,
    jobs: int = 1,
    scheduler: Any = None,
    resume: bool = True,
    on_row: Callable[[Row], None] | None = None,
    cancel: threading.Event | None = None,
) -> Table:
    """Run until all is done or `cancel` is set. The finished rows keep the suite's order.

    With `resume`, the runs that `folder` already holds are not made again. `scheduler` is a Dask
    cluster's address or client.
    """
    cancel = cancel or threading.Event()
    rows = finished_rows(experiment, folder) if resume else {}
    waiting = [run for run in experiment.all_runs() if run.key not in rows]
    with nullcontext() if scheduler is None else connected(scheduler) as client:
        finishing = _finish(waiting, experiment.warm_ups, jobs, client, cancel)
        table = _tabled(experiment, rows)
        if folder is not None:
            prepare(folder, experiment)
            save_table(folder, table)
        with closing(finishing):
            for finished in finishing:
                rows[finished.row.run.key] = finished.row
                table = _tabled(experiment, rows)
                if folder is not None:
                    save_run(folder, finished)
                    save_table(folder, table)
                if on_row is not None:
                    on_row(finished.row)
    return table


def finished_rows(experiment: Experiment, folder: Path | None) -> dict[str, Row]:
    """By key, the rows that need not be made again."""
    saved = (saved_row(folder, run) for run in experiment.all_runs()) if folder else ()
    return {row.run.key: row for row in saved if row is not None}


def _tabled(experiment: Experiment, rows: dict[str, Row]) -> Table:
    def with_lp_bound(row: Row) -> Row:
        root = rows.get(row.run.relaxation().key)
        return row.model_copy(update={"lp_bound": root.bound}) if root and root.relaxed else row

    made = (rows.get(run.key) for run in experiment.runs)
    return Table(experiment, [with_lp_bound(row) for row in made if row is not None])


def _finish(
    runs: list[Run], warm_ups: list[Run], jobs: int, client: Any, cancel: threading.Event
) -> Generator[Finished, None, None]:
    for run in runs:
        if run.skip_reason:
            yield Finished(Row(run=run, status="skipped", reason=run.skip_reason))
    runs = [run for run in runs if not run.skip_reason]
    warm_ups = [run for run in warm_ups if runs and not run.skip_reason]
    if client is None:
        list(_run_locally(warm_ups, jobs, cancel))
        yield from _run_locally(runs, jobs, cancel)
    elif runs:
        for worker in machines_of(client):
            list(run_remotely(warm_ups, client, cancel, worker))
        yield from run_remotely(runs, client, cancel)


def _run_locally(
    runs: Iterable[Run], jobs: int, cancel: threading.Event
) -> Generator[Finished, None, None]:
    waiting = deque(runs)
    running: list[RunProcess] = []
    try:
        while (waiting or running) and not cancel.is_set():
            if waiting and len(running) < jobs:
                running.append(RunProcess(waiting.popleft()))
                continue
            time.sleep(POLL_SECONDS)
            for process in list(running):
                if finished := process.poll():
                    process.close()
                    running.remove(process)
                    yield finished
    finally:
        for process in running:
            process.close()
