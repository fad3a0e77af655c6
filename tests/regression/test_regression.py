import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy import stats

from pandas_survey.fitting import glm_likelihood
from support import (
    SCHOOL_TARGETS,
    R,
    agrees,
    close,
    designed,
    random_sample,
    refused,
    seeds,
    taylor_by_hand,
    warned,
)


@pytest.mark.parametrize("name", R["glm"])
def test_every_family_and_link_matches_r(stratified, name):
    family, link = name.split("_")
    formula = ("awards" if family == "binomial" else "api00") + " ~ ell + meals"
    agrees(stratified.survey.glm(formula, family=family, link=link), R["glm"][name], 1e-6)


def test_offsets_domains_replicates_and_calibration_match_r(clustered):
    logged = clustered.assign(size=np.log(clustered.enroll))
    fit = logged.survey.glm("meals ~ ell", family="poisson", offset="size", where="stype != 'H'")
    agrees(fit, R["glm_offset"], 1e-6)
    fit = clustered.survey.jackknife().survey.glm("awards ~ ell + meals", family="binomial")
    agrees(fit, R["glm_jackknife"], 1e-6)
    agrees(
        clustered.survey.calibrate(SCHOOL_TARGETS).survey.glm("api00 ~ ell"),
        R["calibrated_glm"],
        1e-7,
    )


def test_term_tests_and_predictions_match_r(nhanes):
    fit = nhanes.survey.glm("HI_CHOL ~ agecat + C(race)", family="binomial")
    test = fit.test_terms("C(race)", adjusted=False)
    close([test.statistic, test.pvalue, test.df_denom], R["term_test"], 1e-6)
    close(
        fit.wald_test(
            "C(race)[T.2] = C(race)[T.3] = C(race)[T.4], C(race)[T.4]", adjusted=False
        ).statistic,
        test.statistic,
    )
    new = pd.DataFrame({"agecat": "(39,59]", "race": [1, 2, None]})
    agrees(fit.predictions(new).head(2), R["prediction"], 1e-6)
    assert fit.predict(new).isna().tolist() == [False, False, True]
    with refused("fitted without race = 9"):
        fit.predict(new.assign(race=9))


def test_chisq_and_ttest_match_r(nhanes):
    test = nhanes.survey.chisq("race", "agecat")
    close([test.statistic, test.pvalue, test.df, test.df_denom], R["chisq"], 1e-8)
    test = nhanes.survey.ttest("HI_CHOL", by="RIAGENDR")
    close([test.statistic, test.pvalue, test.df], R["ttest"], 1e-8)


@pytest.mark.parametrize("prepare", [lambda d: d, lambda d: d.survey.jackknife()])
@given(seed=seeds)
def test_saturated_models_give_the_domain_means(prepare, seed):
    design = prepare(designed(random_sample(seed)))
    means = design.survey.mean("y", by="g")
    agrees(design.survey.glm("y ~ 0 + C(g)"), means, 1e-7)
    agrees(
        design.survey.glm("x ~ C(g)", family="gamma").margins(design, "g"),
        design.survey.mean("x", by="g"),
        1e-6,
    )
    test, fit = design.survey.ttest("y", by="c"), design.survey.glm("y ~ c")
    close([test.estimate, test.pvalue], [fit.params.iloc[1], fit.pvalues.iloc[1]], 1e-6)
    close(design.survey.ttest("y", value=5).pvalue, design.survey.glm("I(y - 5) ~ 1").pvalues, 1e-6)


def test_glm_after_sharing_is_the_mean_after_sharing(panel):
    shared = panel.survey.weight_share("household", eligible="eligible")
    agrees(shared.survey.glm("income ~ 0 + province"), shared.survey.mean("income", by="province"))


def test_margins_by_taylor_are_near_those_by_the_jackknife(stratified):
    tables = [
        d.survey.glm("awards ~ stype + meals", family="binomial").margins(d, "meals", at=[10, 90])
        for d in (stratified, stratified.survey.jackknife())
    ]
    agrees(*tables, 0.04)
    assert tables[0].survey.contrast({"gap": {90: 1, 10: -1}}).se[0] > 0
    fit = stratified.survey.glm("api00 ~ meals")
    with refused("other rows or weights"):
        fit.margins(stratified.assign(api00=stratified.api99), "meals", at=1)
    with refused("at="):
        fit.margins(stratified, "meals")


def test_far_origins_and_odd_units_lose_nothing():
    design = designed(random_sample(0).assign(x=lambda d: (d.x * 64).round() / 64))
    expected = design.survey.glm("y ~ x").tidy().tail(1)
    agrees(design.assign(x=design.x + 2.0**30).survey.glm("y ~ x").tidy().tail(1), expected, 1e-7)
    scaled = design.assign(y=design.y * 1e-12, w=design.w * 1e9).survey.glm("y ~ x").tidy().tail(1)
    close(scaled[["estimate", "se"]] * 1e12, expected[["estimate", "se"]])


