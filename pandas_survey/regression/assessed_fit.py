"""The members of a regression's result that say how well it fits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError
from pandas_survey.inference.formula_fit import FormulaFit
from pandas_survey.inference.tests import HypothesisTest
from pandas_survey.kernels.types import Floats
from pandas_survey.regression.deviance import Deviances
from pandas_survey.regression.fitted_rows import FittedRows
from pandas_survey.regression.specification import Specification

_FIT_IN_MEMORY = "Fit the model on a pandas frame, such as the one that compute() gives."


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class AssessedFit(FormulaFit):
    """A generalised linear model that works out its measures of fit when they are asked for."""

    _specification: Specification
    _fitted_rows: FittedRows | None  # None after a fit on Dask
    _inverse_information: Floats  # (terms, terms)

    @property
    def resid(self) -> pd.Series:
        """The response less its fitted mean, on the frame's index. It is NaN in unused rows.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools.survey.glm("api00 ~ ell + meals").resid.head(2).round(1).tolist()
        [131.4, 35.9]
        """
        rows = self._require_rows(_FIT_IN_MEMORY)
        residuals = np.full(len(rows.eta), np.nan)
        means = self._specification.family.link.mean(rows.used_eta)
        residuals[rows.eta.notna().to_numpy()] = rows.y - means
        return pd.Series(residuals, index=rows.eta.index.copy(), name="residual")

    @property
    def rsquared(self) -> float:
        """The weighted R², or for a binomial or Poisson model Cox and Snell's pseudo-R².

        D is the weighted deviance, and D₀ that of the intercept and the offset alone, if the model
        has them. A Gaussian or gamma model has 1 − D/D₀. The others have 1 − exp((D − D₀)/Σw), as
        R's ``psrsq`` gives.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> round(schools.survey.glm("api00 ~ ell + meals").rsquared, 3)
        0.659
        """
        return self._deviances().rsquared()

    @property
    def aic(self) -> float:
        """Lumley and Scott's design-based AIC, as in R. Of two models, the lower predicts better.

        It is the deviance plus twice the sum of the slopes' design effects, with the used rows'
        weights scaled to a mean of 1. A linear model has minus twice the normal log-likelihood in
        place of the deviance. Compare only models of the same rows, response and family, and a
        linear model only with other linear models.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> round(schools.survey.glm("awards ~ stype", family="binomial").aic, 1)
        245.4
        """
        return self._deviances().aic()

    def lr_test(self, terms: str | Sequence[str]) -> HypothesisTest:
        """Rao and Scott's likelihood-ratio test that all the coefficients of some terms are 0.

        The model is fitted again on the same rows without those coefficients. The rise X in the
        deviance is compared with Σ λ χ²₁, where λ are their design effects, as R's
        ``regTermTest(method="LRT")`` does.

        Parameters
        ----------
        terms : str or list of str
            Terms as the formula writes them, such as ``"C(race)"`` or ``"age:sex"``.

        Returns
        -------
        HypothesisTest
            F = X/Σλ on (Σλ)²/Σλ² and `df_resid` degrees of freedom. The p-value is a saddlepoint
            approximation, so it differs a little from that of this F.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.glm("awards ~ stype + meals", family="binomial")
        >>> round(fit.lr_test("meals").pvalue, 3)
        0.377
        """
        deviances = self._deviances()
        coefficients = self._coefficients
        is_tested = np.zeros(len(coefficients.names), dtype=bool)
        is_tested[self._positions_of_all(terms)] = True
        coefficients.require_same_terms(is_tested)
        self._refuse_lone_terms(is_tested)
        coefficients = coefficients.for_test(np.eye(len(is_tested))[is_tested])
        # Unlike Wald's test this one inverts no covariance, so the terms may outnumber the dof.
        if not coefficients.outnumber_dof(int(is_tested.sum())):
            self.test_terms(terms)  # refuses the terms whose covariance the design cannot estimate
        elif coefficients.blind_spots:
            coefficients.blind_spots.refuse_to_test(np.eye(len(is_tested))[is_tested])
        return deviances.lr_test(is_tested, coefficients.dof)

    def _has_design_based_lr_test(self) -> bool:
        return self._fitted_rows is not None

    def _deviances(self) -> Deviances:
        rows = self._require_rows(_FIT_IN_MEMORY)
        return Deviances(self._specification, self._coefficients, self._inverse_information, rows)

    def _require_rows(self, fix: str = "Use predict(data) on a pandas frame.") -> FittedRows:
        if self._fitted_rows is None:
            raise SurveyError(f"A fit on Dask keeps no rows. {fix}")
        return self._fitted_rows
