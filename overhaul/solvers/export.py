"""LP and MPS text of a model, with names that stay readable and that every reader accepts."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from scipy import sparse

from overhaul.errors import InputError, unknown
from overhaul.solvers.base import PyomoModel
from overhaul.solvers.matrix import NonlinearModelError, compile_model
from overhaul.solvers.program import LinearProgram, Sparse

_NAME_LENGTH = 80  # CBC reads 100 characters; the rest is room for a suffix
_LINE_LENGTH = 100
_OBJECTIVE = "objective"
# What a reader would take for a number or a keyword.
_MISREAD = re.compile(
    r"[^a-z_]|e\d|inf|nan|(e|min(imi[sz]e|imum)?|max(imi[sz]e|imum)?|st|subject|such|to|that|free"
    r"|bounds?|bin(ary|aries)?|gen(erals?)?|int(egers?)?|semis?|sos[12]?|end|name|objsense|rows"
    r"|columns|rhs|ranges|bnd|marker|quadobj|qmatrix|qsection|qcmatrix|csection|endata)$|$",
    re.IGNORECASE,
)
_LETTERS = str.maketrans(
    {"ø": "o", "Ø": "O", "æ": "ae", "Æ": "Ae", "ß": "ss", "ł": "l", "Ł": "L", "[": "(", "]": ")"}
)


def model_text(model: PyomoModel, form: Literal["lp", "mps"]) -> str:
    """The model in CPLEX LP or free MPS format."""
    if form not in ("lp", "mps"):
        raise InputError(unknown("model format", form, ("lp", "mps")))
    try:
        compiled = compile_model(model)
    except NonlinearModelError as error:
        raise InputError(f"{error}, so the model cannot be written as {form.upper()}") from None
    columns, rows = map(_label, compiled.variables), map(_label, compiled.constraints)
    return program_text(compiled.program, form, columns, rows, compiled.quadratic)


def program_text(
    program: LinearProgram,
    form: Literal["lp", "mps"],
    column_labels: Iterable[str],
    row_labels: Iterable[str],
    quadratic: Sparse | None = None,
) -> str:
    """The text of a program. Its columns keep their order; an offset is one more, fixed at 1."""
    labels = list(column_labels)
    if program.offset or not labels:
        program = _with_constant_column(program)
        labels.append("constant")
    program, row_labels = _without_ranges(program, list(row_labels))
    columns = _legal_names(labels)
    rows = _legal_names([_OBJECTIVE, *row_labels])[1:]
    products = []
    if quadratic is not None:
        entries = quadratic.tocoo()
        products = [
            (columns[i], columns[j], float(weight))
            for i, j, weight in zip(entries.row, entries.col, entries.data, strict=True)
        ]
    lines = (_lp_lines if form == "lp" else _mps_lines)(program, columns, rows, products)
    return "\n".join(lines) + "\n"


def _label(component: Any) -> str:
    # Pyomo's own `name` quotes and escapes the index, which would only add noise here.
    parent, index = component.parent_component(), component.index()
    if not parent.is_indexed():
        return str(parent.name)
    return f"{parent.name}({','.join(map(str, index if isinstance(index, tuple) else [index]))})"


def _legal_names(labels: Iterable[str]) -> list[str]:
    names, taken = [], set()
    repeats: dict[str, int] = {}
    for label in labels:
        letters = unicodedata.normalize("NFKD", label.translate(_LETTERS))
        plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
        stem = re.sub(r"[^A-Za-z0-9_(),]+", "_", plain)[:_NAME_LENGTH]
        name = stem = f"_{stem}" if _MISREAD.match(stem) else stem
        while name in taken:
            repeats[stem] = repeats.get(stem, 1) + 1
            name = f"{stem}_{repeats[stem]}"
        taken.add(name)
        names.append(name)
    return names


def _with_constant_column(program: LinearProgram) -> LinearProgram:
    """Readers disagree on the sign of an offset, or drop it; they agree on a fixed column."""
    empty = sparse.csr_array((program.matrix.shape[0], 1))
    return replace(
        program,
        cost=np.append(program.cost, program.offset),
        matrix=sparse.hstack([program.matrix, empty], format="csr"),
        col_lower=np.append(program.col_lower, 1.0),
        col_upper=np.append(program.col_upper, 1.0),
        integer=np.append(program.integrality, False),
        offset=0.0,
    )


def _without_ranges(program: LinearProgram, labels: list[str]) -> tuple[LinearProgram, list[str]]:
    """Split each range into two rows, and leave out rows that have no bound."""
    rows = []
    for row, (lower, upper) in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        if lower != upper and math.isfinite(lower) and math.isfinite(upper):
            rows.append((row, f"{labels[row]}_lower", lower, math.inf))
            rows.append((row, f"{labels[row]}_upper", -math.inf, upper))
        elif math.isfinite(lower) or math.isfinite(upper):
            rows.append((row, labels[row], lower, upper))
    split = replace(
        program,
        matrix=sparse.csr_array(program.matrix)[np.array([row[0] for row in rows], dtype=int)],
        row_lower=np.array([row[2] for row in rows]),
        row_upper=np.array([row[3] for row in rows]),
    )
    return split, [row[1] for row in rows]


def _relations(program: LinearProgram) -> Iterator[tuple[str, float]]:
    for lower, upper in zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True):
        if lower == upper:
            yield "=", lower
        else:
            yield (">=", lower) if math.isfinite(lower) else ("<=", upper)


def _slices(matrix: Sparse) -> Iterator[list[tuple[int, float]]]:
    """The entries of each row of a CSR matrix, or of each column of a CSC matrix."""
    indices, data = matrix.indices.tolist(), matrix.data.tolist()
    for begin, end in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True):
        yield list(zip(indices[begin:end], data[begin:end], strict=True))


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def _term(weight: float, name: str) -> str:
    return f"{'-' if weight < 0 else '+'} {_number(abs(weight))} {name}"


def _wrapped(words: Iterable[str]) -> Iterator[str]:
    line = ""
    for word in words:
        if line and len(line) + len(word) >= _LINE_LENGTH:
            yield line
            line = "  "
        line += f" {word}"
    yield line


def _lp_lines(
    program: LinearProgram,
    columns: list[str],
    rows: list[str],
    products: list[tuple[str, str, float]],
) -> Iterator[str]:
    yield "Maximize" if program.maximize else "Minimize"
    # A column that no row uses is named here, since some readers reject it otherwise.
    unused = np.diff(program.matrix.tocsc().indptr) == 0
    listed = np.flatnonzero((program.cost != 0) | unused).tolist() or [0]
    terms = [_term(program.cost[column], columns[column]) for column in listed]
    if products:
        curved = [_term(2 * w, f"{a}^2" if a == b else f"{a} * {b}") for a, b, w in products]
        terms += ["+ [", *curved, "] / 2"]
    yield from _wrapped([f"{_OBJECTIVE}:", *terms])
    yield "Subject To"
    for name, entries, (relation, side) in zip(
        rows, _slices(program.matrix), _relations(program), strict=True
    ):
        terms = [_term(weight, columns[column]) for column, weight in entries or [(0, 0.0)]]
        yield from _wrapped([f"{name}:", *terms, f"{relation} {_number(side)}"])
    yield "Bounds"
    for name, lower, upper in zip(columns, program.col_lower, program.col_upper, strict=True):
        if math.isfinite(upper):
            yield f" {_number(lower)} <= {name} <= {_number(upper)}"
        else:
            yield f" {name} >= {_number(lower)}" if math.isfinite(lower) else f" {name} free"
    if program.integrality.any():
        yield "Generals"
        yield from (f" {columns[column]}" for column in np.flatnonzero(program.integrality))
    yield "End"


def _mps_lines(
    program: LinearProgram,
    columns: list[str],
    rows: list[str],
    products: list[tuple[str, str, float]],
) -> Iterator[str]:
    yield "NAME overhaul FREE"  # without the last word, CBC guesses the format line by line
    if program.maximize:
        yield from ("OBJSENSE", "    MAX")
    relations = list(zip(rows, _relations(program), strict=True))
    yield from ("ROWS", f" N {_OBJECTIVE}")
    letters = {"=": "E", ">=": "G", "<=": "L"}
    yield from (f" {letters[relation]} {name}" for name, (relation, _) in relations)
    yield "COLUMNS"
    marked = False
    for name, cost, integer, entries in zip(
        columns, program.cost, program.integrality, _slices(program.matrix.tocsc()), strict=True
    ):
        if integer != marked:
            marked = integer
            yield f" MARKER 'MARKER' '{'INTORG' if marked else 'INTEND'}'"
        if cost or not entries:
            yield f" {name} {_OBJECTIVE} {_number(cost)}"
        yield from (f" {name} {rows[row]} {_number(weight)}" for row, weight in entries)
    if marked:
        yield " MARKER 'MARKER' 'INTEND'"
    yield "RHS"
    yield from (f" RHS {name} {_number(side)}" for name, (_, side) in relations if side)
    yield "BOUNDS"
    # Both bounds are always given: readers differ in their defaults for integer columns.
    for name, lower, upper in zip(columns, program.col_lower, program.col_upper, strict=True):
        if math.isinf(lower) and math.isinf(upper):
            yield f" FR BND {name}"
            continue
        yield f" LO BND {name} {_number(lower)}" if math.isfinite(lower) else f" MI BND {name}"
        yield f" UP BND {name} {_number(upper)}" if math.isfinite(upper) else f" PL BND {name}"
    if products:
        yield "QUADOBJ"
        yield from (f" {a} {b} {_number(2 * w if a == b else w)}" for a, b, w in products)
    yield "ENDATA"
