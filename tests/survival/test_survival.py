"""Identities of the survival methods, and what they refuse."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pandas_survey import plotting, tables
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.survival.follow_up import FollowUp, RiskSets
from pandas_survey.survival.partial_likelihood import PartialLikelihood
from support import agrees, close, designed, nudged, refused, warned
from survival_support import MARGINS, people


@pytest.fixture(scope="module")
def sample():
    return designed(people())


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.booleans())
def test_the_likelihoods_derivatives(seed, is_efron):
    rng, frame = np.random.default_rng(seed), people(seed, 30)
    rows = FollowUp(
        frame.time.to_numpy() // 8 + 1.0, 1.0 * frame.event.values, frame.entry.values // 8.0
    )
    x, weights = ModelMatrix.of(rng.normal(size=(30, 2))), frame.w.to_numpy()
    likelihood = PartialLikelihood(x, RiskSets.of(rows, frame.g.to_numpy()), is_efron=is_efron)
    params, direction, change = rng.normal(size=2), rng.normal(size=2), rng.normal(size=30)
    _, gradient, information = likelihood.evaluate(params, weights)
    up, down = (likelihood.evaluate(params + s * direction, weights) for s in (1e-5, -1e-5))
    close((up[0] - down[0]) / 2e-5, gradient @ direction, rtol=1e-6, atol=1e-7)
    close((down[1] - up[1]) / 2e-5, information @ direction, rtol=1e-6, atol=1e-7)
    up, down = (likelihood.evaluate(params, weights + s * change) for s in (1e-5, -1e-5))
    scores = likelihood.scores(likelihood.sweep(params, weights, with_means=True))
    close((up[1] - down[1]) / 2e-5, change @ scores, rtol=1e-6, atol=1e-7)


def test_taylor_after_raking_is_the_numerical_derivative():
    # Raking is linearised by a regression on the old weights, which is exact if they fit already.
    frame = people().assign(w=designed(people()).survey.rake(MARGINS).survey.weights)
    frames = [declare(frame).survey.rake(MARGINS).survey for declare in (designed, nudged)]
    options = {"event": "event", "start": "entry", "where": "x > -1.5"}
    agrees(*(s.cox("time ~ x + C(level)", strata="g", **options) for s in frames), rtol=1e-5)
    for at in ([30, 5, 12.5], None):
        taylor, numerical = (s.kaplan_meier("time", by="g", at=at, **options) for s in frames)
        close(taylor.se, numerical.se, rtol=1e-5, atol=1e-9)
    tests = [s.logrank("time", by="level", adjusted=False, **options).statistic for s in frames]
    close(*tests, rtol=1e-5)


def lonely(rule):
    frame = people()
    frame = frame.assign(psu=frame.psu.where(frame.h > 0, 0))
    return designed(frame, lonely_psu=rule)


DESIGNS = {
    "rows as units": lambda: people().survey.design("w", strata="h"),
    "two stages": lambda: (
        people()
        .assign(row=range(160), psus=9, rows=50)
        .survey.design("w", strata="h", psu="psu", ssu="row", fpc="psus", ssu_fpc="rows")
    ),
    "filtered": lambda: designed(people()).query("psu != 1"),
    "nonresponse": lambda: designed(people()).survey.nonresponse("answered", by="side"),
    "households": lambda: (
        designed(people().assign(home=np.arange(160) % 70, eligible=True))
        .survey.weight_share("home", eligible="eligible")
        .survey.calibrate(MARGINS)
    ),
    "followed": lambda: (
        people(1)
        .drop(columns=["h", "psu", "w"])
        .assign(person=range(160))
        .survey.follow(
            designed(people().assign(person=range(160))).survey.calibrate(MARGINS), person="person"
        )
    ),
    "average": lambda: lonely("average"),
    "adjust": lambda: lonely("adjust"),
    "adjust, trimmed": lambda: lonely("adjust").survey.trim(upper=2.5),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_running_sums_give_the_variance_of_the_plain_formula(name):
    survey, options = DESIGNS[name]().survey, {"event": "event", "start": "entry", "by": "g"}
    running = survey.kaplan_meier("time", **options)
    plain = survey.kaplan_meier("time", covariance=True, **options)
    assert running.groupby("g").size().max() > 20
    close(running[["se", "dof"]], plain[["se", "dof"]], atol=1e-12)
    assert running.ci_low.between(0, running.estimate).all()
    assert running.ci_high.between(running.estimate, 1).all()


def test_with_no_censoring_survival_is_one_less_the_cdf(sample):
    survey, at = sample.assign(event=True).survey, [20, 3, 10]
    curve, cdf = survey.kaplan_meier("time", event="event", at=at), survey.cdf("time", at)
    agrees(curve.assign(estimate=1 - curve.estimate), cdf)
    assert list(curve.columns) == list(cdf.columns)


def test_past_the_last_time_survival_is_unknown_unless_it_is_zero(sample):
    ended = sample.assign(event=(sample.g == 0) | (sample.time < 30))
    with warned("followed that long"):
        curve = ended.survey.kaplan_meier("time", event="event", by="g", at=[0, 99])
    assert curve.estimate.fillna(-1).tolist() == [1, 0, 1, -1]
    assert curve.se.isna().tolist() == [False, False, False, True]


def test_rows_with_no_weight_or_a_gap_are_outside_the_domain():
    frame = people()
    inside = frame.answered & (frame.level > 0)
    gaps = frame.assign(w=frame.w * frame.answered, event=frame.event.where(frame.level > 0))
    fit = designed(gaps).survey.cox("time ~ x", event="event")
    agrees(fit, designed(frame).survey.cox("time ~ x", event="event", where=inside))
    assert "rows with missing values" in repr(fit)


def test_far_origins_in_strata_cost_no_digits(sample):
    far = sample.assign(x=sample.x + 1e7 + 1e3 * sample.g)
    fits = [f.survey.cox("time ~ x", event="event", strata="g") for f in (far, sample)]
    agrees(*fits, rtol=1e-6)


def test_the_fit(sample):
    with warned("'g'.*collinear"):
        fit = sample.survey.cox("time ~ g + x + C(level)", event="event", strata="g")
    fit = pickle.loads(pickle.dumps(fit))
    close(fit.test_terms("x").pvalue, fit.pvalues["x"])
    assert fit.test_terms("C(level)").df == 6
    new = pd.DataFrame({"g": 1, "x": [1, np.nan], "level": 0})
    numbers = ["estimate", "se", "ci_low", "ci_high"]
    close(fit.predictions(new).iloc[0], fit.hazard_ratios()[numbers].iloc[0])
    close(fit.predict(new)[0], np.exp(fit.params["x"]))
    close(fit.predict(linear=True), np.log(fit.predict(sample)), atol=1e-12)
    assert fit.predict_survival(new, 5).isna().to_numpy().tolist() == [[False], [True]]
    assert "Hazard ratio" in repr(tables.models({"a": fit}, ratios="hazard"))
    with warned("past the last"):
        assert fit.predict_survival(new, 99).isna().all(axis=None)
    with refused("stratum that the fit did not have"):
        fit.predict_survival(new.assign(g=2), 5)


@pytest.mark.parametrize(
    ("changes", "formula", "message"),
    [
        ({"time": lambda d: d.time - 3}, "time ~ x", "'time' gives a negative time"),
        ({"entry": -1}, "time ~ x", "'entry' gives a negative time"),
        ({"entry": 5}, "time ~ x", "'entry' is not before 'time'"),
        ({"event": False}, "time ~ x", "marks no event"),
        ({"event": lambda d: d.level}, "time ~ x", "'event'"),
        ({"event": lambda d: d.event & (d.g == 0)}, "time ~ x + g", "monotone in 'g'"),
        ({"x": lambda d: d.time < 9}, "time ~ x + g", "monotone in 'x"),
        ({"x": lambda d: -d.time}, "time ~ x", "monotone"),
        ({}, "time ~ 1", "nothing to fit"),
        ({}, "Surv(time, event) ~ x", "is R's"),
    ],
)
def test_cox_refuses(sample, changes, formula, message):
    with refused(message):
        sample.assign(**changes).survey.cox(formula, event="event", start="entry")


def test_curves_and_tests_refuse(sample):
    with refused("negative time"):
        sample.survey.kaplan_meier("time", event="event", at=-1)
    with refused("two groups or more"):
        sample.survey.logrank("time", event="event", by="g", where="g == 1")
    with refused("No event sets"):
        sample.assign(event=sample.time > 5).survey.logrank(
            "time", event="event", by=sample.time > 5
        )
    with refused("singular covariance"):
        sample.survey.logrank("time", event="event", by=sample.index % 12)
    with warned("falls to 0 before"):
        late = sample.assign(entry=5 * (sample.time > 5), event=True)
        late.survey.kaplan_meier("time", event="event", start="entry")
    with warned("one PSU"):
        assert sample.survey.kaplan_meier("time", event="event", by="psu").se.isna().all()


def test_a_group_in_one_psu_is_noticed(sample):
    survey = sample.assign(town=1 * (sample.psu > 0)).survey
    for term in ("town", "C(town)"):
        with warned("category of 'town' lies in one PSU"):
            survey.cox(f"time ~ x + {term}", event="event")
    with refused("lie in one PSU"):
        survey.logrank("time", event="event", by="town")


def test_the_plot_steps_through_the_table(sample):
    figure = pytest.importorskip("matplotlib.figure")
    curves = sample.survey.kaplan_meier("time", event="event", by="g", at=[20, 10])
    line = plotting.survival(curves, ax=figure.Figure().subplots()).lines[1]
    close(line.get_xydata(), [[0, 1], [10, curves.estimate[3]], [20, curves.estimate[2]]])
    assert line.get_drawstyle() == "steps-post"