def test_the_log_likelihood_is_the_densitys():
    design = designed(random_sample(0).assign(k=lambda d: d.x.round()))
    fit = design.survey.glm("k ~ y", family="poisson")
    close(fit.llf, design.w @ stats.poisson.logpmf(design.k, fit.predict()))
    fit = design.survey.glm("x ~ y")
    sd = np.sqrt(np.average((design.x - fit.predict()) ** 2, weights=design.w))
    close(fit.llf, design.w @ stats.norm.logpdf(design.x, fit.predict(), sd))
    fit = design.survey.glm("x ~ y", family="gamma")
    spread = np.average((design.x / fit.predict() - 1) ** 2, weights=design.w)
    close(
        fit.llf, design.w @ stats.gamma.logpdf(design.x, 1 / spread, scale=fit.predict() * spread)
    )


def test_results_are_immutable_picklable_and_escaped():
    design = designed(
        random_sample(0).assign(
            c=lambda d: d.c.replace("b", "b<b>"), y=lambda d: d.y.mask(d.index < 2)
        )
    )
    fit = pickle.loads(pickle.dumps(design.survey.glm("y ~ c + center(x)")))
    close(fit.predict(design.tail(3)), fit.predict().tail(3))
    params = fit.params
    params.iloc[0] = 0
    assert fit.params.iloc[0] != 0 and "rows with missing values  2" in repr(fit)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.nobs = 1

    for result in (
        fit,
        design.survey.ttest("y", by="c"),
        design.assign(**{"<b>": design.g}).survey.chisq("c", "<b>"),
    ):
        assert "<b>" not in result._repr_html_() and "&lt;b&gt;" in result._repr_html_()


def test_a_replicate_with_no_fit_is_named():
    design = designed(random_sample(0).assign(rare=lambda d: d.psu == 0)).survey.jackknife()
    with warned("replicates 'w_1'"):
        design.survey.glm("y ~ rare")


def test_more_coefficients_than_dof():
    with warned("no p-values"):
        fit = designed(random_sample(0, (2, 3), strata=2)).survey.glm("y ~ x + C(g)")
    assert fit.pvalues.isna().all()
    with refused("no Wald test of 3 restrictions"):
        fit.wald_test()


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda d: d.survey.glm("y ~ siez"), "Did you mean 'size'"),
        (lambda d: d.survey.glm("y ~ np.log(siez)"), "Did you mean 'size'"),
        (lambda d: d.survey.glm("y ~ (x"), "cannot be read"),
        (lambda d: d.survey.glm("x + g"), "response ~ predictors"),
        (lambda d: d.survey.glm("y ~ np.log(g)"), "infinite or undefined"),
        (lambda d: d.assign(k=d.x.astype(str)).survey.glm("y ~ k"), "numbers as text"),
        (lambda d: d.survey.glm("I(x > 2) ~ x", family="binomial"), "'x'.*separation"),
        (
            lambda d: d.assign(k=d.psu * (d.g > 0)).survey.glm("k ~ C(g)", family="poisson"),
            "separation",
        ),
        (lambda d: d.survey.glm("g ~ x", family="binomial"), "from 0 to 1"),
        (lambda d: d.survey.glm("g ~ x", family="gamma"), "above 0"),
        (lambda d: d.assign(k=0).survey.glm("k ~ x", family="binomial"), "mean 0"),
        (lambda d: d.survey.glm("y ~ x", link="logit"), "link='logit'"),
        (lambda d: d.survey.glm("y ~ x", where="psu == 0"), "one PSU"),
        (lambda d: d.survey.glm("y ~ x", where="psu < 0"), "No weighted row"),
        (lambda d: d.survey.glm("y ~ x").test_terms("z"), "no term 'z'"),
        (lambda d: d.survey.glm("y ~ x").wald_test("x * x = 1"), "not a linear"),
        (lambda d: d.survey.glm("y ~ x").wald_test("z = 1"), "names 'z'"),
        (lambda d: d.survey.glm("y ~ x").wald_test("x = 1, x = 2"), "contradict"),
        (lambda d: d.assign(k=d.x * (d.g > 0)).survey.glm("k ~ C(g)", link="log"), "separation"),
        (lambda d: d.survey.glm("y ~ I(x - x.mean())").predict(d), "depends on all rows"),
        (lambda d: d.survey.glm("y ~ I(x - x.mean())").margins(d, "x", at=1), "depends on all"),
        (lambda d: d.assign(t=pd.Timestamp("2020")).survey.glm("y ~ t"), "dates or times"),
        (lambda d: d.survey.glm("y ~ x").predict({"x": [1]}), "DataFrame"),
        (lambda d: d.survey.ttest("y", by="g"), "two groups"),
        (lambda d: d.survey.chisq("g", "c", where="g == 0"), "'g' has one value"),
    ],
)
def test_bad_input(use, message):
    with refused(message):
        use(designed(random_sample(0)))


