import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from pandas_survey.frame import progress
from support import R, agrees, close, designed, quietly, random_sample, refused, seeds, warned


def by_hand(y, weights, q):
    cumulative = pd.Series(np.asarray(weights)).groupby(np.asarray(y)).sum().cumsum()
    return cumulative.index[
        (cumulative >= q * cumulative.iloc[-1] * (1 - 1e-12)) & (cumulative > 0)
    ][0]


def test_woodruff_matches_r(stratified):
    found = stratified.survey.quantile("enroll", [0.25, 0.5, 0.8])
    for name, values in R["woodruff"].items():
        close(found[name], values)


@given(seeds)
def test_quantiles_by_domain_equal_those_by_hand(seed):
    frame, levels = random_sample(seed), [0, 0.3, 0.5, 1]
    with quietly():
        found = designed(frame).survey.quantile(["y", "x"], levels, by="g")
    expected = [by_hand(d[v], d.w, q) for _, d in frame.groupby("g") for v in "yx" for q in levels]
    close(found.estimate, expected)


def test_rounding_in_the_sums_does_not_move_a_quantile():
    design = pd.DataFrame({"y": np.arange(1000.0), "w": 0.1}).survey.design("w")
    assert design.survey.quantile("y", [0.1, 0.3, 0.5, 0.7]).estimate.tolist() == [
        99,
        299,
        499,
        699,
    ]


@pytest.mark.parametrize("rows", [1, 40])
@pytest.mark.parametrize("digits", [1, 9])
@given(seed=seeds)
def test_replicate_quantiles_equal_recomputing_them_even_with_negative_weights(rows, digits, seed):
    frame = pd.concat([random_sample(seed, (2, 3), strata=7)] * rows, ignore_index=True)
    noise = np.random.default_rng(seed).normal(size=len(frame))
    with quietly():
        design = designed(frame.assign(y=(frame.y + noise).round(digits))).survey.brr()
        wider = 1.5 * design.survey.replicate_weights.sub(design.w, axis=0)
        design = design.assign(**wider.add(design.w, axis=0))
        found = design.survey.quantile("y", [0.1, 0.5], by="g", ci="replicates")
        expected = design.survey.apply(
            lambda d, w: {q: by_hand(d.y, w, q) for q in (0.1, 0.5)}, by="g"
        )
    assert (design.survey.replicate_weights < 0).any().any()
    agrees(found, expected)


def test_an_interval_past_the_data_is_open_and_not_clipped(clustered):
    with warned("reaches past"):
        found = clustered.survey.quantile("api00", [0.995, 1])
    assert found.se.isna().all() and found.ci_high.isna().all()


def test_quantile_covariance_has_the_variances_on_its_diagonal(stratified):
    found = stratified.survey.quantile("enroll", [0.25, 0.75], covariance=True)
    close(np.diag(found.survey.covariance()), found.se**2)
    assert found.survey.contrast({"iqr": {0.75: 1, 0.25: -1}}).se[0] < np.hypot(*found.se)


def test_quantile_refusals_and_warnings(clustered):
    for q in (50, [0.5, 0.5], "median"):
        with refused("from 0 to 1"):
            clustered.survey.quantile("api00", q)
    with refused("no replicate weights"):
        clustered.survey.quantile("api00", 0.5, ci="replicates")
    with warned("not consistent"):
        clustered.survey.jackknife().survey.quantile("api00", 0.5, ci="replicates")


def test_apply_gives_what_the_verbs_give(clustered):
    design = clustered.survey.jackknife()
    found = design.survey.apply(
        lambda d, w: w @ d[["api00", "meals"]] / w.sum(), by="stype", where="ell > 2"
    )
    expected = design.survey.mean(["api00", "meals"], by="stype", where="ell > 2")
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


def test_apply_in_one_psu_blanks_a_mean_and_keeps_a_total(clustered):
    design = clustered.survey.jackknife().query("dnum == 637")
    with warned("one PSU"):
        assert design.survey.apply(lambda d, w: np.average(d.api00, weights=w)).se.isna().all()
    agrees(design.survey.apply(lambda d, w: w @ d.api00), design.survey.total("api00"))


def test_apply_shows_progress_and_spares_the_frame(clustered, monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    design = clustered.survey.jackknife()

    def meddling(frame, weights):
        frame["api00"] = 0
        return weights.sum()

    assert design.survey.apply(meddling).variable[0] == "meddling"
    assert design.api00.min() > 0 and "replicates" in capsys.readouterr().err


def test_apply_refusals(clustered):
    with refused("no replicate weights"):
        clustered.survey.apply(lambda d, w: 1)
    with refused("number or a Series"):
        clustered.survey.jackknife().survey.apply(lambda d, w: d)
