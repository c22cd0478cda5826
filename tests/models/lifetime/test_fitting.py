import numpy as np
import pytest
from scipy import stats

from overhaul import InputError
from overhaul.models.lifetime import law_of
from overhaul.models.lifetime.fitting import fit_lifetimes
from overhaul.models.lifetime.records import Records
from overhaul.models.schema.lifetime import Lifetime

TRUTH = {
    "exponential": {"rate_per_year": 0.03},
    "weibull": {"shape": 3.5, "scale_years": 50},
    "gamma": {"shape": 4, "scale_years": 10},
    "gompertz": {"rate_per_year": 0.005, "growth_per_year": 0.05},
    "gompertz-makeham": {
        "rate_per_year": 2e-4,
        "growth_per_year": 0.12,
        "background_per_year": 0.01,
    },
}


def simulate(law, count, seed):
    """Lives that fail before their entry are never seen."""
    rng = np.random.default_rng(seed)
    truth = law_of(Lifetime(law="gompertz-makeham" if law == "gompertz" else law, **TRUTH[law]))
    wet = rng.integers(0, 2, count)
    life = truth.age_at(rng.exponential(size=count) / np.exp(0.7 * wet)) / 8760
    entry = np.maximum(rng.uniform(-15, 40, count), 0)
    end, seen = entry + rng.uniform(5, 40, count), life > entry
    return Records(np.minimum(life, end)[seen], (life < end)[seen], entry[seen], {"wet": wet[seen]})


@pytest.mark.parametrize("law", TRUTH)
def test_known_parameters_are_recovered(law):
    (fit,) = fit_lifetimes(simulate(law, 4000, 0), laws=[law], confidence=0.999).fits
    for name, truth in (TRUTH[law] | {"wet": 0.7}).items():
        value, lower, upper = (fit.parameters | fit.coefficients)[name]
        assert lower < truth < upper
        assert value == pytest.approx(truth, rel=0.4 if truth < 1e-3 else 0.2)


@pytest.mark.parametrize("law", ["weibull", "gompertz"])
def test_intervals_cover_as_often_as_they_claim(law):
    hits = []
    for seed in range(100):
        (fit,) = fit_lifetimes(simulate(law, 300, seed), laws=[law], confidence=0.8).fits
        found = fit.parameters | fit.coefficients
        truths = TRUTH[law] | {"wet": 0.7}
        hits.append([found[name].lower < truths[name] < found[name].upper for name in truths])
    assert np.mean(hits, axis=0) == pytest.approx(0.8, abs=0.12)


def test_censored_fit_and_curve_match_scipy():
    life = 40 * np.random.default_rng(2).weibull(3, 400)
    data = stats.CensoredData.right_censored(np.minimum(life, 45), life > 45)
    study = fit_lifetimes(Records(np.minimum(life, 45), life <= 45))
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    best = study.lifetime()
    assert best.law == "weibull"
    assert (best.shape, best.scale_years) == pytest.approx((shape, scale), rel=1e-4)
    ages, _, _, survival, lower, upper = np.array(study.curves[0].steps).T
    known = stats.ecdf(data).sf
    limits = known.confidence_interval(method="log-log")
    assert survival == pytest.approx(known.evaluate(ages))
    assert lower == pytest.approx(limits.low.evaluate(ages))
    assert upper == pytest.approx(limits.high.evaluate(ages))
    table = study.lifetime("empirical")
    assert table.ages_years[-1] == 45
    assert table.survival == pytest.approx(known.evaluate(np.array(table.ages_years) + 1e-6))
    assert law_of(table).survival(ages * 8760) == pytest.approx(survival, abs=0.03)


def test_late_entry_against_a_table_worked_out_directly():
    ages, failed, entries = [2, 3, 5, 5, 5, 8, 9], [1, 0, 1, 1, 0, 1, 0], [0, 0, 0, 2, 1, 4, 5]
    study = fit_lifetimes(Records(ages, failed, entries, groups="aaaabbb"))
    whole, _, b = study.curves
    assert [step[:3] for step in whole.steps] == [(2, 4, 1), (5, 4, 2), (8, 2, 1)]
    assert [step.survival for step in whole.steps] == [3 / 4, 3 / 8, 3 / 16]
    assert whole.steps[0][4:] == pytest.approx((0.1279, 0.9605), abs=1e-4)
    assert (b.from_years, b.steps[0][:4]) == (1, (8, 2, 1, 0.5))
    (rate,) = (fit.parameters["rate_per_year"] for fit in study.fits if fit.law == "exponential")
    assert rate == pytest.approx(4 / 25 * np.exp(np.array([0, -1, 1]) * 1.959964 / 2), rel=1e-5)


@pytest.mark.parametrize(
    ("failed", "covariates", "words"),
    [
        ([0] * 6, {}, "none of the 6 lives"),
        ([1] * 6, {"x": [2] * 6}, "in every row"),
        ([1] * 6, {"x": [0, 1] * 3, "y": [5, 3] * 3}, "follows from"),
        ([1, 0] * 3, {"x": [0, 1] * 3}, "coefficient of 'x'"),
    ],
)
def test_data_that_determine_no_law(failed, covariates, words):
    with pytest.raises(InputError, match=words):
        fit_lifetimes(Records([1, 2, 3, 4, 5, 6], failed, covariates=covariates))


def test_laws_beyond_the_data_are_left_out_with_the_reason():
    study = fit_lifetimes(Records([5, 5, 5]))
    assert [fit.law for fit in study.fits] == ["exponential"]
    with pytest.raises(InputError, match="2 different ages"):
        study.lifetime("weibull")
    falling = fit_lifetimes(Records(np.random.default_rng(0).weibull(0.5, 200)))
    assert "growth_per_year, which tends to 0" in falling.refused["gompertz"]
    assert "renewal raises" in falling.notes[-1]
