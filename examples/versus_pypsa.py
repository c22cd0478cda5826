"""Least-cost maintenance of the RTS-79 units, here and in PyPSA (pip install ".[compare]").

Both sides read one file: 52 weeks, each at its peak load; every unit is maintained once and runs
at a constant marginal cost; lost load costs 1,000 $/MWh. Each run is a fresh process, timed from
its start to its end, imports included, on the same HiGHS with the same threads and gap.
Both plans are then scored by overhaul's evaluator.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

COST = {"objective": "cost"}


def full_load_cost_per_mwh(unit):
    fuel_mmbtu, below_mw = 0.0, 0.0
    for segment in unit.segments:
        fuel_mmbtu += (segment.up_to_mw - below_mw) * segment.heat_rate_mmbtu_per_mwh
        below_mw = segment.up_to_mw
    return round(fuel_mmbtu / unit.capacity_mw * (unit.fuel_price_per_mmbtu or 0.0), 4)


def weekly_system(copies):
    """The RTS-79 units and their weekly peaks, `copies` times over."""
    import overhaul

    rts = overhaul.load("rts79")
    units, tasks = [], []
    for copy in range(1, copies + 1):
        for unit, task in zip(rts.units, rts.tasks, strict=True):
            name, cost = f"{unit.name}.{copy}", full_load_cost_per_mwh(unit)
            units.append(
                {"name": name, "capacity_mw": unit.capacity_mw, "marginal_cost_per_mwh": cost}
            )
            tasks.append({"name": name, "unit": name, "duration": task.duration})
    peaks_mw = [copies * float(peak) for peak in rts.peaks_mw()]
    return {
        "horizon": {"periods": 52, "step_hours": 168},
        "units": units,
        "tasks": tasks,
        "demand": {"peak_mw": peaks_mw, "unserved_cost_per_mwh": 1000},
    }


def run_overhaul(data, args):
    import overhaul

    limits = {"gap": args.gap, "threads": args.threads, "time_limit": args.time_limit}
    result = overhaul.solve(data, "gms", solver="highs", options=COST, **limits)
    return {
        "proved": result.status == "optimal",
        "objective": result.objective,
        "bound": result.bound,
        "starts": result.decisions.get("starts"),
    }


def run_pypsa(data, args):
    import pypsa

    units, demand, hours = data["units"], data["demand"], data["horizon"]["step_hours"]
    names = [unit["name"] for unit in units]
    network = pypsa.Network()
    network.set_snapshots(range(1, data["horizon"]["periods"] + 1))
    network.snapshot_weightings.loc[:, :] = float(hours)
    network.add("Bus", "system")
    network.add("Load", "load", bus="system", p_set=demand["peak_mw"])
    network.add(
        "Generator",
        names,
        bus="system",
        p_nom=[unit["capacity_mw"] for unit in units],
        marginal_cost=[unit["marginal_cost_per_mwh"] for unit in units],
        maintainable=True,
        maintenance_duration=[hours * task["duration"] for task in data["tasks"]],
    )
    lost_load = {"p_nom": max(demand["peak_mw"]), "marginal_cost": demand["unserved_cost_per_mwh"]}
    network.add("Generator", "lost load", bus="system", **lost_load)
    options = {"mip_rel_gap": args.gap, "threads": args.threads, "time_limit": args.time_limit}
    # The direct interface is PyPSA's quickest: it writes no LP file.
    _, condition = network.optimize(
        solver_name="highs", io_api="direct", solver_options=options, log_to_console=False
    )
    info = network.model.solver_model.getInfo()
    if info.objective_function_value == float("inf"):
        return {"proved": False, "objective": None, "bound": None, "starts": None}
    starts = network.generators_t.maintenance_start[names].idxmax()
    return {
        "proved": condition == "optimal",
        "objective": info.objective_function_value,
        "bound": info.mip_dual_bound,
        "starts": {name: int(week) for name, week in starts.items()},
    }


SIDES = {"overhaul": run_overhaul, "pypsa": run_pypsa}


def timed(side, system_file, args):
    answer_file = system_file.with_name("answer.json")
    command = [sys.executable, __file__, "--side", side, system_file, answer_file]
    limits = [f"--gap={args.gap}", f"--threads={args.threads}", f"--time-limit={args.time_limit}"]
    began, before = time.monotonic(), os.times()
    run = subprocess.run([*command, *limits], capture_output=True, timeout=args.time_limit + 30)
    seconds, after = time.monotonic() - began, os.times()
    if run.returncode:
        sys.exit(f"{side} failed:\n{run.stderr.decode(errors='replace')}")
    cpu_seconds = sum(after[2:4]) - sum(before[2:4])  # of child processes
    return json.loads(answer_file.read_text()) | {"seconds": seconds, "cpu_seconds": cpu_seconds}


def compare(copies, folder, args):
    import overhaul

    data, system_file = weekly_system(copies), folder / "system.json"
    system_file.write_text(json.dumps(data))
    rounds = [{side: timed(side, system_file, args) for side in SIDES} for _ in range(args.rounds)]
    row = {"units": len(data["units"])}
    for side in SIDES:
        row[side] = rounds[0][side] | {
            key: round(statistics.median(each[side][key] for each in rounds), 2)
            for key in ("seconds", "cpu_seconds")
        }
        starts = row[side].pop("starts")
        judged = starts and overhaul.evaluate(data, "gms", {"starts": starts}, options=COST)
        row[side]["evaluated"] = judged.objective if judged and judged.has_plan else None
    ours, theirs = row["overhaul"], row["pypsa"]
    costs = [ours["evaluated"], theirs["evaluated"]]
    proved = ours["proved"] and theirs["proved"] and None not in costs
    row["same_optimum"] = proved and max(costs) - min(costs) <= (args.gap + 1e-9) * max(costs)
    row["times_sooner"] = round(theirs["seconds"] / ours["seconds"], 2)
    return row


def show(row):
    print(f"\n{row['units']:>4} units{'cost, $':>16}{'bound':>16}  proved  seconds    CPU s")
    for side in SIDES:
        run = row[side]
        cost, bound = ("-" if x is None else f"{x:,.0f}" for x in (run["evaluated"], run["bound"]))
        print(
            f"{side:10}{cost:>16}{bound:>16}{'yes' if run['proved'] else 'no':>8}"
            f"{run['seconds']:9.2f}{run['cpu_seconds']:9.2f}"
        )
    verdict = "The same optimum, within the gap" if row["same_optimum"] else "Not both proved equal"
    print(f"{verdict}; PyPSA's time is {row['times_sooner']} times overhaul's.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--copies", type=int, nargs="+", default=[1, 10], help="of the 32 units")
    parser.add_argument("--gap", type=float, default=1e-4)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=35.0, help="seconds for each solve")
    parser.add_argument("--rounds", type=int, default=1, help="the median time is shown")
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--side", nargs=3, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.side:
        side, system_file, answer_file = args.side
        answer = SIDES[side](json.loads(Path(system_file).read_text()), args)
        Path(answer_file).write_text(json.dumps(answer))
        return
    try:
        versions = {name: version(name) for name in ("overhaul", "pypsa", "highspy")}
    except PackageNotFoundError as error:
        sys.exit(f'{error.name} is not installed; in a checkout: pip install ".[compare]"')
    with tempfile.TemporaryDirectory() as folder:
        rows = [compare(copies, Path(folder), args) for copies in args.copies]
    if args.json:
        settings = {key: getattr(args, key) for key in ("gap", "threads", "time_limit", "rounds")}
        print(json.dumps({"versions": versions, **settings, "rows": rows}, indent=2))
        return
    print(", ".join(map(" ".join, versions.items())) + f"; gap {args.gap}, threads {args.threads}")
    for row in rows:
        show(row)


if __name__ == "__main__":
    main()
