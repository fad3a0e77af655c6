"""`inequality()`, from its arguments to its table, and the incomes that each index accepts."""

from functools import partial
from typing import Literal, get_args

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_option, check_positive, shown
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.income import indices
from pandas_survey.estimation.income.incomes import IncomeMeasure, Incomes, income_statistic
from pandas_survey.estimation.request import Request, variables_of
from pandas_survey.estimation.statistic import Statistic, stacked
from pandas_survey.estimation.tabulator import Tabulator
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, Names
from pandas_survey.frame.numbers import rows_named

InequalityMeasure = Literal["gini", "theil", "mld", "atkinson", "s80s20"]


def inequality(
    columns: Columns,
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
    tabulator = Tabulator(columns, request)
    variables = variables_of(names, columns.frame)
    return tabulator.tabulate(partial(_indices, variables, measure, float(epsilon or 1)))


def _indices(variables: list[Name], measure: str, epsilon: float, domains: Domains) -> Statistic:
    known: dict[str, IncomeMeasure] = {
        "gini": indices.Gini(),
        "theil": indices.Theil(),
        "mld": indices.MeanLogDeviation(),
        "atkinson": indices.Atkinson(epsilon),
        "s80s20": indices.QuintileShareRatio(),
    }
    parts = []
    for name in variables:
        incomes = Incomes.of(domains, name)
        if measure in ("theil", "mld", "atkinson"):
            takes_zero = measure == "theil" or epsilon < 1
            _refuse_low_incomes(domains, incomes, measure, takes_zero=takes_zero)
        parts.append(income_statistic(domains, incomes, known[measure]))
    return stacked(parts)


def _refuse_low_incomes(
    domains: Domains, incomes: Incomes, measure: str, *, takes_zero: bool
) -> None:
    columns = domains.in_memory()
    is_low = np.zeros(len(columns), dtype=bool)
    is_low[incomes.rows] = incomes.values < 0 if takes_zero else incomes.values <= 0
    is_low &= domains.weights(columns) != 0
    if is_low.any():
        fault, comparison = ("negative", ">=") if takes_zero else ("0 or negative", ">")
        name = str(incomes.name)
        condition = f"{name if name.isidentifier() else f'`{name}`'} {comparison} 0"
        raise SurveyError(
            f"Column {shown(incomes.name)} is {fault} in "
            f"{rows_named(columns.frame.index.to_series(), is_low)}, where measure={measure!r} is "
            f"undefined. Leave them out with where={condition!r}, or use measure='gini', which "
            "takes any income."
        )
