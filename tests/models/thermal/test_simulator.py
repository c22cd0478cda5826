import numpy as np
import pytest
from scipy.optimize import linprog

import overhaul
from overhaul import InputError
from overhaul.models.thermal.load import SEVEN_STEPS, shave

BASE = {"name": "base", "capacity_mw": 100, "marginal_cost_per_mwh": 10}
PEAKER = {"name": "peaker", "capacity_mw": 100, "marginal_cost_per_mwh": 50}


def system(load_mw, *units, **sections):
    return {
        "horizon": {"periods": 1, "step_hours": len(load_mw)},
        "units": list(units),
        "demand": {"hourly_mw": load_mw},
    } | sections


def totals(data):
    return overhaul.evaluate(data, "thermal").details["total"]


@pytest.mark.parametrize("seed", range(8))
def test_peak_shaving_leaves_the_least_energy_above_every_level(seed):
    rng = np.random.default_rng(seed)
    load, hours = rng.integers(0, 10, 12) * 10.0, rng.uniform(0.2, 1, 12)
    most_mw, energy_mwh = rng.uniform(5, 60), rng.uniform(0, 300)
    output = shave(load, hours, most_mw, energy_mwh, 0.0)
    assert output @ hours <= energy_mwh + 1e-9
    assert np.all((output >= 0) & (output <= np.minimum(most_mw, load) + 1e-9))
    for level in (0, 25, 50, 75):
        best = linprog(  # over each hour's output, and what it leaves above the level
            np.r_[np.zeros(12), hours],
            np.vstack([-np.hstack([np.eye(12)] * 2), np.r_[hours, np.zeros(12)]]),
            np.r_[level - load, energy_mwh],
            bounds=[(0, most_mw)] * 12 + [(0, None)] * 12,
        )
        assert np.maximum(load - output - level, 0) @ hours == pytest.approx(best.fun, abs=1e-7)


@pytest.mark.parametrize(
    ("efficiency", "limit_mwh", "made_mwh"),
    [(0.8, None, 20), (0.8, 8, 8), (0.25, None, 10), (0.1, None, 0)],
)
def test_storage_cycles_while_it_pays(efficiency, limit_mwh, made_mwh):
    storage = {"pump_mw": 40, "efficiency": efficiency}
    unit = {"name": "S", "capacity_mw": 50, "storage": storage, "energy_limit_mwh": limit_mwh}
    energy = totals(system([40, 120], BASE, PEAKER, unit))["energy_mwh"]
    pumped_mwh = made_mwh / efficiency
    expected = {"base": 140 + pumped_mwh, "peaker": 20 - made_mwh, "S": made_mwh - pumped_mwh}
    assert energy == pytest.approx(expected, abs=1e-6)


def test_storage_pays_for_its_output_even_in_an_hour_that_pumps_at_another_load_level():
    storage = {"pump_mw": 40, "efficiency": 0.8}
    unit = {"name": "S", "capacity_mw": 50, "marginal_cost_per_mwh": 2, "storage": storage}
    load_mw = np.array([70, 95, 150])
    data = system(load_mw.tolist(), BASE, PEAKER, unit)
    data["demand"]["load_uncertainty"] = 0.1
    levels = [system((load_mw * (1 + k / 10)).tolist(), BASE, PEAKER, unit) for k in range(-3, 4)]
    expected = SEVEN_STEPS @ [totals(level)["cost"]["S"] for level in levels]
    assert totals(data)["cost"]["S"] == pytest.approx(expected)


def test_maintenance_takes_a_reservoirs_power_and_leaves_its_energy():
    lake = {"name": "lake", "capacity_mw": 40, "energy_limit_mwh": 30}
    outage = {"unit": "lake", "first": 1, "last": 1, "derating_mw": 20}
    energy = totals(system([90, 130], BASE, PEAKER, lake, fixed_outages=[outage]))["energy_mwh"]
    assert energy == pytest.approx({"base": 180, "peaker": 10, "lake": 30})


@pytest.mark.parametrize(
    ("direction", "energy_mwh", "base", "peaker", "traded"),
    [
        ("import", None, 120, 10, 40),
        ("import", 15, 140, 15, 15),
        ("export", None, 160, 50, -40),
        ("export", 15, 155, 30, -15),
    ],
)
def test_contracts(direction, energy_mwh, base, peaker, traded):
    terms = {"direction": direction, "mw": 20, "energy_mwh": energy_mwh, "price_per_mwh": 30}
    found = totals(system([40, 130], BASE, PEAKER, contracts=[{"name": "C"} | terms]))
    assert found["energy_mwh"] == pytest.approx({"base": base, "peaker": peaker, "C": traded})
    assert found["cost"]["C"] == pytest.approx(30 * traded)


def test_wind_above_the_load_is_curtailed():
    found = totals(system([40, 60], BASE, renewables=[{"name": "W", "hourly_mw": [90, 10]}]))
    assert found["energy_mwh"] == pytest.approx({"base": 50, "W": 50})


