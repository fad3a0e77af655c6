"""What the results of all small-area models share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.inference.conf_level import with_conf_level
from pandas_survey.inference.fit import Fit
from pandas_survey.inference.summary import pvalue_text
from pandas_survey.inference.tests import HypothesisTest, chi2_test
from pandas_survey.small_area.benchmarking import benchmarked
from pandas_survey.small_area.checks import AreaChecks
from pandas_survey.small_area.options import BenchmarkMethod, Transform


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class AreaFit(Fit):
    """A fitted small-area model: its coefficients, and a table of the areas' estimates."""

    method: str
    _estimates: pd.DataFrame  # the labels come first, and end at the column `direct`
    _checks: AreaChecks
    _transform: Transform | None = None

    @property
    def estimates(self) -> pd.DataFrame:
        """The estimate of each area.

        Rows are in the order of the frame that was fitted, but `nested_error()` has a row for each
        area of its `population`, sorted by area.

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
        return with_conf_level(self._estimates.copy(), self._coefficients.conf_level)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Each area's standardised `residual`, its `direct_cv`, and `cv_gain` = 1 − cv/direct_cv.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> areas = pd.DataFrame({"y": [12, 9, 17, 14, 23, 19], "x": range(6), "psi": [1, 4] * 3})
        >>> fit = areas.survey.fay_herriot("y ~ x", sampling_variance="psi")
        >>> fit.diagnostics.head(3).round(2)
           area  residual  direct_cv  cv_gain
        0     0      0.41       0.08    -0.03
        1     1     -1.02       0.22     0.14
        2     2      0.63       0.06    -0.01
        """
        labels = self._estimates.iloc[:, : self._estimates.columns.get_loc("direct")]
        return labels.assign(**self._checks.columns).copy()

    def goodness_of_fit(self) -> HypothesisTest:
        """Test whether the model's estimates agree with the direct ones.

        Brown's statistic is Σ(direct − estimate)²/(ψ + mse), where ψ is the sampling variance. It
        ignores that the two estimates are correlated, so it rarely rejects.

        Returns
        -------
        HypothesisTest
            The statistic, against chi-squared with a degree of freedom for each direct estimate.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> areas = pd.DataFrame({"y": [12, 9, 17, 14, 23, 19], "x": range(6), "psi": [1, 4] * 3})
        >>> fit = areas.survey.fay_herriot("y ~ x", sampling_variance="psi")
        >>> test = fit.goodness_of_fit()
        >>> print(f"{test.statistic:.2f}, p = {test.pvalue:.3f}")
        0.40, p = 0.999
        """
        return chi2_test("Brown's goodness of fit", self._checks.statistic, self._checks.n_direct)

    def benchmark(
        self, total: float, *, sizes: Any = None, method: BenchmarkMethod = "ratio"
    ) -> pd.DataFrame:
        """Adjust the estimates so that they add up to a published total.

        Afterwards Σ size · estimate is `total`. The square of each area's adjustment is added to
        its MSE, and its interval moves and widens to match. A total that is far from what the
        estimates add up to gets a warning.

        Parameters
        ----------
        total : float
            The figure to agree with, such as the direct estimate for the whole country.
        sizes : array-like, optional
            A size for each area: its population, or its share of the population if `total` is a
            mean. By default every size is 1. They are in the order of `estimates`. After
            `nested_error()`, a Series may be indexed by the area columns instead.
        method : {"ratio", "difference"}, default "ratio"
            Whether to multiply all estimates by one factor, or to add one amount to them all.

        Returns
        -------
        DataFrame
            The table `estimates`, adjusted.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> areas = pd.DataFrame({"y": [12, 9, 17, 14, 23, 19], "x": range(6), "psi": [1, 4] * 3})
        >>> fit = areas.survey.fay_herriot("y ~ x", sampling_variance="psi")
        >>> table = fit.benchmark(100)
        >>> print(f"{fit.estimates['estimate'].sum():.1f} -> {table['estimate'].sum():.1f}")
        96.0 -> 100.0
        """
        sizes = self._sizes_in_order(sizes)
        return benchmarked(
            self.estimates,
            total,
            sizes=sizes,
            method=method,
            transform=self._transform,
            conf_level=self._coefficients.conf_level,
        )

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

    def _sizes_in_order(self, sizes: Any) -> Any:
        """`benchmark`'s sizes, in the order of `estimates`."""
        return sizes

    def _parameter_count(self) -> int:
        """The number of coefficients and variance parameters."""
        raise NotImplementedError

    def _likelihood_facts(self) -> list[tuple[str, Any]]:
        return [("log-likelihood", self.llf), ("AIC", self.aic), ("BIC", self.bic)]

    def _check_facts(self) -> list[tuple[str, Any]]:
        gains = pd.Series(self._checks.columns["cv_gain"]).dropna()
        return [
            ("Brown's test, p-value", pvalue_text(self.goodness_of_fit().pvalue)),
            ("median gain in CV", f"{gains.median():.0%}" if len(gains) else "none"),
        ]
