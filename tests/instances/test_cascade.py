import numpy as np
import pytest

import overhaul
from overhaul import load
from overhaul.instances.generators import nordic


@pytest.mark.parametrize(
    "name", ["two-reservoirs", "cascade-week", "cascade-year", "cascade:week=6,end=start,seed=5"]
)
def test_keeping_the_rivers_wet_is_a_valid_plan(name):
    instance = load(name)
    gates = {gate.name: {"discharge_m3s": gate.min_flow_m3s} for gate in instance.gates}
    assert instance.synthetic
    assert overhaul.evaluate(instance, "sths", {"gates": gates}).violations == []


def test_the_size_and_the_seed():
    week = load("cascade-week")
    assert (len(week.reservoirs), len(week.plants), len(week.units)) == (9, 7, 13)
    other = load("cascade:seed=2")
    assert load(other.name) == other
    assert other.market != week.market and other.units == week.units


def test_each_unit_pays_in_some_hours_of_the_week_only():
    week = load("cascade-week")
    value = {r.name: r.water_value_per_mm3 for r in week.reservoirs} | {None: 0}
    for unit in week.units:
        plant = next(plant for plant in week.plants if plant.name == unit.hydro.plant)
        flow = unit.hydro.curves[1].discharge_m3s[3]
        result = overhaul.evaluate(week, "sths", {"units": {unit.name: {"discharge_m3s": flow}}})
        sales = result.decisions["units"][unit.name]["power_mw"][0] * np.array(
            week.market.price_per_mwh
        )
        assert (
            0.25 < np.mean(sales > 0.0036 * flow * (value[plant.source] - value[plant.to])) < 0.75
        )


def test_long_steps_average_the_hours():
    hourly = nordic.prices_per_mwh(np.random.default_rng(1), np.arange(337.0))
    weekly = nordic.prices_per_mwh(np.random.default_rng(1), np.array([0.0, 168, 336]))
    assert weekly == pytest.approx(hourly.reshape(2, 168).mean(axis=1))


def test_inflows_keep_their_mean_and_peak_with_the_snowmelt():
    rng, weeks = np.random.default_rng(0), 168.0 * np.arange(53)
    shares = np.mean([nordic.inflow_shares(rng, weeks, 1)[0] for _ in range(100)], axis=0)
    assert shares.mean() == pytest.approx(1, abs=0.07)
    assert 19 <= shares.argmax() <= 23