def test_a_cheap_upper_segment_waits_for_the_one_below():
    segments = [{"up_to_mw": 50, "cost_per_mwh": 30}, {"up_to_mw": 100, "cost_per_mwh": 2}]
    unit = {"name": "A", "capacity_mw": 100, "segments": segments}
    found = totals(system([160], unit, BASE, PEAKER))
    assert found["cost"] == pytest.approx({"base": 1000, "A": 50 * 30 + 10 * 2, "peaker": 0})


@pytest.mark.parametrize("engine", ["exact", "cumulants"])
def test_a_system_of_reservoirs_alone(engine):
    data = system([10, 30], {"name": "lake", "capacity_mw": 50, "energy_limit_mwh": 15})
    found = overhaul.evaluate(data, "thermal", options={"engine": engine}).metrics
    assert (found["lole_hours"], found["eue_mwh"]) == pytest.approx((2, 25))


def test_reliability_needs_no_costs_and_no_tasks():
    unit = {"name": "A", "capacity_mw": 100, "forced_outage_rate": 0.1}
    result = overhaul.evaluate(system([100, 101, 0], unit), "thermal")
    assert result.objective == result.metrics["lole_hours"] == pytest.approx(1.1)
    assert result.metrics["eue_mwh"] == pytest.approx(10 + 11)
    assert result.metrics["lole_days"] == pytest.approx(1)
    assert "production_cost" not in result.metrics


@pytest.mark.parametrize(
    ("calendar", "hours"),
    [
        ({}, {"1": 744, "2": 256}),
        ({"start": "2028-01-31 06:00"}, {"2028-01": 18, "2028-02": 696, "2028-03": 286}),
        ({"start": "2027-12-01"}, {"2027-12": 744, "2028-01": 256}),
        ({"start": "2027-03-01", "time_zone": "Europe/Oslo"}, {"2027-03": 743, "2027-04": 257}),
        (
            {"start": "2027-09-30T22:00Z", "time_zone": "Europe/Oslo"},
            {"2027-10": 745, "2027-11": 255},
        ),
    ],
)
def test_months_follow_the_local_calendar_across_unequal_steps(calendar, hours):
    horizon = {"periods": 3, "step_hours": [0.5, 700.25, 299.25]} | calendar
    unit = BASE | {"forced_outage_rate": 0.1}
    data = {"horizon": horizon, "units": [unit], "demand": {"peak_mw": 50}}
    details = overhaul.evaluate(data, "thermal").details
    months = details["by_month"]
    assert dict(zip(months["month"], months["hours"], strict=True)) == hours
    assert months["eue_mwh"] == pytest.approx([5 * h for h in hours.values()])
    assert details["by_period"]["lole_hours"] == pytest.approx([0.05, 70.025, 29.925])


SEGMENT = {"up_to_mw": 100}


@pytest.mark.parametrize(
    ("unit", "options", "words"),
    [
        ({"capacity_mw": None}, {}, "capacity_mw"),
        ({"segments": [{"up_to_mw": 90}]}, {}, "rise to capacity_mw"),
        ({"segments": [SEGMENT | {"heat_rate_mmbtu_per_mwh": 9}]}, {}, "fuel_price_per_mmbtu"),
        ({"segments": [SEGMENT], "energy_limit_mwh": 5}, {}, "expected no segments"),
        ({"derated_states": [{"derating_mw": 101, "probability": 0.1}]}, {}, "more than its"),
        ({"derated_states": [{"derating_mw": 10, "probability": 0.95}]}, {}, "add up to 1.05"),
        ({"energy_limit_mwh": [1, 2, 3]}, {}, "energy_limit_mwh"),
        ({"storage": {"pump_mw": 5, "efficiency": 80}}, {}, "efficiency"),
        ({"marginal_cost_per_mwh": None}, {"objective": "production_cost"}, "missing for base"),
        ({}, {"objective": "cost"}, "unserved_cost_per_mwh"),
        ({}, {"objective": "production_cost", "costing": False}, "options.costing"),
        ({}, {"grid_mw": 1e-9}, "options.grid_mw"),
        ({}, {"load_uncertainty": 5}, "load_uncertainty"),
    ],
)
def test_bad_units_and_options(unit, options, words):
    data = system([40, 60], BASE | {"forced_outage_rate": 0.1} | unit)
    with pytest.raises(InputError, match=words):
        overhaul.evaluate(data, "thermal", options=options)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"renewables": [{"name": "W", "hourly_mw": [1, 2, 3]}]}, "hourly_mw"),
        ({"renewables": [{"name": "base", "hourly_mw": [1, 2]}]}, "base"),
        ({"contracts": [{"name": "C", "direction": "import", "mw": [1, 2]}]}, "mw"),
        ({"horizon": {"periods": 1, "step_hours": 1e12}, "demand": {"peak_mw": 1}}, "at most"),
    ],
)
def test_bad_sections(sections, words):
    with pytest.raises(InputError, match=words):
        overhaul.evaluate(system([40, 60], BASE, **sections), "thermal")
