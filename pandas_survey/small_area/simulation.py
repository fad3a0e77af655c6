"""Draws data from a fitted Fay–Herriot model, and fits the model to them again."""

from dataclasses import replace

import numpy as np

from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.bootstrap import Draw
from pandas_survey.small_area.estimators import estimator_for
from pandas_survey.small_area.matrices import with_added
from pandas_survey.small_area.model import AreaData, Parameters, best_prediction
from pandas_survey.small_area.options import FayHerriotMethod


class AreaSimulator:
    """The model of the areas with a direct estimate. It keeps the parameters of its `refits`."""

    def __init__(self, data: AreaData, parameters: Parameters, method: FayHerriotMethod) -> None:
        self._data, self._method = data, method
        self._synthetic = data.covariates @ parameters.beta[0]
        self._effect_sd = np.sqrt(parameters.sigma2[0])
        covariances, shared = data.errors.covariances, data.errors.with_response
        self._on_sampling_error = np.zeros(covariances.shape[:2])  # x's errors, regressed on y's
        if shared is not None:
            self._on_sampling_error = shared / data.sampling_variance[:, None]
            covariances = covariances - self._on_sampling_error[:, :, None] * shared[:, None, :]
        self._error_roots = _square_roots(covariances)
        self.refits: list[Parameters] = []

    def draw(self, rng: np.random.Generator) -> Draw:
        # A seed must keep giving the same MSEs, so the order of these draws must not change.
        data, noisy_columns = self._data, self._data.errors.positions
        truth = self._synthetic + rng.normal(0, self._effect_sd, len(data))
        errors = (self._error_roots @ rng.normal(size=(len(data), len(noisy_columns), 1)))[:, :, 0]
        sampling_errors = rng.normal(0, np.sqrt(data.sampling_variance))
        errors += self._on_sampling_error * sampling_errors[:, None]
        covariates = with_added(data.covariates, noisy_columns, errors)
        replicate = replace(data, direct=truth + sampling_errors, covariates=covariates)
        self.refits.append(estimator_for(replicate.fitted, self._method).fit())
        prediction = best_prediction(replicate, self.refits[-1])
        return Draw(errors=truth - prediction.estimate[0], variance=prediction.g1[0])


def _square_roots(covariances: Floats) -> Floats:
    """L with LL′ = C for each matrix. Cholesky's would fail where a covariate is exact."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariances)
    return eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))[:, None, :]
