"""Tables 1 to 3 of Aoudjit, Ouali and Audet (2012), for a fleet of your choice.

Usage: python examples/fleet_tables.py [INSTANCE] [--time-limit 120]

As in the paper, a smooth solver starts from the amortisation ages and NOMAD goes on from its plan;
the high load starts from the best of those plans. The certified plan of plain `fleet` stands beside
them. The paper's own fleet is unpublished, so its figures are a guide and not a target.
"""

import argparse
import sys
from collections.abc import Mapping

import overhaul
from overhaul.cli.output import table
from overhaul.errors import InputError

Column = Mapping[str, float]

FIGURES = {  # label: metric, factor, decimals
    "Cost rate (k$/h)": ("cost_per_hour", 1e-3, 3),
    "Disbursement (M$ a year)": ("disbursement_per_year", 1e-6, 2),
    "AURI (%)": ("auri", 100, 2),
    "AFRI (%)": ("afri", 100, 2),
    "Mean age at withdrawal (years)": ("mean_age_at_withdrawal_years", 1, 1),
}
MINUTES, GAP = "Time (minutes)", "Above the bound (%)"
DECIMALS = {label: decimals for label, (_, _, decimals) in FIGURES.items()} | {GAP: 3, MINUTES: 2}
PAPER = {
    name: dict(zip([*FIGURES, MINUTES], figures, strict=False))
    for name, figures in {
        "start": (7.712, 67.56, 26.60, 66.79, 50),
        "Lindo": (7.709, 67.53, 3.20, 35.71, 81, 3.92),
        "NOMAD": (7.566, 66.28, 9.82, 57.52, 66, 33.00),
        "high Lindo": (9.799, 85.84, 0.97, 31.69, 71, 6.17),
        "high NOMAD": (9.562, 83.76, 10.58, 52.35, 55, 28.40),
    }.items()
}


def column(result: overhaul.Result, bound: float | None) -> Column:
    figures = {
        label: result.metrics[metric] * factor
        for label, (metric, factor, _) in FIGURES.items()
        if metric in result.metrics
    }
    if result.formulation:
        figures[MINUTES] = result.seconds / 60
    if result.has_plan and bound:
        figures[GAP] = 100 * (result.objective - bound) / result.objective
    for each in result.violations:
        # Each plant's cranes are a resource of their own: "cranes C1" goes under "cranes".
        name = each.object.split()[0] if each.rule in ("resource", "exclusion") else each.rule
        label = f"Worst excess: {name}"
        figures[label] = max(figures.get(label, 0.0), each.amount)
    return figures


def show(title: str, ours: Mapping[str, Column], papers: Mapping[str, Column]) -> None:
    columns = {**ours, **{f"paper {name}": figures for name, figures in papers.items()}}
    found = dict.fromkeys(label for figures in columns.values() for label in figures)
    rows = [["", *columns]]
    for label in sorted(found, key=lambda label: label not in DECIMALS):
        places = DECIMALS.get(label, 1)
        cells = [f"{c[label]:.{places}f}" if label in c else "-" for c in columns.values()]
        rows.append([label, *cells])
    print(title, *table(rows, "  "), "", sep="\n", flush=True)


def change(before: Column, after: Column) -> Column:
    return {
        label: after[label] - before[label]
        for label in FIGURES
        if label in before and label in after
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("instance", nargs="?", default="fleet-90")
    parser.add_argument("--time-limit", type=float, default=120, help="seconds for each of 6 runs")
    args = parser.parse_args()
    instance = overhaul.load(args.instance)

    def stages(load: float, start: overhaul.Result) -> dict[str, overhaul.Result]:
        settings = {"time_limit": args.time_limit, "options": {"load_factor": load}, "seed": 1}
        smooth = overhaul.solve(instance, "fleet/nlp", start=start, **settings)
        start = smooth if smooth.has_plan else start
        direct = overhaul.solve(instance, "fleet/mads", start=start, **settings)
        return {
            "nlp": smooth,
            "mads": direct,
            "fleet": overhaul.solve(instance, "fleet", **settings),
        }

    def columns(runs: Mapping[str, overhaul.Result]) -> dict[str, Column]:
        return {name: column(run, runs["fleet"].bound) for name, run in runs.items()}

    amortised = {
        unit.name: max(part.amortisation_years for part in unit.components) or 50
        for unit in instance.units
        if unit.components
    }
    start = overhaul.evaluate(instance, "fleet", {"overhaul_age_years": amortised})
    print(f"{instance.name}{' (synthetic)' if instance.synthetic else ''}\n")
    runs = {"start": start} | stages(1.0, start)
    low = columns(runs)
    show("Table 1: standard load", low, {name: PAPER[name] for name in ("start", "Lindo", "NOMAD")})
    high = columns(stages(1.5, runs["mads"] if runs["mads"].has_plan else start))
    show("Table 2: load +50%", high, {name: PAPER[f"high {name}"] for name in ("Lindo", "NOMAD")})
    pairs = {"standard": low["fleet"], "+50%": high["fleet"]}
    papers = {"standard": PAPER["NOMAD"], "+50%": PAPER["high NOMAD"]}
    show(
        "Table 3: the two loads, by the certified plans",
        pairs
        | {"change": change(*pairs.values()), "change (mads)": change(low["mads"], high["mads"])},
        papers | {"change": change(*papers.values())},
    )


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
