"""Models used past their assumptions: each warning, its fix, and its silence on sound data."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from pandas_survey import SurveyWarning
from pandas_survey.small_area.sampling_variances import independent_areas_z
from support import close, warned

FEW, RISE = "degrees of freedom each", "rise as the direct estimates rise"


def direct_means(areas, size, *, skewed=False, seed=0):
    """A table of estimates, with each area's `truth` and a covariate."""
    rng = np.random.default_rng(seed)
    x, area = rng.normal(size=areas), np.repeat(np.arange(areas), size)
    truth = rng.normal(10 + x, 1.5)
    means = truth[area]
    y = means * rng.lognormal(-0.32, 0.8, len(area)) if skewed else rng.normal(means, 3)
    design = pd.DataFrame({"area": area, "y": y, "w": 9.0}).survey.design("w", strata="area")
    return design.survey.mean("y", by="area").assign(x=x, truth=truth)


def advised(table, message):
    """The frame after the very code that a warning gives."""
    return eval("table." + re.search(r"assign\(.*?/ d\['n'\]\)", message)[0], {"table": table})


def coverage(fit, truth):
    return truth.between(fit.estimates["ci_low"], fit.estimates["ci_high"]).mean()


@pytest.mark.parametrize("errors", [{"se": "se"}, {"sampling_variance": "v"}])
def test_pooling_mends_variances_with_few_degrees_of_freedom(errors):
    table = direct_means(1000, 3).eval("v = se ** 2")
    with pytest.warns(SurveyWarning, match=f"about 2 {FEW}") as caught:
        raw = table.survey.fay_herriot("estimate ~ x", **errors)
    pooled = advised(table, str(caught[0].message))
    fit = pooled.survey.fay_herriot("estimate ~ x", sampling_variance="psi")
    assert coverage(raw, table.truth) < 0.87 < 0.93 < coverage(fit, table.truth) < 0.97


def test_few_degrees_of_freedom_are_read_from_what_the_frame_has():
    table = direct_means(40, 3)
    for frame in [
        table.drop(columns="n"),
        table.drop(columns="dof"),
        table.assign(dof=60),  # as on replicates
        table.assign(n=50),  # as with three large PSUs
    ]:
        with warned(FEW):
            frame.survey.fay_herriot("estimate ~ x", se="se")
    with warned(FEW):
        table.rename(columns={"se": "s"}).survey.fay_herriot("estimate ~ x", se="s")
    both = table.merge(direct_means(40, 30, seed=1), on="area").eval("a = se_x ** 2\nb = se_y ** 2")
    with warned(f"'a' have about 2 {FEW}"):
        both.survey.multivariate_fay_herriot(
            ["estimate_x ~ x_x", "estimate_y ~ x_y"], sampling_variance=["a", "b"]
        )
    with warned(f"'a' have about 2 {FEW}"):
        both.survey.dual_frame(["estimate_x", "estimate_y"], sampling_variance=["a", "b"])


def test_sound_variances_get_no_warning():
    for seed in range(10):
        direct_means(40, 12, seed=seed).survey.fay_herriot("estimate ~ x", se="se")
    table = direct_means(60, np.arange(60) % 5 + 2)
    smoothed = table.survey.smooth_variance("np.log(n) + x", se="se", name="psi")
    smoothed.survey.fay_herriot("estimate ~ x", sampling_variance="psi")
    smoothed.eval("se = psi ** 0.5").survey.fay_herriot("estimate ~ x", se="se")
    smoothed.assign(n="many", dof=None).survey.fay_herriot("estimate ~ x", sampling_variance="psi")


def test_pooling_mends_variances_that_rise_with_the_estimates():
    table = direct_means(600, np.arange(600) % 15 + 10, skewed=True)
    with pytest.warns(SurveyWarning, match=f"{RISE}.*too low") as caught:
        raw = table.survey.fay_herriot("estimate ~ x", se="se")
    pooled = advised(table, str(caught[0].message))
    fit = pooled.survey.fay_herriot("estimate ~ x", sampling_variance="psi")
    assert raw.estimates.estimate.mean() < 0.94 * table.truth.mean()
    close(fit.estimates.estimate.mean(), table.truth.mean(), 0.015)
    assert coverage(raw, table.truth) < 0.88 < 0.93 < coverage(fit, table.truth)
    with warned("fall as .* on the log scale.*too high.*Leave out transform="):
        pooled.survey.fay_herriot("estimate ~ x", sampling_variance="psi", transform="log")


