"""Files of format version 1 must load whole in every later release. Never rewrite v1/."""

import json
from pathlib import Path

import pytest
import yaml

from overhaul import evaluate, load, load_result

V1 = Path(__file__).with_name("v1")
PROBLEMS = ["gms", "thermal", "sths", "coordination", "fleet", "cbom", "control-limit", "interval"]


def holds(loaded, stored):
    """Whether all that was stored is there. A later release may add keys."""
    if isinstance(stored, dict):
        return all(key in loaded and holds(loaded[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(loaded) == len(stored) and all(map(holds, loaded, stored))
    return loaded == stored


@pytest.mark.parametrize("problem", PROBLEMS)
def test_an_instance_and_its_result(problem):
    file, result_file = V1 / f"{problem}.yaml", V1 / f"{problem}.result.json"
    instance, result = load(file), load_result(result_file)
    assert holds(instance.model_dump(mode="json"), yaml.safe_load(file.read_bytes()))
    assert holds(result.to_dict(), json.loads(result_file.read_bytes()))
    assert evaluate(instance, problem, result_file).objective == pytest.approx(result.objective)


@pytest.mark.parametrize("name", ["gms.json", "gms.xlsx", "sths.xlsx", "sths"])
def test_the_other_formats(name):
    assert load(V1 / name) == load((V1 / name).with_suffix(".yaml"))


@pytest.mark.parametrize("name", ["gms.plan.xlsx", "gms.plan.csv", "sths.plan.csv"])
def test_plans(name):
    problem = name.partition(".")[0]
    objective = load_result(V1 / f"{problem}.result.json").objective
    assert evaluate(V1 / f"{problem}.yaml", problem, V1 / name).objective == pytest.approx(
        objective
    )
