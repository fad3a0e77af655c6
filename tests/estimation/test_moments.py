"""Counts, medians, variances, correlations, distribution functions, and the tests beside them."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pandas_survey import datasets
from support import agrees, close, designed, nudged, quietly, random_sample, refused, warned
from weighting.test_linearisation import by_class, calibrated, cases, followed, shared

R = json.loads((Path(__file__).parents[1] / "reference" / "moments.json").read_text())
SHARES = {"M": 18, "E": 70, "H": 12}
ESTIMATES = [
    lambda survey, **options: survey.count(**options),
    lambda survey, **options: survey.var(["y", "x"], **options),
    lambda survey, **options: survey.std(["y", "x"], **options),
    lambda survey, **options: survey.corr(["y", "x"], **options),
    lambda survey, **options: survey.cdf("y", [6, 4], **options),
]


@pytest.fixture
def sample():
    return designed(random_sample(1))


@pytest.mark.parametrize("method", ["taylor", "replicates"])
def test_against_r(method):
    schools = datasets.schools("cluster")
    schools["w"] = schools.pw * (1 + schools.meals / 50)
    schools["score"] = schools.api00 + np.arange(1, len(schools) + 1) / 1000
    design, r = schools.survey.design("w", psu="dnum", fpc="fpc"), R[method]
    survey = (design if method == "taylor" else design.survey.jackknife()).survey
    agrees(survey.count(by="stype"), r["count"])
    agrees(survey.var("api00", where="stype == 'E'"), r["var"])
    agrees(survey.corr(["api00", "meals"]), r["corr"])
    agrees(survey.cdf("api00", [700, 608]), r["cdf"])
    test = survey.ranktest("score", by="awards")
    close([test.statistic, test.df, test.pvalue], r["wilcoxon"])
    assert "t(13)" in repr(pickle.loads(pickle.dumps(test)))
    test = survey.ranktest("score", by="stype", adjusted=False)
    close([test.statistic, test.df_denom, test.pvalue], r["kruskal"])
    test = survey.chisq("stype", expected=SHARES)
    close([test.statistic, test.df, test.pvalue], r["fit"])
    tables = [
        survey.mean("api00", deff="replace"),
        survey.total("enroll", deff="replace"),
        survey.proportion("stype", deff="replace"),
    ]
    close(pd.concat(tables).deff, r["deff"])


def test_deff_with_replacement_leaves_out_only_the_fpc(stratified):
    survey = stratified.survey
    for estimate, names in [
        (survey.ratio, ["api00", "api99"]),
        (survey.crosstab, ["stype", "awards"]),
    ]:
        unsampled = 1 - len(stratified) / stratified.pw.sum()
        close(estimate(*names, deff="replace").deff, estimate(*names, deff=True).deff * unsampled)


def test_taylor_is_the_derivative_through_a_chain_of_steps():
    frame = cases()
    taylor, derivative = (
        calibrated(shared(followed(by_class(design)))).survey
        for design in (designed(frame), nudged(frame))
    )
    for estimate in ESTIMATES:
        tables = [
            estimate(s, by="g", where="x > 1.2", covariance=True) for s in (taylor, derivative)
        ]
        close(*(table.survey.covariance() for table in tables), rtol=1e-5)
    close(
        *(s.ranktest("y", by="g", adjusted=False).statistic for s in (taylor, derivative)),
        rtol=1e-5,
    )
    even = dict.fromkeys(range(3), 1)
    fits = [s.chisq("g", expected=even, where="x > 1.2") for s in (taylor, derivative)]
    close(*(fit.statistic for fit in fits), rtol=1e-5)


def test_replicates_recompute_on_the_rows_that_have_the_values(sample):
    design = sample.assign(x=sample.x.where(sample.index % 7 > 0)).survey.jackknife()

    def by_hand(rows, weights):
        both = rows.x.notna().to_numpy()
        y, x, w = rows.y.to_numpy()[both], rows.x.to_numpy()[both], weights.to_numpy()[both]
        moments = np.cov(y, x, aweights=w, ddof=0)
        return {
            "std": np.sqrt(moments[1, 1] * len(x) / (len(x) - 1)),
            "corr": moments[0, 1] / np.sqrt(moments[0, 0] * moments[1, 1]),
            "cdf": w @ (x <= 2) / w.sum(),
        }

    survey = design.survey
    expected = survey.apply(by_hand, by="c").groupby("variable")
    agrees(survey.std("x", by="c"), expected.get_group("std"))
    agrees(survey.corr(["y", "x"], by="c"), expected.get_group("corr"))
    agrees(survey.cdf("x", 2, by="c"), expected.get_group("cdf"))


def test_the_overall_row_missing_keys_and_a_series_as_key(sample):
    survey, key = sample.survey, sample.g.where(sample.g > 0)
    for estimate in [*ESTIMATES, lambda survey, **options: survey.median("y", **options)]:
        groups = estimate(survey, by=key.fillna(9))
        table = estimate(survey, by=key, dropna=False, overall=True)
        agrees(table, pd.concat([groups, estimate(survey)]))
    same_rows = survey.ranktest("y", by="g", where="g > 0")
    close(survey.ranktest("y", by=key).statistic, same_rows.statistic)


def test_negative_weights_can_leave_no_variance():
    frame = pd.DataFrame({"w": 1.0, "x": [0, 1, 2, 3, 4, 5]}).survey.design("w")
    with quietly():
        tilted = frame.assign(one=1).survey.calibrate({"one": 6, "x": 33})
    with warned("Negative weights make the variance"):
        assert tilted.survey.std("x").estimate.isna().all()


def test_large_values_keep_their_digits(sample):
    near = sample.assign(y=sample.y.round()).survey.jackknife()
    far = near.assign(y=near.y + 1e9)
    agrees(far.survey.std("y"), near.survey.std("y"), rtol=1e-6)
    agrees(far.survey.corr(["y", "x"]), near.survey.corr(["y", "x"]), rtol=1e-6)


def test_the_median_is_a_quantile(sample):
    expected = sample.survey.quantile("y", 0.5, by="g", conf_level=0.9)
    pd.testing.assert_frame_equal(sample.survey.median("y", by="g", conf_level=0.9), expected)


@pytest.mark.parametrize("variance", ["taylor", "replicates"])
def test_values_that_do_not_vary(sample, variance):
    survey = sample.assign(flat=0.1, line=1 - 3 * sample.y).survey.jackknife().survey
    assert not survey.std("flat", variance=variance)[["estimate", "se"]].to_numpy().any()
    ends = survey.cdf("y", [-99, 99], variance=variance)
    assert ends[["estimate", "se"]].to_numpy().tolist() == [[0, 0], [1, 0]]
    assert survey.corr(["y", "line"], variance=variance).estimate[0] == -1
    with warned("no estimate"):
        assert survey.corr(["y", "flat"], variance=variance).estimate.isna().all()
    with warned("no estimate"):
        assert survey.var("y", where=sample.index == 0, variance=variance).estimate.isna().all()
    with warned("one PSU"):
        assert survey.std("y", where="psu == 0", variance=variance).se.isna().all()
    with warned("do not vary"):
        assert np.isnan(survey.ranktest("flat", by="c", variance=variance).pvalue)
    with warned("one PSU"):
        assert np.isnan(survey.ranktest("y", by="psu", variance=variance).pvalue)
    with warned("one PSU"):
        fit = survey.chisq("c", expected={"a": 1, "b": 2}, where="psu == 0", variance=variance)
    assert np.isnan(fit.pvalue)


def test_a_rank_test_is_a_t_test_of_mid_ranks(sample):
    frame = sample.assign(y=sample.y.round(), c=sample.c.where(sample.g > 0))
    tied = frame[frame.c.notna()].groupby("y").w.sum()
    frame["rank"] = frame.y.map(tied.cumsum() - tied / 2)
    frame["falling"] = pd.Categorical(frame.y, sorted(set(frame.y), reverse=True), ordered=True)
    expected = frame.survey.ttest("rank", by="c")
    test = frame.survey.ranktest("y", by="c")
    close([test.statistic, test.pvalue], [expected.statistic, expected.pvalue])
    close(frame.survey.ranktest("falling", by="c").statistic, -expected.statistic)


def test_an_expected_category_with_no_rows_counts_against_the_fit(sample):
    with warned("has 'z' in column 'c'"):
        assert sample.survey.chisq("c", expected={"a": 1, "b": 1, "z": 1}).pvalue < 1e-6


def test_dask_agrees(sample):
    parts = pytest.importorskip("dask.dataframe").from_pandas(random_sample(1), npartitions=2)
    survey = designed(parts).survey
    agrees(survey.count(by="g"), sample.survey.count(by="g"))
    agrees(survey.std("y"), sample.survey.std("y"))
    agrees(survey.cdf("y", 5), sample.survey.cdf("y", 5))


def test_too_many_points_are_refused(sample, monkeypatch):
    monkeypatch.setenv("PANDAS_SURVEY_MAX_BYTES", "1e7")
    with refused("fewer points"):
        sample.survey.cdf("y", np.arange(200_000))


def test_bad_input(sample):
    survey = sample.assign(at=sample.g, other=sample.g).survey
    fixed = survey.poststratify("c", {"a": 100, "b": 200}).survey
    for call, message in [
        (lambda: survey.corr("y"), "two columns"),
        (lambda: survey.corr(["y", "x"], by="other"), "'other' cannot label"),
        (lambda: survey.std("c"), "'c'"),
        (lambda: survey.cdf("y", 1, by="at"), "'at' cannot label"),
        (lambda: survey.cdf("y", [1, 1]), "different numbers"),
        (lambda: survey.cdf("y", np.nan), "different numbers"),
        (lambda: survey.cdf("y", "3"), "different numbers"),
        (lambda: survey.ranktest("y", by="c", where="c == 'a'"), "two groups or more"),
        (lambda: survey.ranktest("y", by="c", where="y > 99"), "No weighted row"),
        (lambda: survey.chisq("c"), "either a second column"),
        (lambda: survey.chisq("c", "g", expected={"a": 1, "b": 1}), "either a second column"),
        (lambda: survey.chisq("c", expected=[0.5, 0.5]), "a share each"),
        (lambda: survey.chisq("c", expected={"a": 1, "b": 0}), "above 0 for 'b'"),
        (lambda: survey.chisq("g", expected={0: 1, 1: 1}), "'g' has 2"),
        (lambda: fixed.chisq("c", expected={"a": 1, "b": 1}), "no sampling error"),
    ]:
        with refused(message):
            call()
