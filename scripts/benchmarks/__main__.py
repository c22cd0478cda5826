"""Measure sections of the benchmark page, and rewrite their parts of it."""

import argparse
import sys
import traceback
from contextlib import suppress
from pathlib import Path

from overhaul.errors import unknown
from scripts.benchmarks.page import SECTIONS, part, rewrite
from scripts.benchmarks.section import ROOT, Bench, UnavailableError


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m scripts.benchmarks", description=__doc__)
    add = parser.add_argument
    add("sections", metavar="SECTION", nargs="*", help=f"by default all: {', '.join(SECTIONS)}")
    add("--data", metavar="FOLDER", type=Path, help="the reference data: shop/ and rts-gmlc/")
    add("--pypsa-python", metavar="PATH", default=sys.executable, help="a Python that has PyPSA")
    add("--results", metavar="DIR", type=Path, default=ROOT / "results" / "benchmarks")
    add("--page", metavar="FILE", type=Path, default=ROOT / "docs" / "benchmarks.md")
    add("--time-limit", metavar="S", type=float, help="for every solve, to try the sections out")
    add("--fresh", action="store_true", help="repeat the runs that are saved")
    add("--write-only", action="store_true", help="measure nothing; write from the saved results")
    args = parser.parse_args()
    for name in args.sections:
        if name not in SECTIONS:
            parser.error(unknown("section", name, SECTIONS))
    return args


def _update(name: str, args: argparse.Namespace) -> None:
    folder = args.results.absolute() / name
    bench = Bench(folder, args.data, args.pypsa_python, args.time_limit, not args.fresh)
    if not args.write_only:
        folder.mkdir(parents=True, exist_ok=True)
        SECTIONS[name].measure(bench)
    try:
        parts = {name: part(SECTIONS[name], bench)}
    except FileNotFoundError:
        raise UnavailableError(f"{folder} holds no finished results") from None
    for other in (section for section in SECTIONS.values() if section.reads == name):
        with suppress(FileNotFoundError):
            parts[other.name] = part(other, bench.of(other.name))
    rewrite(args.page, parts)
    print(f"{name}: written; {parts[name].count('| MISSED |')} missed", file=sys.stderr)


def main() -> int:
    args, failed = _arguments(), False
    rewrite(args.page, {})
    for name in args.sections or SECTIONS:
        try:
            _update(name, args)
        except UnavailableError as reason:
            print(f"{name}: left as it is, since {reason}", file=sys.stderr)
        except Exception:  # one section's fault must not cost the others their hour
            traceback.print_exc()
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
