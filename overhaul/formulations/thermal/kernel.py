"""A period's criterion in compiled code, with a memory of the periods already seen.

It computes what the evaluator's simulator does, and is written apart from it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from overhaul.formulations.maintenance.anneal_kernel import implement
from overhaul.formulations.maintenance.rules import Floats, Ints
from overhaul.formulations.thermal.shaving import Shavers, shave_all
from overhaul.jit import routine
from overhaul.models.thermal import cumulants

COPY, ADD, READ = 0, 1, 2  # the operations of `Costing.program`

Keys = NDArray[np.uint64]

_from_moments, _gram_charlier = routine(cumulants.from_moments), routine(cumulants.gram_charlier)


class Costing(NamedTuple):
    """The criterion is first_price x the energy + the sum over READs of weight x unserved energy,
    + lole_weight x the hours of lost load at the last."""

    unit_of: Ints  # [task]
    lost_mw: Floats  # [task]
    available_mw: Floats  # [period, unit]
    state_mw: Floats  # [unit, state]: what is left when it fails
    state_chance: Floats
    program: Ints  # [line, (operation, depth, unit)]: COPY to depth, ADD a unit, or READ
    argument: Floats  # [line]: an ADD's loading in MW, a READ's weight
    first_price: float
    lole_weight: float
    grid_mw: float  # 0 takes the cumulants instead
    load_mw: Floats  # [period, level, piece], before the shavers
    settled_mw: Floats  # the same after them, with none of them maintained
    settled_cost: Floats  # [period]: of the shavers' energy then
    hours: Floats  # [period, piece]
    chance: Floats  # [level]
    shavers: Shavers
    task_key: Keys  # equal for tasks that take the same out of units that are alike
    period_key: Keys  # [period]: the sum of its own and those of the tasks under way
    seen_key: Keys
    seen_cost: Floats
    counts: Ints  # periods asked for, and computed
    # Work space:
    left_mw: Floats  # [level, piece]
    tables: Floats  # [depth, grid point]
    used: Ints  # [depth]: the table's length
    loaded_mw: Floats  # [depth]
    scratch: Floats  # [2, grid point + 2]


@routine
def _add_exactly(c: Costing, depth: int, unit: int, mw: float) -> None:
    table, old, used = c.tables[depth], c.scratch[0], c.used[depth]
    whole_chance = 1.0
    for state in range(c.state_mw.shape[1]):
        if c.state_mw[unit, state] < mw:
            whole_chance -= c.state_chance[unit, state]
    if whole_chance == 1.0:
        return
    for k in range(used):
        old[k] = table[k]
        table[k] *= whole_chance
    for state in range(c.state_mw.shape[1]):
        steps, chance = (mw - c.state_mw[unit, state]) / c.grid_mw, c.state_chance[unit, state]
        if steps <= 0 or chance == 0:
            continue
        shift = int(steps + 1e-7)
        part = steps - shift if steps - shift > 1e-7 else 0.0
        for share in (1 - part, part):
            if share > 0:
                end = min(used + shift, len(table))
                for k in range(c.used[depth], end):
                    table[k] = 0.0
                c.used[depth], target = max(c.used[depth], end), table[shift:]
                for k in range(end - shift):
                    target[k] += chance * share * old[k]
            shift += 1
    while c.used[depth] > 1 and table[c.used[depth] - 1] < 1e-24:
        c.used[depth] -= 1


@routine
def _read_exactly(c: Costing, depth: int, period: int, load_mw: Floats) -> tuple[float, float]:
    """Hours of lost load, and unserved MWh."""
    table, used, at_least, excess = c.tables[depth], c.used[depth], c.scratch[0], c.scratch[1]
    at_least[used] = excess[used] = 0.0
    for k in range(used - 1, -1, -1):
        at_least[k], excess[k] = at_least[k + 1] + table[k], excess[k + 1] + at_least[k + 1]
    lole, eue, per_mw = 0.0, 0.0, 1 / c.grid_mw
    for level in range(len(c.chance)):
        for piece in range(c.hours.shape[1]):
            spare = (c.loaded_mw[depth] - load_mw[level, piece]) * per_mw
            first = 0 if spare < -1e-9 else min(int(spare + 1e-9) + 1, used)
            hours = c.chance[level] * c.hours[period, piece]
            lole += hours * at_least[first]
            eue += hours * (excess[first] + (first - spare) * at_least[first])
    return lole, eue * c.grid_mw


@routine
def _add_cumulants(c: Costing, depth: int, unit: int, mw: float) -> None:
    m1 = m2 = m3 = m4 = 0.0
    for state in range(c.state_mw.shape[1]):
        lost, chance = max(mw - c.state_mw[unit, state], 0.0), c.state_chance[unit, state]
        m1, m2 = m1 + chance * lost, m2 + chance * lost**2
        m3, m4 = m3 + chance * lost**3, m4 + chance * lost**4
    found = _from_moments(m1, m2, m3, m4)
    for k in range(4):
        c.tables[depth, k] += found[k]


@routine
def _criterion(c: Costing, period: int) -> float:
    load_mw, cost = c.settled_mw[period], c.settled_cost[period]
    for k in range(len(c.shavers.unit)):
        if c.available_mw[period, c.shavers.unit[k]] < c.shavers.settled_mw[period, k] - 1e-9:
            load_mw = c.left_mw
            cost = shave_all(
                c.shavers,
                period,
                c.available_mw[period],
                c.load_mw[period],
                c.hours[period],
                c.chance,
                load_mw,
            )
            break
    total, energy = 0.0, 0.0
    for level in range(len(c.chance)):
        for piece in range(c.hours.shape[1]):
            total += c.chance[level] * c.hours[period, piece]
            energy += c.chance[level] * c.hours[period, piece] * load_mw[level, piece]
    c.tables[0, 0], c.used[0], c.loaded_mw[0] = 1.0, 1, 0.0
    if c.grid_mw == 0:
        mean, m2, m3, m4 = energy / total, 0.0, 0.0, 0.0
        for level in range(len(c.chance)):
            for piece in range(c.hours.shape[1]):
                off, share = (
                    load_mw[level, piece] - mean,
                    c.chance[level] * c.hours[period, piece] / total,
                )
                m2, m3, m4 = m2 + share * off**2, m3 + share * off**3, m4 + share * off**4
        c.tables[0, 0], c.tables[0, 1], c.tables[0, 2] = mean, m2, m3
        c.tables[0, 3], c.used[0] = m4 - 3 * m2 * m2, 4
    cost, lole = cost + c.first_price * energy, 0.0
    for line in range(len(c.program)):
        operation, depth, unit = c.program[line, 0], c.program[line, 1], c.program[line, 2]
        table = c.tables[depth]
        if operation == COPY:
            c.used[depth], c.loaded_mw[depth] = c.used[depth - 1], c.loaded_mw[depth - 1]
            for k in range(c.used[depth]):
                table[k] = c.tables[depth - 1, k]
        elif operation == ADD:
            mw = min(c.argument[line], c.available_mw[period, unit])
            if mw > 1e-9:
                c.loaded_mw[depth] += mw
                if c.grid_mw:
                    _add_exactly(c, depth, unit, mw)
                else:
                    _add_cumulants(c, depth, unit, mw)
        else:
            if c.grid_mw:
                lole, eue = _read_exactly(c, depth, period, load_mw)
            else:
                lolp, short = _gram_charlier(
                    table[0], table[1], table[2], table[3], c.loaded_mw[depth]
                )
                lole, eue = total * lolp, total * short
            cost += c.argument[line] * eue
    return float(cost + c.lole_weight * lole)


def _take_out(oracle: Costing, task: int, period: int, sign: int) -> None:
    oracle.available_mw[period, oracle.unit_of[task]] -= sign * oracle.lost_mw[task]
    oracle.period_key[period] += np.uint64(sign) * oracle.task_key[task]


def _remembered(oracle: Costing, period: int) -> float:
    key = oracle.period_key[period]
    slot = (key >> np.uint64(20)) & np.uint64(len(oracle.seen_key) - 1)
    oracle.counts[0] += 1
    if oracle.seen_key[slot] != key:
        oracle.seen_key[slot], oracle.seen_cost[slot] = key, _criterion(oracle, period)
        oracle.counts[1] += 1
    return float(oracle.seen_cost[slot])


implement(Costing, _take_out, _remembered)
