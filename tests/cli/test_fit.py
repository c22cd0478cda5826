import json
import textwrap

import numpy as np
import pytest

import overhaul
from overhaul.cli import main
from overhaul.instances.lifetimes import read_lifetimes
from overhaul.models.lifetime import law_of


@pytest.fixture
def lives(tmp_path):
    rng = np.random.default_rng(3)
    load, site = rng.uniform(60, 100, 150), rng.integers(0, 2, 150)
    life = 3e5 * (rng.exponential(size=150) / np.exp(0.03 * (load - 80) + site)) ** (1 / 3)
    rows = [
        (min(t, 3e5), t < 3e5, x, ["$\\a$", "b: c"][s])
        for t, x, s in zip(life, load, site, strict=True)
    ]
    path = tmp_path / "lives.csv"
    path.write_text("Age (h),failed,load,site\n" + "\n".join(",".join(map(str, r)) for r in rows))
    return path, rows


@pytest.mark.parametrize("law", ["exponential", "weibull", "gamma", "gompertz"])
def test_the_pasted_block_has_the_reported_likelihood(lives, law, capsys, tmp_path):
    path, rows = lives
    command = ["fit", str(path), "--covariate", "load", "--covariate", "site", "--law", law]
    assert main(command) == 0
    block = capsys.readouterr().out.partition("# Paste")[2].partition("\n")[2]
    case = tmp_path / "case.yaml"
    head = "name: x\nunits:\n- name: G\n  components:\n  - name: stator\n"
    case.write_text(head + textwrap.indent(block, "    "))
    spec = overhaul.load(case).units[0].components[0].lifetime
    total = 0
    for hours, failed, load, site in rows:
        pairs = zip(spec.covariates, (load, site == "b: c"), strict=True)
        own = [each.model_copy(update={"value": value}) for each, value in pairs]
        fitted = law_of(spec.model_copy(update={"covariates": own}))
        total += failed * np.log(8760 * fitted.hazard(hours)) - fitted.cumulative_hazard(hours)
    assert main([*command, "--json"]) == 0
    (fit,) = (fit for fit in json.loads(capsys.readouterr().out)["fits"] if fit["law"] == law)
    assert total == pytest.approx(fit["log_likelihood"], abs=1e-5)


def test_plot_keeps_labels_as_text(lives, tmp_path):
    plot = tmp_path / "curves.svg"
    assert main(["fit", str(lives[0]), "--group", "site", "--plot", str(plot)]) == 0
    assert "$\\a$" in plot.read_text()


@pytest.mark.parametrize(
    "text",
    [
        "age_years,failed,entry_years\n1.5,1,\n2,0,1\n",
        "Stators\n\nAge (years);Censored;Entry (months)\n1,5;no;0\n2;yes;12\n",
        "hours\tStatus\tentry\n13140\tFailed\t0\n17520\tIn service\t8760\n",
    ],
)
def test_tables_as_people_save_them(text, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    records = read_lifetimes(tmp_path / "t.csv")
    assert records.age_years.tolist() == [1.5, 2]
    assert records.failed.tolist() == [True, False]
    assert records.entry_years.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("age,status\n1,1\n2,2\n", "line 3: column 'status': found '2'"),
        ("age,broke\n1,1\n2,0\n", "--failed or --censored"),
        ("age,failed,entry\n1,1,4\n", "before its entry"),
        ("age,failed\n3,1\n,1\n", "line 3: column 'age': has no value"),
        ("age,time,failed\n1,1,1\n", "choose with --age"),
        ("Age (1000 h),failed\n1,1\n", "expected plain hours"),
        ("age,failed\n1,0\n", "ends in a failure"),
    ],
)
def test_bad_tables(text, words, tmp_path, capsys):
    (tmp_path / "t.csv").write_text(text)
    assert main(["fit", str(tmp_path / "t.csv")]) == 2
    assert words in capsys.readouterr().err


def test_spellings_of_a_label_are_one_level(tmp_path):
    (tmp_path / "t.csv").write_text("age,failed,site\n1,1e+00,Wet\n2,0.0,wet.\n3,1,dry\n")
    records = read_lifetimes(tmp_path / "t.csv", covariates=["site"])
    assert records.covariates["site=Wet"].tolist() == [1, 1, 0]
    assert records.failed.tolist() == [True, False, True]


def test_the_block_spells_labels_as_the_table_does(lives, capsys):
    path = lives[0]
    path.write_text(path.read_text().replace("b: c", "våt"), encoding="utf-8")
    assert main(["fit", str(path), "--covariate", "site"]) == 0
    assert "site=våt" in capsys.readouterr().out.partition("# Paste")[2]
