"""The pictures and tables of condition-based plans: `cbom` and `control-limit`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from overhaul.reports import style
from overhaul.reports.content import Part, Picture, Subject, Table, first_of, in_words
from overhaul.reports.style import BLUE, GREEN, INK, ORANGE, RED, SKY
from overhaul.reports.timeline import Timeline

_MAX_UNITS = 6
_THRESHOLDS = (("preventive", RED), ("opportunistic", ORANGE))


def cbom_parts(subject: Subject) -> Iterator[Part]:
    if not (units := subject.result.details.get("units")):
        return
    time, stops = Timeline(subject.instance.need_horizon()), subject.result.decisions["stops"]
    caption = (
        "The failure probability climbs until a stop renews the unit. A stop is due between the "
        "alert level and the upper limit, and is cheapest when little is produced."
    )
    caption += time.bin_note("mean production and price") + first_of(
        _MAX_UNITS, len(units), "units"
    )
    yield Picture("stops", "Stops", caption, partial(_stops, subject, time))
    rows = [
        (name, period, time.date(period), each["stop_hours"], reached)
        for name, each in units.items()
        for period, reached in zip(stops[name], each["stop_failure_probability"], strict=True)
    ]
    columns = ("Unit", time.noun.capitalize(), "From", "Hours", "Failure probability reached")
    yield Table("Schedule", columns, rows)


def _stops(subject: Subject, time: Timeline) -> Figure:
    instance, result = subject.instance, subject.result
    units = list(result.details["units"].items())[:_MAX_UNITS]
    production = {unit.name: unit.production_mw for unit in instance.units}
    figure, grid = style.stacked(*[1.7, 1.0] * len(units), 1.0)
    for (name, each), risk, power in zip(units, grid[::2], grid[1::2], strict=False):
        stops = result.decisions["stops"][name]
        style.heading(risk, f"{style.plain(name, 28)}: failure probability", 60)
        risk.plot(*_sawtooth(each, stops, time), color=BLUE, linewidth=1.3)
        risk.axhline(each["alert_level"], color=ORANGE, linestyle="--", label="Alert level")
        risk.axhline(each["upper_limit"], color=RED, linestyle="--", label="Upper limit")
        at = [time.edges[stop - 1] for stop in stops]
        if stops:
            reached = each["stop_failure_probability"]
            risk.plot(at, reached, "o", color=INK, markersize=4, label="Stop")
        risk.set_ylim(bottom=0)
        style.key(risk)
        style.heading(power, "Planned production (MW)")
        time.area(power, production[name] or 0.0, color=SKY)
        power.vlines(at, 0, 1, transform=power.get_xaxis_transform(), color=INK, linewidth=0.7)
    style.heading(grid[-1], "Price per MWh")
    time.line(grid[-1], instance.market.price_per_mwh if instance.market else 0.0, color=INK)
    time.label(grid[-1])
    return figure


def _sawtooth(unit: dict[str, Any], stops: list[int], time: Timeline) -> Any:
    """The result keeps the highest risk of each bin, which says nothing of what follows a stop."""
    width = unit["periods_per_point"]
    ends = np.append(np.arange(width, time.periods, width), time.periods)
    cut = {(stop - 1) // width for stop in stops}
    binned = enumerate(zip(time.edges[ends], unit["failure_probability"], strict=True))
    points = [point for k, point in binned if k not in cut]
    for stop, reached in zip(stops, unit["stop_failure_probability"], strict=True):
        begin, end = time.span(stop, stop - 1 + round(unit["stop_hours"] / time.hours[0]))
        points += [(begin, reached), (begin, 0.0), (end, 0.0)]
    return np.array(sorted(points, key=lambda point: point[0])).T


def control_limit_parts(subject: Subject) -> Iterator[Part]:
    plan, details = subject.result.decisions, subject.result.details
    if "outage_probability" not in details:
        return
    time = Timeline(subject.instance.need_horizon())
    if "threshold_per_day" in details:
        caption = (
            "A component whose risk passes the preventive threshold stops the unit. During a stop, "
            "those above the opportunistic threshold are renewed too. Means over the scenarios."
        )
        yield Picture("thresholds", "Thresholds", caption, partial(_thresholds, details, time))
    caption = "The renewals to expect at each inspection, and what stopping the unit then costs."
    yield Picture("renewals", "Renewals", caption, partial(_renewals, details, time))
    rows = [
        (name, action.replace("_", " "), details["risk_today_per_day"][name])
        for name, action in plan["now"].items()
    ]
    yield Table(
        "What to do today",
        ("Component", "Action", "Risk a day (extra cost of failure x hazard)"),
        rows,
    )
    if "thresholds" in plan:
        policy = [(in_words(name), value) for name, value in plan["thresholds"].items()]
        yield Table("Policy", ("Threshold", "Value"), policy)


def _thresholds(details: dict[str, Any], time: Timeline) -> Figure:
    inflow, levels = np.array(details["inflow_m3s"]), details["threshold_per_day"]
    if not inflow.any():
        figure, (axes,) = style.stacked(2.4)
        _thresholds_over_time(axes, levels, time)
        time.label(axes)
        return figure
    figure = style.new_figure(4.4)
    grid = figure.add_gridspec(2, 2, width_ratios=(2, 1), height_ratios=(3, 2))
    above, below, against = (
        style.dress(figure.add_subplot(place)) for place in (grid[0, 0], grid[1, 0], grid[:, 1])
    )
    _thresholds_over_time(above, levels, time)
    order = np.argsort(inflow)
    for name, colour in _THRESHOLDS:
        values = np.array(levels[name])
        against.plot(inflow[order], values[order], "o-", color=colour, markersize=3)
    time.area(below, inflow, color=SKY)
    style.heading(below, "Inflow (m³/s)")
    style.heading(against, "Threshold against inflow")
    against.set_xlabel("Inflow (m³/s)")
    against.xaxis.set_major_formatter(style.tick_text)
    against.set_ylim(above.get_ylim())
    for axes in (above, below):
        time.label(axes, ticks=8)
    above.set_xlabel("")
    return figure


def _thresholds_over_time(axes: Axes, levels: dict[str, list[float]], time: Timeline) -> None:
    for name, colour in _THRESHOLDS:
        time.line(axes, np.array(levels[name]), color=colour, label=name.capitalize())
    style.heading(axes, "Threshold (risk a day)")
    axes.set_ylim(0, 1.08 * max(levels["preventive"]) or 1)
    style.key(axes)


def _renewals(details: dict[str, Any], time: Timeline) -> Figure:
    figure, (renewals, cost) = style.stacked(2.0, 1.1)
    total = np.zeros(time.periods)
    events = details["event_probability"].items()
    for (action, parts), colour in zip(events, (RED, BLUE, GREEN), strict=True):
        floor, total = time.binned(total), total + np.sum(list(parts.values()), 0)[: time.periods]
        time.area(renewals, total, baseline=floor, color=colour, alpha=0.8, label=in_words(action))
    style.heading(renewals, "Expected renewals")
    style.key(renewals)
    style.heading(cost, "Cost of an outage")
    time.area(cost, details["outage_cost"], color=SKY)
    time.label(cost)
    return figure
