"""The spelling of dates and times."""

import re
from datetime import date, datetime, timedelta, timezone
from typing import NamedTuple

from overhaul.instances.series.options import DateOrder

_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1},
    **{"CET": 1, "CEST": 2, "EET": 2, "EEST": 3},
    **{"AST": -4, "ADT": -3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6},
    **{"PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAY = re.compile(
    r"(?:(?P<iso>\d{4}-W\d\d(?:-\d)?|\d{8})"
    r"|(?P<a>\d{1,4}|[a-z]{3,9})[-./ ]+(?P<b>\d\d?|[a-z]{3,9})[-./, ]+(?P<c>\d{4}|\d\d?)"
    r"|(?P<month>\d{4}-\d\d)$)(?![\d:])[T, ]*",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(?P<h>\d\d?)(?:[:.]?(?P<m>\d\d)(?:[:.]?(?P<s>\d\d)(?P<part>[.,]\d+)?)?)? ?(?P<half>[AP]M)?"
    r" ?\(?(?P<zone>[A-Z]{1,4})?(?:(?P<sign>[-+])(?P<oh>\d\d):?(?P<om>\d\d)?)?\)?",
    re.IGNORECASE,
)
_RANGE = re.compile(r" - | ?\u2013 ?")
_TIGHT_RANGE = re.compile(r"\d\d?(:\d\d)?-\d\d?(:\d\d)?")


class Stamp(NamedTuple):
    """The time of a row. `end` is the clock reading at which it ends, where the file gives one."""

    start: datetime
    end: datetime | None = None


def is_date(text: str) -> bool:
    return bool(_DAY.match(" ".join(text.split())))


def is_time_of_day(text: str) -> bool:
    parts = _halves(text)
    return (":" in text or len(parts) == 2) and all(map(_CLOCK.fullmatch, parts))


def depends_on_order(text: str) -> bool:
    """Whether the day and month could be swapped. Dates with dots always have the day first."""
    return bool(re.match(r"\d\d?[-/ ]\d\d?[-/ ]", text))


def parse_stamp(text: str, time_of_day: str, zone: str, order: DateOrder) -> Stamp:
    """A time or a range, whose time of day and zone may have their own cells. Raises ValueError."""
    parts = _halves(text)
    day, clock = _split_day(parts[0], order)
    clocks = _halves(time_of_day) if time_of_day else [clock]
    start = _at(day, clocks[0], zone)
    if len(parts) == 2 and is_date(parts[1]):
        end = _at(*_split_day(parts[1], order), "")
        # A range of bare dates may or may not count its last day: the next row tells.
        return Stamp(start, end.replace(tzinfo=None) if clock else None)
    if closing := parts[1:] or clocks[1:]:
        end = _at(day, closing[0], "").replace(tzinfo=None)
        return Stamp(start, end + timedelta(days=end < start.replace(tzinfo=None)))
    return Stamp(start)


def _halves(text: str) -> list[str]:
    text = " ".join(text.split())
    return text.split("-") if _TIGHT_RANGE.fullmatch(text) else _RANGE.split(text, maxsplit=1)


def _split_day(text: str, order: DateOrder) -> tuple[datetime, str]:
    found = _DAY.match(text)
    if not found:
        raise ValueError(text)
    rest = text[found.end() :]
    if not found["a"]:
        whole = date.fromisoformat(found["iso"] or found["month"] + "-01")
        return datetime(whole.year, whole.month, whole.day), rest
    a, b, c = found["a"], found["b"], found["c"]
    if a.isdigit() and len(a) == 4:
        year, month, day = a, b, c
    elif a.isalpha() or (order == "month-first" and b.isdigit()):
        month, day, year = a, b, c
    else:
        day, month, year = a, b, c
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
    return datetime(century + int(year), number, int(day)), rest


def _at(day: datetime, clock: str, zone: str) -> datetime:
    if not clock:
        return day
    found = _CLOCK.fullmatch(clock)
    if not found:
        raise ValueError(clock)
    hour, minute, second = int(found["h"]), int(found["m"] or 0), int(found["s"] or 0)
    if (hour, minute, second) > (12 if found["half"] else 24, 59 if found["half"] else 0, 59):
        raise ValueError(clock)
    if minute > 59 or second > 59:
        raise ValueError(clock)
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].upper() == "PM")
    second += round(float((found["part"] or "0").replace(",", ".")))
    moment = day + timedelta(seconds=3600 * hour + 60 * minute + second)
    if found["sign"]:
        offset = timedelta(hours=int(found["oh"]), minutes=int(found["om"] or 0))
        return moment.replace(tzinfo=timezone(-offset if found["sign"] == "-" else offset))
    if zone := (found["zone"] or zone).upper():
        if zone not in _ZONE_HOURS:
            raise ValueError(zone)
        return moment.replace(tzinfo=timezone(timedelta(hours=_ZONE_HOURS[zone])))
    return moment
