"""The sections of the fleet and of the three policies."""

import json

from overhaul.benchmarks.folder import result_file
from scripts.benchmarks.section import Bench, Section, find, runs_table
from scripts.benchmarks.targets import (
    SHARE,
    at_least,
    at_most,
    in_gap,
    in_memory,
    in_time,
    targets_table,
    value_of,
)

PROBES, FLEET_300 = "scripts/benchmarks/probes.py", "fleet-random:units=300"
TABLE_SECONDS = 10
_LOADS = ("fleet-90", "fleet-90-high-load")


def _measure_fleet(bench: Bench) -> None:
    bench.run_blocks(
        {"warm_up": True, "instances": _LOADS[1:], "gap": 0.005},
        {"instances": _LOADS, "gap": 0.001, "time_limit": 58},
        {"instances": _LOADS[:1], "formulations": ["fleet/nlp", "fleet/mads"], "time_limit": 30},
        {"instances": [FLEET_300], "gap": 0.005, "time_limit": 290},
        formulations=["fleet"],
    )
    bench.run_script("evaluation", PROBES, "fleet")


def _write_fleet(bench: Bench) -> list[str]:
    table, timing = bench.table(), json.loads(bench.output("evaluation"))
    targets = []
    for name in _LOADS:
        row = find(table, name, "fleet")
        targets += [in_gap(name, row, 0.001), in_time(name, row, 60)]
    bound = find(table, _LOADS[0], "fleet").bound
    for label in ("fleet/nlp", "fleet/mads"):
        row = find(table, _LOADS[0], label)
        cost = value_of(row)
        above = cost / bound - 1 if cost and bound else None
        targets.append(at_most(f"{label}: above that bound", above, 0.02, SHARE))
        targets.append(in_time(label, row, 120))
    large = find(table, FLEET_300, "fleet")
    targets += [
        at_most("One evaluation of 90 units in a search", timing["search_ms"], 0.2, "{:.3f} ms"),
        in_gap("300 units", large, 0.005),
        in_time("300 units", large, 300),
        in_memory("300 units", large, 2000),
    ]
    method = (
        "The objective is the cost per hour. `fleet/nlp` and `fleet/mads` start from the "
        "infeasible plan in which every unit has its earliest age. One evaluation is the median "
        "over 2,000 random plans of the objective and every limit, as the searches compute them. "
        f"The evaluator that judges a result takes {timing['evaluator_ms']:,.0f} ms."
    )
    return [method, targets_table(*targets), runs_table(table)]


def _measure_tables(bench: Bench) -> None:
    limit = f"--time-limit={bench.time_limit or TABLE_SECONDS}"
    bench.run_script("tables", "examples/fleet_tables.py", limit)


def _write_tables(bench: Bench) -> list[str]:
    printed = bench.output("tables").strip()
    count = sum(line.startswith("Table ") for line in printed.splitlines())
    return [
        f"`python examples/fleet_tables.py --time-limit {TABLE_SECONDS}`, after Aoudjit, Ouali and "
        "Audet (2012). Their fleet is unpublished and this one is synthetic, with hazards fitted "
        "to their tables, so agreement is no check of the methods.",
        targets_table(at_least("The paper's tables from one command", count, 3, "{:g}")),
        f"```text\n{printed}\n```",
    ]


def _measure_policies(bench: Bench) -> None:
    bench.run_blocks(include=["cbom", "control-limit", "interval"])
    bench.run_script("histories", PROBES, "histories")


def _write_policies(bench: Bench) -> list[str]:
    table, simulated = bench.table(), json.loads(bench.output("histories"))
    exact = next(row for row in table.rows if row.run.formulation == "cbom/exact")
    optimal = next(row for row in table.rows if row.run.formulation == "control-limit/optimal")
    solving = None
    if exact.status == "optimal":
        solving = json.loads(result_file(bench.folder, exact.run).read_bytes())["solve_seconds"]
    histories = f"{simulated['histories']:,} histories of {simulated['periods']} months"
    targets = targets_table(
        at_most("cbom/exact, 8,760 hours: solving", solving, 2, "{:.2f} s"),
        at_most(histories, simulated["seconds"], 5, "{:.2f} s"),
        in_time("control-limit/optimal", optimal, 60),
        in_memory("control-limit/optimal", optimal, 4000),
    )
    columns = ("instance", "formulation", "status", "objective", "to best", "time s", "MB")
    method = "Each paper's method beside the optimum: `to best` is what the method gives up."
    return [targets, method, runs_table(table, columns=columns)]


SECTIONS = [
    Section("fleet", "Fleet overhaul planning", 1, 2, _measure_fleet, _write_fleet),
    Section("fleet-tables", "The tables of the fleet paper", 1, 1, _measure_tables, _write_tables),
    Section("policies", "When to maintain", 1, 1.5, _measure_policies, _write_policies),
]
