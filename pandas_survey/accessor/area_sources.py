"""The small-area verbs that combine several estimates of each area, or smooth their variances."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

    import pandas as pd

    from pandas_survey.frame.names import Name, Names
    from pandas_survey.small_area.multivariate_result import MultivariateFit
    from pandas_survey.small_area.options import (
        MultivariateMethod,
    )


class AreaSourceVerbs(Verbs):
    def multivariate_fay_herriot(
        self,
        formulas: Sequence[str],
        *,
        sampling_variance: Sequence[Name],
        covariance: Mapping[tuple[str, str], Name] | None = None,
        area: Names | None = None,
        method: MultivariateMethod = "reml",
        conf_level: float = 0.95,
    ) -> MultivariateFit:
        """Estimate several related quantities of small areas, so that each informs the others.

        The frame has one row per area. Each response follows a Fay–Herriot model of its own, and
        an area's effects on the responses have an unstructured covariance Σ. Any response may be
        missing in any area.

        Parameters
        ----------
        formulas : list of str
            A formula for each of two or more responses, as in ["income ~ x", "rent ~ 1"].
        sampling_variance : list of str
            The column of sampling variances for each formula, in the same order.
        covariance : dict, optional
            Maps a pair of responses to the column of their sampling covariance, as when both come
            from one survey. By default the sampling errors are independent.
        area : str or list of str, optional
            The columns that name the areas. By default the index does.
        method : {"reml", "ml", "pr"}, default "reml"
            How to estimate Σ: by restricted or full likelihood, or by moments.
        conf_level : float, default 0.95
            The level of the confidence intervals.

        Returns
        -------
        MultivariateFit
            The fitted model. Its `estimates` have a row for each area and response.

        Examples
        --------
        The last area has no estimate of `a`. Its high `b` suggests that `a` is high too.

        >>> import pandas as pd
        >>> import pandas_survey
        >>> areas = pd.DataFrame(
        ...     {"a": [12, 9, 17, 14, 23, None], "b": [5, 6, 11, 5, 12, 13], "psi": 2}
        ... )
        >>> fit = areas.survey.multivariate_fay_herriot(
        ...     ["a ~ 1", "b ~ 1"], sampling_variance=["psi", "psi"]
        ... )
        >>> fit.estimates[["area", "variable", "direct", "estimate", "se"]].tail(4).round(1)
            area variable  direct  estimate   se
        8      4        a    23.0      22.4  1.5
        9      4        b    12.0      12.3  1.6
        10     5        a     NaN      21.9  3.3
        11     5        b    13.0      12.4  1.4
        """
        from pandas_survey.small_area.multivariate import multivariate_fay_herriot

        return multivariate_fay_herriot(
            self._columns,
            formulas,
            sampling_variance=sampling_variance,
            covariance=covariance,
            area=area,
            method=method,
            conf_level=conf_level,
        )

    def dual_frame(
        self,
        estimates: Sequence[Name],
        *,
        sampling_variance: Sequence[Name],
        area: Names | None = None,
        conf_level: float = 0.95,
    ) -> pd.DataFrame:
        """Combine independent estimates of the same quantity, such as those of two surveys.

        The frame has one row per area. Hartley's estimate is Σwy/Σw over the sources that the area
        has, with w = 1/variance, and its MSE is 1/Σw. It assumes that all sources estimate the
        same thing, and warns if they plainly disagree.

        Parameters
        ----------
        estimates : list of str
            Two or more columns of estimates, one for each source.
        sampling_variance : list of str
            The column of sampling variances for each source, in the same order.
        area : str or list of str, optional
            The columns that name the areas, to be kept in the result.
        conf_level : float, default 0.95
            The level of the confidence intervals.

        Returns
        -------
        DataFrame
            `estimate`, `mse`, `se`, `ci_low`, `ci_high` and `cv`, for each row of the frame.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> areas = pd.DataFrame(
        ...     {"phone": [10, 20], "phone_var": [1, 4], "web": [12, None], "web_var": [3, None]}
        ... )
        >>> areas.survey.dual_frame(
        ...     ["phone", "web"], sampling_variance=["phone_var", "web_var"]
        ... ).round(2)
           estimate   mse    se  ci_low  ci_high    cv
        0      10.5  0.75  0.87    8.80    12.20  0.08
        1      20.0  4.00  2.00   16.08    23.92  0.10
        """
        from pandas_survey.small_area.dual_frame import dual_frame

        return dual_frame(
            self._columns,
            estimates,
            sampling_variance=sampling_variance,
            area=area,
            conf_level=conf_level,
        )

    def smooth_variance(
        self,
        formula: str,
        *,
        sampling_variance: Name | None = None,
        se: Name | None = None,
        name: str | None = None,
    ) -> pd.DataFrame:
        """Replace unstable sampling variances with those of a generalised variance function.

        It regresses the log variance on `formula`, and scales the fitted values to the mean of the
        variances in the fit. Areas whose variance is 0 or missing stay out of the fit, and get a
        value from it.

        Parameters
        ----------
        formula : str
            The predictors, with no response, as in "np.log(n)".
        sampling_variance : str, optional
            The column of sampling variances. Give either this or `se`.
        se : str, optional
            The column of standard errors. The new column still holds variances.
        name : str, optional
            The name of the new column. The default is "smoothed_variance".

        Returns
        -------
        DataFrame
            The frame with the new column.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> areas = pd.DataFrame({"n": [1, 2, 5, 10, 40], "psi": [None, 0, 2.4, 0.8, 0.3]})
        >>> areas.survey.smooth_variance("np.log(n)", sampling_variance="psi").round(2)
            n  psi  smoothed_variance
        0   1  NaN               9.91
        1   2  0.0               5.10
        2   5  2.4               2.12
        3  10  0.8               1.09
        4  40  0.3               0.29
        """
        from pandas_survey.small_area.smoothing import smooth_variance

        return smooth_variance(
            self._columns, formula, sampling_variance=sampling_variance, se=se, name=name
        )
