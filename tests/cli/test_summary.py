from overhaul.cli.summary import summarise
from overhaul.models.result import Result


def test_long_series_are_summarised_and_short_ones_listed():
    units = {"G": {"long": [0.0] * 140 + [12.0] * 140, "flat": [2.0] * 9, "short": [1.0, 2.5]}}
    text = summarise(Result(instance="i", problem="p", status="feasible", decisions={"u": units}))
    rows = [" ".join(line.split()) for line in text.splitlines()]
    assert f"G long 0 6 12 12 140/280 {'_' * 14}{'#' * 14}" in rows
    assert "G flat 2 2 2 2 9/9" in rows
    assert "G short [1, 2.5]" in rows
