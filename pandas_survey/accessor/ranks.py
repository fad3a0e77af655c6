"""The verb that compares groups by ranks."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from pandas_survey.frame.grouping import By
    from pandas_survey.frame.names import Name
    from pandas_survey.frame.where import Where
    from pandas_survey.inference.tests import HypothesisTest
    from pandas_survey.variance.replicate_formula import VarianceMethod


class RankVerbs(Verbs):
    """Rank tests."""

    def ranktest(
        self,
        column: Name,
        *,
        by: By,
        where: Where = None,
        variance: VarianceMethod | None = None,
        adjusted: bool = True,
    ) -> HypothesisTest:
        """Test that a column has the same distribution in each group, by its ranks.

        This is Lumley and Scott's Wilcoxon test for two groups, and their Kruskal–Wallis test for
        more. A row's rank is the share of the weight below its value, plus half of the share that
        ties with it. The test compares the groups' mean ranks. With ``adjusted=False`` it is R's
        ``svyranktest``.

        Parameters
        ----------
        column : str
            A numeric column, or an ordered categorical. Rows in which it is missing leave the
            domain.
        by : column name, Series or list of them
            The keys whose values form the groups: anything that ``groupby`` takes. A row with a
            missing key leaves the domain.
        where : str, boolean Series or callable, optional
            The domain: a query such as ``"age >= 18"``, a mask, or a function of the frame that
            gives one. The other rows still count in the design.
        variance : {"taylor", "replicates"}, optional
            By default, the replicates if the design has them, and else Taylor linearisation.
        adjusted : bool, default True
            False leaves out the adjustment for the design's degrees of freedom, as R does. With few
            PSUs, that test rejects true hypotheses far too often.

        Returns
        -------
        HypothesisTest
            For two groups, t on the design's degrees of freedom less 1. It is positive if the
            second group ranks higher. For q + 1 groups and the design's d degrees of freedom,
            F = W(d − q + 1)/(dq) on q and d − q, where W is the Wald statistic.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools.survey.ranktest("api00", by="awards")
        Wilcoxon test of api00 by awards: 'Yes' less 'No'
        t(196)   2.1205
        p-value  0.0352
        >>> schools.survey.ranktest("api00", by="stype")
        Kruskal-Wallis test of api00 by stype
        F(2, 195)  3.3392
        p-value    0.0375
        """
        from pandas_survey.regression.ranktest import ranktest

        return ranktest(
            self._source, column, by=by, where=where, variance=variance, adjusted=adjusted
        )
