"""The estimates that are smooth in totals, from a verb's arguments to its table."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, get_args

import numpy as np
import pandas as pd

from pandas_survey.design.replicate_totals import ONES
from pandas_survey.errors import SurveyError, check_flag, check_option, shown
from pandas_survey.estimation.domains import Domains, refuse_reserved
from pandas_survey.estimation.proportions import (
    Categories,
    cell_count_statistic,
    proportion_statistic,
    share_statistic,
)
from pandas_survey.estimation.ratios import ArrayMeasure, ColumnMeasure, Measure, ratio_statistics
from pandas_survey.estimation.request import Request, variables_of
from pandas_survey.estimation.shared_pass import SharedPass
from pandas_survey.estimation.statistic import Statistic, stacked
from pandas_survey.estimation.tabulator import Tabulator
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.grouping import label_key
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.frame.source import Source
from pandas_survey.variance.intervals import ProportionInterval

Share = Literal["cell", "row", "column", "count"]


def mean(source: Source, names: Names, request: Request) -> pd.DataFrame:
    """Σwy/Σw of each column."""
    tabulator = Tabulator.of_each(source, request, names)
    measures = [(name, ColumnMeasure(name)) for name in variables_of(names, source.frame)]
    return tabulator.tabulate(partial(_ratios, measures))


def total(source: Source, names: Names, request: Request) -> pd.DataFrame:
    """Σwy of each column."""
    tabulator = Tabulator.of_each(source, request, names)
    measures = [(name, ColumnMeasure(name)) for name in variables_of(names, source.frame)]
    return tabulator.tabulate(partial(_ratios, measures, is_total=True))


def count(source: Source, request: Request) -> pd.DataFrame:
    """Σw."""
    tabulator = Tabulator(source, request)
    return tabulator.tabulate(partial(_ratios, [("count", ArrayMeasure(ONES))], is_total=True))


def ratio(source: Source, numerators: Names, denominators: Names, request: Request) -> pd.DataFrame:
    """Σwy/Σwx of each numerator y with each denominator x."""
    sides = [variables_of(names, source.frame) for names in (numerators, denominators)]
    tabulator = Tabulator(source, request, needed=[side[0] for side in sides if len(side) == 1])
    measures = [(f"{y}/{x}", ColumnMeasure(y, x)) for y in sides[0] for x in sides[1]]
    return tabulator.tabulate(partial(_ratios, measures))


def proportion(
    source: Source,
    names: Names,
    request: Request,
    *,
    ci: ProportionInterval,
    n_category: bool = False,
) -> pd.DataFrame:
    """The share of each value of each column."""
    check_option("ci", ci, get_args(ProportionInterval))
    check_flag("n_category", n_category)
    tabulator = Tabulator.of_each(source, request, names)
    variables = variables_of(names, source.frame)
    return tabulator.tabulate(partial(_proportions, variables, n_category=n_category), ci=ci)


def crosstab(
    source: Source,
    row: Name,
    column: Name,
    request: Request,
    *,
    share: Share,
    ci: ProportionInterval,
    n_category: bool = False,
) -> pd.DataFrame:
    """Shares or counts in a two-way table. Row shares are the proportions of `column` by `row`."""
    check_option("share", share, get_args(Share))
    check_option("ci", ci, get_args(ProportionInterval))
    check_flag("n_category", n_category)
    if share == "count" and ci not in ("logit", "wald"):
        raise SurveyError(f"ci={ci!r} is an interval for shares, not for counts. Leave it out.")
    axes = as_names([one_name(row, source.frame), column], source.frame)
    refuse_reserved(axes)
    within = {"row": axes[:1], "column": axes[1:]}.get(share, [])
    tabulator = Tabulator(source, request, within=within, needed=axes)
    if in_both := [name for name in axes if name in tabulator.by]:
        raise SurveyError(f"Column {shown(in_both[0])} is listed twice. Name it once.")
    cells = partial(_cells, axes, within, share=share, n_category=n_category)
    return tabulator.tabulate(cells, ci=None if share == "count" else ci)


def _ratios(
    measures: Sequence[tuple[Name, Measure]], domains: Domains, *, is_total: bool = False
) -> Statistic:
    return stacked(ratio_statistics(domains, measures, is_total=is_total))


def _proportions(variables: list[Name], domains: Domains, *, n_category: bool) -> Statistic:
    as_objects, shared = len(variables) > 1, SharedPass(domains)
    shares = partial(proportion_statistic, as_objects=as_objects, n_category=n_category)
    return stacked([shares(domains, name, shared=shared) for name in variables])


def _cells(
    axes: list[Name], within: list[Name], domains: Domains, *, share: Share, n_category: bool
) -> Statistic:
    by = [name for name in domains.by if name not in within]
    categories = Categories(domains, [name for name in axes if name not in within])
    if share == "count":
        cells = cell_count_statistic(categories, "count", n_category=n_category)
    else:
        cells = share_statistic(categories, f"{share} share", n_category=n_category)
    labels = cells.labels.copy()
    for axis, name in enumerate(categories.names):
        labels[name] = categories.labels(axis)
    cells = replace(cells, labels=labels[[*by, *axes, "variable"]])
    return _row_by_row(cells, categories, by) if share == "column" else cells


def _row_by_row(column_shares: Statistic, rows: Categories, by: list[Name]) -> Statistic:
    """Column shares, which come column by column, in the order of the other two tables."""
    row = np.arange(len(column_shares.estimate)) % rows.count
    by_group = label_key(Columns(rows.domains.labels), by).codes[column_shares.domain]
    return column_shares.take(np.lexsort((column_shares.domain, row, by_group)))
