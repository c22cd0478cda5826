"""A table as text for a terminal, and as CSV."""

import csv
import io
import json
import re
import textwrap
from collections.abc import Mapping, Sequence
from itertools import groupby

from rich.cells import cell_len

from overhaul.benchmarks.measures import seconds_to_best
from overhaul.benchmarks.records import Row
from overhaul.benchmarks.tables import Table

_NAMES = ("instance", "formulation", "solver", "seed")
_FIGURES = ("status", "objective", "bound", "gap", "to best", "time s", "vars", "rows", "MB")
_TEXT = ("problem", "instance", "formulation", "solver", "status")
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
    return "relaxed" if row.relaxed else row.status


def metric_columns(table: Table) -> dict[str, str]:
    """The metrics that the suite shows, by their titles, which can hide no other column."""
    taken = (*_NAMES, *_FIGURES, "nodes")
    return {f"metrics.{m}" if m in taken else _one_line(m): m for m in table.experiment.metrics}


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
        "LP bound": _number(row.lp_bound),
        "nodes": _number(row.nodes, ",d"),
        "best at s": _number(seconds_to_best(row), ".1f"),
        "primal integral": _number(table.primal_integral(row), ",.2f"),
        **{title: _metric(row.metrics.get(name)) for title, name in metric_columns(table).items()},
    }


def _metric(value: float | None) -> str:
    return _number(value, ".3g" if value is not None and abs(value) < 1 else "")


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
    figures = [*_FIGURES, *metric_columns(table)]
    lines = _align(cells, [*_NAMES, *figures], 2)
    if width is not None and cell_len(lines[0]) > width:
        lines = _narrow(cells, figures, width)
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


def _narrow(cells: list[_Cells], figures: list[str], width: int) -> list[str]:
    """The instance, and a seed that all share, move to headings; no cell is ever cut."""
    one_seed = len({row["seed"] for row in cells}) == 1
    names = ["formulation", "solver"] if one_seed else ["formulation", "solver", "seed"]

    def fits(columns: list[str], spacing: int) -> bool:
        return cell_len(_align(cells, columns, spacing)[0]) <= width

    def heading(row: _Cells) -> str:
        seed = f", seed {row['seed']}" if one_seed and row["seed"] != "-" else ""
        return f"[{row['instance']}{seed}]"

    panels = [[*names, figures[0]]]
    for column in figures[1:]:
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
        "problem": run.problem,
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
        "lp_bound": row.lp_bound,
        "nodes": row.nodes,
        "seconds": row.seconds,
        "seconds_to_best": seconds_to_best(row),
        "primal_integral": table.primal_integral(row),
        **{f"metrics.{name}": row.metrics.get(name) for name in table.experiment.metrics},
        **{name: row.model_size.get(name) for name in _SIZES},
        "peak_memory_mb": row.peak_memory_mb,
        "time_limit": run.time_limit,
        "memory_limit_mb": run.memory_limit_mb,
        "gap_limit": run.gap,
        "threads": run.threads,
        "options": json.dumps(run.options, ensure_ascii=False),
        "stop_reason": row.stop_reason,
        "reason": row.reason,
        "best_known_source": best.source if best else None,
        "instance_source": table.experiment.provenance[run.instance],
        "machine": row.machine,
        "versions": json.dumps(row.versions),
        "code_version": run.code_version,
        "key": run.key,
    }


def to_csv(table: Table) -> str:
    """Numbers are unrounded, and gaps and distances are fractions."""
    return records_csv([_record(table, row) for row in table.rows])


def records_csv(records: Sequence[Mapping[str, object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(record.keys() for record in records[:1])
    writer.writerows(map(_spreadsheet_cell, record.values()) for record in records)
    return text.getvalue()
