"""What a contrast tests, what `apply` and `pooled` notice, and the limits that pooling keeps."""

import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from support import close, designed, random_sample, refused, warned

DRAWS = ["v0", "v1", "v2", "v3"]


@pytest.fixture(scope="module")
def frame():
    frame, rng = random_sample(1, (4, 6), strata=6), np.random.default_rng(0)
    draws = {name: np.exp(frame.y / 3 + rng.normal(0, 0.3, len(frame))) for name in DRAWS}
    return frame.assign(**draws, event=rng.random(len(frame)) < 0.8)


def is_test_of(table, nulls):
    close(table.pvalue, 2 * stats.t.sf(abs(table.estimate - nulls) / table.se, table.dof), 1e-6)


CONTRASTS = {
    "ratio": lambda e: e[1] / e[0],
    "percent": lambda e: 100 * e[1] / e[0],
    "share": lambda e: e[1] / (e[0] + e[1]),
    "change": lambda e: e[1] / e[0] - 1,
    "log of excess": lambda e: math.log(e[1] - 1) / math.log(e[0] - 1),
    "ratio of gaps": lambda e: (e[1] - e[0]) / (e[2] - e[0]),
    "product": lambda e: e[0] * e[1],
    "gap": {1: 1, 0: -1},
}
NULLS = np.array([1, 100, 0.5, 0, 1, 0, 0, 0])


def contrasts(frame, column="v", **options):
    means = frame.survey.mean(column, by="g", covariance=True)
    return means.survey.contrast(CONTRASTS, **options)


def test_a_contrast_tests_its_value_at_equal_estimates(frame):
    is_test_of(contrasts(designed(frame), "y"), NULLS)
    is_test_of(contrasts(designed(frame), "y", null=0), 0)
    is_test_of(contrasts(designed(frame), "y", null={"ratio": 1.2}), np.r_[1.2, NULLS[1:]])


@pytest.mark.parametrize("null", ["1", True, np.nan, [1], {"ratio": None}, {"ratoi": 1}])
def test_a_bad_null_is_refused(frame, null):
    with refused("null="):
        contrasts(designed(frame), "y", null=null)


@pytest.mark.parametrize(("null", "expected"), [(None, NULLS), (0, 0), (0.9, 0.9)])
@pytest.mark.filterwarnings("ignore:The interval for .* is likely too short")
def test_pooling_keeps_the_null(frame, null, expected):
    design = designed(frame)
    is_test_of(design.survey.pooled(lambda d: contrasts(d, null=null), {"v": DRAWS}), expected)
    tables = [contrasts(design, name, null=null).assign(draw=name) for name in DRAWS]
    is_test_of(pd.concat(tables).survey.pool("draw"), expected)


@pytest.mark.parametrize("replicates", [None, "jackknife", "bootstrap"])
def test_a_contrast_that_calibration_fixes_has_no_test(frame, replicates):
    frame = frame.assign(a=frame.x * frame.event, b=frame.x * ~frame.event, z=frame.y - 5)
    design = designed(frame)
    if replicates:
        design = (
            design.survey.jackknife()
            if replicates == "jackknife"
            else design.survey.bootstrap(30, seed=0)
        )
    survey = design.survey.rake({"g": {0: 400, 1: 410, 2: 420}, "x": 2500, "z": 0}).survey
    for call in (
        lambda: survey.count(by="g", covariance=True).survey.difference("g"),
        lambda: survey.proportion("g", covariance=True).survey.difference("category"),
        lambda: survey.total(["a", "b"], covariance=True).survey.contrast({"x": {"a": 1, "b": 1}}),
        lambda: survey.mean("z", covariance=True).survey.contrast({"z": {"z": 1}}, null=1e-9),
    ):
        with warned("no test"):
            table = call()
        assert table.pvalue.isna().all() and (table.se == 0).all()
    assert survey.mean("y", by="g", covariance=True).survey.difference("g").pvalue.notna().all()


def test_pooled_rounding_error_has_no_test(frame):
    def gaps(d):
        raked = d.assign(w=d.w * d.v).pipe(designed).survey.rake({"g": {0: 400, 1: 410, 2: 420}})
        return raked.survey.proportion("g", covariance=True).survey.difference("category")

    with warned("no test"):
        assert frame.survey.pooled(gaps, {"v": DRAWS}).pvalue.isna().all()


