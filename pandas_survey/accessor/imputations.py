"""The verb that repeats an analysis over imputations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Callable, Mapping

    import pandas as pd

    from pandas_survey.frame.names import Name, Names


class ImputationVerbs(Verbs):
    """Plausible values and multiple imputations."""

    def pooled(
        self,
        analysis: Callable[[pd.DataFrame], Any],
        values: Mapping[Name, Names] | None = None,
        *,
        over: Name | None = None,
        conf_level: float | None = None,
    ) -> pd.DataFrame:
        """Run an analysis on each plausible value or imputation, and combine the results.

        The results are combined by Rubin's rules, as in `pool()`. If the analysis keeps its
        covariance, so does the pooled table. A data set with gaps that the others have filled is
        taken for the original, and left out with a warning.

        Parameters
        ----------
        analysis : callable
            ``analysis(frame)`` gets one completed frame, and returns a table of estimates, a fit or
            a test.
        values : dict, optional
            ``{name: columns}``. In the first frame, `name` is a copy of the first of the columns,
            and so on. Several names move in step, so they need equally many columns.
        over : column name, optional
            Instead of `values`, for a frame that stacks the completed data sets: the column that
            tells them apart. The analysis then declares the design on each.
        conf_level : float, optional
            The confidence level of the pooled interval. By default, that of the analysis's own.

        Returns
        -------
        DataFrame
            The table that `pool()` gives: a row for each estimate, coefficient or test.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> scores = {"score": ["api99", "api00"]}
        >>> table = schools.survey.pooled(lambda d: d.survey.mean("score"), scores)
        >>> table[["variable", "estimate", "se"]].round(1)
          variable  estimate    se
        0    score     645.8  30.1
        """
        from pandas_survey.estimation.repeated_analysis import pooled

        return pooled(self._columns, analysis, values, over=over, conf_level=conf_level)
