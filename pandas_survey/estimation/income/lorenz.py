"""The Lorenz curve: the share of all income that the poorest q of the population hold."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.income.incomes import Incomes, income_statistic
from pandas_survey.estimation.quantiles import checked_levels
from pandas_survey.estimation.request import Request, variables_of
from pandas_survey.estimation.statistic import Statistic, stacked
from pandas_survey.estimation.tabulator import Tabulator
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import Name, Names
from pandas_survey.kernels.income import cut_at_weights
from pandas_survey.kernels.types import Floats

_BYTES_PER_SCORE = 48.0  # a row's influence on one ordinate, and its sparse copies


def lorenz(columns: Columns, names: Names, q: Any, request: Request) -> pd.DataFrame:
    """The curve of each column at each q."""
    curve = LorenzCurve(checked_levels(q))
    tabulator = Tabulator(columns, request)
    variables = variables_of(names, columns.frame)
    curve_count = len(variables) * len(tabulator.domain_sets)
    require_memory(
        _BYTES_PER_SCORE * len(columns) * len(curve.levels) * curve_count,
        f"{len(columns):,} rows at {len(curve.levels):,} levels",
        "Give fewer levels in q=.",
    )
    return tabulator.tabulate(partial(_curves, variables, curve))


def _curves(variables: list[Name], curve: "LorenzCurve", domains: Domains) -> Statistic:
    parts = [income_statistic(domains, Incomes.of(domains, name), curve) for name in variables]
    levels = np.tile(curve.levels, len(domains))
    return stacked([replace(part, labels=part.labels.assign(q=levels)) for part in parts])


@dataclass(frozen=True)
class _Ordinates:
    shares: Floats  # (domains, levels)
    cutoffs: Floats  # (domains, levels) the quantiles
    total: Floats  # (domains,) Σwy


@dataclass(frozen=True)
class LorenzCurve:
    """L(q) = (qξΣw − Σw(ξ − y)₊)/Σwy, where ξ is the quantile at q.

    This splits the weight at ξ so that exactly q lies below. The derivative in ξ is 0, so the
    influence value, (qξ − (ξ − y)₊ − Ly)/Σwy, needs no density.
    """

    levels: Floats

    def estimates(self, incomes: Incomes, weights: Floats) -> Floats:
        return self._ordinates(incomes, weights).shares

    def influences(self, incomes: Incomes, weights: Floats) -> list[Floats]:
        ordinates, y = self._ordinates(incomes, weights), incomes.values
        total = incomes.by_row(ordinates.total)
        influences = []
        for k, q in enumerate(self.levels):
            cutoff = incomes.by_row(ordinates.cutoffs[:, k])
            share = incomes.by_row(ordinates.shares[:, k])
            slopes = (q * cutoff - np.maximum(cutoff - y, 0) - share * y) / total
            influences.append(slopes if 0 < q < 1 else np.zeros(len(y)))
        return influences

    def _ordinates(self, incomes: Incomes, weights: Floats) -> _Ordinates:
        size = incomes.positive_totals(weights)
        total = np.where(np.isnan(size), np.nan, incomes.positive_totals(weights * incomes.values))
        order = np.argsort(self.levels)
        wanted = np.outer(size, self.levels[order])
        cutoffs, held = np.full(wanted.shape, np.nan), np.full(wanted.shape, np.nan)
        cut_at_weights(incomes.values, weights, incomes.starts, wanted, cutoffs, held)
        as_given = np.argsort(order)
        cutoffs, held = cutoffs[:, as_given], held[:, as_given]
        held[:, self.levels == 0] = 0
        held[:, self.levels == 1] = total[:, None]
        return _Ordinates(held / total[:, None], cutoffs, total)
