"""The spatial and Rao-Yu models, against dense formulas with numerical derivatives."""

import json
import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pandas_survey import SurveyError

PAIRS = pd.DataFrame(
    [(a, a + 1) for a in range(49) if a % 7 < 6] + [(a, a + 7) for a in range(42)] + [(49, 49)]
)
W = np.zeros((50, 50))
W[PAIRS[0][:-1], PAIRS[1][:-1]] = 1
W = (W + W.T) / np.maximum((W + W.T).sum(axis=1), 1)[:, None]
ROWS = pd.DataFrame(
    [(a, t) for a in range(30) for t in (1, 2, 3, 5, 6) if (a + t) % 11], columns=["area", "year"]
)
SAME = np.equal.outer(*[ROWS["area"].to_numpy()] * 2)
LAG = np.abs(np.subtract.outer(*[ROWS["year"].to_numpy()] * 2))


def spatial_g(theta):
    spread = np.eye(50) - theta[1] * W
    return theta[0] * np.linalg.inv(spread.T @ spread)


def temporal_g(theta):
    return SAME * (theta[0] + theta[1] * theta[2] ** LAG)


def drawn(rows, g):
    rng, n = np.random.default_rng(3), len(g)
    x, psi = rng.normal(size=n), rng.uniform(0.3, 1.2, n)
    y = 20 + x + np.linalg.cholesky(g + np.diag(psi)) @ rng.normal(size=n)
    return rows.assign(x=x, psi=psi, y=np.where(np.arange(n) % 13 == 4, np.nan, y))


MAP = drawn(pd.DataFrame({"area": range(50)}), spatial_g([2, 0.6]))
PANEL = drawn(ROWS, temporal_g([2, 2, 0.4]))
CASES = {"space": (MAP, {"neighbours": PAIRS}), "time": (PANEL, {"time": "year"})}


def fitted(frame, **options):
    return frame.survey.fay_herriot("y ~ x", sampling_variance="psi", area="area", **options)


def slopes(function, theta, h=1e-4):
    return np.array(
        [(function(theta + e) - function(theta - e)) / (2 * h) for e in h * np.eye(len(theta))]
    )


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("case", ["space", "time"])
def test_the_fit_and_its_mse_match_dense_formulas(case, method):
    frame, options = CASES[case]
    if case == "space":
        fit = fitted(frame, method=method, **options)
        g, theta, correlation = spatial_g, np.array([fit.sigma2, fit.rho]), np.eye(50)
    else:
        fit = fitted(frame, method=method, sampling_correlation=0.3, **options)
        g, correlation = temporal_g, SAME * 0.3**LAG
        theta = np.array([fit.sigma2, fit.time_sigma2, fit.rho])
    s, sd = frame["y"].notna().to_numpy(), np.sqrt(frame["psi"].to_numpy())
    x, y = np.column_stack([np.ones(len(s)), frame["x"]]), frame["y"].to_numpy()[s]

    def v(t):
        return (g(t) + correlation * np.outer(sd, sd))[s][:, s]

    def weights(t):
        return g(t)[:, s] @ np.linalg.inv(v(t))

    def g1(t):
        return np.diag(g(t) - weights(t) @ g(t)[s])

    inverse, dv, dh = np.linalg.inv(v(theta)), slopes(v, theta), slopes(weights, theta)
    q = np.linalg.inv(x[s].T @ inverse @ x[s])
    p, beta = inverse - inverse @ x[s] @ q @ x[s].T @ inverse, q @ x[s].T @ inverse @ y
    score = [y @ p @ d @ p @ y - np.sum((p if method == "reml" else inverse) * d) for d in dv]
    assert_allclose(score, 0, atol=1e-4)
    spread = np.linalg.inv(np.einsum("kij,lji->kl", p @ dv, p @ dv) / 2)
    d = x - weights(theta) @ x[s]
    g3 = np.einsum("kl,kij,lij->i", spread, dh @ v(theta), dh)
    mse = g1(theta) + np.diag(d @ q @ d.T) + 2 * g3
    if case == "space":  # g3 - g4 is the second-order bias of g1
        mse -= g3 + np.tensordot(spread, slopes(lambda t: slopes(g1, t), theta)) / 2
    if method == "ml":
        mse -= spread @ [np.sum((p - inverse) * each) / 2 for each in dv] @ slopes(g1, theta)
    assert_allclose(fit.params, beta)
    assert_allclose(fit.cov_params(), q)
    assert_allclose(fit.estimates["estimate"], d @ beta + weights(theta) @ y)
    assert_allclose(fit.estimates["mse"], mse, rtol=1e-5)
    assert_allclose(fit.llf, -(np.linalg.slogdet(2 * np.pi * v(theta))[1] + y @ p @ y) / 2)


