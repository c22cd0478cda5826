"""Mehrotra's predictor-corrector method, on a lane for each LP."""

from typing import NamedTuple

from overhaul.jit import helper, kernel, routine
from overhaul.solvers.benders.lockstep.cholesky import Index, Pattern, factorise, substitute
from overhaul.solvers.benders.lockstep.lanes import Lanes, every, get, if_less, put
from overhaul.solvers.program import Floats

TO_BOUNDARY = 0.995  # the share of the longest step that is taken
DAMPING = 1e-10  # keeps the two halves of a free variable from drifting apart without end
FIGURES = 5
PRIMAL, DUAL, PRIMAL_ERROR, DUAL_ERROR, PRODUCT = range(FIGURES)


class Batch(NamedTuple):
    """Arrays of lanes."""

    c: Floats
    x: Floats
    z: Floats
    weights: Floats  # x / z
    excess: Floats  # c - A'y - z, and at the end of a step dz
    dx: Floats
    b: Floats
    y: Floats
    dy: Floats
    side: Floats  # of the predictor's normal equations
    inverse: Floats
    work: Floats
    factor: Floats
    figures: Floats  # by PRIMAL and the rest


@helper
def _most(a: Lanes, b: Lanes) -> Lanes:
    return if_less(a, b, b, a)


@helper
def _size(a: Lanes) -> Lanes:
    return _most(a, 0.0 - a)


@helper
def _dot(a: Pattern, values: Floats, column: int, by_row: Floats) -> Lanes:
    total = every(0.0)
    for entry in range(a.starts[column], a.starts[column + 1]):
        total += values[entry] * get(by_row, a.rows[entry])
    return total


@helper
def _add(a: Pattern, values: Floats, column: int, amount: Lanes, by_row: Floats) -> None:
    for entry in range(a.starts[column], a.starts[column + 1]):
        put(by_row, a.rows[entry], get(by_row, a.rows[entry]) + values[entry] * amount)


@kernel
def measure(a: Pattern, values: Floats, s: Batch) -> None:
    """The figures of the present point, and what its step will need."""
    primal = dual = primal_error = dual_error = product = every(0.0)
    for i in range(len(s.b)):
        put(s.side, i, get(s.b, i))
        put(s.dy, i, get(s.b, i))
        dual += get(s.b, i) * get(s.y, i)
    for j in range(len(s.c)):
        x, z = get(s.x, j), get(s.z, j)
        excess, weight = get(s.c, j) - _dot(a, values, j, s.y) - z, x / (z + DAMPING * x)
        put(s.excess, j, excess)
        put(s.weights, j, weight)
        _add(a, values, j, 0.0 - x, s.dy)
        _add(a, values, j, weight * (excess + z) - x, s.side)
        primal += get(s.c, j) * x
        product += x * z
        dual_error = _most(dual_error, 0.0 - (excess + z))
    for i in range(len(s.b)):
        primal_error = _most(primal_error, _size(get(s.dy, i)))
    put(s.figures, PRIMAL, primal)
    put(s.figures, DUAL, dual)
    put(s.figures, PRIMAL_ERROR, primal_error)
    put(s.figures, DUAL_ERROR, dual_error)
    put(s.figures, PRODUCT, product)


@routine
def _predict(a: Pattern, values: Floats, low: Pattern, s: Batch) -> Lanes:
    """The step that ignores centring. Leaves dx dz in `dx`; returns the x z to aim for."""
    for i in range(len(s.b)):
        put(s.dy, i, get(s.side, i))
    substitute(low, s.factor, s.inverse, s.dy)
    primal = dual = every(1.0)  # the inverses of the longest steps
    x_dz = z_dx = dx_dz = every(0.0)
    for j in range(len(s.c)):
        x, z = get(s.x, j), get(s.z, j)
        dz = get(s.excess, j) - _dot(a, values, j, s.dy)
        dx = 0.0 - get(s.weights, j) * (z + dz)
        dz += DAMPING * dx
        primal, dual = _most(primal, 0.0 - dx / x), _most(dual, 0.0 - dz / z)
        x_dz, z_dx, dx_dz = x_dz + x * dz, z_dx + z * dx, dx_dz + dx * dz
        put(s.dx, j, dx * dz)
    product = get(s.figures, PRODUCT)
    left = 1.0 + (x_dz / dual + z_dx / primal + dx_dz / (primal * dual)) / product
    return left * left * left * product / len(s.c)


@kernel
def step(a: Pattern, values: Floats, low: Pattern, s: Batch, moving: Floats) -> None:
    """One iteration, after `measure`. A lane in which `moving` is 0 stays as it is."""
    factorise(a, values, s.weights, low, s.factor, s.inverse, s.work)
    aim = _predict(a, values, low, s)
    for j in range(len(s.c)):
        pull = (aim - get(s.dx, j)) / get(s.x, j)
        put(s.dx, j, pull)
        _add(a, values, j, 0.0 - get(s.weights, j) * pull, s.side)
    substitute(low, s.factor, s.inverse, s.side)
    primal = dual = every(TO_BOUNDARY)
    for j in range(len(s.c)):
        x, z = get(s.x, j), get(s.z, j)
        dz = get(s.excess, j) - _dot(a, values, j, s.side)
        dx = get(s.weights, j) * (get(s.dx, j) - z - dz)
        dz += DAMPING * dx
        primal, dual = _most(primal, 0.0 - dx / x), _most(dual, 0.0 - dz / z)
        put(s.dx, j, dx)
        put(s.excess, j, dz)
    on, primal, dual = get(moving, 0), TO_BOUNDARY / primal, TO_BOUNDARY / dual
    for j in range(len(s.c)):
        x, z = get(s.x, j), get(s.z, j)
        put(s.x, j, if_less(0.0, on, x + primal * get(s.dx, j), x))
        put(s.z, j, if_less(0.0, on, z + dual * get(s.excess, j), z))
    for i in range(len(s.b)):
        put(s.y, i, if_less(0.0, on, get(s.y, i) + dual * get(s.side, i), get(s.y, i)))


@kernel
def tighten(a: Pattern, values: Floats, rows: Index, s: Batch) -> None:
    """Raise each packing row's dual as far as its columns allow.

    The method leaves it lower, and far lower where the row's right-hand side is near zero.
    """
    for j in range(len(s.c)):
        put(s.excess, j, get(s.c, j) - _dot(a, values, j, s.y))
    for i in rows:
        rise = every(1e300)
        for k in range(a.row_starts[i], a.row_starts[i + 1]):
            allowed = get(s.excess, a.columns[k]) / values[a.places[k]]
            rise = if_less(allowed, rise, allowed, rise)
        for k in range(a.row_starts[i], a.row_starts[i + 1]):
            put(s.excess, a.columns[k], get(s.excess, a.columns[k]) - rise * values[a.places[k]])
        put(s.y, i, get(s.y, i) + rise)
