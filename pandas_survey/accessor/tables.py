"""The verb that makes a paper's Table 1."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Mapping

    from pandas_survey.frame.grouping import By
    from pandas_survey.frame.names import Name, Names
    from pandas_survey.frame.where import Where
    from pandas_survey.tables._table import Table
    from pandas_survey.variance.replicate_formula import VarianceMethod


class TableVerbs(Verbs):
    def summary_table(
        self,
        columns: Names,
        *,
        by: By = None,
        test: bool = False,
        median: Names | None = None,
        categorical: Names | None = None,
        labels: Mapping[Name, str] | None = None,
        digits: int | None = None,
        where: Where = None,
        conf_level: float = 0.95,
        variance: VarianceMethod | None = None,
    ) -> Table:
        """Describe variables overall and by group, as in a paper's Table 1.

        Numbers get their weighted mean and standard deviation. Text, categoricals, booleans and 0/1
        columns get each category's unweighted count and weighted percentage. Missing values are
        counted in a row of their own.

        Parameters
        ----------
        columns : column name or list
            The variables, in the order of the rows.
        by : column name, list, or anything else that groupby takes, optional
            The groups, which become columns beside "Overall".
        test : bool, default False
            Whether to test for a difference between the groups: by a Wald test for means,
            `ranktest` for medians, and `chisq` for categories.
        median : column name or list, optional
            Variables to describe by their median and quartiles instead.
        categorical : column name or list, optional
            Numeric variables that are codes, to be counted.
        labels : dict or Series, optional
            The text to show for variables, by their names.
        digits : int, optional
            The decimals. By default there is 1, or enough for two digits of a variable's spread.
        where : str, mask or callable, optional
            The rows to describe.
        conf_level : float, default 0.95
            The level of the intervals in the result's ``tidy()``.
        variance : {"taylor", "replicates", "bell_mccaffrey"}, optional
            By default, replicates if the design has them.
            "bell_mccaffrey" is for an estimate whose variance a few PSUs dominate.
            The tests then use Taylor linearisation.

        Returns
        -------
        Table
            It prints, gives its numbers by ``tidy()``, and exports to Markdown, LaTeX and Excel.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> table = schools.survey.summary_table(["api00", "stype"], by="awards", test=True)
        >>> table.to_frame()["p-value"].tolist()[:2]
        ['', '0.0223']
        """
        from pandas_survey.tables._summary import summary_table

        return summary_table(
            self._source,
            columns,
            by=by,
            test=test,
            median=median,
            categorical=categorical,
            labels=labels,
            digits=digits,
            where=where,
            conf_level=conf_level,
            variance=variance,
        )
