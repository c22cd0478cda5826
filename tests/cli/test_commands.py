import io
import json
import os
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest

from overhaul import Progress, Result, __version__, load
from overhaul.cli import main
from overhaul.cli.progress import live_progress
from overhaul.cli.summary import summarise

SOLVE = "solve instance.yaml -f gms/time-indexed"


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs a command in a folder that holds the starter instance."""

    def run(command):
        status = main(command.split())
        return status, *capfd.readouterr()

    monkeypatch.chdir(tmp_path)
    run("init")
    return run


def test_the_starter_solves_and_its_plan_evaluates_the_same(cli):
    status, out, _ = cli(f"{SOLVE} -o plan.json --json")
    result = json.loads(out)
    assert (status, result["status"]) == (0, "optimal")
    assert json.loads(Path("plan.json").read_text()) == result
    jsonschema.validate(result, json.loads(cli("schema result")[1]))
    status, out, _ = cli("evaluate instance.yaml -p gms --plan plan.json")
    assert status == 0
    assert f"{result['objective']:,.0f} (minimize)" in out
    assert cli(f"{SOLVE} --start plan.json")[0] == 0


@pytest.mark.parametrize("objective", ["reserve_squares", "min_reserve", "cost"])
def test_the_small_case_serves_every_objective(cli, objective):
    status, out, _ = cli(f"solve gms-small -f gms/time-indexed --set objective={objective}")
    assert status == 0
    assert "optimal" in out


def test_a_plan_with_violations_exits_1(cli):
    Path("plan.yaml").write_text("starts: {A: 1, B: 1, C: 5}")
    status, out, _ = cli("evaluate instance.yaml -p gms --plan plan.yaml")
    assert status == 1
    assert "Violations" in out
    assert "crew" in out


def test_faults_found_after_loading_name_their_file_or_flag(cli):
    Path("plan.yaml").write_text("starts: {A: soon, B: 1, C: 5}")
    Path("bare.yaml").write_text("name: bare")
    assert "plan.yaml: decisions" in cli("evaluate instance.yaml -p gms --plan plan.yaml")[2]
    assert "bare.yaml: horizon: missing" in cli("evaluate bare.yaml -p gms")[2]
    assert "--set objective: got 'x'" in cli("evaluate instance.yaml -p gms --set objective=x")[2]


def test_check_tells_ready_incomplete_and_infeasible_apart(cli):
    text = Path("instance.yaml").read_text()
    Path("short.yaml").write_text(text.replace("capacity: 15", "capacity: 9"))
    Path("bare.yaml").write_text("name: bare")
    for name, status, verdict in (
        ("instance", 0, "ready"),
        ("bare", 0, "incomplete"),
        ("short", 1, "infeasible"),
    ):
        found, out, _ = cli(f"check {name}.yaml --json")
        assert (found, json.loads(out)["problems"]["gms"]["status"]) == (status, verdict)


def test_standard_input(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"name: x\nunit: []")))
    status, _, err = cli("check -")
    assert status == 2
    assert "<stdin>, line 2: unit" in err


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("slove", "did you mean 'solve'"),
        ("solve instance.yaml", "--formulation"),
        ("solve absent.yaml -f gms", "no such file"),
        (f"{SOLVE} --set objective", "KEY=VALUE"),
        (f"{SOLVE} --set objectiv=cost", "did you mean 'objective'"),
        (f"{SOLVE} --time-limit soon", "soon"),
        (f"{SOLVE} -o absent/plan.json", "there is no folder"),
        (f"{SOLVE} -o instance.yaml", "the instance itself"),
    ],
)
def test_bad_input_exits_2_as_text_and_as_json(cli, command, words):
    status, out, err = cli(command)
    assert (status, out) == (2, "")
    assert words in err
    status, out, _ = cli(f"{command} --json")
    report = json.loads(out)
    assert (status, report["status"]) == (2, "error")
    assert set(report["errors"][0]) == {"file", "line", "cell", "field", "message"}


def test_init_overwrites_only_by_force(cli):
    assert cli("init --from gms-21")[0] == 2
    assert load("instance.yaml").name == "starter"
    assert cli("init --from gms-21 --force")[0] == 0
    assert load("instance.yaml") == load("gms-21")


@pytest.mark.parametrize(("suffix", "marker"), [("lp", "start(A,3)"), ("mps", "ENDATA")])
def test_export(cli, suffix, marker):
    assert cli(f"export instance.yaml -f gms/time-indexed -o model.{suffix}")[0] == 0
    assert marker in Path(f"model.{suffix}").read_text()


def test_list(cli):
    assert all(word in cli("list")[1] for word in ("gms-21", "gms/time-indexed", "highs"))
    assert "--set objective=" in cli("list formulations")[1]
    assert set(json.loads(cli("list --json")[1])) == {"instances", "formulations", "solvers"}


def test_names_are_shown_not_interpreted():
    name = "[bold]\x1b[2J\nÅ"
    text = summarise(
        Result(instance=name, problem="p", status="feasible", decisions={"starts": {name: 1}})
    )
    assert text.count("[bold]\\x1b[2J\\nÅ") == 2


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_progress_ticks_without_reports():
    screen, device = os.openpty()
    with os.fdopen(device, "w") as terminal, live_progress(terminal) as report:
        assert b" s" in os.read(screen, 200)
        report(Progress(1.0, 2000.0, 1000.0, "search"))
        while b"search" not in (line := os.read(screen, 2000)):
            pass
    os.close(screen)
    assert b"objective 2,000  bound 1,000  gap 50.000%" in line


def test_start_up_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "overhaul", "--version"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout == f"overhaul {__version__}\n"
    assert not any(name in done.stderr for name in ("numpy", "pydantic", "pyomo"))


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "overhaul", "init", "-"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