@pytest.mark.parametrize(
    "unweighted",
    [
        lambda d: d.y.mean(),
        lambda d: np.average(d.y, weights=d.w),
        lambda d: d.y.max(),
        lambda d: np.polyfit(d.x, d.y, 1)[0],
    ],
)
def test_apply_notices_the_numbers_that_ignore_the_weights(frame, unweighted):
    survey = designed(frame).survey.bootstrap(10, seed=0).survey

    def both(d, weights):
        return {"right": np.average(d.y, weights=weights), "wrong": unweighted(d)}

    with warned("'wrong'.*ignores"):
        table = survey.apply(both, by="c", overall=True, covariance=True)
    assert table.se.isna().tolist() == [False, True] * 3
    close(table.se[::2], survey.mean("y", by="c", overall=True).se)
    with warned("ignores"):
        assert survey.apply(lambda d, weights: unweighted(frame)).se.isna().all()


def test_apply_is_silent_on_sound_constants(frame):
    survey = designed(frame).survey.jackknife().survey.rake({"x": 2500}).survey
    for function in (
        lambda d, w: w @ d.x,
        lambda d, w: np.average(np.full(len(d), 0.1), weights=w),
        lambda d, w: w @ (d.y > 100),
        lambda d, w: {"total": w @ d.x, "line": 60.0},
        lambda d, w: np.sort(d.g)[np.searchsorted(w.iloc[d.g.argsort()].cumsum(), w.sum() / 2)],
    ):
        close(survey.apply(function).se, 0, atol=1e-15)


def stacked(frame, original):
    sets = [frame.assign(m=k, v=frame[name]) for k, name in enumerate(DRAWS, 1)]
    return pd.concat([*([] if original is None else [frame.assign(m=0, v=original)]), *sets])


def mean_of(d):
    return designed(d).survey.mean("v")


@pytest.mark.parametrize("has_skips", [False, True])
def test_pooled_leaves_out_the_incomplete_original(frame, has_skips):
    if has_skips:  # gaps that no imputation fills
        frame = frame.assign(**{name: frame[name].mask(frame.g == 0) for name in DRAWS})
    frame = frame.assign(raw=frame.v0.mask(frame.y > 6))
    right = stacked(frame, None).survey.pooled(mean_of, over="m")
    with warned("m = 0 lacks values of 'v'.*left out"):
        found = stacked(frame, frame.raw).survey.pooled(mean_of, over="m")
    pd.testing.assert_frame_equal(found, right)
    with warned("'raw' lacks values.*left out"):
        found = frame.survey.pooled(mean_of, {"v": ["raw", *DRAWS]})
    pd.testing.assert_frame_equal(found, right)
    with warned("variable = 'raw' rest on fewer rows"):
        designed(frame).survey.mean([*DRAWS, "raw"], by="c").survey.pool("variable")


def test_pooled_notices_an_original_with_codes_or_one_partner(frame):
    coded = stacked(frame, frame.v0.mask(frame.y > 6, -9))
    with warned("fewer rows"):
        coded.survey.pooled(lambda d: designed(d).survey.mean("v", where="v > 0"), over="m")
    with warned("results are then wrong"):
        frame.assign(raw=frame.v0.mask(frame.y > 6)).survey.pooled(mean_of, {"v": ["raw", "v0"]})


def test_gaps_that_follow_from_imputed_values_are_sound(frame):
    sets = stacked(frame, None).assign(excess=lambda d: d.v.where(d.v > 5))
    sets.survey.pooled(lambda d: designed(d).survey.mean("excess"), over="m")


def margins(d, **options):
    d = d.assign(rare=d.v > 16)
    return d.survey.glm("rare ~ C(c)", family="binomial", **options).margins(d, "c")


def predictions(fit, d):
    return fit.predictions(d.head(2)).reset_index()


def area_fit(d, **options):
    areas = pd.DataFrame({"v": d.v, "x": d.x, "psi": 0.01 * d.v**2})
    return areas.survey.fay_herriot("v ~ x", sampling_variance="psi", transform="log", **options)


