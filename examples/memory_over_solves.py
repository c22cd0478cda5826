"""Resident memory, threads and open files over many solves in one process."""

import argparse
import itertools

import psutil

import overhaul

SMALL = {
    "horizon": {"periods": 6, "step_hours": 168},
    "units": [{"name": mw, "capacity_mw": mw} for mw in (100, 150, 200)],
    "demand": {"peak_mw": [220, 200, 160, 150, 190, 230]},
    "tasks": [{"name": mw, "unit": mw, "duration": 2} for mw in (100, 150, 200)],
}
CASES = [(SMALL, name) for name in ("gms", "gms/time-indexed", "gms/step", "gms/pattern")]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--solves", type=int, default=1000)
parser.add_argument("--case", nargs=2, action="append", metavar=("INSTANCE", "FORMULATION"))
args = parser.parse_args()

process, cases = psutil.Process(), itertools.cycle(args.case or CASES)
print("solves     MB  threads  files")
for count in range(1, args.solves + 1):
    assert overhaul.solve(*next(cases), threads=1, gap=0.01).has_plan
    if count % max(1, args.solves // 10) == 0:
        megabytes, files = process.memory_info().rss / 1e6, len(process.open_files())
        print(f"{count:6}{megabytes:7.1f}{process.num_threads():9}{files:7}", flush=True)
