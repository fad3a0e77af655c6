"""mlogit and ologit: against R, by identities, and on bad input."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from pandas_survey import datasets, tables
from pandas_survey.frame.columns import Columns
from pandas_survey.inference.delta import jacobian
from pandas_survey.inference.model_sample import model_sample
from pandas_survey.regression.categorical.models import Multinomial, Ordered
from support import (
    agrees,
    close,
    designed,
    quietly,
    random_sample,
    refused,
    seeds,
    warned,
)

R = json.loads((Path(__file__).parents[1] / "reference" / "categorical.json").read_text())
both = pytest.mark.parametrize("verb", ["mlogit", "ologit"])


def fitted(verb, frame, formula="k ~ x + c", **options):
    return getattr(frame.survey, verb)(formula, **options)


def sample(seed=1, **options):
    frame = random_sample(seed, **options)
    noise = np.random.default_rng(seed).logistic(size=len(frame))
    return frame.assign(k=np.digitize(frame["x"] + noise, [1.3, 2.7]), f=np.arange(len(frame)) % 6)


@pytest.fixture(scope="module")
def schools():
    d = datasets.schools("cluster")
    band, w = d["api00"] // 10 % 3 + (d["api00"] > 650), d["pw"] * (1 + d["enroll"] % 3)
    d = d.assign(band=band, w=w, meals=d["meals"] / 50, ell=d["ell"] / 50)
    return d.survey.design("w", psu="dnum").survey.jackknife()


@both
@pytest.mark.parametrize("variance", ["taylor", "replicates"])
def test_fits_agree_with_r(schools, verb, variance):
    fit = fitted(verb, schools, "band ~ meals + ell", variance=variance)
    close(fit.params, R[verb][variance]["estimate"], rtol=1e-5, atol=1e-6)
    close(fit.bse, R[verb][variance]["se"], rtol=1e-5)
    close(fit.predict().iloc[0], R["fitted"][verb], rtol=1e-5)
    assert fit.df_resid == (R["ologit_dof"] if verb == "ologit" else 14 + 1 - 9)


def test_proportional_odds_agree_with_r(schools):
    fit = schools.survey.ologit("band ~ meals + ell", variance="taylor")
    overall = fit.test_proportional_odds(schools)
    close(
        [overall.statistic, overall.df, overall.df_denom],
        [R["brant"]["all"] * 11 / 56, 4, 11],
        1e-6,
    )
    normal = schools.survey.ologit("band ~ meals + ell", variance="taylor", dof=np.inf)
    close(normal.test_proportional_odds(schools, "ell").statistic, R["brant"]["ell"], 1e-6)


def test_proportional_odds_on_replicates_agree_with_r(schools):
    fit = schools.survey.ologit("band ~ meals + ell", dof=np.inf)
    close(fit.test_proportional_odds(schools).statistic, R["brant"]["replicates"], 1e-5)


@settings(max_examples=3, deadline=None)
@given(seeds)
def test_gradients_and_informations_are_the_numerical_ones(seed):
    frame = designed(sample(seed))
    rows = model_sample(Columns(frame), "k ~ x + C(f) + C(f):y", where=None, variance=None)
    x, y, w = rows.matrix, frame["k"].to_numpy(np.int32), frame["w"].to_numpy()
    assert len(x.codes) == 2
    for model in (
        Multinomial(list("abc"), rows.encoder.names, 1),
        Ordered(list("abc"), rows.encoder.names),
    ):
        at = model.start(np.ones(3)) + np.random.default_rng(seed).normal(0, 0.1, len(model.names))
        direction, span = np.random.default_rng(seed + 1).normal(0, 1e-6, len(at)), slice(0, len(y))
        value, gradient, information = model.evaluate(x, y, w, at, span)
        above, below = (model.evaluate(x, y, w, at + s * direction, span) for s in (1, -1))
        close(value, w @ np.log(model.probabilities(x, at).values[y, np.arange(len(y))]))
        close(gradient, w @ model.scores(x, y, at), atol=1e-9)
        close(gradient @ direction, (above[0] - below[0]) / 2, 1e-6, atol=1e-11)
        close(information @ direction, (below[1] - above[1]) / 2, 1e-6, atol=1e-10)


@both
@pytest.mark.parametrize("variance", ["taylor", "replicates"])
def test_two_categories_give_the_logit(verb, variance):
    frame = sample(strata=8).assign(k=lambda d: d["k"] > 0, x=lambda d: d["x"].mask(d.index == 3))
    frame, formula = designed(frame).survey.jackknife(), "k ~ x * c + C(f)"
    options = {"variance": variance, "where": "psu != 2", "conf_level": 0.9}
    fit, logit = (
        fitted(verb, frame, formula, **options),
        frame.survey.glm(formula, family="binomial", **options),
    )
    expected = logit.tidy()
    if verb == "ologit":
        expected = pd.concat([expected[1:], expected[:1].assign(estimate=lambda d: -d["estimate"])])
    agrees(fit, expected, 1e-6)
    close(fit.pvalues, expected["pvalue"], 1e-5)
    close(fit.llf, logit.llf)
    close(fit.test_terms("C(f)").pvalue, logit.test_terms("C(f)").pvalue, 1e-5)
    close(fit.wald_test().statistic, logit.wald_test().statistic, 1e-5)
    agrees(fit.odds_ratios().tail(8), logit.odds_ratios().tail(8), 1e-6)
    close(fit.predictions(frame[:3]).iloc[1::2, 1:], logit.predictions(frame[:3]), 1e-6)
    pd.testing.assert_series_equal(fit.predict()[True], logit.predict(), check_names=False)
    agrees(fit.margins(frame, "c")[1::2], logit.margins(frame, "c"), 1e-6)
    for column in ("x", "f"):
        agrees(
            fit.marginal_effects(frame, column)[1::2], logit.marginal_effects(frame, column), 1e-6
        )


def raked(design):
    """Taylor regresses with the weights before raking, which is exact for equal factors."""
    return design.survey.rake({n: (1.3 * design.groupby(n)["w"].sum()).to_dict() for n in "cg"})


def calibrated(design):
    return design.survey.calibrate({"g": {0: 190, 1: 210, 2: 230}, "x": 1300})


@both
@pytest.mark.parametrize("step", [raked, calibrated])
def test_taylor_is_the_derivative_in_the_weights(verb, step):
    """Each replicate nudges one PSU, and so gives the numerical derivative through the step."""
    frame, nudge = sample(strata=5, psus=(3, 4)), 1e-3
    directions = [(frame["psu"] == psu) - (frame["h"] == psu // 3) / 3 for psu in range(15)]
    nudged = {
        f"r{psu}_{sign}": frame["w"] * (1 + sign * nudge * direction)
        for psu, direction in enumerate(directions)
        for sign in (1, -1)
    }
    numerical = frame.assign(**nudged).survey.design(
        "w", replicates=list(nudged), method="other", scale=0.75 / nudge**2
    )
    results = []
    for design in (step(designed(frame)), step(numerical)):
        fit = fitted(verb, design, "k ~ x + I(x**2) + c", where="y > 2")
        effects = [fit.marginal_effects(design, column) for column in ("x", "c")]
        results.append(pd.concat([fit.tidy(), fit.margins(design, "x", at=2), *effects]))
    agrees(*results, 1e-4)


@both
def test_predictions_have_the_delta_methods_errors_and_effects_are_slopes(verb):
    frame = designed(sample())
    fit = fitted(verb, frame, "k ~ x", **({"base": 1} if verb == "mlogit" else {}))

    def probabilities(b):
        if verb == "ologit":
            return np.diff([0, *(1 / (1 + np.exp(2.5 * b[0] - b[1:]))), 1])
        odds = np.exp([b[0] + 2.5 * b[1], 0, b[2] + 2.5 * b[3]])
        return odds / odds.sum()

    at, table = fit.params.to_numpy(), fit.predictions(pd.DataFrame({"x": [2.5, np.nan]}))
    slopes = jacobian(probabilities, at, fit.bse.to_numpy())
    close(table["estimate"][0], probabilities(at))
    close(table["se"][0] ** 2, np.diag(slopes @ fit.cov_params().to_numpy() @ slopes.T), 1e-6)
    assert table["category"].tolist() == [0, 1, 2] * 2 and table["se"][1].isna().all()
    above, below = (fit.predict(frame.assign(x=frame["x"] + step)) for step in (1e-5, -1e-5))
    expected = np.average((above - below) / 2e-5, axis=0, weights=frame["w"])
    close(fit.marginal_effects(frame, "x")["estimate"], expected, 1e-6)


def test_the_base_changes_no_test_of_a_term():
    frame = designed(sample().assign(k=lambda d: d["k"] + 1.0))
    first, last = (frame.survey.mlogit("k ~ x + c", base=base) for base in (None, 3))
    assert list(last.params.index[:4]) == ["1:Intercept", "1:x", "1:c[T.b]", "2:Intercept"]
    terms = tables.models({"a": last}, ratios="odds").to_frame()["Term"]
    assert terms.tolist() == ["1:x", "1:c[T.b]", "2:x", "2:c[T.b]", "n"]
    close(last.test_terms("x").statistic, first.wald_test("2:x = 0, 3:x = 0").statistic, 1e-7)


def test_an_order_is_kept_and_numbers_are_sorted():
    frame = designed(sample())
    expected, words = frame.survey.ologit("k ~ x + c"), ["low", "mid", "high"]
    ordered = frame.assign(k=pd.Categorical.from_codes(frame["k"], words, ordered=True))
    fit = pickle.loads(pickle.dumps(ordered.survey.ologit("k ~ x + c")))
    agrees(fit, expected)
    agrees(fit.margins(ordered, "c"), expected.margins(frame, "c"))
    assert list(fit.params.index[2:]) == ["low|mid", "mid|high"] and list(fit.predict()) == words
    assert "low &lt; mid &lt; high" in fit._repr_html_()
    assert tables.models({"a": fit}, ratios="odds").to_frame()["Term"].tolist() == [
        "x",
        "c[T.b]",
        "n",
    ]
    agrees(
        frame.assign(k=pd.Categorical(frame["k"], [2, 0, 1])).survey.ologit("k ~ x + c"), expected
    )
    for unordered in (ordered["k"].astype(str), ordered["k"].cat.as_unordered()):
        with refused("'k' holds .* no order.*ordered=True"):
            frame.assign(k=unordered).survey.ologit("k ~ x")


@both
def test_a_far_origin_and_a_collinear_term_change_no_slope(verb):
    frame = designed(sample())
    with warned("'twice' are collinear"):
        fit = fitted(
            verb, frame.assign(x=frame["x"] + 1e6, twice=frame["x"] * 2), "k ~ x + twice + c"
        )
    slopes = fit.tidy()["term"].str.contains(r"x$|c\[")
    agrees(fit.tidy()[slopes], fitted(verb, frame).tidy()[slopes], 1e-7)


@both
def test_bad_input_is_refused(verb):
    frame = designed(sample())
    declared = frame.assign(k=pd.Categorical(frame["k"], ordered=True))
    with refused(r"empty categories 1:.*remove_categories\(\[1\]\)"):
        fitted(verb, declared.query("k != 1"))
    agrees(fitted(verb, declared, where="k != 1"), fitted(verb, frame, where="k != 1"))
    fixed = declared.assign(k=declared["k"].cat.remove_categories([1]))
    agrees(fitted(verb, fixed), fitted(verb, frame, where="k != 1"))
    with warned("'k' is 1 lacks a predictor"):
        fitted(verb, frame.assign(x=frame["x"].mask(frame["k"] == 1)))
    with refused("needs two categories"):
        fitted(verb, frame, where="k == 1")
    with refused("name of one column"):
        fitted(verb, frame, "C(k) ~ x")
    with refused("limit of 200"):
        fitted(verb, designed(sample(strata=12)), "y ~ x")
    with refused("dof"):
        fitted(verb, frame, dof=0)
    for separator in (
        frame["k"],
        (frame["k"] == 2) & (frame["g"] == 0),
        frame["k"] + frame["x"] / 3,
    ):
        with refused(r"s'.*separation"):
            fitted(verb, frame.assign(s=separator * 1.0), "k ~ s")


def test_each_model_refuses_what_it_cannot_mean(monkeypatch):
    frame = designed(sample())
    with refused("base=7 is not a category of 'k'"):
        frame.survey.mlogit("k ~ x", base=7)
    with refused("removes the intercept"):
        frame.survey.ologit("k ~ x - 1")
    with refused("three categories"):
        frame.survey.ologit("k ~ x", where="k > 0").test_proportional_odds(frame)
    with refused("5 restrictions, and only 3"):
        frame.survey.ologit("k ~ C(f)", dof=3).test_proportional_odds(frame)
    with refused("frame that the model was fitted on"):
        frame.survey.ologit("k ~ x").test_proportional_odds(frame.assign(k=2 - frame["k"]))
    never_top = frame.assign(s=(frame["k"] < 2) & (frame["g"] == 0))
    with refused("logit for being above 1.*separation"):
        never_top.survey.ologit("k ~ s").test_proportional_odds(never_top)
    monkeypatch.setenv("PANDAS_SURVEY_MAX_BYTES", "5000")
    with refused("model of 3 categories"):
        frame.survey.mlogit("k ~ x")


@both
def test_a_replicate_that_lacks_a_category_is_left_out(verb):
    frame = sample(strata=6)
    frame = designed(frame.assign(k=frame["k"].mask(frame.index < 4, 1.5))).survey.jackknife()
    with warned("cannot be fitted in the replicates"):
        fit = fitted(verb, frame, "k ~ x")
    with quietly():
        assert np.isfinite(fit.bse).all() and np.isfinite(fit.margins(frame, "x", at=2)["se"]).all()


@both
def test_many_rows_add_up_over_tasks(verb):
    frame = sample()
    copies = designed(frame.iloc[np.tile(np.arange(len(frame)), 500)].reset_index(drop=True))
    assert len(copies) > 32_768
    agrees(
        fitted(verb, copies, "k ~ x + C(f)", dof=9),
        fitted(verb, designed(frame), "k ~ x + C(f)", dof=9),
        1e-7,
    )
