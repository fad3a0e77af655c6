"""`lorenz()`, from its arguments to its table."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.estimation.bins import blocks_of, floats_for, is_worth_binning
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.income.binned_curve import binned_curve
from pandas_survey.estimation.income.curve import LorenzCurve
from pandas_survey.estimation.income.incomes import Incomes, income_statistic
from pandas_survey.estimation.income.spread_incomes import SpreadIncomes, spread_statistic
from pandas_survey.estimation.income.spread_measures import SpreadLorenz
from pandas_survey.estimation.limits import as_shares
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
    tabulator = Tabulator.of_each(source, request, names)
    variables = variables_of(names, source.frame)
    levels, domains = len(curve.levels), tabulator.domains
    floats = _BYTES_PER_SCORE * source.rows_in_memory() * levels
    if _is_binned(domains, curve):
        floats = 2 * floats_for(domains, levels)  # a bin has two scores
    require_memory(
        floats * len(variables) * len(tabulator.domain_sets),
        f"{source.rows_in_memory():,} rows at {levels:,} levels",
        "Give fewer levels in q=.",
    )
    return as_shares(tabulator.tabulate(partial(_curves, variables, curve)))


def _is_binned(domains: Domains, curve: LorenzCurve) -> bool:
    return isinstance(domains.source, Columns) and is_worth_binning(domains, len(curve.levels))


def _curves(variables: list[Name], curve: LorenzCurve, domains: Domains) -> Statistic:
    parts, count, is_binned = [], len(curve.levels), _is_binned(domains, curve)
    for name in variables:
        for block in blocks_of(domains, count) if is_binned else [slice(count)]:
            part = _curve(domains, name, LorenzCurve(curve.levels[block]), is_binned=is_binned)
            levels = np.tile(curve.levels[block], len(domains))
            parts.append(replace(part, labels=part.labels.assign(q=levels)))
    return stacked(parts)


def _curve(domains: Domains, name: Name, curve: LorenzCurve, *, is_binned: bool) -> Statistic:
    if not isinstance(domains.source, Columns):
        return spread_statistic(SpreadIncomes(domains, name, [domains]), SpreadLorenz(curve.levels))
    method = binned_curve if is_binned else income_statistic
    return method(domains, Incomes.of(domains, name), curve)