@pytest.mark.parametrize(
    "options",
    [
        {"method": "pr"},
        {"fit_on": "area > 10"},
        {"x_variance": {"x": "c"}, "mse": "analytic"},
        {"area": "area", "neighbours": pd.DataFrame({"a": range(119), "b": range(1, 120)})},
        {"area": "place", "time": "year"},
    ],
)
def test_every_model_notices_rising_variances_and_only_those(options):
    def messages(skewed):
        table = direct_means(120, 15, skewed=skewed).eval("place = area // 4\nyear = area % 4")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            shuffled = table.assign(c=0.01).sample(frac=1, random_state=0)
            shuffled.survey.fay_herriot("estimate ~ x", se="se", **options)
        return " ".join(str(each.message) for each in caught)

    assert RISE in messages(True)
    assert "variances from" not in messages(False)


def test_the_multivariate_model_names_the_variances_that_rise():
    table, other = direct_means(100, 15, skewed=True), direct_means(100, 15, seed=1)
    both = table.assign(a=table.se**2, second=other.estimate, b=other.se**2)
    with pytest.warns(SurveyWarning, match=f"'a' {RISE}") as caught:
        both.survey.multivariate_fay_herriot(
            ["second ~ 1", "estimate ~ x"], sampling_variance=["b", "a"]
        )
    assert len(caught) == 1


def test_the_score_test_is_the_z_of_an_added_covariate():
    rng = np.random.default_rng(0)
    x, y, v = np.c_[np.ones(20), rng.normal(size=(20, 2))], rng.normal(size=20), rng.random(20) + 1
    covariance = np.linalg.inv(x.T / v @ x)
    z = (covariance @ (x.T / v @ y))[2] / covariance[2, 2] ** 0.5
    close(independent_areas_z(x[:, :2], y, v, x[:, 2]), z)
    assert independent_areas_z(x, y, v, x[:, 2]) == 0


def test_the_binomial_model_mends_proportions():
    rng = np.random.default_rng(0)
    truth = pd.Series(special.expit(rng.normal(-1.2, 0.3, 300)))
    table = pd.DataFrame({"p": rng.binomial(40, truth) / 40, "n": 40}).eval("v = p * (1 - p) / 39")
    with warned(f"{RISE}.*effective_size="):
        raw = table.survey.fay_herriot("p ~ 1", sampling_variance="v")
    fit = table.survey.fay_herriot("p ~ 1", transform="logit", effective_size="n")
    assert raw.estimates.estimate.mean() < 0.96 * table.p.mean()
    close(fit.estimates.estimate.mean(), table.p.mean(), 0.005)


SCALES = {
    "log": (np.log, lambda y: 1 / y),
    "logit": (special.logit, lambda y: 1 / (y * (1 - y))),
    "arcsine": (lambda y: np.arcsin(y**0.5), lambda y: 0.5 / np.sqrt(y * (1 - y))),
}


@pytest.mark.filterwarnings("ignore:The data say too little")
@pytest.mark.parametrize("transform", SCALES)
@pytest.mark.parametrize("options", [{}, {"fit_on": "area > 9"}, {"area": "place", "time": "year"}])
def test_the_likelihood_is_that_of_the_untransformed_estimates(transform, options):
    rng, (forward, slope) = np.random.default_rng(1), SCALES[transform]
    table = pd.DataFrame({"area": range(60)}).eval("place = area // 4\nyear = area % 4")
    y = special.expit(rng.normal(0, 0.4, 60) + rng.normal(0, 0.4, 15)[table.place])
    table = table.assign(y=y.copy(), z=forward(y), psi=0.002 / slope(y) ** 2, known=0.002)
    table.loc[20, ["y", "z"]] = np.nan
    fit = table.survey.fay_herriot("y ~ 1", sampling_variance="psi", transform=transform, **options)
    by_hand = table.survey.fay_herriot("z ~ 1", sampling_variance="known", **options)
    jacobian = np.log(slope(table.query(options.get("fit_on", "area >= 0")).y)).sum()
    close(fit.llf, by_hand.llf + jacobian, 1e-6)
    close([fit.aic, fit.bic], np.array([by_hand.aic, by_hand.bic]) - 2 * jacobian, 1e-6)


