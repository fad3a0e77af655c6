"""The adjusted F of every test of several restrictions, and the variances that give no test."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pandas_survey import datasets
from support import close, designed, quietly, refused, warned

DOF = 8  # of `sample`
VARIANCES = pytest.mark.parametrize("replicated", [False, True], ids=["taylor", "jackknife"])


def sample(groups=4, seed=0):
    """Eight strata of two PSUs."""
    rng, psu = np.random.default_rng(seed), np.arange(640) // 40
    return pd.DataFrame(
        {
            "h": psu // 2,
            "psu": psu,
            "w": rng.uniform(1, 3, 640),
            "g": rng.integers(groups, size=640),
            "y": rng.normal(size=640) + rng.normal(0, 0.3, 16)[psu],
            "grade": rng.integers(3, size=640),
            "time": rng.exponential(size=640),
            "died": rng.random(640) < 0.7,
        }
    )


def declared(frame, replicated):
    return designed(frame).survey.jackknife() if replicated else designed(frame)


def is_adjusted(test, wald, count, dof, df_denom):
    statistic = wald * (dof - count + 1) / (dof * count)
    expected = [statistic, count, df_denom, stats.f.sf(statistic, count, df_denom)]
    close([test.statistic, test.df, test.df_denom, test.pvalue], expected)


def wald_of(fit, names, null=0.0):
    gaps = fit.params[names] - null
    return gaps @ np.linalg.solve(fit.cov_params().loc[names, names], gaps)


@VARIANCES
@pytest.mark.parametrize("dof", [None, DOF, 2, 50])
@pytest.mark.parametrize(
    ("verb", "formula", "options"),
    [
        ("glm", "y ~ C(g)", {}),
        ("mlogit", "grade ~ C(g > 1)", {}),
        ("ologit", "grade ~ C(g)", {}),
        ("cox", "time ~ C(g)", {"event": "died"}),
    ],
)
def test_every_model_adjusts(verb, formula, options, dof, replicated):
    fit = getattr(declared(sample(), replicated).survey, verb)(formula, dof=dof, **options)
    term, names = formula.split(" ~ ")[1], [name for name in fit.params.index if "C(g" in name]
    wald, count = wald_of(fit, names), len(names)
    for test in (fit.test_terms(term), fit.wald_test()):
        is_adjusted(test, wald, count, DOF, min(DOF - count + 1, fit.df_resid))
    for test in (fit.test_terms(term, adjusted=False), fit.wald_test(adjusted=False)):
        close([test.statistic, test.df_denom], [wald / count, fit.df_resid])
    close(fit.wald_test(names[0]).pvalue, fit.pvalues[names[0]])


def test_infinite_dof_asks_for_chi_squared():
    fit = designed(sample()).survey.glm("y ~ C(g)", dof=np.inf)
    close(fit.wald_test().pvalue, stats.chi2.sf(wald_of(fit, fit.params.index[1:]), 3))


def test_choice_models_adjust_under_a_design_and_not_under_a_vce():
    trips = datasets.travel_mode().assign(psu=lambda d: d.individual % 15, w=1.0)
    options = {"case": "individual", "alternatives": "mode"}
    design = trips.survey.design("w", psu="psu")
    fit = design.survey.asclogit("choice ~ gc + ttme", **options)
    is_adjusted(fit.wald_test(), wald_of(fit, ["gc", "ttme"]), 2, 14, 13)
    assert "Wald F(2, 13)" in str(fit)
    nests = {"fast": ["air", "train"], "slow": ["bus", "car"]}
    with warned("outside"):
        nested = design.survey.nlogit("choice ~ gc + ttme", nests=nests, **options)
    is_adjusted(nested.lambda_test(), wald_of(nested, nested.params.index[-2:], 1), 2, 14, 13)
    jack = trips.survey.asclogit("choice ~ gc + ttme", vce="jackknife", cluster="psu", **options)
    close(jack.wald_test().statistic, wald_of(jack, ["gc", "ttme"]) / 2)
    two_psus = trips.assign(psu=trips.individual % 2).survey.design("w", psu="psu")
    with refused("no Wald test of 2 restrictions.*merge categories.$"):
        two_psus.survey.asclogit("choice ~ gc + ttme", **options).wald_test()


@VARIANCES
def test_tests_of_groups_adjust(replicated):
    survey = declared(sample(), replicated).survey
    ranks = survey.ranktest("y", by="g", adjusted=False)
    is_adjusted(survey.ranktest("y", by="g"), 3 * ranks.statistic, 3, DOF, DOF - 3)
    curves = survey.logrank("time", event="died", by="g", adjusted=False)
    assert curves.df_denom is None
    is_adjusted(survey.logrank("time", event="died", by="g"), curves.statistic, 3, DOF, DOF - 2)
    expected = survey.glm("y ~ C(g)").test_terms("C(g)").pvalue
    close(table_pvalues(declared(sample(), replicated), ["y"]), [expected])


def table_pvalues(frame, names):
    table = frame.survey.summary_table(names, by="g", test=True)
    return table.tidy().groupby("variable", sort=False)["pvalue"].first()


def test_adjusted_is_a_flag():
    survey = designed(sample()).survey
    for call in (
        lambda: survey.glm("y ~ C(g)").wald_test(adjusted="no"),
        lambda: survey.ranktest("y", by="g", adjusted="no"),
        lambda: survey.logrank("time", event="died", by="g", adjusted="no"),
    ):
        with refused("adjusted='no' must be True or False"):
            call()


def test_more_restrictions_than_dof_name_a_test_that_works():
    survey = designed(sample(groups=10)).survey
    with warned("dof=8"):
        fit = survey.glm("y ~ C(g)")
    for adjusted in (True, False):
        with refused(r"no Wald test of 9 restrictions.*fit with dof=8 and use lr_test\(\)"):
            fit.test_terms("C(g)", adjusted=adjusted)
    assert 0.05 < survey.glm("y ~ C(g)", dof=8).lr_test("C(g)").pvalue < 1
    assert survey.glm("I(y + g) ~ C(g)", dof=8).lr_test("C(g)").pvalue < 1e-4
    with refused("merge categories.$"):
        survey.cox("time ~ C(g)", event="died", dof=8).test_terms("C(g)")


def test_a_stated_dof_limits_only_the_adjusted_test():
    fit = designed(sample(), dof=2).survey.glm("y ~ C(g)", dof=2)
    close(fit.wald_test(adjusted=False).statistic, wald_of(fit, fit.params.index[1:]) / 3)
    with refused("no Wald test of 3 restrictions"):
        fit.wald_test()


@VARIANCES
def test_what_calibration_fixes_has_no_test(replicated):
    frame = declared(sample(groups=2), replicated)
    cells = pd.Series({(0, False): 200, (0, True): 410, (1, False): 230, (1, True): 450})
    fixed = frame.survey.poststratify(["g", "died"], cells)
    with refused("no sampling error"):
        fixed.survey.chisq("g", "died")
    for call in (
        lambda: fixed.survey.ttest("died", by="g").pvalue,
        lambda: fixed.survey.ttest("died", value=0.5).pvalue,
        lambda: fixed.survey.ranktest("died", by="g").pvalue,
        lambda: table_pvalues(fixed, ["died"]).iloc[0],
        lambda: table_pvalues(fixed.assign(z=2.5 * fixed.died), ["z"]).iloc[0],
    ):
        with warned("no test"):
            assert np.isnan(call())
    with refused("no sampling error"):
        fixed.assign(time=2 - fixed.died).survey.logrank("time", event="died", by="g")
    with quietly(), refused("cannot be tested"):
        fixed.survey.glm("died ~ C(g)").test_terms("C(g)")
    # The margins alone, or other columns, leave something to test.
    raked = frame.survey.rake({"g": {0: 610, 1: 680}, "died": {False: 430, True: 860}})
    assert raked.survey.chisq("g", "died").pvalue > 0
    assert table_pvalues(fixed, ["y", "grade"]).notna().all()


def test_values_that_differ_in_their_last_digit_have_no_test():
    frame = sample(groups=2)
    frame["y"] = np.where((frame.g == 1) & frame.died, 0.1 + 0.2, 0.3)
    with warned("no test"):
        assert np.isnan(designed(frame).survey.ttest("y", by="g").pvalue)


@VARIANCES
@pytest.mark.parametrize("calibrated", [False, True])
def test_a_group_in_one_psu_has_no_test(replicated, calibrated):
    frame = sample(groups=2)
    frame = declared(frame.assign(g=frame.g.mask(frame.psu == 3, 2)), replicated)
    if calibrated:
        frame = frame.survey.poststratify("grade", {0: 400, 1: 400, 2: 500})
    for pair in (("g", "died"), ("died", "g")):
        with warned("rows with 2 in column 'g' lie in one PSU"):
            assert np.isnan(frame.survey.chisq(*pair).pvalue)
    with warned("one PSU"):
        assert table_pvalues(frame, ["y", "died"]).isna().all()


@pytest.mark.parametrize("calibrated", [False, True])
@pytest.mark.parametrize("replicated", [False, True])
@pytest.mark.parametrize(
    ("verb", "response", "options"),
    [("glm", "y", {}), ("ologit", "grade", {}), ("cox", "time", {"event": "died"})],
)
def test_a_model_tests_only_what_does_not_rest_on_one_psu(
    verb, response, options, replicated, calibrated
):
    frame = sample(groups=2)
    frame = designed(frame.assign(g=frame.g.mask(frame.psu == 3, 2), x=np.sin(frame.index)))
    if replicated:
        frame = frame.survey.brr(fay=0.5)
    if calibrated:
        frame = frame.survey.poststratify("died", {False: 400, True: 900})
    with warned("one PSU"):
        fit = getattr(frame.survey, verb)(f"{response} ~ C(g) + x", **options)
    for test in (lambda: fit.test_terms("C(g)"), fit.wald_test):
        with refused("lies in one PSU"):
            test()
    close(fit.test_terms("x").pvalue, fit.pvalues["x"])
    merged = getattr(frame.survey, verb)(f"{response} ~ I(g > 0) + x", **options)
    assert merged.wald_test().pvalue > 0


@VARIANCES
def test_a_group_with_one_value_is_still_tested(replicated):
    frame = sample(groups=3)
    frame = declared(
        frame.assign(y=frame.y * (frame.g > 0), died=frame.died & (frame.g > 0)), replicated
    )
    assert table_pvalues(frame, ["y", "died"]).notna().all()
    with quietly():
        assert frame.survey.glm("y ~ C(g)").test_terms("C(g)").pvalue > 0
