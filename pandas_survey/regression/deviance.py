"""How well a regression fits: R², Lumley and Scott's AIC, and Rao and Scott's likelihood ratio."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, collected_warnings
from pandas_survey.fitting.glm_likelihood import Rows
from pandas_survey.fitting.refit import whitening_of
from pandas_survey.fitting.weighted_glm import WeightedGLM
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.inference.coefficients import Coefficients
from pandas_survey.inference.rao_scott import rao_scott_test
from pandas_survey.inference.tests import HypothesisTest
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.regression.fitted_rows import FittedRows
from pandas_survey.regression.specification import Specification


@dataclass(frozen=True)
class Deviances:
    """The weighted deviance of a fit, and of smaller models on the same rows."""

    specification: Specification
    coefficients: Coefficients
    inverse_information: Floats  # (terms, terms), under the weights as they are
    fitted: FittedRows

    def rsquared(self) -> float:
        """1 − D/D₀ where there is a dispersion, and else Cox and Snell's 1 − exp((D − D₀)/Σw)."""
        names = [name for name in self.coefficients.names if name == "Intercept"]
        null = self._refitted(ModelMatrix.of(np.ones((len(self.fitted.y), len(names)))), names)
        if not self.specification.family.distribution.has_dispersion:
            return float(1 - np.exp((self._full() - null) / self.fitted.weights.sum()))
        if np.ptp(self.fitted.y) == 0 and names and not len(self.fitted.offset):
            return np.nan  # both deviances are rounding errors
        return 1 - self._full() / null

    def aic(self) -> float:
        """The deviance plus twice the slopes' design effects, under weights with a mean of 1."""
        is_slope = np.array([name != "Intercept" for name in self.coefficients.names])
        penalty = self._design_effects(is_slope).sum()
        family, mean_weight = self.specification.family, self.fitted.weights.mean()
        if (family.name, family.link.name) != ("gaussian", "identity"):
            return float((self._full() + 2 * penalty) / mean_weight)
        weights = self.fitted.weights / mean_weight
        squares = (self.fitted.y - self.fitted.used_eta) ** 2
        sigma2 = np.average(squares, weights=weights)
        with np.errstate(all="ignore"):  # an exact fit has no finite likelihood
            for_slopes = penalty / mean_weight / sigma2
            for_sigma2 = 2 / np.average((squares / sigma2 - 1) ** 2, weights=weights)
            minus_twice_llf = weights.sum() * (np.log(2 * np.pi * sigma2) + 1)
            return float(minus_twice_llf + 2 * (for_slopes + for_sigma2))

    def lr_test(self, is_tested: Mask, dof: float) -> HypothesisTest:
        """The test that the marked coefficients are 0."""
        predictors = Columns(self.fitted.predictors)
        every_row = np.ones(len(predictors), dtype=bool)
        with collected_warnings():  # the fit has given them already
            x = self.specification.encoder.coded(predictors, every_row, of_the_fit=True)
        kept = [self.coefficients.names[j] for j in np.flatnonzero(~is_tested).tolist()]
        gain = max(self._refitted(x.select(~is_tested), kept) - self._full(), 0.0)
        title = "Rao-Scott likelihood-ratio test"
        return rao_scott_test(title, gain, self._design_effects(is_tested), dof)

    def _design_effects(self, marked: Mask) -> Floats:
        """The eigenvalues of V₀⁻¹V for some coefficients, in the units of the deviance."""
        if not marked.any():
            return np.zeros(0)
        block = np.ix_(marked, marked)
        covariance = self.coefficients.unblanked_covariance[block]
        if np.isnan(covariance).any():
            return np.full(len(covariance), np.nan)
        whitening = whitening_of(self.inverse_information[block])
        return np.linalg.eigvalsh(whitening.T @ covariance @ whitening)

    def _full(self) -> float:
        return self._at(self.fitted.used_eta)

    def _at(self, eta: Floats) -> float:
        return float(self.fitted.weights @ self.specification.family.deviances(eta, self.fitted.y))

    def _refitted(self, x: ModelMatrix, names: Sequence[str]) -> float:
        """The deviance of the model that has only these columns, and the offset."""
        fitted, params = self.fitted, np.zeros(0)
        rows = Rows(np.ones(len(x), dtype=bool), x, fitted.y, fitted.offset)
        if names:
            weights = Columns(pd.DataFrame({fitted.design.weight: fitted.weights}))
            family = self.specification.family
            model = WeightedGLM(weights, fitted.design, _SameRows(rows), list(names), family)
            try:
                with collected_warnings():  # of standard errors, which are not needed
                    params = model.likelihood.uncentring @ model.fit().params
            except SurveyError as error:
                raise SurveyError(
                    f"The smaller model to compare with has no fit. {error}"
                ) from None
        deviance = self._at(rows.eta(params))
        if not np.isfinite(deviance):
            raise SurveyError(
                "The smaller model to compare with has no terms, and under this link no valid "
                "mean. Include the intercept."
            )
        return deviance


@dataclass(frozen=True)
class _SameRows:
    """Hands a model the rows that are already coded."""

    rows: Rows

    def __call__(self, columns: Columns) -> Rows:
        return self.rows
