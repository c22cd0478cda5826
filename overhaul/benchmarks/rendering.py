"""A table as text for a terminal, as Markdown and as CSV."""

import csv
import io
import json
import re
import textwrap
from collections.abc import Sequence
from itertools import groupby

from rich.cells import cell_len

from overhaul.benchmarks.records import Row
from overhaul.benchmarks.tables import Table

_NAMES = ("instance", "formulation", "solver", "seed")
_FIGURES = ("status", "objective", "bound", "gap", "to best", "time s", "vars", "rows", "MB")
_TEXT = ("instance", "formulation", "solver", "status")
_SIZES = ("variables", "integers", "constraints", "nonzeros")

_Cells = dict[str, str]


def _one_line(text: str) -> str:
    """Without line breaks or the control characters that a terminal would obey."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _number(value: float | None, spec: str = "") -> str:
    if value is None:
        return "-"
    return format(value, spec or (",.0f" if abs(value) >= 1e5 else ",.6g"))


def _percent(share: float | None) -> str:
    if share is None:
        return "-"
    if abs(share) < 1e-12:
        return "0%"
    if abs(share) < 1e-4:  # rounding would claim that it is closed
        return "<0.01%" if share > 0 else ">-0.01%"
    return f"{share:.2%}"


def _status(row: Row) -> str:
    return (
        "relaxed" if row.stop_reason == "relaxation" and row.status == "no_solution" else row.status
    )


def _cells(table: Table, row: Row) -> _Cells:
    return {
        "instance": _one_line(row.run.instance),
        "formulation": _one_line(row.run.label),
        "solver": _one_line(row.run.solver or "-"),
        "seed": _number(row.run.seed, "d"),
        "status": _status(row),
        "objective": _number(row.objective),
        "bound": _number(row.bound),
        "gap": _percent(row.gap),
        "to best": _percent(table.distance(row)),
        "time s": _number(row.seconds, ".1f"),
        "vars": _number(row.model_size.get("variables"), ",d"),
        "rows": _number(row.model_size.get("constraints"), ",d"),
        "MB": _number(row.peak_memory_mb, ",.0f"),
    }


def _run_name(row: Row) -> str:
    run = row.run
    seed = "" if run.seed is None else f"seed {run.seed}"
    return _one_line(", ".join(filter(None, (run.instance, run.label, run.solver, seed))))


def _notes(table: Table) -> list[str]:
    reasons = [
        f"{_run_name(row)}: {_status(row)}: {row.reason}" for row in table.rows if row.reason
    ]
    return [_one_line(note) for note in reasons + table.footnotes()]


def to_progress_line(row: Row) -> str:
    objective = "" if row.objective is None else f" {_number(row.objective)}"
    seconds = "" if row.seconds is None else f" in {row.seconds:.1f} s"
    return f"{_run_name(row)}: {_status(row)}{objective}{seconds}"


def to_text(table: Table, width: int | None = None) -> str:
    """One line a run where that fits `width`; otherwise grouped, with the last columns below."""
    cells = [_cells(table, row) for row in table.rows]
    lines = _align(cells, [*_NAMES, *_FIGURES], 2)
    if width is not None and cell_len(lines[0]) > width:
        lines = _narrow(cells, width)
    lines.append("")
    for note in _notes(table):
        lines += textwrap.wrap(note, width or 100, subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(lines) + "\n"


def _align(cells: list[_Cells], columns: Sequence[str], spacing: int) -> list[str]:
    """The header, then a line for each row."""
    cells = [{column: column for column in columns}, *cells]
    widths = {column: max(cell_len(row[column]) for row in cells) for column in columns}

    def padded(column: str, text: str) -> str:
        blank = " " * (widths[column] - cell_len(text))
        return text + blank if column in _TEXT else blank + text

    return [(" " * spacing).join(padded(c, row[c]) for c in columns) for row in cells]


def _narrow(cells: list[_Cells], width: int) -> list[str]:
    """The instance, and a seed that all share, move to headings; no cell is ever cut."""
    one_seed = len({row["seed"] for row in cells}) == 1
    names = ["formulation", "solver"] if one_seed else ["formulation", "solver", "seed"]

    def fits(columns: list[str], spacing: int) -> bool:
        return cell_len(_align(cells, columns, spacing)[0]) <= width

    def heading(row: _Cells) -> str:
        seed = f", seed {row['seed']}" if one_seed and row["seed"] != "-" else ""
        return f"[{row['instance']}{seed}]"

    panels = [[*names, _FIGURES[0]]]
    for column in _FIGURES[1:]:
        if not fits([*panels[-1], column], 1):
            panels.append(list(names))
        panels[-1].append(column)

    lines: list[str] = []
    for columns in panels:
        header, *body = _align(cells, columns, 2 if fits(columns, 2) else 1)
        lines += ["", header]
        for title, group in groupby(zip(cells, body, strict=True), lambda pair: heading(pair[0])):
            lines += [title, *(line for _, line in group)]
    return lines[1:]


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#!])", r"\\\1", text)


def to_markdown(table: Table) -> str:
    columns = (*_NAMES, *_FIGURES)
    grid = [list(columns), [":--" if column in _TEXT else "--:" for column in columns]]
    for row in table.rows:
        cells = _cells(table, row)
        grid.append([_markdown_text(cells[column]) for column in columns])
    lines = [f"| {' | '.join(line)} |" for line in grid]
    return "\n".join([*lines, "", *(f"- {_markdown_text(note)}" for note in _notes(table))]) + "\n"


def _spreadsheet_cell(value: object) -> object:
    """A leading apostrophe keeps a spreadsheet from taking text for a formula."""
    if not isinstance(value, str):
        return value
    text = _one_line(value)
    return "'" + text if text.startswith(("=", "+", "-", "@")) else text


def _record(table: Table, row: Row) -> dict[str, object]:
    run, best = row.run, table.reference(row)
    return {
        "instance": run.instance,
        "formulation": run.formulation,
        "label": run.label,
        "solver": run.solver,
        "seed": run.seed,
        "status": row.status,
        "sense": run.sense,
        "objective": row.objective,
        "bound": row.bound,
        "gap": row.gap,
        "distance_to_best": table.distance(row),
        "best_known": best.value if best else None,
        "seconds": row.seconds,
        **{name: row.model_size.get(name) for name in _SIZES},
        "peak_memory_mb": row.peak_memory_mb,
        "time_limit": run.time_limit,
        "gap_limit": run.gap,
        "threads": run.threads,
        "options": json.dumps(run.options, ensure_ascii=False),
        "stop_reason": row.stop_reason,
        "reason": row.reason,
        "best_known_source": best.source if best else None,
        "instance_source": table.experiment.provenance[run.instance],
        "key": run.key,
    }


def to_csv(table: Table) -> str:
    """Numbers are unrounded, and gaps and distances are fractions."""
    records = [_record(table, row) for row in table.rows]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(record.keys() for record in records[:1])
    writer.writerows(map(_spreadsheet_cell, record.values()) for record in records)
    return text.getvalue()
