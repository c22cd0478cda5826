import json

from overhaul.cli import main


def test_summary_as_json_and_as_text(tmp_path, capsys):
    path = tmp_path / "prices.csv"
    path.write_text("date;NO1;NO2\n01.02.2027;1;2,5\n02.02.2027;1;3,5\n")
    assert main(["series", str(path), "--column", "NO2", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["count"], summary["step_hours"], summary["mean"]) == (2, 24, 3)
    assert (summary["start"], summary["end"]) == ("2027-02-01T00:00:00", "2027-02-03T00:00:00")
    assert main(["series", str(path), "--column", "NO2"]) == 0
    assert "step_hours  24\n" in capsys.readouterr().out
    assert main(["series", str(path)]) == 2
    assert "'NO1', 'NO2'" in capsys.readouterr().err
