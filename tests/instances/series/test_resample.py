from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from overhaul.errors import InputError
from overhaul.instances.series import resolve_series
from overhaul.models.schema.horizon import Horizon

DAYS = "date,v\n2027-03-27,1\n2027-03-28,2\n2027-03-29,3\n"
OSLO = "Europe/Oslo"


@pytest.fixture
def resolve(tmp_path):
    def resolve(text, periods, step_hours, *, step="period", ref=None, **horizon):
        (tmp_path / "s.csv").write_text(text)
        horizon = Horizon(periods=periods, step_hours=step_hours, **horizon)
        return resolve_series({"file": "s.csv", **(ref or {})}, tmp_path, horizon, step)

    return resolve


@pytest.mark.parametrize("seed", range(10))
def test_means_agree_with_a_count_minute_by_minute(resolve, seed):
    rng = np.random.default_rng(seed)
    row_minutes, offset = int(rng.choice([15, 60, 180])), int(rng.integers(100))
    values, lengths = rng.normal(size=120), rng.integers(1, 200, size=8)
    first = datetime(2027, 1, 1)
    rows = (f"{first + timedelta(minutes=row_minutes * i)},{v}\n" for i, v in enumerate(values))
    start = first + timedelta(minutes=offset)
    means = resolve("time,v\n" + "".join(rows), 8, list(lengths / 60), start=start)
    pieces = np.split(np.repeat(values, row_minutes)[offset:], np.cumsum(lengths))[:-1]
    assert means == pytest.approx([piece.mean() for piece in pieces], abs=1e-9)


def test_zones_are_matched_by_the_instant_and_else_by_the_clock(resolve):
    instants = [datetime(2027, 3, 27, 23, tzinfo=UTC) + timedelta(hours=i) for i in range(6)]
    utc = "time,v\n" + "".join(f"{t},{i}\n" for i, t in enumerate(instants))
    local = "time,v\n" + "".join(
        f"{t.astimezone(ZoneInfo(OSLO)):%Y-%m-%d %H:%M},{i}\n" for i, t in enumerate(instants)
    )
    start = datetime(2027, 3, 28, 3)
    assert resolve(utc, 2, 1, start=start, time_zone=OSLO) == [2, 3]
    assert resolve(local, 2, 1, start=start, time_zone=OSLO) == [2, 3]
    assert resolve(local, 2, 1, start=start) == [2, 3]
    assert resolve(utc, 2, 1, start=start) == [4, 5]


def test_daily_values_follow_the_calendar_through_a_clock_change(resolve):
    spring = {"start": datetime(2027, 3, 27), "time_zone": OSLO}
    assert resolve(DAYS, 3, 24, **spring) == [1, 2, 3]
    assert resolve(DAYS, 3, [24, 23, 24], **spring) == [1, 2, 3]
    assert resolve(DAYS, 1, 71, step="hour", **spring) == [1] * 24 + [2] * 23 + [3] * 24


def test_another_stretch_and_a_scale(resolve):
    assert resolve(DAYS, 2, 24) == [1, 2]
    for start in (date(2027, 3, 28), "2027-03-28", 2):
        ref = {"start": start, "scale": 10}
        assert resolve(DAYS, 2, 24, start=datetime(2040, 1, 1), ref=ref) == [20, 30]


def test_files_without_times(resolve):
    assert resolve("v\n1\n2\n3\n", 3, [1, 5, 2]) == [1, 2, 3]
    assert resolve("v\n1\n2\n3\n4\n", 2, 7, ref={"start": 2}) == [2, 3]
    assert resolve("v\n1\n2\n3\n4\n", 2, 2, step="hour") == [1, 2, 3, 4]
    assert resolve("v\n1\n2\n", 4, 1, ref={"step_hours": 2}) == [1, 1, 2, 2]
    assert resolve("hour,v\n1,1\n2,2\n3,3\n4,4\n5,5\n", 2, 2) == [1.5, 3.5]


@pytest.mark.parametrize(
    ("text", "ref", "message"),
    [
        (DAYS, {"start": "2027-03-28"}, "covers 2027-03-27.*needs 72 h from 2027-03-28"),
        (DAYS, {"start": "2027-03-26"}, "covers 2027-03-27"),
        (DAYS, {"start": 2027}, "expected a row from 1 to 3"),
        (DAYS, {"colum": "v"}, "did you mean 'column'"),
        (DAYS, {"time_zone": "Oslo"}, "time_zone: found 'Oslo'; expected an IANA"),
        (DAYS, {"step_hours": 1}, "step_hours differs"),
        ("v\n1\n2\n3\n4\n", {}, "has 4 values and no times; expected 3"),
        ("hour,v\n1,1\n2,2\n3,3\n", {}, "cover 3 h; the horizon needs 72 h"),
        ("v\n1\n2\n3\n", {"start": "2027-01-01"}, "no dates"),
    ],
)
def test_faults(resolve, text, ref, message):
    with pytest.raises(InputError, match=message):
        resolve(text, 3, 24, ref=ref)
