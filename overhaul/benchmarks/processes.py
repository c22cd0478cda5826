"""A run's own process, seen from outside: its hard limits on time and memory, and its end."""

import os
import platform
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from overhaul import __version__
from overhaul.benchmarks.identity import machine
from overhaul.benchmarks.records import Row, Run
from overhaul.models.result import Result

POLL_SECONDS = 0.1
RUN_FILE = "run.json"
RESULT_FILE = "result.json"
ERROR_FILE = "error.txt"
STOP_FILE = "stop"
_LOG_FILE = "log.txt"

# -P keeps a user's own numpy.py or overhaul/ in the working directory from being imported.
_WORKER = (sys.executable, "-P", "-X", "faulthandler", "-m", "overhaul.benchmarks.worker")


@dataclass(frozen=True)
class Finished:
    row: Row
    result: Result | None = None
    log: str = ""  # what the process printed


def kill_tree(leader: int, descendants: Iterable[psutil.Process]) -> None:
    """Kill a process group, which holds orphans too, and descendants that may have left it."""
    for process in descendants:
        with suppress(psutil.Error):
            process.kill()
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)


def _high_water_bytes(pid: int) -> int:
    """The kernel's own peak for one process, which no sample can miss. Linux only."""
    with suppress(OSError):
        if found := re.search(rb"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_bytes()):
            return int(found[1]) * 1024
    return 0


class RunProcess:
    """Starts a run. Call `poll` until it answers, and `close` in any case."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._scratch = tempfile.TemporaryDirectory(prefix="overhaul-", ignore_cleanup_errors=True)
        self._folder = Path(self._scratch.name)
        self._descendants: set[psutil.Process] = set()
        self._peak_bytes = 0
        self._asked_to_stop = False
        self._ended = False
        (self._folder / RUN_FILE).write_text(run.model_dump_json(), encoding="utf-8")
        self._began = time.monotonic()
        with (self._folder / _LOG_FILE).open("wb") as log:
            self._process = subprocess.Popen(
                [*_WORKER, str(self._folder), str(os.getpid())],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def poll(self) -> Finished | None:
        seconds = time.monotonic() - self._began
        overrun = seconds - self._run.time_limit
        running = self._process.poll() is None
        if running and overrun < 2 * self._run.grace_seconds and not self._too_large():
            self._sample()
            if overrun >= self._run.grace_seconds and not self._asked_to_stop:
                (self._folder / STOP_FILE).touch()
                self._asked_to_stop = True
            return None
        self._end()
        return self._collect(seconds, killed=running)

    def close(self) -> None:
        self._end()
        self._scratch.cleanup()

    def _too_large(self) -> bool:
        limit_mb = self._run.memory_limit_mb
        return limit_mb is not None and self._peak_bytes > 1e6 * limit_mb

    def _sample(self) -> None:
        resident_bytes = 0
        with suppress(psutil.Error):
            leader = psutil.Process(self._process.pid)
            children = leader.children(recursive=True)
            self._descendants.update(children)
            for process in (leader, *children):
                with suppress(psutil.Error):
                    resident_bytes += process.memory_info().rss
        high_water = _high_water_bytes(self._process.pid)
        self._peak_bytes = max(self._peak_bytes, resident_bytes, high_water)

    def _end(self) -> None:
        if self._ended:
            return
        if self._process.poll() is None:
            self._sample()
        kill_tree(self._process.pid, self._descendants)
        self._process.kill()
        self._process.wait()
        self._ended = True

    def _collect(self, seconds: float, *, killed: bool) -> Finished:
        run, result = self._run, None
        log = (self._folder / _LOG_FILE).read_text(encoding="utf-8", errors="replace")
        if self._too_large():
            reason = f"passed its memory limit of {run.memory_limit_mb:g} MB"
            row = Row(run=run, status="killed", reason=reason, seconds=seconds)
        elif (self._folder / RESULT_FILE).exists():
            result = Result.model_validate_json((self._folder / RESULT_FILE).read_bytes())
            row = Row.from_result(run, result)
            if self._asked_to_stop and result.stop_reason == "interrupted":
                row = row.model_copy(update={"reason": "overran its time limit and was stopped"})
        elif (self._folder / ERROR_FILE).exists():
            reason = (self._folder / ERROR_FILE).read_text(encoding="utf-8")
            row = Row(run=run, status="error", reason=reason, seconds=seconds)
        elif killed:
            reason = f"did not stop when asked; its time limit was {run.time_limit:g} s"
            row = Row(run=run, status="killed", reason=reason, seconds=seconds)
        else:
            row = Row(run=run, status="crashed", reason=self._cause_of_crash(log), seconds=seconds)
        versions = {"overhaul": __version__, "python": platform.python_version()}
        facts = {
            "peak_memory_mb": self._peak_bytes / 1e6 or None,
            "machine": machine(),
            "versions": row.versions or versions,
        }
        return Finished(row.model_copy(update=facts), result, log)

    def _cause_of_crash(self, log: str) -> str:
        code = self._process.returncode
        if code < 0:
            return f"ended by signal {-code} ({signal.strsignal(-code)})"
        last_line = log.strip().rpartition("\n")[2][:200]
        return f"exit status {code}" + (f": {last_line}" if last_line else "")
