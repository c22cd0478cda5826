import json

import pytest

import overhaul
from overhaul.cli import main

CHAIN = ["production", "two-reservoirs", "--components-from", "francis-unit"]


def test_a_saved_schedule_becomes_one_units_production(tmp_path):
    schedule = overhaul.solve("two-reservoirs", "sths/fixed-head", gap=0.05, threads=1)
    saved, written = tmp_path / "sths.json", tmp_path / "chain.yaml"
    saved.write_text(json.dumps(schedule.to_dict()))
    name, flows = next(iter(schedule.decisions["units"].items()))
    assert main([*CHAIN, "--plan", str(saved), "--unit", name, "-o", str(written)]) == 0
    unit, *others = overhaul.load(written).units
    assert unit.production_mw == pytest.approx(flows["power_mw"])
    assert not any(other.components or other.production_mw for other in others)
    assert list(overhaul.solve(written, "cbom").decisions["stops"]) == [name]


def test_a_run_gives_every_unit_its_production(tmp_path):
    written = tmp_path / "chain.json"
    assert main([*CHAIN, "-f", "sths/fixed-head", "--time-limit", "20", "-o", str(written)]) == 0
    result = overhaul.solve(written, "cbom", options={"alert_level": 0.1})
    assert result.status == "optimal" and result.metrics["planned_revenue"] > 0
    assert list(result.decisions["stops"]) == [u.name for u in overhaul.load(written).units]


def test_an_invalid_schedule_writes_nothing(tmp_path, capsys):
    name = overhaul.load("two-reservoirs").units[0].name
    saved, written = tmp_path / "sths.json", tmp_path / "chain.yaml"
    saved.write_text(json.dumps({"units": {name: {"discharge_m3s": 9000}}}))
    assert main([*CHAIN, "--plan", str(saved), "-o", str(written)]) == 1
    assert "invalid" in capsys.readouterr().err and not written.exists()
    assert main([*CHAIN, "-f", "gms", "-o", str(written)]) == 2
    assert main([*CHAIN, "--plan", str(saved), "-o", str(saved)]) == 2