@pytest.mark.parametrize("case", ["space", "time"])
def test_order_and_units_do_not_matter(case):
    frame, options = CASES[case]
    other = frame.assign(y=frame["y"] * 1e6, psi=frame["psi"] * 1e12).iloc[::-1]
    found = pickle.loads(pickle.dumps(fitted(other, **options)))
    expected = fitted(frame, **options).estimates["se"]
    assert_allclose(found.estimates["se"][::-1] / 1e6, expected, rtol=1e-5)
    assert "rho" in str(found.summary())


@pytest.mark.parametrize("case", ["space", "time"])
def test_the_bootstrap_agrees_with_the_analytic_mse_on_the_log_scale(case):
    frame, options = CASES[case]
    analytic = fitted(frame, transform="log", **options).estimates
    drawing = {"mse": "bootstrap", "ci": "bootstrap", "n_replicates": 39, "seed": 1}
    table = fitted(frame, transform="log", **drawing, **options).estimates
    assert (table["mse"] / analytic["mse"]).mean() == pytest.approx(1, abs=0.12)
    assert ((table["ci_high"] - table["ci_low"]) / table["se"]).median() == pytest.approx(4.3, 0.15)


def test_a_weights_object_and_pairs_given_twice_agree():
    weights = SimpleNamespace(neighbors={a: np.flatnonzero(W[a]) for a in range(50)})
    twice = pd.DataFrame(np.vstack([PAIRS, PAIRS[[1, 0]]]))
    with pytest.warns(UserWarning, match="49.*islands"):
        rho = fitted(MAP, neighbours=PAIRS[:-1]).rho
    assert fitted(MAP, neighbours=weights).rho == fitted(MAP, neighbours=twice).rho == rho


def test_boundaries_are_said_aloud():
    with pytest.warns(UserWarning, match="sigma2 is estimated as 0"):
        assert fitted(MAP.assign(psi=500.0), neighbours=PAIRS).rho == 0
    swinging = MAP["x"].round()[PANEL["area"]].to_numpy() * 3 * (-1) ** PANEL["year"]
    with pytest.warns(UserWarning, match="limit of -0.999"):
        fitted(PANEL.assign(y=swinging), time="year")


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (MAP[1:], {"neighbours": PAIRS}, "frame lacks"),
        (MAP, {"neighbours": PAIRS.astype(str)}, "frame lacks"),
        (MAP, {"neighbours": W}, "two columns"),
        (MAP, {"neighbours": PAIRS, "method": "pr"}, "With neighbours="),
        (MAP, {"sampling_correlation": 0.5}, "Give time="),
        (PANEL, {"time": "year", "neighbours": PAIRS}, "cannot be combined"),
        (PANEL.query("year < 3"), {"time": "year"}, "cannot tell"),
        (PANEL, {"time": "x"}, "whole numbers"),
        (PANEL, {"time": "year", "sampling_correlation": 1}, "between -1 and 1"),
        (PANEL, {"time": "year", "sampling_correlation": [0.9]}, "No sampling errors"),
    ],
)
def test_bad_input_is_refused(frame, options, message):
    with pytest.raises(SurveyError, match=message):
        fitted(frame, **options)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_against_r_sae_and_metafor(method):
    r = json.loads((Path(__file__).parents[1] / "reference/space_and_time.json").read_text())
    fit = fitted(pd.DataFrame(r["map"]), neighbours=pd.DataFrame(r["pairs"]), method=method)
    assert_allclose(fit.rho, r[method]["rho"], rtol=1e-5)
    for column in ("estimate", "mse"):
        assert_allclose(fit.estimates[column], r[method][column], rtol=1e-5)
    fit = pd.DataFrame(r["panel"]).survey.fay_herriot(
        "y ~ 1", sampling_variance="psi", area="area", time="year", method=method
    )
    assert_allclose([fit.sigma2, fit.time_sigma2, fit.rho], r[method]["time"], rtol=1e-3)


def test_what_the_data_cannot_tell_is_said():
    with pytest.raises(SurveyError, match="own level"):
        PANEL.survey.fay_herriot("y ~ C(area)", sampling_variance="psi", area="area", time="year")
    with pytest.warns(UserWarning, match="too little"):
        fitted(MAP.assign(psi=8.0), neighbours=PAIRS)
