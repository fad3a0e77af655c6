"""Ratios, measures of fit, likelihood-ratio tests, marginal effects and the log-binomial link."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from pandas_survey import datasets
from pandas_survey.fitting.families import family_of
from support import agrees, close, designed, quietly, random_sample, refused, taylor_by_hand, warned

R = json.loads((Path(__file__).parents[1] / "reference" / "models.json").read_text())
RESPONSES = {"binomial_logit": "won", "binomial_probit": "won", "binomial_log": "rare"}


@pytest.fixture(scope="module")
def schools():
    frame = datasets.schools("cluster")
    frame = frame.assign(
        won=(frame.awards == "Yes") * 1.0,
        size=np.log(frame.api99),
        rare=frame.snum % 5 == 0,
        w=frame.pw * (1 + frame.enroll % 3),
        ell=frame.ell.where(frame.enroll % 11 != 0),
    )
    return frame.survey.design("w", psu="dnum").survey.jackknife()


@pytest.fixture(scope="module")
def sample():
    frame = random_sample(1, psus=(4, 6))
    return designed(frame.assign(yes=frame.y > 5, flag=frame.c == "a", twice=2 * frame.x))


@pytest.mark.parametrize("variance", ["taylor", "replicates"])
@pytest.mark.parametrize("name", R["taylor"])
def test_measures_of_fit_match_r(schools, variance, name):
    family, link = name.split("_")
    response = RESPONSES.get(name, "enroll" if family == "poisson" else "api00")
    options = {"family": family, "link": link, "where": "meals > 5", "variance": variance}
    options["offset"] = "size" if family == "poisson" else None
    formula, expected = f"{response} ~ ell + meals + api99", R[variance][name]
    fit = schools.survey.glm(formula, **options)
    agrees(fit, expected, 1e-5)
    test = fit.lr_test(["ell", "api99"])
    found = {"aic": fit.aic, "rsquared": fit.rsquared, "f": test.statistic, "pvalue": test.pvalue}
    close(list(found.values()), [expected[key] for key in found], 1e-5)
    close(fit.resid.dropna().head(3), expected["resid"], 1e-5)
    if name == "binomial_logit":
        normal = schools.survey.glm(formula, dof=np.inf, **options)
        close(normal.lr_test(["ell", "api99"]).pvalue, expected["pvalue_normal"], 1e-5)


def test_ratios_are_those_of_the_table(sample):
    low, high = sample.survey.mean("yes", by="c").estimate
    odds = sample.survey.glm("yes ~ c", family="binomial")
    close(odds.odds_ratios().estimate[1], high / (1 - high) / (low / (1 - low)))
    close(odds.odds_ratios(conf_level=0.9).ci_low, np.exp(odds.conf_int(0.1)[0]))
    risks = sample.survey.glm("yes ~ c", family="binomial", link="log")
    close(risks.rate_ratios().estimate, [low, high / low])
    agrees(risks, sample.survey.glm("yes ~ c", family="poisson"), 1e-7)
    with refused(r"Use rate_ratios\(\)"):
        risks.odds_ratios()
    with refused(r"Use odds_ratios\(\)"):
        odds.rate_ratios()


def test_in_a_linear_model_one_term_has_the_wald_statistic(sample):
    fit = sample.survey.glm("y ~ x + c")
    close(fit.lr_test("x").statistic, fit.test_terms("x").statistic)
    close(
        fit.marginal_effects(sample, "x").iloc[0, 1:], fit.tidy().set_index("term").loc["x"], 1e-8
    )


def test_a_fit_keeps_its_own_rows(sample):
    frame = sample.copy()
    fit = frame.survey.glm("yes ~ bs(x, df=4) + c", family="binomial")
    before = fit.lr_test("c").pvalue, fit.aic, fit.rsquared, fit.resid.sum()
    frame.loc[:, ["x", "w"]] = 1.0
    residuals = fit.resid
    residuals[:] = 0
    fit = pickle.loads(pickle.dumps(fit))
    assert before == (fit.lr_test("c").pvalue, fit.aic, fit.rsquared, fit.resid.sum())
    assert np.isfinite(fit.marginal_effects(sample, "x").se).all()


def test_dof_changes_only_the_tests(sample):
    usual, fit = sample.survey.glm("y ~ x"), sample.survey.glm("y ~ x", dof=3)
    agrees(fit, usual)
    close(fit.pvalues, 2 * stats.t.sf(abs(usual.tvalues), 3))
    assert fit.lr_test("x").df_denom == fit.marginal_effects(sample, "x").dof[0] == 3
    sample.survey.glm("y ~ x + c + C(g)", where="h == 0", dof=3)  # no warning that none are left


def effects_by_hand(frame, factors=1):
    """The effects of x and c in the logistic regression yes ~ log(x) * c."""
    x, w, y = frame.x.to_numpy(), (frame.w * factors).to_numpy(), frame.yes.to_numpy()

    def coded(x, is_b):
        return np.column_stack([x**0, np.log(x), x**0 * is_b, np.log(x) * is_b])

    is_b, params = (frame.c == "b").to_numpy(), np.zeros(4)
    matrix = coded(x, is_b)
    for _ in range(12):
        p = special.expit(matrix @ params)
        params += np.linalg.solve(matrix.T * (w * p * (1 - p)) @ matrix, matrix.T @ (w * (y - p)))
    changed = [coded(x + 1e-4, is_b), coded(x - 1e-4, is_b), coded(x, 1), coded(x, 0)]
    up, down, after, before = special.expit(np.array(changed) @ params) @ w / w.sum()
    return np.array([(up - down) / 2e-4, after - before])


def test_effects_have_the_variance_of_their_numerical_derivative():
    frame = random_sample(2, psus=(3, 4), strata=2).assign(yes=lambda d: d.y > 5)
    formula, options = "yes ~ np.log(x) * c", {"family": "binomial", "dof": 4}
    design = designed(frame)
    fit = design.survey.glm(formula, **options)
    table = pd.concat([fit.marginal_effects(design, name) for name in "xc"])
    assert table.variable.tolist() == ["x", "c[b]"]
    estimate = effects_by_hand(frame)
    close(table.estimate, estimate, 1e-5)
    moved = [1 + 1e-5 * (frame.psu == psu) for psu in range(6)]
    totals = (np.array([effects_by_hand(frame, each) for each in moved]) - estimate) / 1e-5
    variances = [taylor_by_hand(each, np.arange(6) // 3, np.arange(6)) for each in totals.T]
    close(table.se, np.sqrt(variances), 1e-4)

    replicated = design.survey.jackknife()
    fit = replicated.survey.glm(formula, **options)
    factors = [np.where(frame.h == psu // 3, 1.5, 1) * (frame.psu != psu) for psu in range(6)]
    refits = [effects_by_hand(frame, each) for each in factors]
    se = [fit.marginal_effects(replicated, name).se[0] for name in "xc"]
    close(se, np.sqrt(2 / 3 * ((np.array(refits) - estimate) ** 2).sum(axis=0)), 1e-5)


@pytest.mark.parametrize(
    ("family", "link"), [("binomial", "probit"), ("gamma", "inverse"), ("poisson", "log")]
)
def test_a_link_knows_its_curvature(family, link):
    of_family, eta = family_of(family, link).link, np.array([0.3, 1.7])
    slopes = (of_family.slope(eta + 1e-6) - of_family.slope(eta - 1e-6)) / 2e-6
    close(of_family.curvature(eta), slopes, 1e-7)


def test_the_effect_of_a_factor_is_a_difference_of_margins(sample):
    fit = sample.survey.glm("yes ~ x * flag + C(g)", family="binomial")
    margins = fit.margins(sample, "g").survey.contrast({"1": {1: 1, 0: -1}, "2": {2: 1, 0: -1}})
    agrees(fit.marginal_effects(sample, "g"), margins)
    margins = fit.margins(sample, "flag", at=[False, True])
    agrees(
        fit.marginal_effects(sample, "flag"), margins.survey.contrast({"d": {True: 1, False: -1}})
    )


def test_a_derivative_follows_a_term_that_bends_far_inside_the_spread(sample):
    frame = sample.assign(income=sample.g * 10 ** (3 * sample.x))
    fit = frame.survey.glm("y ~ np.log1p(income)")
    expected = fit.params.iloc[1] * np.average(1 / (1 + frame.income), weights=frame.w)
    close(fit.marginal_effects(frame, "income").estimate, [expected], 1e-4)


def test_an_effect_does_not_depend_on_the_origin(sample):
    frame = sample.assign(year=2000 + sample.g)
    fits = {name: frame.survey.glm(f"y ~ {name} + I({name}**2)") for name in ("g", "year")}
    agrees(*(fit.marginal_effects(frame, name) for name, fit in fits.items()), 1e-5)


def test_an_effect_that_needs_an_omitted_term_is_missing(sample):
    with quietly():
        fit = sample.survey.glm("yes ~ x + twice + y:w", family="poisson")
    for column in ("x", "twice"):
        with warned("no marginal effect.*omitted"):
            assert fit.marginal_effects(sample, column).estimate.isna().all()
    assert fit.marginal_effects(sample, "y").se.notna().all()


def risks(top_share, extra=()):
    """Risks of 0.2, 0.4 and `top_share` at x = 0, 1 and 2, and more cases at the `extra` x."""
    cases = [np.arange(50) < 50 * share for share in (0.2, 0.4, top_share)]
    x, y = np.append(np.repeat([0, 1, 2], 50), extra), np.append(cases, np.ones(len(extra)))
    return pd.DataFrame({"x": x, "y": y}).survey.design()


def test_a_log_binomial_fit_at_or_near_the_boundary_is_never_silent():
    options = {"family": "binomial", "link": "log"}
    for frame, formula in [(risks(1), "y ~ C(x)"), (risks(1), "y ~ x"), (risks(0.8, [4]), "y ~ x")]:
        with refused("on the boundary.*family='poisson'"):
            frame.survey.glm(formula, **options)
    assert risks(1).survey.glm("y ~ x", family="poisson").rate_ratios().se.gt(0).all()
    with warned("near the boundary"):
        risks(0.8, [2.3]).survey.glm("y ~ x", **options)
    close(risks(0.98).survey.glm("y ~ C(x)", **options).rate_ratios().estimate, [0.2, 2, 4.9])
    fit = risks(0.8).survey.glm("y ~ x", **options)
    with warned("above 1 in 1 row"):
        fit.predict(pd.DataFrame({"x": [1, 3]}))
    with warned("above 1"):
        fit.margins(risks(0.8), "x", at=3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.survey.glm("y ~ x", dof=0), "dof=0"),
        (lambda d: d.survey.glm("y ~ x", dof="many"), "dof='many'"),
        (lambda d: d.survey.glm("y ~ x").odds_ratios(), "needs link='logit'"),
        (lambda d: d.survey.glm("y ~ x").lr_test("z"), "no term 'z'"),
        (lambda d: d.survey.glm("w ~ 0 + x", family="gamma").rsquared, "Include the intercept"),
        (lambda d: d.survey.glm("y ~ x").marginal_effects(d, "c"), "does not use 'c'"),
        (lambda d: d.survey.glm("y ~ x").marginal_effects(d.iloc[1:], "x"), "needs the frame"),
        (lambda d: d.survey.glm("y ~ I(x > 2)").marginal_effects(d, "x"), "into steps"),
        (lambda d: d.survey.glm("y ~ np.sqrt(g)").marginal_effects(d, "g"), "derivative"),
        (lambda d: d.survey.glm("y ~ x:g", where="g == 1").marginal_effects(d, "g"), "one value"),
    ],
)
def test_bad_requests(sample, call, message):
    with refused(message):
        call(sample)
