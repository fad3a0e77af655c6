"""The mixed logit: against lme4, against a plain simulation of its own, and on bad input."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp, ndtri, softmax

from pandas_survey import SurveyError, SurveyWarning
from pandas_survey.choice.mixed import fitting
from pandas_survey.choice.mixed.draws import CELLS, Draws
from pandas_survey.choice.mixed.likelihood import MixedLikelihood

PEOPLE, TASKS = 90, 5
SHAPE = {"case": "case", "alternatives": "alt", "base": 0}
BOTH = {"a": "normal", "price": "negative_lognormal"}
FORMULA = "y ~ a + price + b"


def simulated(people=PEOPLE, tasks=TASKS, sd=1.0, seed=1):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(3, people, tasks, 3)), rng.normal(size=(2, people, 1, 1))
    utility = (0.8 + sd * z[0]) * x[0] - np.exp(0.3 * z[0] + 0.7 * z[1]) * x[1] + 0.5 * x[2]
    utility += rng.gumbel(size=utility.shape)
    case, alt = np.divmod(np.arange(utility.size), 3)
    person = case // tasks
    frame = pd.DataFrame({"case": case, "alt": alt, "person": person, "psu": person % 5})
    return frame.assign(
        y=(utility == utility.max(2, keepdims=True)).ravel(),
        w=rng.uniform(1, 3, people)[person],
        old=person % 3 == 0,
        **dict(zip(["a", "price", "b"], x.reshape(3, -1), strict=True)),
    )


DATA = simulated()


def fit(frame=DATA, formula=FORMULA, **options):
    defaults = {"random": BOTH, "panel": "person", "n_draws": 40, "constant": False}
    return frame.survey.mixlogit(formula, **SHAPE | defaults | options)


def tastes_at(params, normals):
    """(…, 3, draws) from the reported parameters, and normals (…, 2, draws)."""
    a, price, b, sd_a, sd_price, corr = params
    first, second = normals[..., 0, :], normals[..., 1, :]
    log_price = price + sd_price * (corr * first + np.sqrt(1 - corr**2) * second)
    return np.stack([a + sd_a * first, -np.exp(log_price), np.full_like(first, b)], axis=-2)


def plain_simulation(frame, params, n_draws):
    """Each person's log-likelihood at each draw, and the tastes there."""
    people = frame["person"].nunique()
    draws = Draws.of(2, n_draws, people, 0)
    cells = draws.cells[:, :n_draws] ^ draws.shifts[:, :, None]
    tastes = tastes_at(params, ndtri((cells + 0.5) / CELLS))
    x = frame[["a", "price", "b"]].to_numpy().reshape(people, -1, 3, 3)
    utility = x @ tastes[:, None]
    logs = utility - logsumexp(utility, axis=2, keepdims=True)
    return (logs * frame["y"].to_numpy().reshape(people, -1, 3, 1)).sum(axis=(1, 2)), tastes


def slopes(function, at, step=1e-5):
    moves = step * np.eye(len(at))
    return np.array([(function(at + move) - function(at - move)) / (2 * step) for move in moves])


@pytest.fixture(scope="module")
def correlated():
    return fit(correlated=True)


def test_one_normal_taste_agrees_with_lme4():
    path = Path(__file__).parents[1] / "reference" / "mixed_logit.json"
    lme4 = json.loads(path.read_text(encoding="utf-8"))
    ones = pd.DataFrame(lme4["data"]).assign(case=range(480), alt=1)
    frame = pd.concat([ones, ones.assign(alt=0, a=0.0, b=0.0, y=1 - ones["y"])])
    ours = fit(frame, "y ~ a + b", random={"a": "normal"}, n_draws=2048)
    assert_allclose(ours.params, lme4["params"], rtol=2e-3)
    assert_allclose(ours.bse, lme4["se"], rtol=5e-3)
    assert ours.llf == pytest.approx(lme4["llf"], abs=0.02)


def test_likelihood_errors_and_tastes_are_those_of_a_plain_simulation(correlated):
    def by_person(params):
        return logsumexp(plain_simulation(DATA, params, 40)[0], axis=1) - np.log(40)

    params = correlated.params.to_numpy()
    assert list(correlated.params.index[3:]) == ["a:sd", "price:sd", "a:price:corr"]
    assert correlated.llf == pytest.approx(by_person(params).sum(), rel=1e-12)
    scores = slopes(by_person, params)
    assert_allclose(scores.sum(axis=1), 0, atol=1e-5)
    bread = np.linalg.inv(-slopes(lambda at: slopes(by_person, at).sum(axis=1), params, 1e-4))
    assert_allclose(correlated.cov_params(), bread, rtol=1e-3, atol=1e-6)
    robust = fit(correlated=True, vce="robust")
    sandwich = bread @ scores @ scores.T @ bread * PEOPLE / (PEOPLE - 1)
    assert_allclose(robust.cov_params(), sandwich, rtol=1e-3, atol=1e-6)
    logs, tastes = plain_simulation(DATA, params, 40)
    posterior = (softmax(logs, axis=1)[:, None] * tastes).sum(axis=2)
    assert_allclose(correlated.tastes()[["a", "price"]], posterior[:, :2], rtol=1e-9)


