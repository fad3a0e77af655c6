import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from support import R, close, quietly, refused, seeds, warned

AREAS = pd.DataFrame(R["areas"]).assign(
    name=lambda d: [f"a{i}" for i in d.index], c=lambda d: d.psi2 / 8
)
METHODS = ["reml", "ml", "fh", "pr"]


def fit(frame=AREAS, formula="y ~ x", **options):
    return frame.survey.fay_herriot(formula, **{"sampling_variance": "psi"} | options)


def simulated(rng, count=60, sigma2=4.0, noise=0.0):
    x, psi = np.linspace(0, 10, count), np.resize([1.0, 2, 4, 8], count)
    truth = 1 + 2 * x + rng.normal(0, sigma2**0.5, count)
    seen = rng.normal(x, noise**0.5)
    return pd.DataFrame(
        {"x": seen, "c": noise, "psi": psi, "y": rng.normal(truth, psi**0.5), "truth": truth}
    )


@pytest.mark.parametrize("method", METHODS)
def test_estimates_match_metafor(method):
    found, expected = fit(method=method), R["fay_herriot"][method]
    for name in ("sigma2", "params", "bse"):
        close(getattr(found, name), expected[name], 1e-6)
    close(found.estimates.estimate, expected["estimate"], 1e-6)
    if method == "ml":
        close([found.llf, found.aic], [expected["llf"], 6 - 2 * expected["llf"]])
    if method == "reml":
        total = found.sigma2 + AREAS.psi
        g3 = AREAS.psi**2 / total**3 * 2 / (total**-2).sum()
        close(found.estimates.mse, expected["g1_g2"] + 2 * g3, 1e-6)


@pytest.mark.parametrize(
    ("options", "runs"),
    [
        *(({"method": method}, 200) for method in [*METHODS, "adjusted_reml"]),
        ({"method": "pr", "mse": "jackknife"}, 120),
        ({"method": "pr", "mse": "bootstrap", "n_replicates": 20, "seed": 1}, 120),
        ({"x_variance": {"x": "c"}}, 200),
        ({"x_variance": {"x": "c"}, "method": "unweighted"}, 200),
    ],
)
def test_estimated_mse_tracks_the_true_mse(options, runs):
    """With 7,200 errors or more, the true MSE is known to about 2%."""
    rng, true, estimated = np.random.default_rng(0), 0, 0
    for _ in range(runs):
        frame = simulated(rng, noise=0.5 * ("x_variance" in options))
        with quietly():
            table = fit(frame, **options).estimates
        true, estimated = (
            true + ((table.estimate - frame.truth) ** 2).sum(),
            estimated + table.mse.sum(),
        )
    close(estimated, true, 0.07)


@pytest.mark.parametrize(
    "options", [{"method": m} for m in [*METHODS, "adjusted_reml"]] + [{"x_variance": {"x": "c"}}]
)
@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1), (0, 1e-9), (-5e9, 1e9)])
def test_estimates_follow_location_and_scale(options, shift, scale):
    moved = AREAS.assign(
        y=shift + scale * AREAS.y, psi=AREAS.psi * scale**2, x=AREAS.x * 1e4 + 1e8, c=AREAS.c * 1e8
    )
    found, expected = fit(moved, **options).estimates, fit(**options).estimates
    close((found.estimate - shift) / scale, expected.estimate, 1e-7)
    close(found.mse / scale**2, expected.mse, 1e-6)


@pytest.mark.parametrize("method", ["reml", "ml"])
@settings(max_examples=40)
@given(seed=seeds)
def test_the_search_ends_at_the_global_maximum(method, seed):
    """Few areas with very unequal variances often give the likelihood two peaks."""
    rng = np.random.default_rng(seed)
    psi = 10 ** rng.uniform(-5, 3, 6)
    y = rng.normal(0, np.sqrt(psi) * rng.choice([1, 5], 6))

    def likelihood(sigma2):
        w = 1 / (np.atleast_1d(sigma2)[:, None] + psi)
        gaps = y - (w @ y / w.sum(axis=1))[:, None]
        return (np.log(w) - w * gaps**2).sum(axis=1) - (method == "reml") * np.log(w.sum(axis=1))

    with quietly():
        found = fit(pd.DataFrame({"y": y, "psi": psi}), "y ~ 1", method=method)
    assert (
        likelihood(found.sigma2)
        >= likelihood(np.append(0, np.geomspace(1e-8, 1e6, 4000))).max() - 1e-9
    )


