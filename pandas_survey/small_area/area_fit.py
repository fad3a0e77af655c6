"""What the results of all small-area models share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.inference.fit import Fit


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class AreaFit(Fit):
    """A fitted small-area model: its coefficients, and a table of the areas' estimates."""

    method: str
    _estimates: pd.DataFrame

    @property
    def estimates(self) -> pd.DataFrame:
        """The estimate of each area, in the order of the frame that was fitted.

        After the area's labels come `direct`, `estimate`, `mse`, `se`, `ci_low`, `ci_high`, `cv`,
        and `gamma`, the weight on the direct estimate. A multivariate fit has a row for each area
        and response, which `variable` names. With `x_variance`, `substitution_worse` marks areas
        in which treating the covariates as exact would do worse than the direct estimate.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> areas = pd.DataFrame({"y": [12, 9, 17, 14, 23, 19], "x": range(6), "psi": [1, 4] * 3})
        >>> fit = areas.survey.fay_herriot("y ~ x", sampling_variance="psi")
        >>> fit.estimates[["area", "direct", "estimate", "se", "gamma"]].head(3).round(2)
           area  direct  estimate    se  gamma
        0     0    12.0     11.88  1.02   0.91
        1     1     9.0     10.10  1.93   0.71
        2     2    17.0     16.81  1.00   0.91
        """
        return self._estimates.copy()

    @property
    def aic(self) -> float:
        """Akaike's criterion −2·llf + 2k, for k coefficients and variance parameters.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> areas = pd.DataFrame({"y": [12, 9, 17, 14, 23, 19], "x": range(6), "psi": [1, 4] * 3})
        >>> fit = areas.survey.fay_herriot("y ~ x", sampling_variance="psi")
        >>> round(fit.aic, 1)
        36.1
        """
        return -2 * self.llf + 2 * self._parameter_count()

    @property
    def bic(self) -> float:
        """Schwarz's criterion −2·llf + k·log(nobs), for k coefficients and variance parameters.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> areas = pd.DataFrame({"y": [12, 9, 17, 14, 23, 19], "x": range(6), "psi": [1, 4] * 3})
        >>> fit = areas.survey.fay_herriot("y ~ x", sampling_variance="psi")
        >>> round(fit.bic, 1)
        35.4
        """
        return float(-2 * self.llf + np.log(self.nobs) * self._parameter_count())

    def _parameter_count(self) -> int:
        """The number of coefficients and variance parameters."""
        raise NotImplementedError

    def _likelihood_facts(self) -> list[tuple[str, Any]]:
        return [("log-likelihood", self.llf), ("AIC", self.aic), ("BIC", self.bic)]
