import copy
import json
import pickle

import pytest

from overhaul import InputError, Result, load
from overhaul.instances.documents import read_document
from overhaul.instances.loading import load_plan, load_result

SMALL = """\
horizon: {periods: 3, step_hours: 168}
units:
  - {name: G1, capacity_mw: 200}
tasks:
  - name: A
    unit: G1
    duration: 2
"""


@pytest.fixture
def write(tmp_path):
    def write(text, name="case.yaml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def faults_of(source, reader=load):
    with pytest.raises(InputError) as caught:
        reader(source)
    return caught.value.faults


def test_every_kind_of_source_gives_the_same_instance(write):
    path = write(SMALL)
    data = read_document(path).data
    instance = load(path)
    assert instance.tasks[0].duration == 2
    assert load(instance) is instance
    assert load(str(path)) == load(data) == instance
    assert load(write(json.dumps(data, indent="\t"), "case.json")) == instance


@pytest.mark.parametrize(
    ("new", "line", "field", "message"),
    [
        ("duration: 0", 7, "duration", "got 0; expected at least 1"),
        ("duration: 1.5", 7, "duration", "got 1.5; expected a whole number"),
        ("duration: true", 7, "duration", "got true; expected a number"),
        ("duration:", 7, "duration", "got nothing; expected a whole number"),
        ("duraton: 2", 7, "duraton", "unknown field 'duraton'; did you mean 'duration'?"),
        ("cost: 1", 5, "duration", "missing; expected a value"),
        ("duration: 2\n    cost: [1, x, 3]", 8, "cost[1]", "got 'x'; expected a number"),
        ("duration: 2\n    uses: {c: -1}", 8, "uses.c", "got -1; expected at least 0"),
        ("duration: 2\n    uses: {c: 1}", 8, "uses", "unknown resource 'c'; there are none"),
    ],
)
def test_one_fault_gives_one_message_with_its_place(write, new, line, field, message):
    path = write(SMALL.replace("duration: 2", new))
    (fault,) = faults_of(path)
    assert str(fault) == f"{path}, line {line}: tasks[0].{field} (task 'A'): {message}"


def test_json_faults_have_lines(write):
    (fault,) = faults_of(write('{"units": [\n{"name": "a\\"]"},\n{"name": []}]}', "case.json"))
    assert (fault.line, fault.field) == (3, "units[1].name")


@pytest.mark.parametrize("name", ["NO", "on", "1", "007", "1.10", "1e3", "0x1F", "12:30", "+1"])
def test_names_keep_their_spelling(write, name):
    rest = f"    uses: {{{name}: 1}}\nresources: [{{name: {name}, capacity: 1}}]"
    instance = load(write(SMALL.replace("G1", name) + rest))
    assert instance.units[0].name == instance.tasks[0].unit == name
    assert instance.tasks[0].uses == {name: 1}


def test_numbers_follow_yaml_1_2(write):
    instance = load(write(SMALL.replace("200", "1e3").replace("periods: 3", "periods: 010")))
    assert (instance.units[0].capacity_mw, instance.horizon.periods) == (1000, 10)
    assert b"documents" not in pickle.dumps(instance)  # plain numbers, not the reader's


def test_anchors_and_merges(write):
    instance = load(write("units:\n- &u {name: a, capacity_mw: 5}\n- {<<: *u, name: b}"))
    assert [(unit.name, unit.capacity_mw) for unit in instance.units] == [("a", 5), ("b", 5)]


DOUBLING = "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))


@pytest.mark.parametrize(
    ("text", "suffix", "words"),
    [
        ("name: a\nname: b", "yaml", "already on line 1"),
        ('{"name": "a",\n"name": "b"}', "json", "already on line 1"),
        ("economics: {interest_rate: .nan}", "yaml", "finite"),
        ('{"economics": {"interest_rate": NaN}}', "json", "finite"),
        ('{"economics": {"interest_rate": 1e999}}', "json", "finite"),
        ("a: " + "[" * 500 + "]" * 500, "yaml", "50 levels"),
        ("[" * 5000 + "]" * 5000, "json", "50 levels"),
        (DOUBLING, "yaml", "aliases expand"),
        ("a: &a [*a]", "yaml", "complete &a"),
        ("name: !!python/name:id", "yaml", "tag"),
        ("name: a\n---\nname: b", "yaml", "second document"),
        ("units:\n\t- a", "yaml", "not tabs"),
        ('{"name": "a",}', "json", "not valid JSON"),
        ("", "yaml", "got nothing; expected an instance"),
        ("schema_version: 2\nnovelty: 1", "yaml", "upgrade overhaul"),
        ("units: [{name: true}]", "yaml", "in quotes"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_documents(write, text, suffix, words):
    path = write(text, f"case.{suffix}")
    (fault,) = faults_of(path)
    assert words in fault.message
    assert fault.file == str(path)


def test_unicode_is_read_and_code_pages_are_refused(tmp_path):
    path, text = tmp_path / "case.yaml", "synthetic: true\r\nname: Røldal\r\n"
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-32"):
        path.write_bytes(text.encode(encoding))
        assert load(path).name == "Røldal"
    path.write_bytes(text.encode("cp1252"))
    assert str(faults_of(path)[0]).endswith("2: got the byte 0xf8; expected a file saved as UTF-8")


def test_unknown_sources():
    assert "did you mean 'gms-21'" in faults_of("gms21")[0].message
    assert "no such file" in faults_of("absent.yaml")[0].message
    assert "expected an instance's name" in faults_of(None)[0].message


def test_series_files_are_relative_to_the_instance(write):
    write("peak,cost\n10,1\n20,2\n30,3\n", "data.csv")
    rest = """\
    cost: {file: data.csv, column: cost}
demand: {peak_mw: {file: data.csv, column: peak}}
outage_limits: [{max_units_out: {file: data.csv, column: cost}}]
"""
    instance = load(write(SMALL + rest))
    assert instance.demand.peak_mw == (10, 20, 30)
    assert instance.tasks[0].cost == instance.outage_limits[0].max_units_out == (1, 2, 3)


def test_a_dict_is_never_changed(write):
    ref = {"file": str(write("load\n1\n2\n", "load.csv"))}
    data = {"horizon": {"periods": 1, "step_hours": 2}, "demand": {"hourly_mw": ref}}
    before = copy.deepcopy(data)
    assert load(data).demand.hourly_mw == (1, 2)
    assert data == before


def test_a_bad_series_is_one_fault_among_the_others(write):
    series, other = faults_of(write(SMALL + "    cost: {file: absent.csv}\ncolour: red"))
    assert (series.line, series.field) == (8, "tasks[0].cost (task 'A')")
    assert "absent.csv" in series.message
    assert other.field == "colour"


def test_plans_and_results(write):
    plan = {"starts": {"007": 2}}
    result = Result(instance="x", problem="gms", status="feasible", decisions=plan, gap=1e-7)
    saved = write(json.dumps(result.to_dict()), "result.json")
    assert load_result(saved) == result
    assert load_plan(saved) == load_plan(write("starts: {007: 2}")) == plan
    empty = write("status: infeasible\ndecisions: {}")
    assert "holds no plan" in faults_of(empty, load_plan)[0].message
