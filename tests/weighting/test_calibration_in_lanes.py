"""Large calibrations solve many weights side by side, and must agree with one weight at a time."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from scipy.sparse import csr_array

from pandas_survey import SurveyError
from pandas_survey.kernels import cross
from pandas_survey.kernels.calibration import LOGIT, RAKING, distance_terms, shape_of
from pandas_survey.weighting.calibration import rows

REPLICATES = [f"w{r}" for r in range(1, 22)]  # one full set of lanes, and part of another


@pytest.fixture(autouse=True)
def _small_frames_count_as_large(monkeypatch):
    monkeypatch.setattr(rows, "_WORTH_LANES", 0)
    monkeypatch.setattr(rows, "_BLOCK", 150)


def people(size=400):
    rng = np.random.default_rng(0)
    home = rng.integers(0, size // 2, size)
    weights = rng.integers(30, 50, (1 + len(REPLICATES), size // 2))
    weights[1:, :5] = 0
    columns = {"home": home, "sex": rng.integers(0, 2, size), "x": rng.normal(1, 2, size)}
    return pd.DataFrame(columns | dict(zip(["w", *REPLICATES], weights[:, home], strict=True)))


def calibrated(frame, **options):
    totals = {"sex": {0: 8200, 1: 8600}, "x": 18_000}
    designed = frame.survey.design("w", replicates=REPLICATES, method="bootstrap", scale=0.05)
    return designed.survey.calibrate(totals, name="new", **options).filter(regex="^new")


@pytest.mark.parametrize("integrate", [None, "home"])
@pytest.mark.parametrize(
    ("method", "bounds", "ratio"),
    [
        ("linear", None, lambda u: 1 + u),
        ("linear", (0.7, 1.4), lambda u: np.clip(1 + u, 0.7, 1.4)),
        ("raking", None, np.exp),
        ("raking", (0.7, 1.4), lambda u: np.clip(np.exp(u), 0.7, 1.4)),
        ("logit", (0.5, 1.5), lambda u: 0.5 + special.expit(4 * u)),
    ],
)
def test_every_weight_is_the_root_of_its_own_equations(method, bounds, ratio, integrate):
    frame = people()
    new = calibrated(frame, method=method, bounds=bounds, integrate=integrate)
    x = pd.DataFrame({"a": 1.0 - frame["sex"], "b": frame["sex"], "x": frame["x"]})
    x = (x.groupby(frame["home"]).transform("mean") if integrate else x).to_numpy()

    def gaps(multipliers, weights):
        return weights * ratio(x @ multipliers) @ x - [8200, 8600, 18_000]

    for old, name in zip(["w", *REPLICATES], new, strict=True):
        weights = frame[old].to_numpy()
        root = optimize.root(gaps, np.zeros(3), args=(weights,), tol=1e-13).x
        np.testing.assert_allclose(new[name], weights * ratio(x @ root), rtol=1e-9)


def test_a_missing_replicate_is_named():
    frame = people().astype({"w7": float})
    frame.loc[300, "w7"] = np.nan
    with pytest.raises(SurveyError, match="'w7'"):
        calibrated(frame)


def test_a_replicate_that_cannot_meet_the_bounds_is_named():
    frame = people()
    frame["w19"] = frame["w19"] * 0.6
    with pytest.raises(SurveyError, match=r"bounds=.*'w19'"):
        calibrated(frame, bounds=(0.7, 1.4))


def test_the_series_have_the_digits_of_the_library_functions():
    u = np.linspace(-700, 700, 20_001)
    raking = distance_terms(u, shape_of(RAKING, -np.inf, np.inf))
    np.testing.assert_allclose(raking[0], np.exp(u), rtol=1e-15)
    logit = distance_terms(u / 20, shape_of(LOGIT, 0.0, 2.0))
    np.testing.assert_allclose(logit[1], np.logaddexp(0, u / 10), rtol=2e-15)


def test_cross_products_of_a_large_frame_are_those_of_the_dense_matrices(monkeypatch):
    monkeypatch.setattr(cross, "_WORTH_A_KERNEL", 0)
    rng = np.random.default_rng(0)
    left, right = (rng.normal(size=(60, k)) * (rng.random((60, k)) < 0.4) for k in (3, 5))
    weights, matrices = rng.integers(-1, 3, 60) / 2, (csr_array(left), csr_array(right))
    weighted = cross.cross_products(*matrices, weights)
    np.testing.assert_allclose(weighted.toarray(), left.T * weights @ right)
    np.testing.assert_allclose(cross.cross_products(*matrices).toarray(), left.T @ right)