SHARES = {
    "poverty": lambda d, **o: d.survey.poverty("v", line=1.2, **o),
    "relative poverty": lambda d, **o: d.survey.poverty("v", of_median=0.22, **o),
    "poverty gap": lambda d, **o: d.survey.poverty("v", line=1.2, alpha=1, **o),
    "rounded poverty": lambda d, **o: d.survey.poverty("v", line=1.2, **o).round(4),
    "cdf": lambda d, **o: d.survey.cdf("v", [0, 1.2, 25, 1000], **o),
    "lorenz": lambda d, **o: d.survey.lorenz("v", [0.001, 0.999], covariance=True, **o),
    "kaplan_meier": lambda d, **o: d.survey.kaplan_meier("v", event="event", at=[1.2, 18], **o),
    "wilson": lambda d, **o: d.assign(p=d.v < 1.2).survey.proportion("p", ci="wilson", **o),
    "korn": lambda d, **o: d.assign(p=d.v < 1.2).survey.proportion("p", ci="korn_graubard", **o),
    "margins": margins,
}
OTHERS = {
    "mean": lambda d, **o: d.survey.mean("v", by="g", **o),
    "quantile": lambda d, **o: d.survey.quantile("v", [0.25, 0.5], **o),
    "glm": lambda d, **o: d.survey.glm("v ~ x", **o),
    "rate ratios": lambda d, **o: d.survey.glm("v ~ x", family="poisson", **o).rate_ratios(),
    "ttest": lambda d, **o: d.survey.ttest("v", by="c", **o),
    "contrast": contrasts,
    "rounded": lambda d, **o: d.survey.mean("v", **o).round(3),
    "glm predictions": lambda d, **o: predictions(d.survey.glm("v ~ x", **o), d),
    "cox predictions": lambda d, **o: predictions(d.survey.cox("v ~ x", event="event", **o), d),
    "ologit predictions": lambda d, **o: predictions(d.survey.ologit("g ~ v", **o), d),
    "areas": lambda d, **o: area_fit(d, **o).estimates,
    "new areas": lambda d, **o: predictions(area_fit(d, **o), d),
    "benchmarked": lambda d, **o: area_fit(d, **o).benchmark(d.v.sum()),
}


@pytest.mark.parametrize("name", [*SHARES, *OTHERS])
@pytest.mark.filterwarnings("ignore:The interval for .* is likely too short")
def test_pooled_keeps_the_level_of_the_analysis(frame, name):
    verb, pooled = (SHARES | OTHERS)[name], designed(frame).survey.pooled
    for level in (0.95, 1 - 0.1 / 3):
        analysis, values = partial(verb, conf_level=level), {"v": DRAWS[:2]}
        kept, stated = pooled(analysis, values), pooled(analysis, values, conf_level=level)
        close(kept[["ci_low", "ci_high"]], stated[["ci_low", "ci_high"]], 1e-6)


@pytest.mark.parametrize("name", SHARES)
@pytest.mark.filterwarnings("ignore:The interval for .* is likely too short")
def test_pooled_shares_have_limits_between_0_and_1(frame, name):
    table = designed(frame).survey.pooled(SHARES[name], {"v": DRAWS}, conf_level=0.9999)
    margin = table.se * stats.t.isf(0.00005, table.dof)
    assert ((table.estimate < margin) | (table.estimate + margin > 1)).any()
    assert (table.ci_low >= 0).all() and (table.ci_high <= 1).all()


def test_a_stated_level_overrides_the_analysis_and_a_stored_table_shows_its_own(frame):
    means = designed(frame).survey.mean(DRAWS, conf_level=0.8)
    stored = pd.DataFrame(means.to_dict())
    for table, level in [
        (means.survey.pool("variable"), 0.8),
        (means.survey.pool("variable", conf_level=0.9), 0.9),
        (means.round(2).survey.pool("variable"), 0.8),
        (stored.survey.pool("variable"), 0.8),
        (stored.round(2).survey.pool("variable"), 0.95),
    ]:
        close(table.ci_high, table.estimate + table.se * stats.t.ppf((1 + level) / 2, table.dof))


def test_pool_gives_logit_limits_to_just_the_rates(frame):
    survey = designed(frame.assign(**(frame[DRAWS] / 1000))).survey
    rates, means = (
        survey.poverty(DRAWS, line=0.002, conf_level=0.9),
        survey.mean(DRAWS, conf_level=0.9),
    )
    table = pd.concat([rates.assign(of="rate"), means.assign(of="mean")]).survey.pool("variable")
    (p, mean), margin = table.estimate, table.se * stats.t.isf(0.05, table.dof)
    close(
        table.ci_low, [special.expit(special.logit(p) - margin[0] / p / (1 - p)), mean - margin[1]]
    )
    assert survey.lorenz(DRAWS, 0.001).survey.pool("variable", conf_level=0.99999).ci_low[0] == 0
