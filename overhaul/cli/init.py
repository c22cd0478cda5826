"""Write a commented starter instance, or a copy of a named one."""

import argparse
import os
import sys
from pathlib import Path

from overhaul.cli.output import printable
from overhaul.errors import Fault, InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="?",
        default="instance.yaml",
        metavar="FILE",
        help="a .yaml or .json file, or - for standard output (default instance.yaml)",
    )
    parser.add_argument("--from", dest="source", metavar="NAME", help="such as gms-21")
    parser.add_argument("--force", action="store_true", help="replace FILE if it exists")


def run(args: argparse.Namespace) -> int:
    from importlib.resources import files

    from overhaul.instances.loading import load
    from overhaul.instances.writing import instance_json, instance_yaml, write_atomically

    if args.file != "-" and os.path.lexists(args.file) and not args.force:
        raise InputError(Fault("already exists; pass --force to replace it", file=args.file))
    starter = Path(str(files("overhaul.instances") / "starter.yaml"))
    if Path(args.file).suffix.lower() == ".json":
        text = instance_json(load(starter if args.source is None else args.source))
    elif args.source is not None:
        text = instance_yaml(load(args.source))
    else:
        text = starter.read_text(encoding="utf-8")
    if args.file == "-":
        sys.stdout.write(text)
    else:
        write_atomically(args.file, text)
        print(f"Wrote {printable(args.file)}")
    return 0
