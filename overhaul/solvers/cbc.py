"""CBC as a child process. Its log gives progress and the bound; SIGINT makes it stop and save."""

import math
import os
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from queue import Empty, SimpleQueue
from tempfile import TemporaryDirectory

import numpy as np

from overhaul.errors import SolverError
from overhaul.solvers.base import Outcome
from overhaul.solvers.control import Control
from overhaul.solvers.export import program_text
from overhaul.solvers.monitor import POLL_SECONDS, Monitor, finite, limit_reason
from overhaul.solvers.program import Floats, LinearProgram, Sparse
from overhaul.solvers.session import Answer, ArraySession

# CBC heeds no signal in its first LP. With no plan to lose, it is killed after this long.
_GRACE_SECONDS = 1.0
# A signal that arrives during one of its heuristics stops only that heuristic.
_REPEAT_SECONDS = 0.1
_COMPLETION_NODES = 500

_NUMBER = r"(-?\d[\d.]*(?:e[-+]?\d+)?)"
_INCUMBENT = re.compile(rf"Cbc00(?:04|12|16)I Integer solution of {_NUMBER}")
_TREE_BOUND = re.compile(rf"Cbc00(?:05|10)I .*best possible {_NUMBER}")
_ROOT_BOUND = re.compile(rf"Continuous objective value is {_NUMBER}")
_FINAL_BOUND = re.compile(rf"Lower bound: +{_NUMBER}")
_FINAL_GAP = re.compile(rf"Cbc0011I Exiting as integer gap of {_NUMBER}")
_NODES = re.compile(r"Enumerated nodes: +(\d+)")


class _Log:
    """What CBC has said so far. Bounds are lowered by as much as printing may have added."""

    def __init__(self) -> None:
        self.objective: float | None = None
        self.bound = -math.inf
        self.gap = 0.0
        self.nodes: int | None = None
        self.last_line = ""
        self.search_over = False  # from here on, a signal would only spoil the saving of the plan

    def read(self, line: str) -> None:
        self.last_line = line.strip() or self.last_line
        self.search_over |= line.startswith(("Cbc0020I", "Cbc0027I", "Result - "))
        if match := _INCUMBENT.match(line):
            self.objective = float(match[1])
        elif match := _TREE_BOUND.match(line):
            self._raise_bound(float(match[1]), relative=1e-7)
        elif match := _ROOT_BOUND.match(line):
            self._raise_bound(float(match[1]), relative=1e-5)
        elif match := _FINAL_BOUND.match(line):
            self._raise_bound(float(match[1]) - 5e-4, relative=0.0)
        elif match := _FINAL_GAP.match(line):
            self.gap = max(0.0, float(match[1])) * (1 + 1e-7)
        elif match := _NODES.match(line):
            self.nodes = int(match[1])

    def _raise_bound(self, printed: float, relative: float) -> None:
        if finite(printed) is not None:
            self.bound = max(self.bound, printed - relative * abs(printed))


class CbcSession(ArraySession):
    def _run(
        self,
        program: LinearProgram,
        quadratic: Sparse | None,
        monitor: Monitor,
        start: Floats | None,
    ) -> Answer:
        if start is not None and np.isnan(start[program.integrality]).any():
            start = _completed(program, start, monitor.control)
        verdict, values, log = _call(program, monitor, start)
        sign = -1.0 if program.maximize else 1.0
        # A stop can come back as "infeasible" or as a finished search, so it is tested first.
        if monitor.should_stop() or verdict.startswith("Stopped"):
            reason = limit_reason(monitor.control)
            known = finite(sign * log.bound) if program.integrality.any() else None
            if values is None:
                return Outcome("no_solution", None, known, reason, log.nodes), None
            return Outcome("feasible", None, known, reason, log.nodes), values
        if verdict.startswith("Optimal") and values is not None:
            bound = float(program.cost @ values) + program.offset - sign * log.gap
            return Outcome("optimal", None, bound, nodes=log.nodes), values
        if "nfeasible" in verdict:
            return Outcome("infeasible"), None
        if "nbounded" in verdict:
            return Outcome("unbounded"), None
        raise SolverError(f"CBC gave no valid solution; it ended with {verdict or log.last_line!r}")


def _completed(program: LinearProgram, start: Floats, control: Control) -> Floats | None:
    """Fill in a partial start by a short search. CBC itself would put zeros in the holes."""
    restricted = replace(
        program,
        col_lower=np.fmax(program.col_lower, start),
        col_upper=np.fmin(program.col_upper, start),
    )
    if (restricted.col_lower > restricted.col_upper).any():
        return None
    monitor = Monitor(control.quiet(), maximize=program.maximize)
    _, values, _ = _call(restricted, monitor, None, max_nodes=_COMPLETION_NODES)
    return None if values is None else np.where(program.integrality, np.round(values), np.nan)


