"""Run a suite of instances, formulations and solvers, and print the comparison table."""

import argparse
import itertools
import math
import shutil
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from overhaul.errors import Fault, InputError

_INTERRUPTED = 130


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("suite", metavar="SUITE", help="a suite file, or a bundled one: quick, gms")
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=Path, help="save the tables and every result here"
    )
    parser.add_argument("--jobs", metavar="N", type=int, default=1, help="runs at once (default 1)")
    parser.add_argument(
        "--time-limit", metavar="S", type=float, help="seconds for each run, instead of the suite's"
    )


def run(args: argparse.Namespace) -> int:
    from overhaul.benchmarks.planning import plan_suite
    from overhaul.benchmarks.records import Row
    from overhaul.benchmarks.rendering import to_progress_line, to_text
    from overhaul.benchmarks.runner import run_experiment

    if args.jobs < 1:
        raise InputError(Fault(f"found {args.jobs}; expected 1 or more", "--jobs"))
    if args.time_limit is not None and not 0 < args.time_limit < math.inf:
        raise InputError(
            Fault(f"found {args.time_limit:g}; expected seconds above 0", "--time-limit")
        )
    experiment = plan_suite(args.suite, time_limit=args.time_limit)
    total, counter = len(experiment.runs), itertools.count(1)

    def report(row: Row) -> None:
        print(f"[{next(counter)}/{total}] {to_progress_line(row)}", file=sys.stderr)

    warming = ", after a warm-up" if experiment.warm_ups else ""
    print(f"Runs to make: {total}{warming}", file=sys.stderr)
    with _cancel_on_signals() as cancel:
        table = run_experiment(
            experiment, folder=args.output, jobs=args.jobs, on_row=report, cancel=cancel
        )
    if table.rows:
        print(file=sys.stderr)
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
        print(to_text(table, width), end="", flush=True)
        if args.output is not None:
            print(f"\nThe tables and results are in {args.output}", file=sys.stderr)
    if len(table.rows) < total:
        print(f"Interrupted after {len(table.rows)} of {total} runs.", file=sys.stderr)
        return _INTERRUPTED
    nothing_ran = all(row.status == "skipped" for row in table.rows)
    return int(nothing_ran or any(row.failed for row in table.rows))


@contextmanager
def _cancel_on_signals() -> Iterator[threading.Event]:
    """Turn Ctrl-C into a request, so that it cannot land between starting a run and noting it."""
    cancel = threading.Event()
    previous = {
        number: signal.signal(number, lambda *_: cancel.set())
        for number in signal.Signals
        if number.name in ("SIGINT", "SIGTERM", "SIGHUP")
        and signal.getsignal(number) != signal.SIG_IGN  # as under nohup
    }
    try:
        yield cancel
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
