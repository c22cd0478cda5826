"""Carries out a suite's runs, a few at a time, and saves each row as it finishes."""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from pathlib import Path

from pydantic import TypeAdapter

from overhaul.benchmarks.planning import Experiment
from overhaul.benchmarks.processes import Finished, RunProcess
from overhaul.benchmarks.records import Row, Run
from overhaul.benchmarks.rendering import to_csv, to_markdown
from overhaul.benchmarks.tables import Table
from overhaul.errors import Fault, InputError
from overhaul.instances.writing import write_atomically

_POLL_SECONDS = 0.1
_ROWS = TypeAdapter(list[Row])


def run_experiment(
    experiment: Experiment,
    *,
    folder: Path | None = None,
    jobs: int = 1,
    on_row: Callable[[Row], None] | None = None,
    cancel: threading.Event | None = None,
) -> Table:
    """Run until all is done or `cancel` is set. The finished rows keep the suite's order."""
    cancel = cancel or threading.Event()
    table = Table(experiment, [])
    if folder is not None:
        try:
            (folder / "runs").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            message = f"cannot be used as the output folder: {error.strerror}"
            raise InputError(Fault(message, file=str(folder))) from None
    for _ in _run_locally(experiment.warm_ups, jobs, cancel):
        pass

    rows: dict[str, Row] = {}
    keys = [run.key for run in experiment.runs]
    with closing(_run_locally(experiment.runs, jobs, cancel)) as finishing:
        for finished in finishing:
            rows[finished.row.run.key] = finished.row
            table = Table(experiment, [rows[key] for key in keys if key in rows])
            if folder is not None:
                _save(folder, finished, table)
            if on_row is not None:
                on_row(finished.row)
    return table


def _run_locally(
    runs: Iterable[Run], jobs: int, cancel: threading.Event
) -> Generator[Finished, None, None]:
    waiting = deque(runs)
    running: list[RunProcess] = []
    try:
        while (waiting or running) and not cancel.is_set():
            if waiting and len(running) < jobs:
                run = waiting.popleft()
                if run.skip_reason:
                    yield Finished(Row(run=run, status="skipped", reason=run.skip_reason))
                else:
                    running.append(RunProcess(run))
                continue
            time.sleep(_POLL_SECONDS)
            for process in list(running):
                if finished := process.poll():
                    process.close()
                    running.remove(process)
                    yield finished
    finally:
        for process in running:
            process.close()


def _save(folder: Path, finished: Finished, table: Table) -> None:
    result = finished.result.model_dump_json(indent=1) if finished.result else ""
    for suffix, text in (("json", result), ("log", finished.log)):
        path = folder / "runs" / f"{finished.row.run.key}.{suffix}"
        if text:
            write_atomically(path, text)
        else:
            path.unlink(missing_ok=True)  # an earlier attempt's file must not pass for this one's
    write_atomically(folder / "rows.json", _ROWS.dump_json(table.rows, indent=1).decode())
    write_atomically(folder / "table.csv", to_csv(table))
    write_atomically(folder / "table.md", to_markdown(table))
