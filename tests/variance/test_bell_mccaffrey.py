"""Bell and McCaffrey's errors, Satterthwaite's dof, and the warning that names them."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from pandas_survey import SurveyError, SurveyWarning, datasets

OPTION = {"variance": "bell_mccaffrey"}
NAMED = "too short.*variance='bell_mccaffrey'"
FORMULA = "api00 ~ ell + meals + stype"


@pytest.fixture
def districts():
    return datasets.schools("cluster").survey.design("pw", psu="dnum")


def sample(sizes=(2, 3, 3, 5), rows=6, seed=0):
    """Strata with these numbers of PSUs, of unequal sizes and weights."""
    rng = np.random.default_rng(seed)
    psu = np.repeat(np.arange(sum(sizes)), rng.integers(rows // 2 + 1, 2 * rows, sum(sizes)))
    frame = pd.DataFrame({"psu": psu, "stratum": np.repeat(np.arange(len(sizes)), sizes)[psu]})
    count = len(frame)
    x = rng.normal(size=count) + rng.normal(size=sum(sizes))[psu]
    return frame.assign(
        w=rng.uniform(1, 4, count),
        x=x,
        size=rng.uniform(1, 9, count),
        group=rng.choice(["a", "b"], count),
        y=x + rng.normal(size=count) + rng.normal(size=sum(sizes))[psu],
        yes=rng.random(count) < 0.4,
        count=rng.poisson(3, count),
        positive=rng.gamma(3, size=count),
        kind=pd.Categorical(rng.choice(list("pqr"), count), ordered=True),
    )


def declared(frame, **options):
    return frame.survey.design("w", strata="stratum", psu="psu", **options)


def dense(frame, x, residuals, *, fitted=True, unsampled=1.0):
    """The covariance and each coefficient's dof, from matrices with a column for every row.

    Row by row the scores are w·x·e, and the working model gives the errors e a variance of 1.
    """
    weighted = x * frame.w.to_numpy()[:, None]
    bread = np.linalg.inv(weighted.T @ x) if fitted else np.eye(1)
    to_residuals = np.eye(len(x)) - fitted * x @ bread @ weighted.T
    maps, strata = [], []
    for stratum, rows in frame.groupby("stratum"):
        totals = np.array([weighted.T * (frame.psu == p).to_numpy() for p in rows.psu.unique()])
        for centred in totals - totals.mean(axis=0):
            left = centred @ to_residuals
            restoring = np.linalg.inv(
                linalg.sqrtm(left @ left.T @ np.linalg.inv(centred @ centred.T)).real
            )
            factor = unsampled * len(totals) / (len(totals) - 1)
            maps.append(np.sqrt(factor) * bread @ restoring @ left)
            strata.append(stratum)
    maps = np.array(maps)
    deviations = maps @ residuals
    gram = np.einsum("ipn,jpn->pij", maps, maps)
    expected = np.einsum("pii->p", gram) ** 2 / (gram**2).sum(axis=(1, 2))
    if fitted:  # the estimator is unbiased in the working model
        truth = unsampled * bread @ weighted.T @ weighted @ bread
        assert_allclose(np.einsum("ipn,iqn->pq", maps, maps), truth, atol=1e-10)
    by_stratum = pd.DataFrame(deviations**2).groupby(strata)
    v, dof = by_stratum.sum().to_numpy(), by_stratum.size().to_numpy() - 1
    observed = v.sum(axis=0) ** 2 / (v**2 / dof[:, None]).sum(axis=0)
    return deviations.T @ deviations, np.minimum(expected, observed)


def test_errors_and_dof_are_those_of_r(districts):
    reference = json.loads(
        (Path(__file__).parents[1] / "reference/bell_mccaffrey.json").read_text()
    )
    table = districts.survey.glm(FORMULA, **OPTION).tidy()
    # R puts the corrected totals through the Taylor formula, with its centring and n/(n − 1).
    assert_allclose(table.se * np.sqrt(15 / 14), reference["se"], rtol=3e-4)
    assert_allclose(table.dof, reference["dof"], rtol=1e-9)
    assert_allclose(table.ci_high - table.estimate, table.se * stats.t.ppf(0.975, table.dof))
    assert_allclose(table.pvalue, 2 * stats.t.sf(table.statistic.abs(), table.dof))


def test_one_stratum_gives_the_textbook_cr2(districts):
    fit = districts.survey.glm("api00 ~ ell + meals", **OPTION)
    x = np.column_stack([np.ones(len(districts)), districts.ell, districts.meals])
    solver, deviations = np.linalg.pinv(x), []
    for rows in districts.groupby("dnum").indices.values():
        left = np.eye(len(rows)) - x[rows] @ solver[:, rows]
        residuals = np.linalg.solve(linalg.sqrtm(left), fit.resid.to_numpy()[rows])
        deviations.append(solver[:, rows] @ residuals)
    assert_allclose(fit.cov_params(), np.transpose(deviations) @ deviations)


def test_rows_as_units_give_hc2():
    frame = sample().assign(w=2.0)
    fit = frame.survey.design("w").survey.glm("y ~ x", **OPTION)
    x = np.column_stack([np.ones(len(frame)), frame.x])
    solver = np.linalg.pinv(x)
    squares = fit.resid.to_numpy() ** 2 / (1 - np.diag(x @ solver))
    assert_allclose(fit.cov_params(), solver * squares @ solver.T)


@pytest.mark.parametrize(
    ("response", "family", "link", "root"),
    [
        ("y", "gaussian", None, lambda mean: (np.ones(len(mean)), 1)),
        ("yes", "binomial", None, lambda mean: (np.sqrt(mean * (1 - mean)),) * 2),
        ("count", "poisson", None, lambda mean: (np.sqrt(mean),) * 2),
        ("positive", "gamma", "log", lambda mean: (np.ones(len(mean)), mean)),
    ],
)
def test_a_stratified_model_is_the_dense_one(response, family, link, root):
    frame = sample()
    fit = declared(frame).survey.glm(f"{response} ~ x", family=family, link=link, **OPTION)
    scale, deviation = root(fit.predict().to_numpy())
    x = np.column_stack([np.ones(len(frame)), frame.x]) * scale[:, None]
    covariance, dof = dense(frame, x, fit.resid.to_numpy() / deviation)
    assert_allclose(fit.cov_params(), covariance, rtol=1e-6)
    assert_allclose(fit.tidy().dof, dof, rtol=1e-6)


def test_estimates_are_the_dense_ones_in_a_domain_with_an_fpc():
    frame = sample().assign(fraction=0.3)
    frame.loc[frame.psu == 12, "group"] = "b"
    design, inside = declared(frame, fpc="fraction"), (frame.group == "a").to_numpy(float)
    mean = design.survey.mean("y", by="group", **OPTION).iloc[0]
    ratio = design.survey.ratio("y", "size", by="group", **OPTION).iloc[0]
    total = design.survey.total("y", by="group", **OPTION).iloc[0]
    root = np.sqrt(frame["size"].to_numpy())
    cases = [
        (mean, inside, frame.y - mean.estimate, True),
        (ratio, inside * root, (frame.y - ratio.estimate * frame["size"]) / root, True),
        (total, inside, frame.y, False),
    ]
    for row, x, residuals, fitted in cases:
        variance, dof = dense(frame, x[:, None], residuals.to_numpy(), fitted=fitted, unsampled=0.7)
        assert_allclose([row.se**2, row.dof], [variance[0, 0], dof[0]])
    filtered = design.query("group == 'a'").survey.mean("y", **OPTION).iloc[0]
    assert_allclose([filtered.se, filtered.dof], [mean.se, mean.dof])


def test_two_strata_give_welchs_dof():
    first, second = np.array([1.0, 40, 95]), np.arange(9.0)
    frame = pd.DataFrame({"y": [*first, *second], "stratum": [0] * 3 + [1] * 9})
    frame["w"] = np.where(frame.stratum == 0, 1 / 3, 1 / 9)
    total = frame.survey.design("w", strata="stratum").survey.total("y", **OPTION).iloc[0]
    welch = stats.ttest_ind(first, -second, equal_var=False)
    assert_allclose([total.estimate / total.se, total.dof], [welch.statistic, welch.df])


def test_a_balanced_design_needs_no_correction():
    frame = sample(sizes=(9,), rows=8).groupby("psu").head(4).assign(w=3.0)
    frame["level"] = np.tile(list("abcd"), 9)
    plain, corrected = (declared(frame).survey.glm("y ~ level", **o) for o in ({"dof": 8}, OPTION))
    pd.testing.assert_frame_equal(plain.tidy(), corrected.tidy())
    assert_allclose(plain.test_terms("level").tidy(), corrected.test_terms("level").tidy())


def test_verbs_that_estimate_the_same_thing_agree():
    design = declared(sample()).assign(share=lambda d: 1.0 * d.yes)
    survey, numbers = design.survey, ["se", "dof"]
    mean = survey.mean("share", **OPTION)[numbers]
    assert_allclose(survey.glm("share ~ 1", **OPTION).tidy()[numbers], mean)
    assert_allclose(survey.proportion("yes", **OPTION)[numbers][1:], mean)
    assert_allclose(survey.cdf("share", [0.5], **OPTION)[numbers], mean)
    assert_allclose(survey.ttest("share", **OPTION).tidy()[["se", "df"]], mean)
    fit = survey.glm("y ~ group", **OPTION)
    slope = fit.tidy()[numbers][1:]
    assert_allclose(survey.ttest("y", by="group", **OPTION).tidy()[["se", "df"]], slope)
    assert_allclose(fit.marginal_effects(design, "group")[numbers], slope)
    assert_allclose(fit.test_terms("group").pvalue, fit.pvalues.iloc[1])
    margins, predictions = (
        fit.margins(design, "group"),
        fit.predictions(design[design.group == "b"]),
    )
    assert_allclose(margins[numbers][:1], fit.tidy()[numbers][:1])
    assert_allclose(predictions.ci_low, margins.ci_low[1])
    logit = survey.glm("yes ~ x", family="binomial", **OPTION)
    assert_allclose(survey.mlogit("yes ~ x", **OPTION).tidy()[numbers], logit.tidy()[numbers], 1e-6)
    ordered = design.assign(yes=pd.Categorical(design.yes, ordered=True)).survey
    assert_allclose(
        ordered.ologit("yes ~ x", **OPTION).tidy()[numbers][::-1], logit.tidy()[numbers], 1e-6
    )


def test_a_covariance_holds_the_corrected_errors():
    survey = declared(sample()).survey
    alone = survey.mean(["y", "x"], by="group", overall=True, **OPTION)
    joint = survey.mean(["y", "x"], by="group", overall=True, covariance=True, **OPTION)
    pd.testing.assert_frame_equal(alone, joint)
    assert_allclose(alone.se[-2:], survey.mean(["y", "x"], **OPTION).se)
    gap = survey.mean("y", by="group", covariance=True, **OPTION).survey.difference("group")
    assert_allclose(gap.se, survey.ttest("y", by="group", **OPTION).se, rtol=0.02)


def test_a_standard_of_one_class_changes_nothing():
    survey = declared(sample().assign(only="all")).survey
    plain = survey.mean("y", by="group", **OPTION)
    standardised = survey.mean("y", by="group", standardize={"only": {"all": 1}}, **OPTION)
    assert_allclose(standardised[["se", "dof"]], plain[["se", "dof"]])


def test_joint_tests_do_not_depend_on_the_coding(districts):
    fits = [
        districts.survey.glm(f"api00 ~ I(ell + {shift}) + C(stype, Treatment('{base}'))", **OPTION)
        for base, shift in (("E", 0), ("H", 1e6))
    ]
    tests = [fit.wald_test(list(fit.params.index[2:])).tidy() for fit in fits]
    assert_allclose(*tests)
    assert 2 < tests[0].df_denom[0] < 13


def test_a_polynomial_far_from_0_keeps_the_dof_of_its_highest_power(districts):
    design = districts.assign(year=2000 + districts.ell / 10)
    far, near = (
        design.survey.glm(f"api00 ~ {x} + I({x}**2) + I({x}**3)", **OPTION) for x in ("year", "ell")
    )
    assert_allclose(far.tidy().dof[3], near.tidy().dof[3], rtol=1e-6)
    assert_allclose(far.wald_test().tidy(), near.wald_test().tidy(), rtol=1e-6)
    assert_allclose(far.predictions(design), near.predictions(design), rtol=1e-6)
    assert far.df_resid == far.tidy().dof.min()


def test_a_fit_shows_each_dof_and_takes_a_chosen_one(districts):
    fit = pickle.loads(pickle.dumps(districts.survey.glm(FORMULA, **OPTION)))
    assert "Bell-McCaffrey" in str(fit) and "4.888" in str(fit)
    assert fit.df_resid == fit.tidy().dof.min()
    assert fit.lr_test("ell").df_denom == pytest.approx(fit.tidy().dof[1])
    chosen = districts.survey.glm(FORMULA, dof=30, **OPTION)
    assert_allclose(chosen.bse, fit.bse)
    assert (chosen.tidy().dof == 30).all() and (chosen.margins(districts, "stype").dof == 30).all()


def test_the_other_terms_of_the_taylor_variance_stay_in():
    """A total has no leverage, so its variance must be the Taylor one under any design."""
    frame = sample(rows=12).assign(f1=0.5, f2=0.2, row=lambda d: np.arange(len(d)))
    frame["kept"] = frame.row % 3 > 0
    staged = frame.survey.design(
        "w", strata="stratum", psu="psu", ssu="row", fpc="f1", ssu_fpc="f2"
    )
    for design in (
        staged,
        staged.survey.nonresponse("kept", by="group"),
        declared(frame).survey.subsample("kept", by="group"),
        declared(frame).survey.poststratify("group", {"a": 300, "b": 200}).survey.trim(upper=4),
    ):
        plain, corrected = (design.survey.total("count", **o) for o in ({}, OPTION))
        assert_allclose(corrected.se, plain.se)
        assert 1 <= corrected.dof[0] <= plain.dof[0]
        plain, corrected = (design.survey.mean("y", **o) for o in ({}, OPTION))
        assert_allclose(corrected.se, plain.se, rtol=0.1)
        assert_allclose(design.survey.glm("y ~ 1", **OPTION).bse, corrected.se)


def test_a_filter_after_a_second_phase_is_a_domain():
    frame = sample(rows=12).assign(kept=lambda d: (d.index % 3 > 0) & (d.psu != 4))
    design = declared(frame).survey.subsample("kept", by="group")
    whole, filtered = (d.survey.glm("y ~ x", **OPTION) for d in (design, design.query("kept")))
    pd.testing.assert_frame_equal(filtered.tidy(), whole.tidy())


def test_what_calibration_fixes_keeps_no_error():
    design = declared(sample()).survey.poststratify("group", {"a": 300, "b": 200})
    assert_allclose(design.survey.proportion("group", **OPTION).se, 0, atol=1e-12)


def test_generated_replicates_are_set_aside():
    design = declared(sample())
    tables = [each.survey.mean("y", **OPTION) for each in (design, design.survey.jackknife())]
    pd.testing.assert_frame_equal(*tables)


def test_dask_gives_the_same():
    dd = pytest.importorskip("dask.dataframe")
    frame = sample()
    design, spread = declared(frame), declared(dd.from_pandas(frame, npartitions=2))
    for verb in (
        lambda d: d.survey.ratio("y", "size", by="group", **OPTION),
        lambda d: d.survey.glm("y ~ x", **OPTION).tidy(),
    ):
        assert_allclose(verb(spread)[["se", "dof"]], verb(design)[["se", "dof"]])
    with pytest.raises(SurveyError, match="compute"):
        dd.from_pandas(frame, npartitions=2).survey.design("w").survey.mean("y", **OPTION)


@pytest.mark.parametrize(
    "verb",
    [
        lambda survey: survey.chisq("group", "kind", **OPTION),
        lambda survey: survey.ranktest("y", by="group", **OPTION),
        lambda survey: survey.cox("positive ~ x", event="yes", **OPTION),
        lambda survey: survey.kaplan_meier("positive", event="yes", **OPTION),
        lambda survey: survey.logrank("positive", event="yes", by="group", **OPTION),
        lambda survey: survey.clogit("first ~ x", group="psu", **OPTION),
    ],
)
def test_other_verbs_refuse_it(verb):
    frame = sample().assign(w=2.0, first=lambda d: ~d.psu.duplicated())
    with pytest.raises(SurveyError, match=r"is for tables of estimates.*leave out variance="):
        verb(declared(frame).survey)


def test_it_is_refused_past_the_memory_limit(districts, monkeypatch):
    monkeypatch.setenv("PANDAS_SURVEY_MAX_BYTES", "40000")
    with pytest.raises(SurveyError, match="bell_mccaffrey' for 5 estimates on 15 PSUs"):
        districts.survey.glm(FORMULA, **OPTION)


def dominated(*, weight=1.0, spread=1.0, rows=6):
    frame = sample(sizes=(2,) * 15, rows=rows, seed=1)
    first = frame.stratum == 0
    return frame.assign(
        w=frame.w.mask(first, weight * frame.w), y=frame.y.mask(first, spread * frame.y)
    )


@pytest.mark.parametrize("how", [{"weight": 15}, {"spread": 300}])
@pytest.mark.parametrize("method", ["taylor", "jackknife", "brr"])
def test_a_dominant_stratum_is_warned_of(how, method):
    design = declared(dominated(**how))
    design = design if method == "taylor" else getattr(design.survey, method)()
    for verb in (design.survey.total, design.survey.mean, design.survey.ttest):
        with pytest.warns(SurveyWarning, match=NAMED):
            verb("y")
    with pytest.warns(SurveyWarning, match=NAMED):
        design.survey.glm("y ~ 1")
    assert design.survey.total("y", **OPTION).dof[0] < 2


@pytest.mark.parametrize("rows", [6, 1000])
@pytest.mark.parametrize("on_replicates", [False, True])
def test_a_coefficient_on_few_psus_is_warned_of(rows, on_replicates):
    design = declared(sample(sizes=(30,), rows=rows).assign(treated=lambda d: d.psu < 3))
    design = design.survey.jackknife() if on_replicates else design
    with pytest.warns(SurveyWarning, match=r"for 'treated[^,]*' is likely " + NAMED):
        design.survey.glm("y ~ treated + size")
    dof = design.survey.glm("y ~ treated + size", **OPTION).tidy().dof
    assert dof[1] < 3 and dof[2] > 15


def test_a_large_frame_is_warned_of_in_just_the_dominated_domain():
    frame = dominated(weight=15, rows=1000)
    frame.loc[frame.stratum == 0, "group"] = "b"
    with pytest.warns(SurveyWarning, match="'b'") as caught:
        declared(frame).survey.mean("size", by="group")
    assert "'a'" not in str(caught[0].message)


def test_the_option_is_not_named_where_it_is_refused():
    design = declared(dominated(weight=15)).survey.brr()
    names = [name for name in design if name not in dominated()]
    hidden = pd.DataFrame(design.to_dict("list")).survey.design("w", replicates=names, method="brr")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        hidden.survey.mean("y")
        design.survey.apply(lambda frame, weights: weights @ frame.y)
        design.survey.quantile("y", 0.5, ci="replicates")
        design.survey.cox("positive ~ x", event="yes")
    with pytest.raises(SurveyError, match="needs the strata and PSUs"):
        hidden.survey.mean("y", **OPTION)


def test_large_weights_on_small_values_are_not_warned_of():
    frame = sample(sizes=(4,) * 8)
    first = frame.stratum == 0
    frame = frame.assign(w=frame.w.mask(first, 50 * frame.w), y=frame.y.mask(first, frame.y / 50))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        declared(frame).survey.total("y")


def test_ordinary_work_is_not_warned_of(nhanes):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for design in (nhanes, nhanes.survey.jackknife()):
            for by in (None, "race", "agecat", ["agecat", "RIAGENDR"]):
                design.survey.mean("HI_CHOL", by=by)
                design.survey.total("HI_CHOL", by=by)
            design.survey.glm("HI_CHOL ~ C(race) + agecat + RIAGENDR", family="binomial")


def test_a_summary_table_takes_it_for_all_but_its_tests():
    survey = declared(sample()).survey
    plain, corrected = (
        survey.summary_table(["y", "kind"], by="group", test=True, **o).to_frame()
        for o in ({}, OPTION)
    )
    assert plain.iloc[:, -1].equals(corrected.iloc[:, -1])


def test_a_denominator_of_both_signs_does_not_shrink_the_error():
    frame = sample(sizes=(12,))
    frame["net"] = frame.x - np.average(frame.x, weights=frame.w) + 0.05
    survey = declared(frame).survey
    corrected = survey.ratio("size", "net", **OPTION).iloc[0]
    sizes = (frame.w * frame.net).groupby(frame.psu).sum().abs()
    totals = (frame.w * (frame["size"] - corrected.estimate * frame.net)).groupby(frame.psu).sum()
    shares = sizes / sizes.sum()
    spreads = (frame.w**2 * frame.net.abs()).groupby(frame.psu).sum()
    left = 1 - 2 * shares + shares**2 * spreads.sum() / spreads
    assert_allclose(corrected.se, np.sqrt((totals**2 / left).sum()) / (frame.w @ frame.net))
    assert corrected.se > survey.ratio("size", "net").se[0]
