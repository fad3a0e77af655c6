"""The nested-error model against R, against dense algebra, and on bad input."""

import itertools
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from pandas_survey import SurveyError, SurveyWarning, datasets
from pandas_survey.small_area.units import census as census_module
from pandas_survey.small_area.units.model import finite_means
from pandas_survey.small_area.units.transforms import Scale, Shortfall, UnitValue

R = json.loads((Path(__file__).parents[1] / "reference" / "nested_error.json").read_text())


def synthetic():
    """Eight areas of 20 units. The last has no sample, and the first is counted in full."""
    rng = np.random.default_rng(3)
    area = np.repeat(np.arange(8), 20)
    x = rng.normal(area / 4, 1)
    y = np.exp(2 + 0.3 * x + rng.normal(0, 0.4, 8)[area] + rng.normal(0, 0.3, 160))
    units = pd.DataFrame({"a": area, "x": x, "y": y, "w": rng.uniform(1, 6, 160)})
    units["kind"] = rng.choice(list("pqrstu"), 160)
    return units, units[np.arange(160) % 20 < np.array([20, 1, 3, 5, 6, 8, 9, 0])[area]]


CENSUS, SAMPLE = synthetic()
AREAS = CENSUS.groupby("a").agg(x=("x", "mean"), size=("x", "size")).reset_index()


def fitted(formula="y ~ x", sample=SAMPLE, **options):
    defaults = {"area": "a", "population": CENSUS, "n_replicates": 3}
    return sample.survey.nested_error(formula, **{"seed": 0} | defaults | options)


def test_it_matches_lme4_and_sae():
    census = datasets.schools("population")
    model, options = census.iloc[::12].survey.nested_error, {"area": "cname", "n_replicates": 2}
    formula = "api00 ~ meals + ell + stype"
    fit = model(formula, population=census, transform="log", shift=50, **options)
    assert_allclose(fit.params, R["params"], rtol=1e-5)
    assert_allclose(fit.bse, R["bse"], rtol=1e-5)
    assert_allclose([fit.sigma2, fit.unit_variance], R["variances"], rtol=1e-5)
    assert_allclose(fit.estimates["estimate"], R["means"], rtol=1e-6)
    assert_allclose(fit.poverty(600)["estimate"], R["rates"], atol=1e-6)
    fit = model(formula, population=census, transform="boxcox", **options)
    assert_allclose(fit.power, R["power"], rtol=1e-5)
    counties = census.groupby("cname")[["meals", "ell"]].mean()
    counties = counties.assign(n=census.groupby("cname").size()).reset_index().iloc[::-1]
    fit = model("api00 ~ meals + ell", population=counties, size="n", **options)
    assert_allclose(fit.estimates["estimate"].iloc[R["sampled"]], R["eblup"], rtol=1e-5)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("linked", [False, True])
def test_each_term_of_the_analytic_mse_matches_dense_algebra(weighted, linked):
    options = {"population": AREAS, "size": "size"} if linked else {}
    fit = fitted(sample=SAMPLE.survey.design("w"), weighted=weighted, **options)
    predictor = fit._predictor
    model, variances, f = predictor.model, predictor.fitted.variances, predictor.fractions
    each = [model.given(unit, variances) for unit in np.eye(fit.nobs)]
    on_y = np.array([finite_means(one, predictor.means, f) for one in each]).T
    members = np.eye(8)[model.areas]
    on_errors = on_y - linked * members.T / 20
    known = fit.sigma2 * ((on_y @ members - np.eye(8)) ** 2).sum(axis=1)
    known += fit.unit_variance * ((on_errors**2).sum(axis=1) + (1 - f) / 20)

    parts = [members @ members.T, np.eye(fit.nobs)]
    covariance = fit.sigma2 * parts[0] + fit.unit_variance * parts[1]
    inverse = np.linalg.inv(covariance)
    information = [[np.trace(inverse @ a @ inverse @ b) / 2 for a in parts] for b in parts]
    total = fit.sigma2 + fit.unit_variance * model.delta
    slopes = np.outer(model.delta / total**2, [fit.unit_variance, -fit.sigma2])
    g3 = (slopes @ np.linalg.inv(information) * slopes).sum(axis=1) * total
    assert_allclose(fit.estimates["mse"], known + 2 * (1 - f) ** 2 * g3, rtol=1e-9, atol=1e-12)
    slope = np.array([one.beta[1] for one in each])
    assert_allclose(fit.bse["x"] ** 2, slope @ covariance @ slope)


def test_the_likelihood_is_that_of_the_untransformed_response():
    fit, same_area = fitted(transform="log"), np.equal.outer(*[SAMPLE["a"].to_numpy()] * 2)
    covariance = fit.sigma2 * same_area + fit.unit_variance * np.eye(fit.nobs)
    logs, mean = np.log(SAMPLE["y"]), fit.params["Intercept"] + fit.params["x"] * SAMPLE["x"]
    assert_allclose(fit.llf, stats.multivariate_normal(mean, covariance).logpdf(logs) - logs.sum())


