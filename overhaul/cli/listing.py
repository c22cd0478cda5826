"""List the named instances, the formulations and the solvers."""

import argparse
import json
import textwrap
from collections.abc import Iterator
from typing import Any

from overhaul.cli import arguments
from overhaul.cli.output import print_json, printable, table
from overhaul.errors import InputError

Entry = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", nargs="?", choices=list(_KINDS), help="default: all, in short")
    arguments.add_json(parser)


def run(args: argparse.Namespace) -> int:
    found = {kind: list(_KINDS[kind][0]()) for kind in ([args.kind] if args.kind else _KINDS)}
    if args.json:
        print_json(found)
    elif args.kind == "formulations":
        print("\n".join(_formulations_in_full(found[args.kind])))
    else:
        tables = (
            "\n".join([kind.capitalize(), *table(map(_KINDS[kind][1], entries), "  ")])
            for kind, entries in found.items()
        )
        print("\n\n".join(tables))
    return 0


def _instances() -> Iterator[Entry]:
    from overhaul.instances import catalog
    from overhaul.instances.loading import load

    for name in catalog.case_names():
        yield {"name": name} | load(name).model_dump(include={"description", "source", "synthetic"})
    for generator in catalog.generator_names():
        name, description = catalog.describe_generator(generator)
        yield {"name": name, "description": description, "source": "", "synthetic": True}


def _formulations() -> Iterator[Entry]:
    from overhaul.formulations.registry import formulation_names, get_formulation, solvers_for

    for name in formulation_names():
        try:
            formulation = get_formulation(name)
        except InputError as error:
            yield {"name": name, "summary": str(error), "solvers": [], "options": {}}
            continue
        yield {
            "name": name,
            "summary": formulation.summary,
            "solvers": [solver.name for solver in solvers_for(formulation)],
            "options": formulation.options.model_json_schema()["properties"],
        }


def _solvers() -> Iterator[Entry]:
    from overhaul.solvers.registry import known_solvers

    for solver in known_solvers():
        yield {
            "name": solver.name,
            "version": solver.version(),
            "solves": sorted(solver.solves),
            "install": solver.install,
        }


def _instance_row(entry: Entry) -> tuple[str, ...]:
    return entry["name"], entry["description"]


def _formulation_row(entry: Entry) -> tuple[str, ...]:
    return entry["name"], entry["summary"]


def _solver_row(entry: Entry) -> tuple[str, ...]:
    state = entry["version"] or f"not installed: {entry['install']}"
    return entry["name"], ", ".join(entry["solves"]), state


_KINDS = {
    "instances": (_instances, _instance_row),
    "formulations": (_formulations, _formulation_row),
    "solvers": (_solvers, _solver_row),
}


def _formulations_in_full(entries: list[Entry]) -> Iterator[str]:
    """Each formulation with its solvers and keys. A key is explained where it first appears."""
    explained = []
    for entry in entries:
        yield printable(f"{entry['name']}: {entry['summary']}")
        yield printable(f"  solvers: {', '.join(entry['solvers']) or 'none'}")
        for key, option in entry["options"].items():
            default = option.get("default")
            shown = default if isinstance(default, str) else json.dumps(default)
            suffix = "" if default is None else f" (default {shown})"
            yield printable(f"  --set {key}={_choices(option)}{suffix}")
            if (key, option) not in explained:
                explained.append((key, option))
                for line in textwrap.wrap(option.get("description", ""), 90):
                    yield f"      {printable(line)}"
        yield ""


def _choices(option: Entry) -> str:
    """What an option takes, from its JSON Schema: a|b, or INTEGER."""
    if "anyOf" in option:
        return "|".join(_choices(form) for form in option["anyOf"] if form.get("type") != "null")
    if option.get("type") == "boolean":
        return "true|false"
    return "|".join(map(str, option.get("enum", [option.get("type", "value").upper()])))
