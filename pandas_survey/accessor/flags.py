"""The verb that marks estimates which should not be published."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    import pandas as pd

    from pandas_survey.estimation.flags import FlagRule


class FlagVerbs(Verbs):
    """Standards of precision for publishing."""

    def flag(
        self, rule: FlagRule = "nchs", *, min_n: int | None = None, max_cv: float | None = None
    ) -> pd.DataFrame:
        """Mark the estimates of this table that are too imprecise to publish.

        "nchs" is the US National Center for Health Statistics' standard for proportions (Vital and
        Health Statistics 2(175)). It uses the 95% Korn–Graubard interval, whatever interval the
        table shows. It suppresses a proportion if n or the effective n is below 30, if the interval
        is 0.30 or wider, or if it is wider than both 0.05 and 130% of the proportion. Of the rest,
        a proportion of 0 or 1, or with under 8 degrees of freedom, needs a statistician's review.
        One whose complement would be suppressed needs a footnote.

        Flag a standardised table before you merge or concatenate it, which loses its effective
        sizes. Neither rule protects confidentiality.

        Parameters
        ----------
        rule : {"nchs", "cv"}, default "nchs"
            "nchs" is for proportions, and means of 0/1 columns. "cv" suits any estimate: it
            suppresses by `min_n` and `max_cv`, and where there is no CV, as for an estimate of 0.
        min_n : int, optional
            Under "cv", the smallest `n` to publish. The default is 30.
        max_cv : float, optional
            Under "cv", the largest coefficient of variation to publish. The default is 0.3.

        Returns
        -------
        DataFrame
            The table with its numbers unchanged, and two more columns. `flag` is "present",
            "footnote", "review" or "suppress". `flag_reason` is the first criterion that failed.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> means = schools.survey.mean("enroll", by="stype")
        >>> means.survey.flag("cv", min_n=60)[["stype", "n", "flag", "flag_reason"]]
          stype    n      flag flag_reason
        0     E  100   present
        1     H   50  suppress  n below 60
        2     M   50  suppress  n below 60
        """
        from pandas_survey.estimation.flags import flag

        return flag(self._columns, rule, min_n=min_n, max_cv=max_cv)
