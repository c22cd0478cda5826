import numpy as np
import pytest
from pydantic import ValidationError
from scipy import integrate, optimize, stats

from overhaul import InputError
from overhaul.models.lifetime import law_of
from overhaul.models.schema.lifetime import Lifetime

YEAR = 8760
C2 = {"law": "gompertz-makeham", "rate_per_hour": 6.1723e-7, "growth_per_hour": 4.811e-6}
KNOWN = [
    ({"law": "exponential", "rate_per_year": 0.1}, stats.expon(scale=10 * YEAR)),
    ({"law": "exponential", "scale_days": 10}, stats.expon(scale=240)),
    (C2, stats.gompertz(6.1723e-7 / 4.811e-6, scale=1 / 4.811e-6)),
    *(
        ({"law": law, "shape": shape, "scale_years": 8}, family(shape, scale=8 * YEAR))
        for law, family in (("weibull", stats.weibull_min), ("gamma", stats.gamma))
        for shape in (0.2, 1, 3.5, 60)
    ),
]
TABLE = {"law": "empirical", "ages_years": [2, 10, 20, 30], "survival": [1, 0.8, 0.8, 0.2]}
SPECS = [spec for spec, _ in KNOWN] + [C2 | {"background_per_year": 0.01}, TABLE]
WET = [{"name": "wet", "coefficient": 0.5, "value": 3, "reference": 1}]


@pytest.mark.parametrize(("spec", "known"), KNOWN)
def test_laws_match_scipy(spec, known):
    law, shares = law_of(Lifetime(**spec)), np.array([1e-9, 0.01, 0.5, 0.99, 1 - 1e-9])
    t = known.ppf(shares)
    assert law.quantile(shares) == pytest.approx(t, rel=1e-6, abs=0)
    assert law.failure_probability(t) == pytest.approx(known.cdf(t), rel=1e-9, abs=0)
    assert law.survival(t) == pytest.approx(known.sf(t), rel=1e-9, abs=0)
    assert law.hazard(t) == pytest.approx(known.pdf(t) / known.sf(t), rel=1e-9, abs=0)
    assert law.mean == pytest.approx(known.mean(), rel=1e-8)
    assert stats.kstest(law.sample(np.random.default_rng(1), 2000), known.cdf).pvalue > 0.01


@pytest.mark.parametrize("spec", SPECS)
def test_calculus_holds_under_covariates_and_load(spec):
    law = law_of(Lifetime(**spec, covariates=WET, load_factor=1.2), 1.25)
    t = law.age_at([0.1, 0.9, 3, 2000])
    assert law.cumulative_hazard(t) == pytest.approx([0.1, 0.9, 3, 2000])
    plain = law_of(Lifetime(**spec))
    assert law.hazard(t) == pytest.approx(np.e * plain.hazard(1.5 * t), rel=1e-9, abs=0)
    for f, slope in ((law.cumulative_hazard, law.hazard), (law.hazard, law.hazard_slope)):
        change = (f(t * (1 + 1e-5)) - f(t * (1 - 1e-5))) / 2e-5
        assert slope(t) * t / f(t) == pytest.approx(change / f(t), rel=1e-5, abs=1e-8)
    kinks = [age for age in np.array(TABLE["ages_years"]) * YEAR / 1.5 if age < t[2]]
    for rate in (0, 0.05 / YEAR, -0.01 / YEAR):
        area, _ = integrate.quad(
            lambda u, rate=rate: law.survival(u) * np.exp(-rate * u), 0, t[2], points=kinks
        )
        assert law.survival_integral(t, rate)[2] == pytest.approx(area, rel=1e-7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spec", SPECS)
def test_both_ends_are_finite_or_infinite_but_never_nan(spec):
    law, t = law_of(Lifetime(**spec)), np.array([0, 1e20, 1e200, np.inf])
    assert law.survival(t).tolist() == [1, 0, 0, 0]
    assert law.survival_integral(t) == pytest.approx([0, law.mean, law.mean, law.mean])
    assert not np.isnan([law.hazard(t), law.hazard_slope(t)]).any()
    assert law.quantile([0, 1]).tolist() == [0, np.inf]


def test_gamma_tail_matches_its_closed_form():
    law = law_of(Lifetime(law="gamma", shape=2, scale_hours=1))
    t = np.array([40, 50, 1e3, 1e9])
    assert law.cumulative_hazard(t) == pytest.approx(t - np.log1p(t), rel=1e-12)
    assert law.hazard(t) == pytest.approx(t / (1 + t), rel=1e-12)
    assert law.hazard_slope(t) == pytest.approx((1 + t) ** -2, rel=1e-8, abs=0)


def test_empirical_law_passes_through_its_table_and_goes_on():
    ages = np.array([2, 10, 15, 30, 40]) * YEAR
    assert law_of(Lifetime(**TABLE)).survival(ages) == pytest.approx([1, 0.8, 0.8, 0.2, 0.05])


@pytest.mark.parametrize(("load", "years", "cost"), [(1, 48.898, 48.465), (1.5, 36.096, 60.457)])
def test_alternator_of_aoudjit(load, years, cost):
    law = law_of(Lifetime(**C2), load)
    best = optimize.minimize_scalar(
        lambda t: 1e7 * (1 + law.failure_probability(t)) / law.survival_integral(t),
        bounds=(YEAR, 100 * YEAR),
    )
    assert (best.x / YEAR, best.fun) == pytest.approx((years, cost), abs=1e-3)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"law": "weibull", "shape": 2}, "needs scale_years or"),
        (C2 | {"shape": 2}, "has no shape"),
        (C2 | {"rate_per_year": 2}, "only one"),
        (TABLE | {"survival": [1, 0.5, 0.6, 0.1]}, "rises"),
        (TABLE | {"survival": [1, 0.5, 0.4, 0]}, "above 0"),
        (C2 | {"covariates": [{"name": "year", "coefficient": 1, "value": 1970}]}, "reference"),
    ],
)
def test_bad_laws(spec, words):
    with pytest.raises(ValidationError, match=words):
        Lifetime(**spec)


def test_negative_ages_are_refused():
    with pytest.raises(InputError, match="at least 0"):
        law_of(Lifetime(**C2)).survival([1, -1])
