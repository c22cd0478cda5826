"""The normal equations A D A' y = r: their pattern once, their factors for each D."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from overhaul.jit import helper, routine
from overhaul.solvers.benders.lockstep.lanes import every, get, if_less, put
from overhaul.solvers.program import Floats, Sparse

Index = NDArray[np.uint32]  # unsigned, so that Numba adds no test for a negative index

ONE, TWO, THREE = np.arange(1, 4, dtype=np.uint64)
LEAST_PIVOT = 1e-15  # of its diagonal; below this a row depends on earlier ones, and is passed over


class Pattern(NamedTuple):
    """A sparse matrix by columns, with its rows in order, and where each row's entries lie.

    Entries of a row whose columns agree from that row down come together, as a run.
    """

    starts: Index  # [column + 1]
    rows: Index  # [entry]
    row_starts: Index  # [row + 1]
    columns: Index  # [entry, by rows]
    places: Index  # [entry, by rows]: its position among the columns' entries
    runs: Index  # [entry, by rows]: how much of its run is left, with it


def pattern(matrix: Sparse) -> Pattern:
    """Of a CSC matrix with sorted indices."""
    starts, rows, count = matrix.indptr, matrix.indices, matrix.shape[0]
    columns = np.repeat(np.arange(matrix.shape[1]), np.diff(starts))
    marks = np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)
    sums = np.append(np.uint64(0), marks[rows].cumsum())
    tails = sums[starts[columns + 1]] - sums[:-1]  # a hash of the rows from each entry down
    places = np.lexsort((tails, rows))
    ends = np.append(np.flatnonzero(np.diff(tails[places])) + 1, len(places))
    order = np.arange(len(places))
    runs = ends[np.searchsorted(ends, order, side="right")] - order
    row_starts = np.searchsorted(rows[places], np.arange(count + 1))
    parts = starts, rows, row_starts, columns[places], places, runs
    return Pattern(*(part.astype(np.uint32) for part in parts))


def _meeting(matrix: Sparse) -> Sparse:
    """Which rows share a column."""
    present = (matrix != 0).astype(float)
    return (present @ present.T + sparse.eye_array(matrix.shape[0])).tocsc()


def row_order(matrix: Sparse) -> NDArray[np.int64]:
    """An order of the rows that leaves the factor sparse: SuperLU's minimum degree."""
    options = {"SymmetricMode": True}
    factors = splu(_meeting(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
    return np.argsort(factors.perm_c)


def factor_pattern(matrix: Sparse) -> Pattern:
    """Of L below its diagonal, where L diag L' = A D A'."""
    below, count = sparse.tril(_meeting(matrix), -1, format="csc"), matrix.shape[0]
    filled = [set(below.indices[a:b].tolist()) for a, b in pairwise(below.indptr)]
    for rows in filled:
        if rows:
            parent = min(rows)
            filled[parent] |= rows - {parent}
    indices = [row for rows in filled for row in sorted(rows)]
    starts = np.cumsum([0, *map(len, filled)])
    return pattern(sparse.csc_array((np.ones(len(indices)), indices, starts), shape=(count, count)))


@helper
def _add_columns(
    of: Pattern, values: Floats, weights: Floats, row: int, work: Floats, sign: float
) -> None:
    """Add column `row` of M diag(weights) M', from its diagonal down, where M has this pattern."""
    k, last = np.uint64(of.row_starts[row]), of.row_starts[row + 1]
    while k < last:
        p = of.places[k]
        length = of.starts[of.columns[k] + ONE] - p
        first = get(weights, of.columns[k]) * get(values, p) * sign
        if of.runs[k] < THREE:
            for e in range(length):
                put(work, of.rows[p + e], get(work, of.rows[p + e]) + first * get(values, p + e))
            k += ONE
            continue
        q, r = of.places[k + ONE], of.places[k + TWO]
        second = get(weights, of.columns[k + ONE]) * get(values, q) * sign
        third = get(weights, of.columns[k + TWO]) * get(values, r) * sign
        for e in range(length):
            total = get(work, of.rows[p + e]) + first * get(values, p + e)
            total += second * get(values, q + e)
            put(work, of.rows[p + e], total + third * get(values, r + e))
        k += THREE


@routine
def factorise(
    a: Pattern,
    values: Floats,
    weights: Floats,
    low: Pattern,
    factor: Floats,
    inverse: Floats,
    work: Floats,
) -> None:
    """Fill `factor` with L diag, and `inverse` with 1 / diag. `work` is zero before and after."""
    for i in range(len(inverse)):
        _add_columns(a, values, weights, i, work, 1.0)
        diagonal = get(work, i)
        _add_columns(low, factor, inverse, i, work, -1.0)
        pivot = get(work, i)
        put(work, i, 0.0)
        put(inverse, i, if_less(LEAST_PIVOT * diagonal, pivot, 1.0 / pivot, 0.0))
        for entry in range(low.starts[i], low.starts[i + 1]):
            put(factor, entry, get(work, low.rows[entry]))
            put(work, low.rows[entry], 0.0)


@routine
def substitute(low: Pattern, factor: Floats, inverse: Floats, side: Floats) -> None:
    """Turn a right-hand side into the solution."""
    for i in range(len(inverse)):
        value = get(side, i) * get(inverse, i)
        put(side, i, value)
        for entry in range(low.starts[i], low.starts[i + 1]):
            put(side, low.rows[entry], get(side, low.rows[entry]) - value * get(factor, entry))
    for i in range(len(inverse) - 1, -1, -1):
        total = every(0.0)
        for entry in range(low.starts[i], low.starts[i + 1]):
            total += get(factor, entry) * get(side, low.rows[entry])
        put(side, i, get(side, i) - total * get(inverse, i))
