import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag

from pandas_survey.small_area.model import AreaData, CovariateErrors, Parameters, best_prediction
from pandas_survey.small_area.multivariate_model import ModelAtSigma, Responses
from support import R, close, quietly, refused, warned

AREAS = pd.DataFrame(R["areas"])
GAPS = AREAS.assign(
    y=AREAS.y.mask(AREAS.index.isin([0, 3])), y2=AREAS.y2.mask(AREAS.index.isin([1, 3]))
)
OPTIONS = {"sampling_variance": ["psi", "psi2"], "covariance": {("y", "y2"): "cov"}}


def fit(frame=GAPS, formulas=("y ~ x", "y2 ~ 1"), **options):
    return frame.survey.multivariate_fay_herriot(formulas, **OPTIONS | options)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_parameters_match_metafor(method):
    found = fit(method=method)
    for name, expected in R["multivariate"][method].items():
        close(getattr(found, name), expected, 1e-5)


def dense():
    """The stacked model of GAPS: which responses are seen, y, T and Ψ."""
    y = GAPS[["y", "y2"]].to_numpy().ravel()
    t = np.vstack([[[1, x, 0], [0, 0, 1]] for x in GAPS.x])
    psi = block_diag(*([[r.psi, r.cov], [r.cov, r.psi2]] for r in GAPS.itertuples()))
    return ~np.isnan(y), y, t, psi


def test_predictions_and_mse_equal_the_general_mixed_models():
    found, (seen, y, t, psi) = fit(), dense()
    directions = [
        np.kron(np.eye(30), e) for e in ([[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]])
    ]

    def multipliers(g):
        return g[:, seen] @ np.linalg.inv((g + psi)[seen][:, seen])

    g = np.kron(np.eye(30), found.sigma)
    v, b = (g + psi)[seen][:, seen], multipliers(g)
    close(found.estimates.estimate, t @ found.params + b @ (y - t @ found.params)[seen])
    rest, scaled = t - b @ t[seen], [np.linalg.solve(v, e[seen][:, seen]) for e in directions]
    spread = np.linalg.inv([[np.trace(p @ q) / 2 for p in scaled] for q in scaled])
    slopes = [(multipliers(g + 1e-5 * e) - multipliers(g - 1e-5 * e)) / 2e-5 for e in directions]
    g3 = sum(spread[j, k] * slopes[j] @ v @ slopes[k].T for j in range(3) for k in range(3))
    expected = g - b @ g[seen] + rest @ found.cov_params().to_numpy() @ rest.T + 2 * g3
    close(found.estimates.mse, np.diag(expected), 1e-7)


def test_the_moment_estimator_solves_its_unbiased_equations():
    found, (seen, y, t, psi) = fit(method="pr"), dense()
    residual = np.zeros((60, 60))
    residual[np.ix_(seen, seen)] = np.eye(seen.sum()) - t[seen] @ np.linalg.pinv(t[seen])
    e = residual @ np.nan_to_num(y)
    gap = np.outer(e, e) - residual @ (np.kron(np.eye(30), found.sigma) + psi) @ residual
    close(np.einsum("ijik->jk", gap.reshape(30, 2, 30, 2)), 0, atol=1e-9)


@pytest.mark.parametrize("method", ["reml", "ml", "pr"])
def test_estimated_mse_tracks_the_true_mse(method):
    rng, true, estimated = np.random.default_rng(0), 0, 0
    for _ in range(100):
        truth = rng.multivariate_normal([0, 0], [[4, 2], [2, 3]], 50)
        frame = pd.DataFrame(
            truth + rng.multivariate_normal([0, 0], [[3, 1], [1, 2]], 50), columns=["y", "y2"]
        )
        frame = frame.assign(
            y=frame.y.mask(frame.index < 8), psi=3, psi2=2, cov=1, x=rng.normal(size=50)
        )
        with quietly():
            table = fit(frame, method=method).estimates
        true, estimated = (
            true + ((table.estimate - truth.ravel()) ** 2).sum(),
            estimated + table.mse.sum(),
        )
    close(estimated, true, 0.06)


