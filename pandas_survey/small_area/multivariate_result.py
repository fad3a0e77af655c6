"""The result of `multivariate_fay_herriot()`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from pandas_survey.errors import SurveyError, listed
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder
from pandas_survey.inference.summary import Summary
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.area_fit import AreaFit
from pandas_survey.small_area.areas import covariates_of_new_areas
from pandas_survey.small_area.benchmarking import benchmarked
from pandas_survey.small_area.estimates import AreaEstimates
from pandas_survey.small_area.matrices import quadratic
from pandas_survey.small_area.options import BenchmarkMethod


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MultivariateFit(AreaFit):
    """A fitted multivariate Fay–Herriot model, as `multivariate_fay_herriot()` returns it.

    `estimates` has a row for each area and response. `params`, `bse`, `tidy()`, `summary()` and
    `wald_test()` describe the regression, whose coefficients are named "response:term".

    Attributes
    ----------
    method : str
        How `sigma` was estimated.
    nobs : int
        The number of direct estimates that were used, over all responses.
    llf : float
        The full normal log-likelihood at the estimates, whatever the method.

    Examples
    --------
    >>> import pandas as pd
    >>> import pandas_survey
    >>> areas = pd.DataFrame({"a": [12, 9, 17, 14, 23], "b": [5, 6, 11, 5, 12], "psi": 1})
    >>> fit = areas.survey.multivariate_fay_herriot(
    ...     ["a ~ 1", "b ~ 1"], sampling_variance=["psi", "psi"]
    ... )
    >>> fit.tidy()[["term", "estimate", "se"]].round(2)
              term  estimate    se
    0  a:Intercept      15.0  2.39
    1  b:Intercept       7.8  1.53
    """

    _sigma: pd.DataFrame
    _encoders: list[Encoder]  # one for each response
    _area_index: pd.Index  # of the frame that was fitted

    @property
    def sigma(self) -> pd.DataFrame:
        """The covariance matrix of the area effects, with a row and column for each response.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> areas = pd.DataFrame({"a": [12, 9, 17, 14, 23], "b": [5, 6, 11, 5, 12], "psi": 1})
        >>> fit = areas.survey.multivariate_fay_herriot(
        ...     ["a ~ 1", "b ~ 1"], sampling_variance=["psi", "psi"]
        ... )
        >>> fit.sigma.round(1)
              a     b
        a  27.5  15.5
        b  15.5  10.7
        """
        return self._sigma.copy()

    def predict(self, data: pd.DataFrame | None = None) -> pd.DataFrame:
        """Estimate new areas from their covariates, or give the fitted areas' estimates.

        Parameters
        ----------
        data : DataFrame, optional
            A row for each new area, with the covariates of every formula. By default, the areas of
            the fit.

        Returns
        -------
        DataFrame
            A column for each response. New areas get the synthetic estimate x′β, on the index of
            `data`. The fitted areas get their `estimates`, in order and numbered from 0.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> areas = pd.DataFrame({"a": [12, 9, 17, 14, 23], "b": [5, 6, 11, 5, 12], "psi": 1})
        >>> fit = areas.survey.multivariate_fay_herriot(
        ...     ["a ~ 1", "b ~ 1"], sampling_variance=["psi", "psi"]
        ... )
        >>> fit.predict().head(3).round(1)
              a     b
        0  11.9   5.4
        1   9.5   5.6
        2  17.3  10.4
        """
        responses = self._sigma.columns
        if data is None:
            values = self._estimates["estimate"].to_numpy().reshape(-1, len(responses))
            return pd.DataFrame(values, columns=responses, copy=True)
        values = self.predictions(data)["estimate"].to_numpy().reshape(-1, len(responses))
        return pd.DataFrame(values, index=data.index, columns=responses, copy=True)

    def predictions(self, data: pd.DataFrame) -> pd.DataFrame:
        """Estimate new areas from their covariates, with standard errors and intervals.

        The synthetic estimate of a response is x′β. Its MSE is x′Cov(β)x plus that response's
        variance in `sigma`.

        Parameters
        ----------
        data : DataFrame
            A row for each new area, with the covariates of every formula.

        Returns
        -------
        DataFrame
            `variable`, `estimate`, `mse`, `se`, `ci_low`, `ci_high` and `cv`, in a row for each
            area and response. The index of `data` is repeated to match.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> areas = pd.DataFrame({"a": [12, 9, 17, 14, 23], "b": [5, 6, 11, 5, 12], "psi": 1})
        >>> fit = areas.survey.multivariate_fay_herriot(
        ...     ["a ~ 1", "b ~ 1"], sampling_variance=["psi", "psi"]
        ... )
        >>> fit.predictions(pd.DataFrame(index=["new"]))[["variable", "estimate", "se"]].round(1)
            variable  estimate   se
        new        a      15.0  5.8
        new        b       7.8  3.6
        """
        columns, coefficients = Columns(data), self._coefficients
        estimate, mse = np.empty((2, len(data), len(self._encoders)))
        block = slice(0, 0)
        for response, encoder in enumerate(self._encoders):
            block = slice(block.stop, block.stop + len(encoder.names))
            x = covariates_of_new_areas(columns, encoder)
            estimate[:, response] = x @ coefficients.values[block]
            mse[:, response] = quadratic(x, coefficients.covariance[block, block])
        mse += np.diag(self._sigma)
        estimates = AreaEstimates.with_normal_interval(
            estimate.ravel(), mse.ravel(), coefficients.conf_level
        )
        return pd.DataFrame(
            {"variable": list(self._sigma.columns) * len(data), **estimates.columns()},
            index=data.index.repeat(len(self._encoders)),
        )

    def benchmark(
        self, total: Any, *, sizes: Any = None, method: BenchmarkMethod = "ratio"
    ) -> pd.DataFrame:
        """Adjust the estimates of some responses, so that each adds up to a published total.

        The square of each area's adjustment is added to its MSE, and its interval moves and widens
        to match. The other responses stay as they are.

        Parameters
        ----------
        total : dict or Series
            The figure to agree with, for each response that is to be adjusted.
        sizes : array-like, optional
            A size for each area, in the order of the fitted frame: its population, or its share of
            the population if the totals are means. By default every size is 1.
        method : {"ratio", "difference"}, default "ratio"
            Whether to multiply a response's estimates by one factor, or to add one amount to them.

        Returns
        -------
        DataFrame
            The table `estimates`, adjusted.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> areas = pd.DataFrame({"a": [12, 9, 17, 14, 23], "b": [5, 6, 11, 5, 12], "psi": 1})
        >>> fit = areas.survey.multivariate_fay_herriot(
        ...     ["a ~ 1", "b ~ 1"], sampling_variance=["psi", "psi"]
        ... )
        >>> fit.benchmark({"a": 80}).groupby("variable")["estimate"].sum().round(1).to_dict()
        {'a': 80.0, 'b': 39.0}
        """
        responses = list(self._sigma.columns)
        totals = dict(total.items()) if isinstance(total, Mapping | pd.Series) else {}
        if not totals or not set(map(str, totals)) <= set(responses):
            raise SurveyError(
                f"total= must map some of the responses {listed(responses, 10)} to their totals, "
                f"as in {{{responses[0]!r}: 100}}."
            )
        table = self.estimates
        changed = ["estimate", "mse", "se", "ci_low", "ci_high", "cv"]
        for response, figure in totals.items():
            rows = table["variable"] == str(response)
            own = table[rows].set_axis(self._area_index)
            adjusted = benchmarked(
                own,
                figure,
                sizes=sizes,
                method=method,
                transform=None,
                conf_level=self._coefficients.conf_level,
            )
            table.loc[rows, changed] = adjusted[changed].to_numpy()
        return table

    def summary(self) -> Summary:
        """Describe the model, its coefficients and the covariance of its area effects.

        Returns
        -------
        Summary
            What the fit prints: text in a terminal, and HTML in a notebook.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> areas = pd.DataFrame({"a": [12, 9, 17, 14, 23], "b": [5, 6, 11, 5, 12], "psi": 1})
        >>> fit = areas.survey.multivariate_fay_herriot(
        ...     ["a ~ 1", "b ~ 1"], sampling_variance=["psi", "psi"]
        ... )
        >>> fit.summary()
        Multivariate Fay-Herriot model
        method            reml
        areas             5
        direct estimates  10
        log-likelihood    -24.52625
        AIC               59.05251
        BIC               60.56543
        <BLANKLINE>
                    estimate      se     z   pvalue  ci_low ci_high
        a:Intercept   15.000  2.3875  6.28  <0.0001  10.321  19.679
        b:Intercept    7.800  1.5297  5.10  <0.0001   4.802  10.798
        <BLANKLINE>
        sigma       a       b
        a      27.500  15.500
        b      15.500  10.700
        """
        facts = [
            ("method", self.method),
            ("areas", len(self._estimates) // len(self._sigma)),
            ("direct estimates", self.nobs),
            *self._likelihood_facts(),
        ]
        tables = [self._table(), self._sigma.rename_axis(columns="sigma")]
        return Summary("Multivariate Fay-Herriot model", facts, tables, self._notes())

    def _parameter_count(self) -> int:
        n_responses = len(self._sigma)
        return len(self.params) + n_responses * (n_responses + 1) // 2

    def _to_written(self) -> Floats | None:
        blocks = [(encoder.to_written, len(encoder.names)) for encoder in self._encoders]
        if all(block is None for block, _ in blocks):
            return None
        return linalg.block_diag(*(np.eye(size) if one is None else one for one, size in blocks))
