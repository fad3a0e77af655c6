"""`lorenz()`, from its arguments to its table."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.income.curve import LorenzCurve
from pandas_survey.estimation.income.incomes import Incomes, income_statistic
from pandas_survey.estimation.income.spread_incomes import SpreadIncomes, spread_statistic
from pandas_survey.estimation.income.spread_measures import SpreadLorenz
from pandas_survey.estimation.quantiles import checked_levels
from pandas_survey.estimation.request import Request, variables_of
from pandas_survey.estimation.statistic import Statistic, stacked
from pandas_survey.estimation.tabulator import Tabulator
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import Name, Names
from pandas_survey.frame.source import Source

_BYTES_PER_SCORE = 48.0  # a row's influence on one ordinate, and its sparse copies


def lorenz(source: Source, names: Names, q: Any, request: Request) -> pd.DataFrame:
    """The curve of each column at each q."""
    curve = LorenzCurve(checked_levels(q))
    tabulator = Tabulator(source, request)
    variables = variables_of(names, source.frame)
    curve_count = len(variables) * len(tabulator.domain_sets)
    require_memory(
        _BYTES_PER_SCORE * source.rows_in_memory() * len(curve.levels) * curve_count,
        f"{source.rows_in_memory():,} rows at {len(curve.levels):,} levels",
        "Give fewer levels in q=.",
    )
    return tabulator.tabulate(partial(_curves, variables, curve))


def _curves(variables: list[Name], curve: LorenzCurve, domains: Domains) -> Statistic:
    parts = [
        income_statistic(domains, Incomes.of(domains, name), curve)
        if isinstance(domains.source, Columns)
        else spread_statistic(SpreadIncomes(domains, name, [domains]), SpreadLorenz(curve.levels))
        for name in variables
    ]
    levels = np.tile(curve.levels, len(domains))
    return stacked([replace(part, labels=part.labels.assign(q=levels)) for part in parts])