def test_estimates_follow_location_and_scale():
    moved = GAPS.assign(
        y=GAPS.y * 1e6 + 1e12, psi=GAPS.psi * 1e12, y2=GAPS.y2 / 1e6, psi2=GAPS.psi2 / 1e12
    )
    close((fit(moved).predict() - [1e12, 0]) / [1e6, 1e-6], fit().predict(), 1e-6)
    close(fit().predict(GAPS[3:4]), fit().predict()[3:4])


def known_parameters(sigma, c, psi, x, y):
    """The weight on y and the estimate, by the multivariate model with a zero mean."""
    errors = np.stack([c, psi], axis=1)[:, :, None] * np.eye(2)
    data = Responses(
        direct=np.column_stack([x, y]),
        sampling_covariance=errors,
        observed=np.ones((len(x), 2), bool),
        covariates=[np.zeros((len(x), 0))] * 2,
    )
    model = ModelAtSigma(data, np.array(sigma, float))
    return model.gamma()[:, 1], model.area_effects()[:, 1]


def with_error(beta, sigma2, c, psi, x, y):
    errors = CovariateErrors(positions=np.array([0]), covariances=c[:, None, None])
    data = AreaData(direct=y, sampling_variance=psi, covariates=x[:, None], errors=errors)
    prediction = best_prediction(data, Parameters(np.array([[beta]]), np.array([sigma2])))
    return prediction.gamma[0], prediction.estimate[0]


def test_the_three_models_coincide_under_the_dual_frame_model():
    frame = AREAS.assign(y2=AREAS.y + AREAS["cov"] * np.resize([1, -1], 30))
    expected = frame.survey.dual_frame(["y", "y2"], sampling_variance=["psi", "psi2"])
    arrays = frame[["psi2", "psi", "y2", "y"]].to_numpy().T
    for gamma, estimate in (
        with_error(1, 0, *arrays),
        known_parameters(np.full((2, 2), 1e8), *arrays),
    ):
        close(estimate, expected.estimate, 1e-6)
        close(gamma * frame.psi, expected.mse, 1e-6)


def test_lohrs_ordering_of_the_leading_terms():
    c, psi, x, y = AREAS[["psi2", "psi", "y2", "y"]].to_numpy().T
    multivariate = known_parameters([[9, 27], [27, 85]], c, psi, x, y)[0]
    assert (with_error(3, 4, 0 * c, psi, x, y)[0] < multivariate).all()
    assert (multivariate < np.minimum(with_error(3, 4, c, psi, x, y)[0], 85 / (85 + psi))).all()


@pytest.mark.parametrize("method", ["reml", "pr"])
def test_sigma_stays_semidefinite(method):
    with warned("edge"):
        found = fit(AREAS.assign(y2=AREAS.y - 2 * AREAS.x), method=method, covariance=None)
    assert np.linalg.eigvalsh(found.sigma)[0] > -1e-12 and (found.estimates.mse > 0).all()


def test_dual_frame_with_three_sources_and_gaps():
    frame = pd.DataFrame(
        {"a": [1, 2, None], "b": [2, None, None], "c": [4, None, None], "u": 1, "v": 2}
    )
    with warned("No source has an estimate for area = 2"):
        found = frame.survey.dual_frame(["a", "b", "c"], sampling_variance=["u", "v", "v"])
    close(found[["estimate", "mse"]][:2], [[2, 0.5], [2, 1]])


@pytest.mark.parametrize(
    "other", [AREAS.y + 2.5, AREAS.y.mask(AREAS.index == 4, 40), AREAS.y + np.resize([5, -5], 30)]
)
def test_sources_that_plainly_disagree(other):
    with warned("disagree"):
        AREAS.assign(y2=other).survey.dual_frame(["y", "y2"], sampling_variance=["psi", "psi2"])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"sampling_variance": ["psi"]}, "column for each"),
        ({}, {"formulas": ["y ~ 1", "y ~ x"]}, "response of its own"),
        ({}, {"covariance": {("y", "z"): "cov"}}, "Name two of"),
        ({"cov": 99}, {}, "correlation of 1"),
        ({"cov": np.nan}, {}, "'cov' is missing"),
        ({"y": AREAS.y[:15], "y2": AREAS.y2[15:]}, {}, "Fewer than two areas"),
    ],
)
def test_bad_input(change, options, message):
    with refused(message):
        fit(GAPS.assign(**change), **options)
