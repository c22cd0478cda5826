import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

from overhaul.benchmarks.identity import code_version
from overhaul.cli import main

PLUGIN = Path(__file__).parents[2] / "examples" / "plugin"


def test_the_installed_example_appears_in_the_table(tmp_path, monkeypatch, capsys):
    source, site = shutil.copytree(PLUGIN, tmp_path / "plugin"), tmp_path / "site"
    install = ["install", "--no-index", "--no-build-isolation", "--target", site, source]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)

    arguments = ["-o", str(tmp_path), "--jobs", "2", "--plots", "none", "--time-limit", "120"]
    assert main(["bench", str(source / "suite.yaml"), *arguments]) == 0
    ours, exact = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert (ours["formulation"], ours["status"]) == ("gms/best-fit", "feasible")
    assert float(ours["objective"]) >= float(exact["bound"])
    assert "gms/best-fit" in capsys.readouterr().out

    assert code_version("gms/best-fit", "builtin") == ours["code_version"]
    with (site / "overhaul_best_fit.py").open("a") as module:
        module.write("# edited\n")
    assert code_version("gms/best-fit", "builtin") != ours["code_version"]
