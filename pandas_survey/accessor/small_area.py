"""The small-area verbs. They take a frame with one row per area, and need no design."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_survey.accessor.area_sources import AreaSourceVerbs

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

    from pandas_survey.frame.names import Name, Names
    from pandas_survey.frame.where import Where
    from pandas_survey.small_area.options import (
        FayHerriotMethod,
        IntervalMethod,
        MseMethod,
        Transform,
    )
    from pandas_survey.small_area.result import FayHerriotFit


class SmallAreaVerbs(AreaSourceVerbs):
    def fay_herriot(
        self,
        formula: str,
        *,
        sampling_variance: Name | None = None,
        se: Name | None = None,
        effective_size: Name | None = None,
        area: Names | None = None,
        x_variance: Mapping[Any, Name] | None = None,
        fit_on: Where = None,
        neighbours: Any = None,
        time: Name | None = None,
        sampling_correlation: float | Sequence[float] | None = None,
        method: FayHerriotMethod | None = None,
        mse: MseMethod | None = None,
        ci: IntervalMethod = "normal",
        transform: Transform | None = None,
        n_replicates: int = 200,
        seed: int | None = None,
        conf_level: float = 0.95,
    ) -> FayHerriotFit:
        """Improve the estimates of small areas by shrinking them towards a regression.

        The frame has one row per area. The model for an area's direct estimate is
        y = x′β + v + e, where the area effect v has the variance σ² and the sampling error e has
        the known variance ψ. The area's estimate is γy + (1 − γ)x′β, with γ = σ²/(σ² + ψ). An area
        that lacks y or ψ gets the synthetic estimate x′β. Variances that come from few units, or
        that move with the estimates, are not known ones, and get a warning.

        Parameters
        ----------
        formula : str
            The direct estimate and the covariates, as in "income ~ tax_returns".
        sampling_variance : str, optional
            The column of sampling variances ψ. Give one of this, `se` and `effective_size`.
        se : str, optional
            The column of standard errors √ψ, as a table of estimates has it.
        effective_size : str, optional
            The column of effective sample sizes n, for proportions, which may then be 0 or 1. With
            ``transform="logit"`` the model is binomial, n·y ~ Binomial(n, expit(x′β + v)), which
            suits rare proportions. Its `method` is "adjusted_reml" (the default), "reml" or "ml".
            With ``transform="arcsine"``, ψ is 1/(4n).
        area : str or list of str, optional
            The columns that name the areas. By default the index does.
        x_variance : dict, optional
            For covariates that have sampling errors of their own, as in Ybarra and Lohr's
            measurement-error model. It maps each such covariate to the column of its variance, and
            may map a pair of them, or one of them and the response, to the column of their errors'
            covariance.
        fit_on : str, mask or callable, optional
            The areas from which β and σ² are estimated, such as those with precise covariates. It
            takes what ``where`` takes. The other areas still use their own direct estimates.
        neighbours : DataFrame, or libpysal W or Graph, optional
            Two columns of adjacent areas, with each pair once or twice. The area effects are then
            spatially autoregressive, and the fit has `rho`.
        time : str, optional
            The column of whole-numbered periods, in a frame with a row for each area and period.
            Rao and Yu's model adds an AR(1) effect, and the fit has `rho` and `time_sigma2`.
        sampling_correlation : float or list of float, optional
            With `time`, the correlation r of an area's sampling errors one step apart, which is
            rᵏ at k steps, or a list for 1, 2, ... steps. By default the errors are independent.
        method : str, optional
            How to estimate σ²: "reml" (the default), "ml", "fh" (Fay and Herriot's moments), "pr"
            (Prasad and Rao's moments), or "adjusted_reml", which never gives 0. With `x_variance`,
            "iterated" (the default) or "unweighted" modified least squares, or "adjusted_reml".
        mse : {"analytic", "jackknife", "bootstrap"}, optional
            How to estimate the mean squared error. The default is "jackknife" for the methods
            "iterated" and "unweighted", and otherwise "analytic".
        ci : {"normal", "bootstrap"}, default "normal"
            The intervals: the estimate ± z·se, or those of a parametric bootstrap, which keep
            their level when σ² is poorly estimated.
        transform : {"log", "logit", "arcsine"}, optional
            A scale on which to fit the model. Inputs and estimates stay on the data's own scale.
        n_replicates : int, default 200
            The number of data sets that the bootstrap draws.
        seed : int, optional
            Makes the bootstrap repeatable.
        conf_level : float, default 0.95
            The level of the confidence intervals.

        Returns
        -------
        FayHerriotFit
            The fitted model. Its `estimates` have a row for each row of the frame.

        Examples
        --------
        County B has the noisiest direct estimate, so it moves most. County F has no sample.

        >>> import pandas as pd
        >>> import pandas_survey
        >>> counties = pd.DataFrame(
        ...     {
        ...         "county": ["A", "B", "C", "D", "E", "F"],
        ...         "poverty": [12, 7, 17, 14, 23, None],
        ...         "se": [1, 3, 1, 2, 1, None],
        ...         "benefits": [1, 2, 3, 4, 5, 6],
        ...     }
        ... )
        >>> fit = counties.survey.fay_herriot("poverty ~ benefits", se="se", area="county")
        >>> fit.estimates[["county", "direct", "estimate", "se", "gamma"]].round(2)
          county  direct  estimate    se  gamma
        0      A    12.0     11.83  1.02   0.93
        1      B     7.0      9.16  2.76   0.60
        2      C    17.0     16.87  1.01   0.93
        3      D    14.0     14.90  1.98   0.77
        4      E    23.0     22.84  1.02   0.93
        5      F     NaN     23.45  5.45   0.00
        """
        from pandas_survey.small_area.fay_herriot import fay_herriot
        from pandas_survey.small_area.options import FayHerriotOptions

        options = FayHerriotOptions(
            sampling_variance=sampling_variance,
            se=se,
            effective_size=effective_size,
            area=area,
            x_variance=x_variance,
            fit_on=fit_on,
            neighbours=neighbours,
            time=time,
            sampling_correlation=sampling_correlation,
            method=method,
            mse=mse,
            ci=ci,
            transform=transform,
            n_replicates=n_replicates,
            seed=seed,
            conf_level=conf_level,
        )
        return fay_herriot(self._columns, formula, options)
