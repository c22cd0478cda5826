"""The sections of coordination: Benders, its rival, its switches and its growth."""

import json
from dataclasses import replace
from itertools import pairwise

from overhaul.benchmarks.folder import result_file
from overhaul.benchmarks.records import Row, Run
from scripts.benchmarks.section import Bench, Section, UnavailableError, plain_table, runs_table
from scripts.benchmarks.targets import (
    MEGABYTES,
    TIMES,
    Target,
    at_least,
    at_most,
    in_gap,
    in_time,
    targets_table,
)

LARGE, PLANS = "coordination-large", 3
_SIZES = ((10, 1), (100, 1), (1000, 1), (1000, 2))  # scenarios and workers


def _measure(bench: Bench, formulation: str) -> None:
    def keep(run: Run) -> bool:
        return (run.instance, run.formulation, run.options) == (LARGE, formulation, {})

    bench.run_suite("coordination", keep)


def _write_benders(bench: Bench) -> list[str]:
    (row,) = (table := bench.table()).rows
    targets = targets_table(in_gap(LARGE, row, 1e-4), in_time(LARGE, row, 300))
    method = "18 tasks, 52 weeks and 100 scenarios. The time includes the evaluator's own LPs."
    return [method, targets, runs_table(table, "nodes", "best at s")]


def _speed_up(benders: Row, extensive: Row) -> Target:
    what = "Benders against the extensive form, to a gap of 0.01%"
    if benders.status != "optimal" or not benders.seconds or not extensive.seconds:
        return replace(at_least(what, None, 5, TIMES), measured="Benders did not reach the gap")
    target = at_least(what, extensive.seconds / benders.seconds, 5, TIMES)
    if extensive.status == "optimal":
        return target
    return replace(target, measured=f"over {target.measured}; the extensive form was stopped")


def _write_extensive(bench: Bench) -> list[str]:
    table = bench.table()
    try:
        rival = bench.of("benders").table().rows
    except FileNotFoundError:
        return [runs_table(table, "vars", "rows"), "The ratio needs the section `benders`."]
    both = replace(table, rows=[*rival, *table.rows])
    return [targets_table(_speed_up(*both.rows)), runs_table(both, "vars", "rows")]


def _write_switches(bench: Bench) -> list[str]:
    table = bench.table()

    def standing(row: Row) -> tuple[bool, float]:
        proved = row.status == "optimal"
        figure = row.seconds if proved else row.gap
        return not proved, float("inf") if figure is None else figure

    default, best = table.rows[0], min(table.rows, key=standing)
    target = Target("The best combination", default.run.label, best.run.label, best is default)
    columns = ("formulation", "status", "objective", "bound", "gap", "nodes", "time s")
    method = (
        f"`{LARGE}` with 16 scenarios, one run a row. Each row changes one "
        "[switch](coordination.md#benders-decomposition), and the last has no acceleration. The "
        "best is the first to reach the gap, or else the one with the least gap at the limit. "
        "Which good plan a run happens to meet moves its gap, so compare the bounds too."
    )
    return [method, targets_table(target), runs_table(table, columns=columns)]


def _measure_growth(bench: Bench) -> None:
    for size in _SIZES:
        name = "-".join(map(str, size))
        bench.run_script(name, "scripts/benchmarks/probes.py", "benders", *map(str, size))


def _write_growth(bench: Bench) -> list[str]:
    found = {size: json.loads(bench.output("-".join(map(str, size)))) for size in _SIZES}
    targets = [
        at_most(
            f"{name}, from {few[0]} to {many[0]:,} scenarios",
            found[many][key] / found[few][key],
            many[0] / few[0],
            TIMES,
        )
        for name, key in (("Time", "seconds"), ("Memory", "peak_memory_mb"))
        for few, many in pairwise(_SIZES[:3])
    ]
    one, two = found[1000, 1], found[1000, 2]
    gain = one["subproblem_seconds"] / two["subproblem_seconds"]
    targets.append(at_most("1,000 scenarios: peak memory", two["peak_memory_mb"], 4000, MEGABYTES))
    targets.append(at_least("Two workers against one, on the subproblems", gain, 1.6, TIMES))
    lines = [["Scenarios", "Workers", "Rounds", "Seconds", "In subproblems", "MB"]]
    for (scenarios, workers), run in found.items():
        times = (f"{run[key]:.2f}" for key in ("seconds", "subproblem_seconds"))
        counts = (f"{count:,}" for count in (scenarios, workers, run["rounds"]))
        lines.append([*counts, *times, f"{run['peak_memory_mb']:,.0f}"])
    method = (
        "A fixed amount of work on `coordination-small`: building the model and the first rounds "
        "of Benders, without the evaluator. The workers are local threads. The number of rounds "
        "that a whole solve needs is not measured here."
    )
    return [method, targets_table(*targets), plain_table(*lines, text_columns=0)]


def _measure_spread(bench: Bench) -> None:
    solved = bench.of("benders")
    try:
        (row,) = solved.table().rows
    except FileNotFoundError:
        raise UnavailableError("it needs the plan of the section benders") from None
    plan = str(result_file(solved.folder, row.run))
    bench.run_script("spread", "examples/plan_spread.py", LARGE, f"--plans={PLANS}", "--best", plan)


def _write_spread(bench: Bench) -> list[str]:
    lines = [line.rsplit(maxsplit=2) for line in bench.output("spread").splitlines()[1:]]
    return [
        f"`examples/plan_spread.py`: Benders' plan for `{LARGE}` beside a few seeded random valid "
        "plans. So few show the size of the spread, and not its tails.",
        plain_table(["Plan", "Expected profit", "Less the best"], *lines),
    ]


SECTIONS = [
    Section(
        "benders",
        "Coordination by Benders decomposition",
        2,
        5.2,
        lambda bench: _measure(bench, "coordination/benders"),
        _write_benders,
    ),
    Section(
        "extensive",
        "Benders against the extensive form",
        2,
        6.5,
        lambda bench: _measure(bench, "coordination/extensive"),
        _write_extensive,
        reads="benders",
    ),
    Section(
        "switches",
        "What each acceleration of Benders is worth",
        1,
        10,
        lambda bench: bench.run_suite("coordination", lambda run: "scenarios" in run.options),
        _write_switches,
    ),
    Section("scenarios", "Benders by scenarios and workers", 2, 1, _measure_growth, _write_growth),
    Section("spread", "How much the timing matters", 2, 1.5, _measure_spread, _write_spread),
]
