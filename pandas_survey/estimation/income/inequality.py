"""`inequality()`, from its arguments to its table, and the incomes that each index accepts."""

from dataclasses import dataclass
from functools import partial
from typing import Literal, get_args

import pandas as pd

from pandas_survey.errors import SurveyError, check_option, check_positive, shown
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.income import indices, spread_measures
from pandas_survey.estimation.income.incomes import IncomeMeasure, Incomes, income_statistic
from pandas_survey.estimation.income.spread_incomes import (
    SpreadIncomes,
    SpreadMeasure,
    spread_statistic,
)
from pandas_survey.estimation.request import Request, variables_of
from pandas_survey.estimation.statistic import Statistic, stacked
from pandas_survey.estimation.tabulator import Tabulator
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, Names
from pandas_survey.frame.numbers import rows_named
from pandas_survey.frame.source import Source

InequalityMeasure = Literal["gini", "theil", "mld", "atkinson", "s80s20"]


def inequality(
    source: Source,
    names: Names,
    request: Request,
    *,
    measure: InequalityMeasure,
    epsilon: float | None,
) -> pd.DataFrame:
    """The index of each column."""
    check_option("measure", measure, get_args(InequalityMeasure))
    if epsilon is not None:
        check_positive("epsilon", epsilon)
        if measure != "atkinson":
            raise SurveyError(
                f"epsilon= belongs to measure='atkinson', not to {measure!r}. Leave it out."
            )
    tabulator = Tabulator.of_each(source, request, names)
    variables = variables_of(names, source.frame)
    index = _Index(measure, float(epsilon or 1))
    return tabulator.tabulate(partial(_indices, variables, index, tabulator.domain_sets))


@dataclass(frozen=True)
class _Index:
    measure: str
    epsilon: float

    def in_memory(self) -> IncomeMeasure:
        known: dict[str, IncomeMeasure] = {
            "gini": indices.Gini(),
            "theil": indices.Theil(),
            "mld": indices.MeanLogDeviation(),
            "atkinson": indices.Atkinson(self.epsilon),
            "s80s20": indices.QuintileShareRatio(),
        }
        return known[self.measure]

    def spread(self) -> SpreadMeasure:
        if isinstance(index := self.in_memory(), indices.MeanIndex):
            return spread_measures.SpreadMeanIndex(index)
        if self.measure == "gini":
            return spread_measures.SpreadGini()
        return spread_measures.SpreadQuintileShareRatio()


def _indices(
    variables: list[Name], index: _Index, domain_sets: list[Domains], domains: Domains
) -> Statistic:
    parts = []
    for name in variables:
        if isinstance(index.in_memory(), indices.MeanIndex):
            domains.source.add(_refuse_low_incomes, domains, name, index)
        if isinstance(domains.source, Columns):
            parts.append(income_statistic(domains, Incomes.of(domains, name), index.in_memory()))
        else:
            incomes = SpreadIncomes(domains, name, domain_sets)
            parts.append(spread_statistic(incomes, index.spread()))
    return stacked(parts)


def _refuse_low_incomes(columns: Columns, domains: Domains, column: Name, index: _Index) -> None:
    measure, incomes = index.measure, columns.numbers(column)
    takes_zero = measure == "theil" or index.epsilon < 1
    is_low = incomes < 0 if takes_zero else incomes <= 0
    is_low &= (domains.codes(columns) >= 0) & (domains.weights(columns) != 0)
    if is_low.any():
        fault, comparison = ("negative", ">=") if takes_zero else ("0 or negative", ">")
        name = str(column)
        condition = f"{name if name.isidentifier() else f'`{name}`'} {comparison} 0"
        raise SurveyError(
            f"Column {shown(column)} is {fault} in "
            f"{rows_named(columns.frame.index.to_series(), is_low)}, where measure={measure!r} is "
            f"undefined. Leave them out with where={condition!r}, or use measure='gini', which "
            "takes any income."
        )