def test_an_arcsine_estimate_of_0_or_1_has_the_likelihood_of_half_a_case():
    table = pd.DataFrame({"y": [0, 0.3, 0.5, 0.6, 1], "n": 10})
    fit = table.survey.fay_herriot("y ~ 1", effective_size="n", transform="arcsine")
    forward, slope = SCALES["arcsine"]
    normal = stats.norm(fit.params.iloc[0], np.sqrt(fit.sigma2 + 1 / 40))
    jacobian = np.log(slope(table.y[1:4])).sum() + 2 * np.log(forward(0.05) / 0.05)
    close(fit.llf, normal.logpdf(forward(table.y)).sum() + jacobian)


def clustered(psu_sd, *, psus=3, areas=150):
    """A census of 30 PSUs of 12 units in each area, and a two-stage sample of it."""
    rng, row = np.random.default_rng(0), np.arange(areas * 360)
    area, psu, x = row // 360, row // 12, rng.normal(size=len(row))
    effects = rng.normal(0, 0.3, areas)[area] + rng.normal(0, psu_sd, areas * 30)[psu]
    census = pd.DataFrame({"area": area, "psu": psu, "x": x, "y": rng.normal(x / 5 + effects, 0.5)})
    return census, census[(psu % 30 < psus) & (row % 12 < 8)].assign(w=15.0)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_area_level_model_mends_psus_inside_areas(weighted):
    census, sample = clustered(0.4)
    design = sample.survey.design("w", strata="area", psu="psu")
    with warned("PSUs, 'psu', cluster .* design effect of 3"):
        raw = design.survey.nested_error("y ~ x", area="area", population=census, weighted=weighted)
    direct = design.survey.mean("y", by="area").survey.smooth_variance("1", se="se", name="psi")
    fit = direct.survey.fay_herriot("estimate ~ 1", sampling_variance="psi", method="adjusted_reml")
    truth = census.groupby("area").y.mean()
    assert coverage(raw, truth) < 0.8 < 0.92 < coverage(fit, truth)


def test_one_psu_in_each_area_warns_unless_it_is_the_area():
    census, sample = clustered(0.4, psus=1, areas=20)
    for population in (census, census.drop(columns="psu")):
        with warned("one sampled PSU .* psu='area'"):
            design = sample.survey.design("w", psu="psu")
            design.survey.nested_error("y ~ x", area="area", population=population)
    census, sample = (frame.assign(psu=frame.area + 100) for frame in (census, sample))
    for psu in ("area", "psu"):
        sample.survey.design("w", psu=psu).survey.nested_error(
            "y ~ x", area="area", population=census
        )


def test_psus_that_do_not_cluster_get_no_warning():
    census, sample = clustered(0.0, areas=30)
    for psu in ("psu", "row", None):
        design = sample.assign(row=sample.index).survey.design("w", strata="area", psu=psu)
        design.survey.nested_error("y ~ x", area="area", population=census, where="x > -1")


@pytest.mark.parametrize("codes", [(False, True), (0.0, 1.0), (1, 2)])
def test_a_response_with_two_values_warns(codes):
    census, sample = clustered(0.0, areas=10)
    sample = sample.assign(yes=np.where(sample.y > 0.5, codes[1], codes[0]))
    with warned("'yes' has only the values .*transform='logit'"):
        sample.survey.nested_error("yes ~ x", area="area", population=census)


@pytest.mark.parametrize("method", ["ratio", "difference"])
def test_every_model_warns_of_a_total_in_other_units(method):
    table = direct_means(30, 20).assign(other=direct_means(30, 20, seed=1).estimate, psi=0.45)
    census, sample = clustered(0.0, areas=30)
    several = table.survey.multivariate_fay_herriot(
        ["estimate ~ x", "other ~ 1"], sampling_variance=["psi", "psi"]
    )
    sizes = np.full(30, 360)
    for benchmark in [
        table.survey.fay_herriot("estimate ~ x", se="se").benchmark,
        sample.survey.nested_error("I(y + 10) ~ x", area="area", population=census).benchmark,
        lambda total, **options: several.benchmark({"estimate": total}, **options),
    ]:
        with warned("total=10 is far from .* divide them by their sum"):
            benchmark(10, sizes=sizes, method=method)
        for total in (0.1, 14, 1000, 10 * sizes.sum()):
            with warned("is far from .* the estimates' units"):
                benchmark(total, sizes=sizes / sizes.sum(), method=method)
        for total in (9, 10, 11.5):
            benchmark(total, sizes=sizes / sizes.sum(), method=method)


def test_a_small_difference_from_a_sum_near_0_is_sound():
    changes = direct_means(30, 20).eval("estimate = estimate - estimate.mean()")
    table = changes.survey.fay_herriot("estimate ~ x", se="se").benchmark(3, method="difference")
    close(table.estimate.sum(), 3)
