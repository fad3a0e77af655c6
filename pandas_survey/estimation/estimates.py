"""The estimates that are smooth in totals, from a verb's arguments to its table."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from pandas_survey.design.replicate_totals import ONES
from pandas_survey.errors import check_option
from pandas_survey.estimation.domains import refuse_reserved
from pandas_survey.estimation.proportions import Categories, proportion_statistic, share_statistic
from pandas_survey.estimation.ratios import ArrayMeasure, ColumnMeasure, ratio_statistic
from pandas_survey.estimation.request import Request, variables_of
from pandas_survey.estimation.statistic import Statistic, stacked
from pandas_survey.estimation.tabulator import Tabulator
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.frame.source import Source
from pandas_survey.variance.intervals import ProportionInterval

Share = Literal["cell", "row", "column"]


def mean(source: Source, names: Names, request: Request) -> pd.DataFrame:
    """Σwy/Σw of each column."""
    tabulator = Tabulator(source, request)
    means = [
        ratio_statistic(tabulator.domains, name, ColumnMeasure(name))
        for name in variables_of(names, source.frame)
    ]
    return tabulator.table(stacked(means))


def total(source: Source, names: Names, request: Request) -> pd.DataFrame:
    """Σwy of each column."""
    tabulator = Tabulator(source, request)
    totals = [
        ratio_statistic(tabulator.domains, name, ColumnMeasure(name), is_total=True)
        for name in variables_of(names, source.frame)
    ]
    return tabulator.table(stacked(totals))


def count(source: Source, request: Request) -> pd.DataFrame:
    """Σw."""
    tabulator = Tabulator(source, request)
    ones = ArrayMeasure(ONES)
    return tabulator.table(ratio_statistic(tabulator.domains, "count", ones, is_total=True))


def ratio(source: Source, numerators: Names, denominators: Names, request: Request) -> pd.DataFrame:
    """Σwy/Σwx of each numerator y with each denominator x."""
    tabulator = Tabulator(source, request)
    ratios = [
        ratio_statistic(tabulator.domains, f"{y}/{x}", ColumnMeasure(y, x))
        for y in variables_of(numerators, source.frame)
        for x in variables_of(denominators, source.frame)
    ]
    return tabulator.table(stacked(ratios))


def proportion(
    source: Source, names: Names, request: Request, *, ci: ProportionInterval
) -> pd.DataFrame:
    """The share of each value of each column."""
    check_option("ci", ci, get_args(ProportionInterval))
    tabulator = Tabulator(source, request)
    variables = variables_of(names, source.frame)
    shares = [
        proportion_statistic(tabulator.domains, name, as_objects=len(variables) > 1)
        for name in variables
    ]
    return tabulator.table(stacked(shares), ci=ci)


def crosstab(
    source: Source,
    row: Name,
    column: Name,
    request: Request,
    *,
    share: Share,
    ci: ProportionInterval,
) -> pd.DataFrame:
    """Shares in a two-way table. Row shares are the proportions of `column` by `row`."""
    check_option("share", share, get_args(Share))
    check_option("ci", ci, get_args(ProportionInterval))
    by = as_names(request.by, source.frame)
    # Reading all the names together refuses one that is given twice.
    axes = as_names([*by, one_name(row, source.frame), column], source.frame)[-2:]
    refuse_reserved(axes)
    within = {"cell": [], "row": axes[:1], "column": axes[1:]}[share]
    tabulator = Tabulator(source, replace(request, by=[*by, *within]))
    categories = Categories(tabulator.domains, [name for name in axes if name not in within])
    shares = share_statistic(categories, f"{share} share")
    labels = shares.labels.copy()
    for axis, name in enumerate(categories.names):
        labels[name] = categories.labels(axis)
    shares = replace(shares, labels=labels[[*by, *axes, "variable"]])
    if share == "column":
        shares = _row_by_row(shares, categories, by)
    return tabulator.table(shares, ci=ci)


def _row_by_row(column_shares: Statistic, rows: Categories, by: list[Name]) -> Statistic:
    """Column shares, which come column by column, in the order of the other two tables."""
    row = np.arange(len(column_shares.estimate)) % rows.count
    by_group = Columns(rows.domains.labels).key(by).codes[column_shares.domain]
    return column_shares.take(np.lexsort((column_shares.domain, row, by_group)))