def test_zero_variance_warns_and_adjusted_reml_is_positive():
    flat = AREAS.assign(y=AREAS.x + AREAS.y / 100)
    with warned("adjusted_reml"):
        assert fit(flat).sigma2 == 0
    with warned("leaves the correction out"):
        found = fit(flat, method="adjusted_reml").sigma2
    x = np.column_stack([np.ones(30), AREAS.x])

    def adjusted(sigma2):
        inverse = np.diag(1 / (sigma2 + flat.psi))
        gram = x.T @ inverse @ x
        p = inverse - inverse @ x @ np.linalg.solve(gram, x.T @ inverse)
        return (
            2 * np.log(sigma2)
            + np.log(np.linalg.det(inverse) / np.linalg.det(gram))
            - flat.y @ p @ flat.y
        )

    assert adjusted(found) > max(adjusted(found * 0.999), adjusted(found * 1.001))


def test_areas_without_a_sample_get_the_synthetic_estimate():
    gaps = AREAS.assign(
        y=AREAS.y.mask(AREAS.index == 0), psi=AREAS.psi.mask(AREAS.index == 1)
    ).set_index(AREAS.index[::-1])
    with warned("'psi' is missing for name = 'a1'"):
        found = pickle.loads(pickle.dumps(fit(gaps, area="name")))
    rest, x = fit(AREAS[2:]), np.column_stack([np.ones(2), AREAS.x[:2]])
    table = found.estimates
    assert table.index.equals(gaps.index) and found.nobs == 28
    close(table.estimate[:2], x @ rest.params)
    close(table.mse[:2], rest.sigma2 + np.diag(x @ rest.cov_params().to_numpy() @ x.T))
    close(rest.predictions(AREAS[:2]), table[:2].loc[:, "estimate":"cv"])
    assert table.gamma[:2].tolist() == [0, 0]


@pytest.mark.parametrize("options", [{}, {"x_variance": {"x": "c"}}])
def test_the_jackknife_is_jiang_lahiri_and_wans(options):
    c = AREAS.c if options else 0

    def predicted(one):
        model = one.sigma2 + one.params["x"] ** 2 * c
        gamma = model / (model + AREAS.psi)
        return np.array([gamma * AREAS.psi, gamma * AREAS.y + (1 - gamma) * one.predict(AREAS)])

    full = fit(mse="jackknife", **options)
    moved = np.array([predicted(fit(AREAS.drop(j), **options)) for j in AREAS.index]) - predicted(
        full
    )
    expected = predicted(full)[0] + 29 / 30 * (
        (moved[:, 1] ** 2).sum(axis=0) - moved[:, 0].sum(axis=0)
    )
    close(full.estimates.mse, expected, 1e-7)


def test_the_bootstrap_is_seeded():
    first, again, other = (
        fit(mse="bootstrap", n_replicates=5, seed=s).estimates for s in (1, 1, 2)
    )
    assert first.equals(again) and not first.equals(other)


def test_measurement_error_solves_its_equations_with_a_full_covariance():
    frame = AREAS.assign(psi=AREAS.psi / 2, c2=0.1, cross=0.05 * AREAS.c**0.5)
    found = fit(frame, "y ~ x + y2", x_variance={"x": "c", "y2": "c2", ("x", "y2"): "cross"})
    x, beta = np.column_stack([np.ones(30), frame.x, frame.y2]), found.params.to_numpy()
    c = np.array([[[0, 0, 0], [0, r.c, r.cross], [0, r.cross, r.c2]] for r in frame.itertuples()])
    noise, residuals = c @ beta @ beta, frame.y - x @ beta
    close(
        (1 / (found.sigma2 + frame.psi + noise)) @ (x * residuals.to_numpy()[:, None] + c @ beta),
        0,
        atol=1e-8,
    )
    close(found.sigma2, (residuals**2 - frame.psi - noise).sum() / 27)
    assert found.estimates.substitution_worse.equals(noise > found.sigma2 + frame.psi)


def test_no_measurement_error_gives_fay_herriots_predictor_at_the_same_sigma2():
    found = fit(AREAS.assign(c=0.0), x_variance={"x": "c"})
    x, w = np.column_stack([np.ones(30), AREAS.x]), 1 / (found.sigma2 + AREAS.psi.to_numpy())
    covariance = np.linalg.inv(x.T * w @ x)
    synthetic = x @ covariance @ (x.T * w) @ AREAS.y.to_numpy()
    close(found.estimates.estimate, synthetic + found.sigma2 * w * (AREAS.y - synthetic))
    close(found.cov_params(), covariance, 1e-8)


def test_a_covariate_that_is_all_noise_is_reported_and_mses_stay_positive():
    with warned("not positive definite"):
        found = fit(AREAS.assign(c=50), x_variance={"x": "c"})
    assert (found.estimates.mse > 0).all()