def test_the_pseudo_eblup_adds_up_to_the_regression_estimate():
    sample = SAMPLE.assign(w=20 * SAMPLE["w"] / SAMPLE.groupby("a")["w"].transform("sum"))
    census = CENSUS.query("a < 7")
    fit = fitted(sample=sample.survey.design("w"), population=census, weighted=True)
    regression = sample.w @ sample.y + fit.params["x"] * (census.x.sum() - sample.w @ sample.x)
    assert_allclose(20 * fit.estimates["estimate"].sum(), regression)


def test_a_full_count_is_exact():
    drawn = fitted(population=AREAS, size="size", mse="bootstrap", ci="bootstrap", n_replicates=39)
    row = drawn.estimates.loc[0]
    assert_allclose(row[["estimate", "ci_low", "ci_high"]], row["direct"])
    assert row["mse"] < 1e-20


@pytest.mark.filterwarnings("ignore:The area variance sigma2 is estimated as 0")
def test_the_bootstrap_mse_is_that_of_whole_refits_to_the_same_draws():
    options = {"population": AREAS, "size": "size"}
    fit = fitted(**options, mse="bootstrap", n_replicates=5)
    sample, rng = SAMPLE.sort_values(["a", "y"]), np.random.default_rng(fit._predictor.seed)
    (intercept, slope), squares = fit.params, []
    for _ in range(5):
        effects = rng.normal(intercept, fit.sigma2**0.5, 8)
        errors = rng.normal(0, fit.unit_variance**0.5, fit.nobs)
        drawn = sample.assign(y=slope * sample["x"] + effects[sample["a"]] + errors)
        truth = slope * AREAS["x"] + effects + np.bincount(sample["a"], errors, 8) / 20
        squares.append((fitted(sample=drawn, **options).estimates["estimate"] - truth) ** 2)
    of_unsampled_units = fit.unit_variance * (20 - np.bincount(sample["a"], minlength=8)) / 20**2
    expected = np.mean(squares, axis=0) + of_unsampled_units
    assert_allclose(fit.estimates["mse"], expected, rtol=1e-5, atol=1e-12)


def test_with_many_areas_the_bootstrap_agrees_with_the_formula():
    rng, area = np.random.default_rng(0), np.arange(2000) // 10
    census = pd.DataFrame({"a": area, "x": rng.normal(size=2000)})
    census["y"] = rng.normal(census["x"] + rng.normal(size=200)[area])
    options = {"sample": census[np.arange(2000) % 10 < area % 6], "population": census}
    formula = fitted(**options).estimates
    drawn = fitted(**options, mse="bootstrap", ci="bootstrap", n_replicates=199).estimates
    assert_allclose((drawn["mse"] / formula["mse"]).mean(), 1, rtol=0.025)
    assert_allclose(((drawn.ci_high - drawn.ci_low) / formula.se).mean(), 3.92, rtol=0.03)


SCALES = [Scale(), Scale(0.0, 0.5), Scale(0.4, 0.5)]


@pytest.mark.parametrize(("scale", "alpha"), list(itertools.product(SCALES, [None, 0, 1, 1.5, 2])))
def test_moments_match_adaptive_integration(scale, alpha):
    value = UnitValue(scale) if alpha is None else Shortfall(scale, 2.0, alpha)
    kinks = [float(scale.forward(np.array(2.0))), -2.5]

    def integrand(t, order):
        density = np.exp(-(((t - 0.3) / 1.1) ** 2) / 2) / (1.1 * np.sqrt(2 * np.pi))
        return value.observed(scale.back(np.array(t))) ** order * density

    for order in (1, 2):
        exact, _ = integrate.quad(integrand, -12, 15, args=(order,), points=kinks)
        assert_allclose(value.moment(np.array([0.3]), np.array([1.1]), order), exact, rtol=1e-6)


def test_a_replicates_error_has_the_moments_of_drawn_censuses():
    predictor, rng = fitted(transform="log")._predictor, np.random.default_rng(0)
    replicate, gap = next(predictor.replicates()), Shortfall(predictor.scale, 12.0, 1.0)
    x = np.column_stack([np.ones(160), CENSUS["x"] - SAMPLE["x"].mean()])
    a, refit = CENSUS["a"].to_numpy(), replicate.prediction
    predicted = gap.moment(x @ refit.beta + refit.effects[a], refit.unit_sd[a])
    noise = rng.normal(0, np.sqrt(predictor.fitted.variances.unit), (10_000, 160))
    values = gap.observed(np.exp(x @ predictor.fitted.beta + replicate.effects[a] + noise))
    drawn, errors = (
        (values - predicted).reshape(-1, 8, 20).mean(2),
        predictor.errors(replicate, gap),
    )
    assert_allclose(errors.mean, drawn.mean(axis=0), atol=1.5e-3)
    assert_allclose(errors.variance, drawn.var(axis=0), rtol=0.06)


