import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from pandas_survey import datasets
from pandas_survey.variance import sum_of_squares
from support import (
    R,
    agrees,
    close,
    designed,
    quietly,
    random_sample,
    refused,
    seeds,
    taylor_by_hand,
)


def test_two_stages_match_r():
    design = datasets.schools("two_stage").survey.design(
        psu="dnum", ssu="snum", fpc="fpc1", ssu_fpc="fpc2"
    )
    agrees(design.survey.total("api00", by="stype"), R["two_stage"])


def test_the_variance_is_unbiased_over_all_two_stage_samples():
    """One certainty PSU and two of three others, then two units of each."""
    sizes, rng = [3, 3, 4, 2], np.random.default_rng(0)
    values = [rng.normal(10, 4, size) for size in sizes]
    chances, estimates, variances = [], [], []
    for pair in itertools.combinations([1, 2, 3], 2):
        psus = [0, *pair]
        draws = list(itertools.product(*(itertools.combinations(range(sizes[p]), 2) for p in psus)))
        for draw in draws:
            rows = [
                (p, u, sizes[p], values[p][u])
                for p, units in zip(psus, draw, strict=True)
                for u in units
            ]
            sample = pd.DataFrame(rows, columns=["psu", "unit", "M", "y"]).assign(
                N=3, sure=lambda d: d.psu == 0
            )
            design = sample.survey.design(
                psu="psu", ssu="unit", fpc="N", ssu_fpc="M", certainty="sure"
            )
            found = design.survey.total("y")
            chances.append(1 / 3 / len(draws))
            estimates.append(found.estimate[0])
            variances.append(found.se[0] ** 2)
    total = sum(map(np.sum, values))
    close(np.dot(chances, estimates), total)
    close(np.dot(chances, variances), np.dot(chances, (np.array(estimates) - total) ** 2))


def test_certainty_establishments_are_strata_of_quotes():
    sample = datasets.sample_establishments(datasets.establishment_population())
    assert 0 < sample.certain.mean() < 1
    design = sample.survey.design(
        "w", strata="industry", psu="establishment", ssu="quote", certainty="certain"
    )
    ratio = (sample.w @ sample.wages) / (sample.w @ sample.hours)
    z = sample.w * (sample.wages - ratio * sample.hours) / (sample.w @ sample.hours)
    strata = np.where(sample.certain, 100 + sample.establishment, sample.industry)
    psus = np.where(sample.certain, sample.quote, sample.establishment)
    close(design.survey.ratio("wages", "hours").se ** 2, taylor_by_hand(z, strata, psus))


def test_single_rows_taken_with_certainty_add_no_variance():
    frame = random_sample(0).assign(sure=lambda d: d.index % 5 == 0)
    found = frame.survey.design("w", strata="h", certainty="sure").survey.total("y")
    close(found.se, frame[~frame.sure].survey.design("w", strata="h").survey.total("y").se)


def lonely_nhanes(rule):
    frame = datasets.nhanes().query("SDMVSTRA != 75 or SDMVPSU != 2")
    return frame.survey.design("WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU", lonely_psu=rule)


@pytest.mark.parametrize("rule", ["certainty", "average"])
def test_lonely_psus_match_r(rule):
    agrees(lonely_nhanes(rule).survey.mean("RIAGENDR"), R["lonely"][rule])


def test_adjust_centres_on_the_mean_of_all_psus():
    design = lonely_nhanes("adjust")
    totals = (design.WTMEC2YR * design.race).groupby([design.SDMVSTRA, design.SDMVPSU]).sum()
    rest = lonely_nhanes("certainty").survey.total("race").se ** 2
    close(design.survey.total("race").se ** 2, rest + (totals[75, 1] - totals.mean()) ** 2)


def test_a_lonely_psu_is_refused_by_default():
    for use in (lambda d: d.survey.mean("race"), lambda d: d.survey.brr()):
        with refused("SDMVSTRA = 75.*lonely_psu"):
            use(lonely_nhanes("error"))


@pytest.mark.parametrize("psu", ["psu", None])
@pytest.mark.parametrize("rule", ["adjust", "average"])
@given(seed=seeds)
def test_filtering_equals_where(psu, rule, seed):
    frame = random_sample(seed, (1, 4), strata=12)
    design = frame.survey.design("w", strata="h", psu=psu, lonely_psu=rule)
    mask = (frame.y > 4) & (frame.psu % 4 > 0) & (frame.h > 0)
    for verb, column in [("total", "y"), ("mean", "y"), ("proportion", "c")]:
        for full in (False, True):
            with quietly():
                filtered = getattr(design[mask].survey, verb)(column, by="g", covariance=full)
                narrowed = getattr(design.survey, verb)(column, by="g", where=mask)
            pd.testing.assert_frame_equal(filtered, narrowed, rtol=1e-9)


@given(seeds)
@pytest.mark.filterwarnings("ignore:The interval for .* is likely too short")
def test_row_order_and_labels_do_not_matter(seed):
    frame = random_sample(seed)
    other = frame.sample(frac=1, random_state=seed).assign(
        h=lambda d: "s" + (9 - d.h).astype(str), psu=lambda d: -d.psu
    )
    for prepare in (lambda d: d, lambda d: d.survey.jackknife()):
        found, expected = (
            prepare(designed(d)).survey.ratio("y", "x", by="g") for d in (other, frame)
        )
        pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


@pytest.mark.parametrize("prepare", [lambda d: d, lambda d: d.survey.jackknife()])
def test_large_values_lose_no_digits(prepare):
    frame = random_sample(0).assign(y=lambda d: (d.y * 64).round() / 64)
    design = prepare(designed(frame.assign(far=frame.y + 2.0**40)))
    close(design.survey.mean("far", by="g").se, design.survey.mean("y", by="g").se, 1e-9)


def test_large_totals_lose_no_digits():
    frame = random_sample(0).assign(y=lambda d: (d.y * 64).round() / 64, w=4.0)
    design = frame.assign(far=frame.y + 2.0**30).survey.design("w", strata="h")
    close(design.survey.total("far").se, design.survey.total("y").se, 1e-9)


@pytest.mark.parametrize("psu", ["psu", None])
def test_the_path_for_large_tables_gives_the_same_variances(monkeypatch, psu):
    frame = random_sample(5, (1, 5), strata=30).assign(far=lambda d: 1e7 + d.y)
    design = frame.survey.design("w", strata="h", psu=psu, lonely_psu="adjust")
    raked = design.survey.rake({"c": {"a": 2000, "b": 2200}, "g": {0: 1400, 1: 1400, 2: 1400}})
    uses = [
        lambda: raked.survey.total(["y", "far"], by="g"),
        lambda: design.query("psu % 3 > 0").survey.proportion("c", by="g"),
    ]
    expected = [use() for use in uses]
    monkeypatch.setattr(sum_of_squares, "BLOCK", 10)
    expand, calls = sum_of_squares.StratifiedSumOfSquares._expanded, []
    monkeypatch.setattr(
        sum_of_squares.StratifiedSumOfSquares, "_expanded", lambda *a: calls.append(1) or expand(*a)
    )
    for use, table in zip(uses, expected, strict=True):
        agrees(use(), table, 1e-7)
    assert calls
