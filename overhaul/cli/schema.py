"""Print the JSON Schema of instance files or of results."""

import argparse

from overhaul.cli.output import print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", nargs="?", choices=("instance", "result"), default="instance")


def run(args: argparse.Namespace) -> int:
    from overhaul.instances.json_schema import instance_schema, result_schema

    print_json(instance_schema() if args.kind == "instance" else result_schema())
    return 0