@pytest.fixture(scope="module")
def wide_likelihood():
    """Long panels, several blocks of draws, unequal choice sets, factors and an offset."""
    frame = simulated(people=4, tasks=80)
    frame = frame[frame["y"] | (frame["alt"] != frame["case"] % 7)]
    frame = frame.assign(level=np.arange(len(frame)) % 6)
    built = []

    def keep(*parts):
        built.append(MixedLikelihood(*parts))
        raise StopIteration

    options = {"constant": True, "casevars": "old", "offset": "b", "correlated": True}
    with pytest.MonkeyPatch.context() as patch, pytest.raises(StopIteration):
        patch.setattr(fitting, "MixedLikelihood", keep)
        random = BOTH | {"1:Intercept": "normal"}
        fit(frame, "y ~ a + price + C(level)", random=random, n_draws=270, **options)
    return built[0]


@settings(max_examples=2, deadline=None)
@given(st.integers(0, 10**6))
def test_derivatives_are_the_numerical_ones(wide_likelihood, seed):
    def both(at):
        evaluation = wide_likelihood.evaluate(at, weights)
        return np.append(evaluation.llf, evaluation.score)

    rng = np.random.default_rng(seed)
    params, weights = rng.normal(0, 0.5, 17), rng.uniform(0.5, 2, 4)
    exact, numerical = wide_likelihood.evaluate(params, weights), slopes(both, params)
    assert_allclose(exact.score, numerical[:, 0], rtol=1e-5, atol=1e-5)
    assert_allclose(exact.information, -numerical[:, 1:], rtol=1e-5, atol=1e-4)


def test_a_long_panel_does_not_underflow():
    frame = simulated(people=6, tasks=1200)
    ours = fit(frame, random={"a": "normal"}, constraints="a:sd = 0", n_draws=2)
    assert ours.llf == pytest.approx(frame.survey.asclogit(FORMULA, **SHAPE, constant=False).llf)


@pytest.mark.parametrize("term", ["a", "2:w"])
def test_no_spread_gives_asclogit(term):
    options = {"casevars": "w", "constant": True, "offset": "b", "weight": "w"}
    ours = fit(DATA, "y ~ a", random={term: "normal"}, constraints=f"{term}:sd = 0", **options)
    logit = DATA.survey.asclogit("y ~ a", **SHAPE, cluster="person", **options)
    assert_allclose(ours.params[:-1], logit.params, rtol=1e-6)
    assert_allclose(ours.bse[:-1], logit.bse, rtol=1e-6)
    assert_allclose(ours.predict(), logit.predict(), rtol=1e-6)
    if term == "a":
        effects = [model.elasticities("a")[["estimate", "se"]] for model in (ours, logit)]
        assert_allclose(*effects, rtol=1e-3)


def test_row_order_and_the_sign_of_the_start_change_nothing(correlated):
    shuffled = DATA.sample(frac=1, random_state=0)
    random = dict(reversed(BOTH.items()))
    ours = fit(shuffled, random=random, correlated=True, start={"a:sd": -1})
    assert_allclose(ours.params, correlated.params, rtol=1e-6)
    assert_allclose(ours.cov_params(), correlated.cov_params(), rtol=1e-5)
    assert fit(correlated=True, seed=1).llf != correlated.llf


def test_taylor_after_raking_is_the_derivative_in_the_weights():
    def raked(frame):
        design = frame.survey.design("w", psu="psu")
        return design.survey.rake({"old": {False: 1500, True: 1500}})

    def estimates(factors):
        frame = DATA.assign(w=DATA["w"] * factors[DATA["psu"]])
        return fit(raked(frame), **options).params.to_numpy()

    options = {"where": "person >= 7", "n_draws": 16}
    totals = slopes(estimates, np.ones(5), 1e-3)
    assert_allclose(fit(raked(DATA), **options).cov_params(), 5 * np.cov(totals.T), atol=1e-5)


def test_replicates_are_refits_in_the_reported_parameters():
    # Fay's replicates keep every person, and so every person's draws.
    frame = DATA.assign(stratum=DATA["person"] % 3, half=DATA["person"] % 2)
    design = frame.survey.design("w", strata="stratum", psu="half").survey.brr(fay=0.8)
    ours = fit(design, correlated=True)
    names = [name for name in design if name not in frame]
    refits = [fit(frame.assign(w=design[name]), correlated=True, weight="w") for name in names]
    deviations = np.array([refit.params - ours.params for refit in refits])
    assert_allclose(ours.cov_params(), deviations.T @ deviations * 25 / len(names), atol=1e-5)