def _call(
    program: LinearProgram, monitor: Monitor, start: Floats | None, max_nodes: int | None = None
) -> tuple[str, Floats | None, _Log]:
    """One run of CBC: its verdict, its plan if that is valid, and its log of the minimisation."""
    # CBC ignores the sense in an MPS file.
    sign = -1.0 if program.maximize else 1.0
    minimised = replace(
        program, cost=sign * program.cost, offset=sign * program.offset, maximize=False
    )
    with TemporaryDirectory(prefix="overhaul-") as name:
        folder = Path(name)
        _write_input(folder, minimised, start)
        command = _command(monitor.control, start is not None, max_nodes)
        log = _follow(command, folder, monitor, sign)
        verdict, values = _read_output(folder, len(program.cost))
    if values is not None and not program.allows(values):
        values = None  # with no plan, CBC saves the relaxation
    return verdict, values, log


def _write_input(folder: Path, program: LinearProgram, start: Floats | None) -> None:
    rows, columns = program.matrix.shape
    names = (f"x{j}" for j in range(columns)), (f"r{i}" for i in range(rows))
    (folder / "model.mps").write_text(program_text(program, "mps", *names))
    if start is not None:
        known = np.flatnonzero(~np.isnan(start))
        (folder / "start.txt").write_text("".join(f"{j} x{j} {start[j]:.0f}\n" for j in known))


def _command(control: Control, has_start: bool, max_nodes: int | None) -> list[str]:
    # CBC divides the gap by the larger of objective and bound; ours divides by the objective.
    options = {"ratioGap": control.gap / (1 + control.gap), "timeMode": "elapsed"}
    if math.isfinite(control.deadline):
        options["seconds"] = control.remaining_seconds() + 0.05
    if control.threads is not None and control.threads > 1:
        options["threads"] = control.threads
    if control.seed is not None:  # 0 would mean the time of day
        options["randomSeed"] = options["randomCbcSeed"] = control.seed % (2**31 - 2) + 1
    if max_nodes is not None:
        options["maxNodes"] = max_nodes
    if has_start:
        options["mipStart"] = "start.txt"
    words = [word for name, value in options.items() for word in (f"-{name}", str(value))]
    output = ["-saveSolution", "values.bin", "-solution", "verdict.txt"]
    return ["cbc", "model.mps", *words, "-solve", *output]


def _follow(command: list[str], folder: Path, monitor: Monitor, sign: float) -> _Log:
    """Run CBC to its end, passing on its progress and stopping it when the run is to stop."""
    # Into a pipe, CBC's log comes in large late blocks; into a terminal, line by line.
    reading, writing = os.pipe() if sys.platform == "win32" else os.openpty()
    lines: SimpleQueue[str | None] = SimpleQueue()
    threading.Thread(target=_pump, args=(reading, lines), daemon=True).start()
    try:
        process = subprocess.Popen(
            command, cwd=folder, stdin=subprocess.DEVNULL, stdout=writing, stderr=writing
        )
    except OSError as error:
        raise SolverError(f"CBC cannot be started: {error}") from error
    finally:
        os.close(writing)
    log, kill_at, signal_at = _Log(), math.inf, 0.0
    try:
        while True:
            try:
                line = lines.get(timeout=POLL_SECONDS)
            except Empty:
                line = ""
            if line is None:
                process.wait()
                return log
            log.read(line)
            if log.objective is None:
                monitor.update(None, sign * log.bound)
            else:
                monitor.update(sign * log.objective, sign * min(log.bound, log.objective))
            if not monitor.should_stop() or log.search_over:
                continue
            now = time.monotonic()
            kill_at = min(kill_at, now + _GRACE_SECONDS)
            if log.objective is None and now > kill_at:
                process.kill()
            elif sys.platform == "win32":
                if monitor.control.cancel.is_set():
                    process.kill()
            elif now >= signal_at:
                process.send_signal(signal.SIGINT)
                signal_at = now + _REPEAT_SECONDS
    finally:
        process.kill()
        process.wait()


def _pump(descriptor: int, lines: SimpleQueue[str | None]) -> None:
    # A terminal signals its end by an OSError.
    with suppress(OSError), os.fdopen(descriptor, errors="replace") as stream:
        for line in stream:
            lines.put(line)
    lines.put(None)


def _read_output(folder: Path, columns: int) -> tuple[str, Floats | None]:
    """CBC's verdict, and its values from the binary file: the text has only eight digits."""
    try:
        verdict = (folder / "verdict.txt").read_text().partition("\n")[0]
        saved = (folder / "values.bin").read_bytes()
    except FileNotFoundError:
        return "", None
    # Two counts, the objective, the row activities, the row duals, then the columns.
    rows = int(np.frombuffer(saved, np.int32, 1)[0])
    return verdict, np.frombuffer(saved, np.float64, columns, offset=16 + 16 * rows)