def test_a_category_in_one_psu_gets_no_standard_error_of_0():
    design = designed(random_sample(0).assign(rare=lambda d: d.psu == 0))
    with warned("no estimated variance"):
        assert design.survey.glm("y ~ 0 + C(rare)").bse.isna().tolist() == [False, True]
    with warned("'rare' has no estimated variance"):
        design.survey.glm("y ~ rare")


def test_formulas_compute_with_booleans_and_factors():
    design = designed(random_sample(0).assign(b=lambda d: d.x > 2))
    found = design.survey.glm("y ~ I(~b & (g > 0)) + C(g) + I(g * x) + np.log(x)")
    by_hand = design.assign(k=~design.b & (design.g > 0), gx=design.g * design.x)
    agrees(found, by_hand.survey.glm("y ~ k + C(g) + gx + np.log(x)"))
    close(found.predict(design.head(2)), found.predict().head(2))
    close(found.wald_test({"np.log(x)": 2}).pvalue, found.wald_test("np.log(x) = 2").pvalue)


@pytest.mark.filterwarnings("ignore")
def test_levels_that_a_formula_leaves_out_are_refused():
    with refused("leaves out the levels 2"):
        designed(random_sample(0)).survey.glm("y ~ C(g, levels=[0, 1])")


def test_a_wild_offset_is_not_separation(stratified):
    design = stratified.assign(o=stratified.meals / 2)
    fit = design.survey.glm("enroll ~ 1", family="poisson", offset="o")
    close(fit.params, np.log(design.pw @ design.enroll / (design.pw @ np.exp(design.o))))


@pytest.mark.parametrize("where", [None, "g > 0"])
def test_long_frames_are_fitted_in_spans(monkeypatch, where):
    design = designed(random_sample(0)).survey.jackknife()
    options = {"family": "poisson", "offset": "x", "where": where}
    expected = design.survey.glm("psu ~ y", **options)
    monkeypatch.setattr(glm_likelihood, "_ROWS_AT_ONCE", 7)
    agrees(design.survey.glm("psu ~ y", **options), expected)


def test_the_variance_of_margins_by_hand():
    """Under the identity link, the margin of x = 1 moves with b and with the mean of z."""
    frame = random_sample(0).assign(z=lambda d: d.y / 2 + d.psu % 2)
    design = designed(frame)
    fit = design.survey.glm("y ~ x + z")
    x, w = np.column_stack([frame.w * 0 + 1, frame.x, frame.z]), frame.w.to_numpy()
    at = np.array([1, 1, w @ frame.z / w.sum()])
    through_fit = (frame.y - x @ fit.params) * (x @ np.linalg.solve(x.T * w @ x, at))
    through_z = fit.params["z"] * (frame.z - at[2]) / w.sum()
    expected = taylor_by_hand(w * (through_fit + through_z), frame.h, frame.psu)
    close(fit.margins(design, "x", at=1).se ** 2, expected)


@pytest.mark.parametrize(
    ("family", "link", "mean", "variance"),
    [
        ("gamma", "identity", lambda eta: (eta, 1), np.square),
        ("gamma", "log", lambda eta: (np.exp(eta), np.exp(eta)), np.square),
        ("gaussian", "log", lambda eta: (np.exp(eta), np.exp(eta)), np.ones_like),
    ],
)
@given(seeds)
@pytest.mark.filterwarnings("ignore:The interval for .* is likely too short")
def test_fits_on_which_fisher_scoring_may_circle_solve_their_equations(
    family, link, mean, variance, seed
):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": np.arange(12.0), "y": rng.gamma(1 + 3 * (family != "gamma"), 5, 12)})
    fit = frame.survey.design().survey.glm("y ~ x", family=family, link=link)
    mu, slope = mean(fit.predict(linear=True))
    scores = (frame.y - mu) * slope / variance(mu)
    close([scores.sum(), scores @ frame.x], [0, 0], atol=1e-8 * scores.abs().sum())


@pytest.mark.filterwarnings("ignore:The interval for .* is likely too short")
def test_a_gamma_fit_whose_offset_rules_out_the_usual_start():
    frame = pd.DataFrame({"o": [-30.0, 0, 0, 0, 5, 9], "y": [1.0, 4, 3, 6, 2, 5]})
    mu = (
        frame.survey.design()
        .survey.glm("y ~ 1", family="gamma", link="identity", offset="o")
        .predict()
    )
    close((frame.y / mu**2).sum(), (1 / mu).sum())
