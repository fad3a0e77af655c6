"""The result of `fay_herriot()`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder
from pandas_survey.frame.names import Name
from pandas_survey.inference.conf_level import with_conf_level
from pandas_survey.inference.summary import Summary
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.area_fit import AreaFit
from pandas_survey.small_area.areas import covariates_of_new_areas
from pandas_survey.small_area.covariate_errors import read_covariate_errors
from pandas_survey.small_area.estimates import AreaEstimates
from pandas_survey.small_area.intervals import Refits, with_limits
from pandas_survey.small_area.model import AreaData, ParameterFit, Parameters, best_prediction
from pandas_survey.small_area.mse import synthetic_mse
from pandas_survey.small_area.options import MseMethod
from pandas_survey.small_area.scales import from_model_scale


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FayHerriotFit(AreaFit):
    """A fitted Fay–Herriot model, as `fay_herriot()` returns it.

    `estimates` holds the areas' estimates. `params`, `bse`, `tidy()`, `summary()` and `wald_test()`
    describe the regression. Under a `transform`, these and `sigma2` are on the transformed scale.

    Attributes
    ----------
    sigma2 : float
        The variance σ² of the area effects.
    rho : float or None
        With `neighbours` or `time`, the effects' autoregression in space, or over one step.
    time_sigma2 : float or None
        With `time`, the stationary variance of the effects that pass.
    method : str
        How σ² was estimated.
    nobs : int
        The number of areas from which β and σ² were estimated.
    llf : float
        The full log-likelihood at the estimates, whatever the method. It includes a transform's
        Jacobian, so `aic` and `bic` compare scales.

    Examples
    --------
    >>> import pandas as pd
    >>> import pandas_survey
    >>> areas = pd.DataFrame({"y": [12, 9, 17, 14, 23, 19], "x": range(6), "psi": [1, 4] * 3})
    >>> fit = areas.survey.fay_herriot("y ~ x", sampling_variance="psi")
    >>> fit.method, fit.nobs, round(fit.sigma2, 2)
    ('reml', 6, 9.86)
    """

    sigma2: float
    rho: float | None = None
    time_sigma2: float | None = None
    _formula: str
    _mse_method: MseMethod
    _encoder: Encoder
    _x_variance: dict[Any, Name] | None
    _refits: Refits | None = None  # with ci="bootstrap"

    def predict(self, data: pd.DataFrame | None = None) -> pd.Series:
        """Estimate new areas from their covariates, or give the fitted areas' estimates.

        Parameters
        ----------
        data : DataFrame, optional
            New areas, as for `predictions`. By default, the areas of the fit.

        Returns
        -------
        Series
            The synthetic estimate x′β of each new area, or the column `estimate` of `estimates`.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> areas = pd.DataFrame({"y": [12, 9, 17, 14, 23, 19], "x": range(6), "psi": [1, 4] * 3})
        >>> fit = areas.survey.fay_herriot("y ~ x", sampling_variance="psi")
        >>> fit.predict(pd.DataFrame({"x": [2.5, 7]})).round(2).tolist()
        [16.0, 25.61]
        """
        table = self.estimates if data is None else self.predictions(data)
        return table["estimate"].rename("prediction")

    def predictions(self, data: pd.DataFrame) -> pd.DataFrame:
        """Estimate new areas from their covariates, with standard errors and intervals.

        The synthetic estimate is x′β, and its MSE is σ² + x′Cov(β)x. Covariates with the error
        covariance C add β′Cβ. Under a `transform`, both are brought back to the data's scale.
        The intervals are of the kind that the fit's `ci` chose.

        Parameters
        ----------
        data : DataFrame
            A row for each new area, with the covariates and any columns that `x_variance` named.

        Returns
        -------
        DataFrame
            `estimate`, `mse`, `se`, `ci_low`, `ci_high` and `cv`, on the index of `data`.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> areas = pd.DataFrame({"y": [12, 9, 17, 14, 23, 19], "x": range(6), "psi": [1, 4] * 3})
        >>> fit = areas.survey.fay_herriot("y ~ x", sampling_variance="psi")
        >>> fit.predictions(pd.DataFrame({"x": [2.5, 7]})).round(2)
           estimate    mse    se  ci_low  ci_high    cv
        0     16.00  11.89  3.45    9.24    22.76  0.22
        1     25.61  26.38  5.14   15.54    35.67  0.20
        """
        columns, coefficients = Columns(data), self._coefficients
        new_areas = AreaData(
            direct=np.full(len(data), np.nan),
            sampling_variance=np.full(len(data), np.nan),
            covariates=covariates_of_new_areas(columns, self._encoder),
            errors=read_covariate_errors(columns, self._encoder, self._x_variance),
        )
        parameters = Parameters(coefficients.values[None], np.array([self.sigma2]))
        prediction = best_prediction(new_areas, parameters)
        mse = synthetic_mse(new_areas, ParameterFit(parameters, coefficients.covariance))
        modelled = AreaEstimates.with_normal_interval(
            prediction.estimate[0], mse, coefficients.conf_level
        )
        if self._refits is not None:
            modelled = with_limits(modelled, self._refits.limits(new_areas))
        estimates = from_model_scale(modelled, self._transform, g1=prediction.g1[0])
        table = pd.DataFrame(estimates.columns(), index=data.index)
        return with_conf_level(table, self._coefficients.conf_level)

    def summary(self) -> Summary:
        """Describe the model, its coefficients and how well it fits.

        Returns
        -------
        Summary
            What the fit prints: text in a terminal, and HTML in a notebook.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> areas = pd.DataFrame({"y": [12, 9, 17, 14, 23, 19], "x": range(6), "psi": [1, 4] * 3})
        >>> fit = areas.survey.fay_herriot("y ~ x", sampling_variance="psi")
        >>> fit.summary()
        Fay-Herriot model
        formula                y ~ x
        MSE                    analytic
        scale                  as given
        method                 reml
        areas                  6, of which 6 with a direct estimate
        sigma2                 9.85902
        log-likelihood         -15.0346
        AIC                    36.06921
        BIC                    35.44449
        Brown's test, p-value  0.9988
        median gain in CV      1%
        <BLANKLINE>
                  estimate      se     z   pvalue  ci_low ci_high
        Intercept   10.661  2.4850  4.29  <0.0001  5.7904  15.531
        x            2.135  0.8347  2.56   0.0105  0.4991   3.771
        """
        title = "Fay-Herriot model"
        if self._x_variance:
            title += " with measurement error"
        n_direct = self._checks.n_direct
        rows = "areas" if self.time_sigma2 is None else "areas and times"
        facts = [
            ("formula", self._formula),
            ("MSE", self._mse_method),
            *([("intervals", "bootstrap")] if self._refits else []),
            ("scale", self._transform or "as given"),
            ("method", self.method),
            (rows, f"{len(self._estimates):,}, of which {n_direct:,} with a direct estimate"),
            *([("fitted on", f"{self.nobs:,} areas")] if self.nobs < n_direct else []),
            ("sigma2", self.sigma2),
            *self._likelihood_facts(),
            *self._check_facts(),
        ]
        return Summary(title, facts, [self._table()], self._notes())

    def _parameter_count(self) -> int:
        return len(self.params) + 1

    def _to_written(self) -> Floats | None:
        return self._encoder.to_written