def test_a_simulated_mean_matches_the_formulas():
    fit = fitted(n_replicates=300)
    exact, drawn = fit.estimates, fit.indicator(np.mean, n_draws=200)
    assert (abs(drawn["estimate"] - exact["estimate"]) < 0.2 * exact["se"]).all()
    # Its MSE is conditional: the variances' error counts by the area's own residual.
    means, shifts = SAMPLE.groupby("a")[["x", "y"]].mean().reindex(range(8), fill_value=0), []
    for replicate in fit._predictor.replicates():
        (level, slope), gamma = replicate.prediction.beta, replicate.prediction.gamma
        intercept = level - slope * SAMPLE["x"].mean()
        effects = gamma * (means.y - intercept - slope * means.x)
        shifts.append(intercept + slope * AREAS.x + effects - exact["estimate"])
    mse = fit.sigma2 * (1 - exact.gamma) + fit.unit_variance / 20 + np.square(shifts).mean(axis=0)
    assert_allclose(drawn["se"], np.sqrt(mse), rtol=0.15)
    assert_allclose(drawn["ci_high"] - drawn["ci_low"], 3.92 * np.sqrt(mse), rtol=0.25)


def test_results_survive_order_units_pieces_and_pickling(monkeypatch):
    options = {"formula": "y ~ x + kind", "transform": "log", "ci": "bootstrap", "conf_level": 0.5}
    expected = fitted(**options).poverty(9, alpha=1)
    monkeypatch.setattr(census_module, "PIECE", 70)
    sample, census = (
        frame.sample(frac=1, random_state=1).eval("y = y * 1e6").eval("x = x * 1e3 + 1e7")
        for frame in (SAMPLE, CENSUS)
    )
    fit = pickle.loads(pickle.dumps(fitted(sample=sample, population=census, **options)))
    assert_allclose(fit.poverty(9e6, alpha=1), expected, rtol=1e-6)


def test_where_equals_a_filter_and_a_missing_value():
    expected = fitted(sample=SAMPLE.query("w > 2")).estimates
    assert_allclose(fitted(where="w > 2").estimates, expected)
    fit = fitted(sample=SAMPLE.assign(y=SAMPLE["y"].where(SAMPLE["w"] > 2)))
    assert_allclose(fit.estimates, expected)
    assert "Left out for a missing value" in str(fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"population": CENSUS.query("a != 2")}, "a = 2, which population= lacks"),
        ({"population": CENSUS.astype({"a": str})}, "which population= lacks"),
        ({"population": CENSUS.assign(x="one")}, "'x' holds text"),
        ({"population": CENSUS.assign(x=CENSUS.x.shift())}, "In population=: Column 'x' is miss"),
        ({"formula": "y ~ kind", "population": CENSUS.replace("p", "P")}, "'kind' has other cat"),
        ({"population": AREAS}, "size="),
        ({"size": "w"}, "several rows"),
        ({"population": AREAS.assign(size=5), "size": "size"}, "below the sample's"),
        ({"formula": "y ~ I(x**2)", "population": AREAS, "size": "size"}, "does not follow"),
        ({"formula": "y ~ C(a)"}, "other categories"),
        ({"formula": "y ~ C(a)", "population": SAMPLE}, "area variance cannot"),
        ({"sample": SAMPLE.drop_duplicates("a")}, "unit variance cannot"),
        ({"formula": "I(2 * x + a) ~ x"}, "does not vary within"),
        ({"formula": "x ~ y", "transform": "log"}, "shift= well above"),
        ({"transform": "log", "size": "size"}, "cannot go with size="),
        ({"transform": "log", "mse": "analytic"}, "no mse='analytic'"),
        ({"transform": "boxcox", "power": -1}, "infinite mean"),
        ({"formula": "I(y / 1e9) ~ x", "transform": "boxcox", "power": 2}, "lose its digits"),
        ({"population": CENSUS.iloc[:0]}, "no rows"),
        ({"shift": 1}, "shift= goes with"),
        ({"weighted": True}, "design"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(SurveyError, match=message):
        fitted(**options)


def test_bad_requests_of_a_fit_are_refused():
    with pytest.raises(SurveyError, match="with a census"):
        fitted(population=AREAS, size="size").poverty(9)
    with pytest.raises(SurveyError, match="alpha=-1"):
        fitted().poverty(9, alpha=-1)
    with pytest.raises(SurveyError, match="n_replicates=39"):
        fitted().indicator(np.mean)
    with pytest.raises(SurveyError, match="one finite number"):
        fitted(conf_level=0.5).indicator(np.sort)


def test_doubtful_fits_warn():
    with pytest.warns(SurveyWarning, match="below the range"):
        fitted(transform="boxcox", power=2)
    with pytest.warns(SurveyWarning, match="held at 0"):
        fitted("np.exp(y / 5) ~ x", transform="boxcox")
    with pytest.warns(SurveyWarning, match="fewer rows"):
        fitted(population=CENSUS.iloc[::2])
    with pytest.warns(SurveyWarning, match="estimated as 0"):
        fitted("y ~ 1", SAMPLE.assign(y=SAMPLE.y - SAMPLE.groupby("a").y.transform("mean")))
