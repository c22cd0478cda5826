"""The plot of Kaplan-Meier curves."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from overhaul.models.lifetime import HOURS_PER_YEAR, law_of
from overhaul.models.lifetime.fitting import Study
from overhaul.reports.images import save_figure
from overhaul.reports.style import dress, finish, new_figure, plain


def survival_figure(study: Study, law: str | None = None) -> Figure:
    """Each group's curve with its band. Without groups or covariates, the fitted law too."""
    figure = new_figure(4.5, 7)
    axes = dress(figure.subplots())
    lines, labels = [], []
    for index, curve in enumerate(study.curves[1:] or study.curves):
        ages = [curve.from_years, *(step.age_years for step in curve.steps), curve.to_years]
        rows = [(1.0, 1.0, 1.0), *((s.survival, s.lower, s.upper) for s in curve.steps)]
        survival, lower, upper = np.array([*rows, rows[-1]], dtype=float).T
        style = "-" if index < 10 else ":"  # the colours repeat after ten
        (line,) = axes.step(ages, survival, where="post", linestyle=style)
        # Each step is drawn as two points, so that the last one with limits keeps its width.
        band = np.repeat(ages, 2)[1:-1], np.repeat(lower[:-1], 2), np.repeat(upper[:-1], 2)
        axes.fill_between(*band, color=line.get_color(), alpha=0.18, linewidth=0)
        lines.append(line)
        name = "Kaplan-Meier" if curve.group is None else curve.group
        labels.append(plain(name, 60))
    if len(study.curves) == 1 and not study.records.covariates:
        years = np.linspace(study.curves[0].from_years, study.curves[0].to_years, 300)
        reached = law_of(study.lifetime(law)).cumulative_hazard(years * HOURS_PER_YEAR)
        lines += axes.plot(years, np.exp(reached[0] - reached), "k--", linewidth=1)
        labels.append(law or study.fits[0].law)
    axes.legend(lines, labels, loc="lower left")
    title = f"Survival, with {100 * study.confidence:g}% pointwise limits"
    axes.set(xlabel="Age (years)", ylabel="Share surviving", ylim=(0, 1.02), title=title)
    return finish(figure)


def save_survival_plot(study: Study, path: str | Path, law: str | None = None) -> None:
    save_figure(survival_figure(study, law), path)
