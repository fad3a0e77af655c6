"""Variances where strata are lonely, PSUs self-representing, or replicates undefined."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from support import agrees, close, designed, quietly, random_sample, refused, seeds, warned

TINY = pd.DataFrame({"h": [1, 1, 2, 2, 3, 4], "y": [100, 104, 2, 8, 10, 90], "w": 10.0})


def tiny(rule):
    return TINY.survey.design("w", strata="h", lonely_psu=rule)


@pytest.mark.parametrize(
    ("rule", "where", "variance"),
    [
        ("error", "h == 1", 40**2),
        ("adjust", "h == 1", 40**2),
        ("average", "h == 1", 40**2),
        ("average", "h in [1, 3]", 2 * 40**2),
        ("average", "h < 4", 1.5 * (40**2 + 60**2)),
        ("adjust", "h in [1, 3]", 40**2 + (100 - 2140 / 3) ** 2),
        ("certainty", "h in [1, 3]", 40**2),
    ],
)
def test_lonely_rules_count_the_strata_that_hold_the_domain(rule, where, variance):
    design = tiny(rule)
    close(design.survey.total("y", where=where).se ** 2, variance)
    close(design.query(where).survey.total("y").se ** 2, variance)
    close(design.query(where).survey.jackknife().survey.total("y").se ** 2, variance)
    if rule != "error":
        made = design.survey.brr()
        close(made.survey.total("y", where=where).se ** 2, variance)
        close(made.survey.apply(lambda d, w: d.y @ w, where=where).se ** 2, variance)


def test_a_domain_that_holds_a_lonely_stratum_is_refused_or_has_nothing_to_average():
    with refused("Only one unit was sampled in h = 3"):
        tiny("error").survey.total("y", where="h < 4")
    for frame in (tiny("average"), tiny("average").survey.jackknife()):
        for verb in (frame.survey.mean, frame.survey.total):
            with warned("nothing to average|one PSU"):
                assert np.isnan(verb("y", where="h >= 3").se[0])


@pytest.mark.parametrize("rule", ["adjust", "average"])
@given(seeds)
@pytest.mark.filterwarnings("ignore:The interval for .* is likely too short")
def test_each_domain_is_a_sample_of_its_own_strata(rule, seed):
    frame = random_sample(seed, strata=6)
    frame = frame[(frame.h % 3 > 0) | ~frame.psu.gt(frame.groupby("h").psu.transform("min"))]
    frame = frame.assign(half=frame.h // 3)
    design = designed(frame, lonely_psu=rule)
    apart = pd.concat(
        designed(part, lonely_psu=rule).survey.total("y") for _, part in frame.groupby("half")
    )
    for made in (design, design.survey.jackknife()):
        table = made.survey.total("y", by="half", covariance=True)
        agrees(table, apart)
        close(table.survey.covariance(), np.diag(apart.se**2), atol=1e-6)
    test, fit = design.survey.ttest("y", by="half"), design.survey.glm("y ~ half")
    close(test.se, fit.bse["half"])


def test_replicates_that_cannot_tell_their_strata_say_so():
    with warned("counts all strata"):
        tiny("average").survey.jackknife().drop(columns="h").survey.total("y")


def test_a_self_representing_psu_has_the_variance_of_its_own_sample():
    frame = pd.DataFrame(
        {"h": [1] * 4 + [2] * 6, "p": [1, 1, 1, 1, 2, 2, 3, 3, 4, 4], "s": range(10)}
    )
    frame = frame.assign(y=[3, 9, 4, 8, 5, 6, 2, 4, 7, 9], N=[1] * 4 + [30] * 6, M=40)
    design = frame.survey.design(strata="h", psu="p", ssu="s", fpc="N", ssu_fpc="M")
    found = design.survey.mean("y", where="h == 1")
    close([found.se[0] ** 2, found.dof[0]], [0.9 * np.var([3, 9, 4, 8], ddof=1) / 4, 3])
    agrees(design.survey.glm("y ~ 1", where="h == 1"), found)
    with warned("one PSU"):
        assert np.isnan(design.survey.mean("y", where="p == 2").se[0])
    with warned("leave out the second stage's variance"):
        assert np.isnan(design.survey.jackknife().survey.total("y", where="h == 1").se[0])


@pytest.mark.parametrize("psu", ["psu", None])
def test_psus_of_weight_0_give_no_dof(psu):
    frame = random_sample(0, (3, 4)).assign(w=lambda d: d.w * (d.psu % 4 > 0))
    design = frame.survey.design("w", strata="h", psu=psu)
    expected = design.survey.mean("y").dof[0]
    assert design.survey.describe().facts["dof"] == expected
    edited = frame.assign(w=1.0).survey.design("w", strata="h", psu=psu).assign(w=frame.w)
    for rows in (design, design.query("w > 0"), edited):
        assert rows.survey.jackknife().survey.mean("y").dof[0] == expected


def test_covariances_over_undefined_replicates():
    frame = pd.DataFrame({"g": list("aabb"), "y": [0.0, 2, 12, 10], "w": 1.0})
    frame = frame.assign(r1=[2.0, 0, 2, 0], r2=[0.0, 2, 0, 2], r3=[2.0, 0, 0, 0], r4=[0.0, 2, 0, 0])
    design = frame.survey.design("w", replicates=r"r\d", method="bootstrap")
    with quietly():
        table = design.survey.mean("y", by="g", covariance=True)
        close(design.survey.ttest("y", by="g").se, 2)
    close(table.survey.covariance(), [[1, -1], [-1, 1]])


def counted(counts):
    return pd.DataFrame({"y": np.repeat(np.arange(len(counts)) + 1, counts)}).survey.design()


@pytest.mark.parametrize(
    ("counts", "expected"),
    [([40, 58, 62, 30, 10], (3, 2, 3)), ([5, 5, 5, 5, 80], (5, 5, 5)), ([80, 10, 10], (1, 1, 1))],
)
def test_medians_of_rating_scales(counts, expected):
    with quietly():
        found = counted(counts).survey.quantile("y", 0.5).iloc[0]
    assert (found.estimate, found.ci_low, found.ci_high) == expected


@pytest.mark.parametrize("n", [60, 600])
def test_woodruffs_interval_covers_on_a_rating_scale(n):
    """The median is 2, by a narrow margin. Each domain is a sample of its own."""
    y = np.random.default_rng(0).choice(5, 400 * n, p=[0.2, 0.31, 0.29, 0.15, 0.05]) + 1
    design = pd.DataFrame({"y": y, "k": np.arange(400 * n) // n}).survey.design(strata="k")
    with quietly():
        found = design.survey.quantile("y", 0.5, by="k")
    assert ((found.ci_low <= 2) & (found.ci_high >= 2)).mean() > 0.93


@pytest.mark.parametrize("values", [[False, True], [0, 1], ["no", "yes"]])
def test_a_prevalence_of_0_keeps_its_row(values):
    frame = pd.DataFrame({"g": np.repeat(["a", "b"], 10), "ill": np.repeat(values, [15, 5])})
    design = frame.survey.design()
    found = design.survey.proportion("ill", where="g == 'a'", ci="korn_graubard")
    assert found.category.tolist() == values
    close(found.ci_high, [1, 1 - 0.025**0.1])
    assert len(design.survey.proportion("ill", where=f"ill == {values[1]!r}")) == 1
    if values[0] is False:
        close(design.query("g == 'a'").survey.proportion("ill").estimate, [1, 0])


@pytest.mark.parametrize("prepare", [lambda d: d, lambda d: d.survey.brr(fay=0.5)])
@pytest.mark.parametrize("formula", ["y ~ rare", "y ~ rare + x"])
def test_margins_and_predictions_give_no_false_zero(prepare, formula):
    design = prepare(designed(random_sample(0, (2, 3), 9).assign(rare=lambda d: d.psu == 0)))
    with quietly():
        fit = design.survey.glm(formula)
    with warned("no standard error for the margin of rare = 1"):
        assert fit.margins(design, "rare", at=[False, True]).se.isna().tolist() == [False, True]
    with warned("no standard error for the prediction"):
        rows = design.drop_duplicates("rare").assign(x=2)
        assert fit.predictions(rows).se.isna().tolist() == [True, False]


def test_a_saturated_model_has_no_standard_errors():
    frame = pd.DataFrame({"g": list("abc"), "y": [-1.0, 0, 1]})
    with warned("no estimated variance"):
        assert frame.survey.design().survey.glm("y ~ g").bse.isna().all()
