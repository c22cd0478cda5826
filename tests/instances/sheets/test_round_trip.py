"""Every format gives back the instance that was saved."""

from datetime import date, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import load_workbook

from overhaul import InputError, Instance, load, save_instance
from overhaul.instances.catalog import bundled_cases
from overhaul.instances.sheets.grids import key_of
from overhaul.instances.sheets.layout import ROOT, pages
from overhaul.models.validation import nested_models

FORMATS = ["case.xlsx", "case/", "case.yaml", "case.json"]
AWKWARD = ["007", "NO", "1-2", "1", "1e3", "=1+1", "'=a", "@a", "-1", "# a", "#1", " a", "a;b"]
AWKWARD += ['"a"', "null", "true", "[a]", "{}", "a.b", "_x000D_", "a\r\nb", "Łódź", "by_period: a"]
AWKWARD += ["```", "Total"]
GENERATED = [
    "cascade:hours=6",
    "coordination-random:size=small,scenarios=2",
    "fleet-random:units=3",
]

names = st.sampled_from(AWKWARD) | st.text(st.characters(codec="utf-8"), min_size=1, max_size=5)
figures = st.floats(0, 1e20) | st.sampled_from([0.1 + 0.2, 1.125, 1234.0])
seeded = settings(derandomize=True, deadline=None, database=None)


def saved_and_loaded(instance, folder, name):
    save_instance(instance, f"{folder}/{name}")
    return load(f"{folder}/{name}")


@pytest.mark.parametrize("name", FORMATS[:2])
@pytest.mark.parametrize("case", [*bundled_cases(), *GENERATED])
def test_cases(case, name, tmp_path):
    instance = load(case)
    assert saved_and_loaded(instance, tmp_path, name) == instance


@st.composite
def instances(draw):
    periods = draw(st.integers(1, 3))
    series = figures | st.lists(figures, min_size=periods, max_size=periods)
    when = st.sampled_from([None, 1, date(2027, 3, 1), datetime(2027, 3, 1), "2027-03-01T06:00Z"])
    labels = draw(st.lists(names, min_size=1, max_size=3, unique=True))
    parts = [{"name": name, "preventive_cost": draw(figures)} for name in labels]
    tasks = [
        {
            "name": name,
            "unit": draw(st.sampled_from(labels)),
            "duration": 1,
            "earliest_start": draw(when),
            "uses": {draw(st.sampled_from(labels)): draw(figures | st.tuples(figures))},
            "cost": draw(series),
        }
        for name in labels
    ]
    steps = draw(st.sampled_from([24, [24.5] * periods]))
    return load(
        {
            "name": draw(names),
            "description": draw(names),
            "horizon": {"periods": periods, "step_hours": steps, "start": "2027-03-01"},
            "units": [{"name": name, "components": parts} for name in labels],
            "demand": {"peak_mw": draw(series)},
            "resources": [{"name": name, "capacity": draw(series)} for name in labels],
            "tasks": tasks,
            "exclusions": [{"tasks": labels}],
            "outage_limits": [{"max_mw_out": draw(series)}],
            "economics": draw(st.sampled_from([None, {}, {"interest_rate": 0.125}])),
        }
    )


@pytest.mark.parametrize("name", FORMATS)
@settings(seeded, max_examples=8)
@given(instances())
def test_any_instance(tmp_path_factory, name, instance):
    assert saved_and_loaded(instance, tmp_path_factory.mktemp("any"), name) == instance


@pytest.mark.parametrize("name", FORMATS)
def test_awkward_names_stay_text(name, tmp_path):
    instance = load(
        {
            "horizon": {"periods": 2, "step_hours": 1},
            "units": [{"name": n, "components": [{"name": n}]} for n in AWKWARD],
            "resources": [{"name": n, "capacity": [1, 2]} for n in AWKWARD],
            "tasks": [{"name": n, "unit": n, "duration": 1, "uses": {n: 1}} for n in AWKWARD],
            "exclusions": [
                {"tasks": tasks} for n in AWKWARD for tasks in ([n], [*{n: 0, "NO": 0}])
            ],
        }
    )
    assert saved_and_loaded(instance, tmp_path, name) == instance
    if name.endswith(".xlsx"):
        book = load_workbook(tmp_path / name)
        assert {c.data_type for page in book for row in page for c in row} == {"s", "n"}
    elif name.endswith("/"):
        assert "\n'=1+1,'=1+1," in (tmp_path / name / "tasks.csv").read_text("utf-8")


def test_every_field_of_the_schema_has_one_place():
    def check(model, page, above):
        for name, info in model.model_fields.items():
            keys = (*above, name)
            child = next((c for c in page.children if c.keys == keys), None)
            if child:
                assert pages()[child.name] is child
                check(nested_models(info.annotation)[0], child, ())
            elif page.columns[".".join(keys)].kind == "group":
                check(nested_models(info.annotation)[0], page, keys)

    check(Instance, pages()[ROOT], ())
    for name, page in pages().items():
        assert len(name) <= 31
        assert all(key_of(title) == title for title in page.columns)
        assert not {owner.noun for owner in page.owners} & set(page.columns)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("damaged")
    for name in FORMATS:
        save_instance(load("two-reservoirs"), f"{path}/{name}")
    return path


@pytest.mark.parametrize("name", FORMATS)
@settings(seeded, max_examples=30)
@given(st.data())
def test_a_damaged_file_loads_or_is_refused(folder, name, data):
    source = folder / name
    files = set(source.iterdir()) - {source / "help.csv"} if source.is_dir() else {source}
    file = data.draw(st.sampled_from(sorted(files)))
    whole = file.read_bytes()
    at = data.draw(st.integers(0, 2**16)) * 7919 % len(whole)
    marks = [b",", b";", b'"', b"\n", b"[", b"{}", b"null", b"nan", b"%", b"1e999", b"*a"]
    scrap = data.draw(st.sampled_from(marks) | st.binary(max_size=3))
    file.write_bytes(whole[:at] + scrap + whole[at + data.draw(st.integers(0, 6)) :])
    try:
        assert isinstance(load(source), Instance)
    except InputError as error:
        assert all(fault.file.startswith(str(source)) for fault in error.faults)
    finally:
        file.write_bytes(whole)