def test_diagnostics():
    found = fit()
    table = found.estimates
    close(
        found.diagnostics.residual,
        (AREAS.y - found.predict(AREAS)) / (found.sigma2 + AREAS.psi) ** 0.5,
    )
    close(found.diagnostics.cv_gain, 1 - table.cv / (AREAS.psi**0.5 / AREAS.y))
    close(
        found.goodness_of_fit().statistic,
        ((AREAS.y - table.estimate) ** 2 / (AREAS.psi + table.mse)).sum(),
    )
    assert "median gain in CV" in repr(found)


def test_smoothing_recovers_a_variance_function_and_fills_the_gaps():
    frame = pd.DataFrame({"n": [1, 2, 4, 8, 16, None], "se": [None, 0, 1, 0.5**0.5, 0.5, None]})
    found = frame.survey.smooth_variance("np.log(n)", se="se").smoothed_variance
    close(found[:5], 4 / frame.n[:5])
    assert np.isnan(found[5])
    close(
        AREAS.survey.smooth_variance("x", sampling_variance="psi").smoothed_variance.mean(),
        AREAS.psi.mean(),
    )


def test_it_takes_a_table_of_means(stratified):
    with quietly():
        table = stratified.survey.mean("api00", by="cname")
    with warned("'se' is missing"):
        found = table.survey.fay_herriot("estimate ~ 1", se="se", area="cname")
    assert found.estimates.cname.equals(table.cname) and found.estimates.se.notna().all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"name": "same"}, {"area": "name"}, "'same' has several rows"),
        (
            {"psi": AREAS.psi.mask(AREAS.index == 3, -1)},
            {"area": "name"},
            "'psi' is negative for name = 'a3'",
        ),
        ({"psi": AREAS.psi.mask(AREAS.index == 3, 0)}, {}, "is 0 for area = 3.*smooth_variance"),
        ({"psi": AREAS.psi.mask(AREAS.index == 3, 1e-30)}, {}, "is 0 for area = 3"),
        ({"x": AREAS.x.mask(AREAS.index == 3)}, {}, "'x' is missing"),
        ({"x": AREAS.name}, {}, "30 coefficients for 30 areas"),
        ({"x": AREAS.index == 0}, {"mse": "jackknife"}, "without area = 0"),
        ({}, {"se": "psi"}, "one column of sampling errors"),
        ({"y": AREAS.y - 10}, {"transform": "log"}, "above 0"),
        ({}, {"transform": "arcsine"}, "between 0 and 1"),
        ({}, {"x_variance": {"z": "c"}}, "names 'z'"),
        ({"c": -1}, {"x_variance": {"x": "c"}}, "'c' is missing or negative"),
        ({}, {"x_variance": {"x": "c"}, "method": "reml"}, "'iterated'"),
        ({}, {"x_variance": {"x": "c"}, "formula": "y ~ x + I(x**2)"}, "enters the terms"),
    ],
)
def test_bad_input(change, options, message):
    with refused(message):
        fit(AREAS.assign(**change), **options)


def test_the_mse_under_adjusted_reml_by_hand():
    frame = AREAS.assign(y=3 * AREAS.y)
    found = fit(frame, method="adjusted_reml")
    x, w = (
        np.column_stack([np.ones(len(frame)), frame.x]),
        1 / (found.sigma2 + frame.psi.to_numpy()),
    )
    shrinkage, variance = frame.psi * w, 2 / (w @ w)
    g2 = shrinkage**2 * np.diag(x @ np.linalg.inv(x.T * w @ x) @ x.T)
    g3, bias = shrinkage**2 * variance * w, variance / found.sigma2
    close(found.estimates.mse, found.sigma2 * shrinkage + g2 + 2 * g3 - bias * shrinkage**2)


def test_the_sandwich_under_measurement_error_by_hand():
    frame = AREAS.assign(y=3 * AREAS.y)
    found = fit(frame, x_variance={"x": "c"})
    x, slope, c = np.column_stack([np.ones(len(frame)), frame.x]), found.params["x"], frame.c
    w = (1 / (found.sigma2 + frame.psi + slope**2 * c)).to_numpy()
    bread = np.linalg.inv(x.T * w @ x - np.diag([0, w @ c]))
    meat = x.T * w @ x + np.diag([0, ((w * c * slope) ** 2).sum()])
    close(found.cov_params(), bread @ meat @ bread, 1e-7)


def test_a_small_pvalue_of_browns_test_is_not_printed_as_zero():
    checks = dataclasses.replace(fit()._checks, statistic=500.0)
    misfit = dataclasses.replace(fit(), _checks=checks)
    assert dict(misfit.summary().facts)["Brown's test, p-value"] == "<0.0001"