def test_a_replicate_that_ends_at_minus_sigma_has_not_moved():
    maximum = fit()._state.maximum
    assert_allclose(maximum.deviations(maximum.theta * [[1, 1, 1, -1, -1]]), 0, atol=1e-15)


@pytest.mark.parametrize("options", [{}, {"vce": "robust"}, {"vce": "jackknife", "cluster": "psu"}])
def test_a_spread_estimated_at_zero_has_no_standard_error(options):
    with pytest.warns(SurveyWarning, match="'b:sd' is estimated at 0"):
        ours = fit(random=BOTH | {"b": "normal"}, **options)
    held = fit(random=BOTH | {"b": "normal"}, constraints="b:sd = 0", **options)
    assert ours.params["b:sd"] == 0 and np.isnan(ours.bse["b:sd"]) and ours.rank == 6
    assert_allclose(ours.bse[:-1], held.bse[:-1], rtol=1e-4)
    assert "estimated at 0" in str(ours)
    assert np.isfinite(ours.willingness_to_pay("price")["se"]).all()


def test_predictions_and_prices_are_means_over_tastes(correlated):
    nodes, masses = np.polynomial.hermite_e.hermegauss(40)
    normals = np.array(np.meshgrid(nodes, nodes)).reshape(2, -1)
    masses = np.outer(masses, masses).ravel() / (2 * np.pi)

    def prices(params):
        tastes = tastes_at(params, normals)
        return -tastes[[0, 2]] / tastes[1] @ masses

    params, new = correlated.params.to_numpy(), DATA.head(3)
    utility = new[["a", "price", "b"]].to_numpy() @ tastes_at(params, normals)
    restored = pickle.loads(pickle.dumps(correlated))
    assert_allclose(restored.predict(new), softmax(utility, axis=0) @ masses, atol=2e-3)
    assert_allclose(restored.predict(new, linear=True), utility @ masses)
    table, gradients = correlated.willingness_to_pay("price"), slopes(prices, params)
    assert_allclose(table["estimate"], prices(params))
    variances = np.diag(gradients.T @ correlated.cov_params().to_numpy() @ gradients)
    assert_allclose(table["se"] ** 2, variances, rtol=1e-6)
    with pytest.raises(SurveyError, match="has no mean"):
        correlated.willingness_to_pay("a")


def test_frequency_weights_count_people():
    doubled, single = fit(DATA.assign(f=2), weight="f", weight_type="frequency"), fit()
    assert doubled.n_people == 2 * PEOPLE
    assert_allclose(doubled.bse * np.sqrt(2), single.bse, rtol=1e-6)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (DATA, {"random": {}}, "use asclogit"),
        (DATA, {"random": {"prize": "normal"}}, "no coefficient"),
        (DATA, {"random": {"a": "uniform"}}, "negative_lognormal"),
        (DATA, {"random": {"price": "lognormal"}}, "sign that its distribution rules out"),
        (DATA, {"n_draws": 1}, "at least 2"),
        (DATA, {"n_draws": 10**6}, "past the limit"),
        (DATA, {"max_iterations": 1}, "did not converge"),
        (DATA, {"constraints": "price = 0"}, "mean of a logarithm"),
        (DATA, {"constraints": "a:sd = -1"}, "is negative"),
        (DATA, {"constraints": "a:sd = 1", "correlated": True}, "Cholesky"),
        (DATA, {"start": {"a:price:corr": 2}, "correlated": True}, "not possible"),
        (DATA, {"random": BOTH | {"b": "normal"}, "correlated": True}, "singular"),
        (DATA, {"cluster": "case"}, "varies within the person"),
        (DATA.assign(w=DATA["case"] + 1), {"weight": "w"}, "varies within the person"),
        (DATA.assign(w=1 * (DATA["case"] > 0)), {"weight": "w"}, "varies within the person"),
        (DATA.survey.design("w", psu="case"), {}, "varies within the person"),
        (DATA.assign(case=DATA["case"] % TASKS), {}, r"case=\['person', 'case'\]"),
        (DATA.assign(person=DATA["person"].replace(3, np.nan)), {}, "needs a person"),
        (DATA.assign(y=DATA["y"] | (DATA.index < 2)), {}, "chose several"),
        (DATA.assign(b=1.0 * DATA["y"]), {}, "separation"),
    ],
)
def test_bad_input_is_refused(frame, options, message):
    with pytest.raises(SurveyError, match=message):
        fit(frame, **options)


def test_replicates_warn_of_a_spread_near_zero():
    def on_replicates(sd):
        frame = simulated(sd=sd).assign(stratum=DATA["person"] % 15, half=DATA["person"] % 2)
        design = frame.survey.design("w", strata="stratum", psu="half").survey.brr(fay=0.5)
        return fit(design, random={"a": "normal"})

    with pytest.warns(SurveyWarning, match="'a:sd' is within 2.5 standard errors of 0"):
        on_replicates(0.5)
    assert on_replicates(2).tvalues["a:sd"] > 2.5
