"""Factors that stay as codes give the fits of their dummy columns, in far less memory."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from support import quietly, refused


def areas(m=90, levels=6):
    rng = np.random.default_rng(1)
    region, x = np.arange(m) % levels, rng.normal(size=m)
    frame = pd.DataFrame({"region": region, "kind": rng.integers(6, size=m), "x": x})
    frame["psi"], frame["x_var"] = rng.uniform(0.5, 2, m), rng.uniform(0, 0.1, m)
    frame["y"] = x + region % 3 + rng.normal(0, 2, m)
    frame["z"] = frame["y"] / 2 + rng.normal(0, 2, m)
    frame["year"], frame["tiny"] = 1e4 + rng.normal(size=m), (1e6 + rng.normal(size=m)) * 1e-15
    frame.loc[[3, 10], "y"] = np.nan
    for level in range(1, 6):
        frame[f"r{level}"], frame[f"k{level}"] = (
            1.0 * (region == level),
            1.0 * (frame.kind == level),
        )
    return frame


REGIONS, KINDS = "(r1 + r2 + r3 + r4 + r5)", "(k1 + k2 + k3 + k4 + k5)"


def as_dummies(formula):
    return formula.replace("C(region)", REGIONS).replace("C(kind)", KINDS)


def assert_same_fit(coded, dummies, rtol):
    for column in ("estimate", "mse"):
        assert_allclose(coded.estimates[column], dummies.estimates[column], rtol=rtol)
    assert_allclose(coded.params, dummies.params, rtol=rtol)
    assert_allclose(coded.bse, dummies.bse, rtol=rtol)


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in ("reml", "ml", "fh", "pr", "adjusted_reml")),
        {"mse": "jackknife", "method": "fh"},
        {"x_variance": {"x": "x_var"}},
        {"x_variance": {"x": "x_var"}, "mse": "bootstrap", "n_replicates": 3, "seed": 1},
    ],
)
def test_codes_equal_dummies(options):
    frame, formula = areas(), "y ~ C(region) + x + C(kind)"
    coded, dummies = (
        frame.survey.fay_herriot(each, sampling_variance="psi", **options)
        for each in (formula, as_dummies(formula))
    )
    assert_same_fit(coded, dummies, 1e-8)
    assert_allclose(coded.predictions(frame[:4]), dummies.predictions(frame[:4]), rtol=1e-8)


@pytest.mark.parametrize("terms", ["C(region) * year", "tiny + C(region)"])
def test_ill_scaled_covariates_keep_their_digits(terms):
    frame = areas().dropna()
    centred = frame.assign(year=frame.year - 1e4, tiny=(frame.tiny - 1e-9) * 1e15)
    coded = frame.survey.fay_herriot(f"y ~ {terms}", sampling_variance="psi")
    exact = centred.survey.fay_herriot(as_dummies(f"y ~ {terms}"), sampling_variance="psi")
    assert_allclose(coded.estimates["mse"], exact.estimates["mse"], rtol=1e-9)
    assert_allclose(coded.estimates["estimate"], exact.estimates["estimate"], atol=1e-8)


def test_very_unequal_variances():
    frame, formula = areas(), "y ~ C(region) + x + C(kind)"
    frame["y"] = frame.x + frame.y / 100
    frame.loc[[0, 1], "psi"] = 1e-10
    with quietly():
        coded, dummies = (
            frame.survey.fay_herriot(each, sampling_variance="psi", method="pr")
            for each in (formula, as_dummies(formula))
        )
    assert coded.sigma2 == 0
    assert_same_fit(coded, dummies, 1e-7)


def test_multivariate_and_smoothing():
    frame, formulas = areas(), ["y ~ x + C(region)", "z ~ C(kind)", "year ~ x"]
    with quietly():
        coded, dummies = (
            frame.survey.multivariate_fay_herriot(each, sampling_variance=["psi"] * 3, method="pr")
            for each in (formulas, list(map(as_dummies, formulas)))
        )
    assert_same_fit(coded, dummies, 1e-8)
    coded, dummies = (
        frame.survey.smooth_variance(each, sampling_variance="psi")["smoothed_variance"]
        for each in ("x + C(region)", f"x + {REGIONS}")
    )
    assert_allclose(coded, dummies, rtol=1e-10)


def test_aliases_among_codes():
    frame = areas()
    with quietly():
        fit = frame.survey.fay_herriot("y ~ r2 + C(region)", sampling_variance="psi")
    plain = frame.survey.fay_herriot(f"y ~ {REGIONS}", sampling_variance="psi")
    assert_allclose(fit.estimates["mse"], plain.estimates["mse"], rtol=1e-9)
    frame.loc[frame.region == 2, "y"] = np.nan
    with quietly(), refused("needs the terms"):
        frame.survey.fay_herriot("y ~ C(region)", sampling_variance="psi")


def test_nothing_has_the_size_areas_by_levels():
    m, levels = 20_000, 120
    frame, formula = areas(m, levels), "y ~ x + C(region)"
    noisy = {"x_variance": {"x": "x_var"}, "mse": "bootstrap", "n_replicates": 2}
    tracemalloc.start()
    try:
        fit = frame.survey.fay_herriot(formula, sampling_variance="psi")
        fit.predictions(frame)
        fit.benchmark(m)
        frame.survey.fay_herriot(formula, sampling_variance="psi", method="unweighted", **noisy)
        frame.survey.smooth_variance("x + C(region)", sampling_variance="psi")
        del fit
        frame.survey.multivariate_fay_herriot(
            [formula, "z ~ 1"], sampling_variance=["psi"] * 2, method="pr"
        )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * m * levels
