"""The small way to add a statistic: give its value and its influence values on one domain.

Subclass `Estimator`, and pass an instance to `estimate_table`. That brings `by` and `where`,
missing values, Taylor and replicate variance after any weighting step, the covariance, degrees of
freedom, design effects, standardisation, the guards and the tidy table.

An estimator sees a whole domain at once, so it does not run on Dask. A statistic that must run
there reduces rows to totals, as `ratios.py` and `income/spread_measures.py` do.
"""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.ratios import ArrayMeasure, ratio_statistic
from pandas_survey.estimation.recomputing import recomputed_deviations
from pandas_survey.estimation.reductions import ROUNDING
from pandas_survey.estimation.request import Request, variables_of
from pandas_survey.estimation.statistic import Statistic, stacked
from pandas_survey.estimation.tabulator import Tabulator
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Names
from pandas_survey.inference.contract import NO_ESTIMATE, in_shape
from pandas_survey.kernels.types import Floats, Ints, Mask


class Estimator(ABC):
    """A statistic θ of one domain's values and weights.

    `values` is (rows,), read-only and free of missing values. It comes sorted, so that a statistic
    of ranks need not sort again under each replicate. A weight may be 0, as in most replicates, or
    negative after calibration. Division by 0 needs no guard: a result that is not finite counts
    as undefined, and the user is warned.
    """

    # Whether θ grows with the weights, as a total does. It then has a variance even in one PSU,
    # and a value in a replicate that gives its domain no weight.
    is_total: bool = False

    @abstractmethod
    def value(self, values: Floats, weights: Floats) -> float:
        """θ. Under each replicate's weights, this also gives the replicate estimates.

        To refuse the data, raise a SurveyError that says why. The user sees it if it comes from the
        full sample. A replicate that raises it is left out for that domain, with a warning.
        """

    @abstractmethod
    def influence(self, values: Floats, weights: Floats) -> Floats:
        """∂θ/∂w for each row: y for a total, and (y − θ)/Σw for a mean."""


def estimate_table(
    columns: Columns, names: Names, estimator: Estimator, request: Request
) -> pd.DataFrame:
    """The tidy table of `estimator` for each of the named columns, in each domain."""
    tabulator = Tabulator.of_each(columns, request, names)
    variables = variables_of(names, columns.frame)

    def statistic(domains: Domains) -> Statistic:
        numbers = domains.in_memory().numbers
        return stacked(
            [from_estimator(domains, name, numbers(name), estimator) for name in variables]
        )

    return tabulator.tabulate(statistic)


def from_estimator(
    domains: Domains, variable: Any, values: Floats, estimator: Estimator
) -> Statistic:
    """One estimate in each domain, from `values` for all the frame's rows, NaN where missing.

    For a statistic of several columns, such as a correlation, `values` is (rows, columns). The
    estimator then gets the rows that have them all, sorted by the first.
    """
    by_domain = _EstimatorByDomain(domains, values, estimator)
    weights = domains.weights(domains.in_memory())
    estimate = by_domain.estimates(weights)
    estimate[~by_domain.has_weight(weights)] = np.nan  # no rows are no evidence of a total of 0
    influence, lacks_derivative = by_domain.influence(weights, defined=~np.isnan(estimate))
    statistic = from_influence(
        domains,
        variable,
        estimate=estimate,
        influence=influence,
        deviations=partial(recomputed_deviations, domains, by_domain.replicate_estimates, estimate),
        is_total=estimator.is_total,
    )
    return replace(statistic, lacks_derivative=lacks_derivative)


def from_influence(
    domains: Domains,
    variable: Any,
    *,
    estimate: Floats,
    influence: Floats,
    deviations: Callable[[], Floats],
    is_total: bool = False,
) -> Statistic:
    """A `Statistic` with one estimate in each domain, for a frame that is in memory.

    `influence` is (rows,): the derivative of each row's own domain's estimate in the row's weight,
    and NaN for a row that is not used. To first order the estimate moves as the weighted total of
    these values, so it takes that total's linearisation, row counts and simple variance.
    """
    total = ratio_statistic(domains, variable, ArrayMeasure(influence), is_total=True)
    return replace(total, estimate=estimate, deviations=deviations, is_total=is_total)


class _EstimatorByDomain:
    """Runs an estimator on each domain, under weights that are given for all the frame's rows."""

    def __init__(self, domains: Domains, values: Floats, estimator: Estimator) -> None:
        self._estimator = estimator
        self._rows = [_complete_and_sorted(rows, values) for rows in domains.row_positions()]
        self._values = [values[rows] for rows in self._rows]
        for domain_values in self._values:
            domain_values.flags.writeable = False  # every replicate reads them again

    def has_weight(self, weights: Floats) -> Mask:
        return np.array([weights[rows].any() for rows in self._rows])

    def replicate_estimates(self, weights: Floats) -> Floats:
        return self.estimates(weights, tolerated=NO_ESTIMATE)

    def estimates(self, weights: Floats, *, tolerated: tuple[type[Exception], ...] = ()) -> Floats:
        """(domains,), NaN where undefined, or where the estimator raises a `tolerated` error."""
        estimates = np.full(len(self._rows), np.nan)
        with np.errstate(all="ignore"):
            for domain, rows in enumerate(self._rows):
                domain_weights = weights[rows]
                if self._can_estimate(domain_weights):
                    with contextlib.suppress(*tolerated):
                        estimates[domain] = self._value(domain, domain_weights)
        return np.where(np.isfinite(estimates), estimates, np.nan)

    def influence(self, weights: Floats, *, defined: Mask) -> tuple[Floats, Mask]:
        """The influence values, (rows,), and the domains in which some are not finite.

        There, and where the estimate is not `defined`, the rows get 0 so that they still count
        in n and the degrees of freedom.
        """
        influence = np.full(len(weights), np.nan)
        lacks_derivative = np.zeros(len(self._rows), dtype=bool)
        for domain, rows in enumerate(self._rows):
            influence[rows] = 0
            if not defined[domain]:
                continue
            with np.errstate(all="ignore"):
                slopes = self._estimator.influence(self._values[domain], weights[rows])
            slopes = in_shape(slopes, rows.shape, author=self._estimator, what="influence values")
            is_finite = np.isfinite(slopes)
            if is_finite[weights[rows] != 0].all():
                influence[rows] = np.where(is_finite, slopes, 0)
            else:
                lacks_derivative[domain] = True
        return influence, lacks_derivative

    def _value(self, domain: int, weights: Floats) -> float:
        value = self._estimator.value(self._values[domain], weights)
        return float(in_shape(value, (), author=self._estimator, what="a value"))

    def _can_estimate(self, weights: Floats) -> bool:
        """A total needs only rows. Anything else needs weights that do not add up to 0."""
        if self._estimator.is_total:
            return len(weights) > 0
        return bool(abs(weights.sum()) > ROUNDING * np.abs(weights).sum())


def _complete_and_sorted(rows: Ints, values: Floats) -> Ints:
    """Those of `rows` that have every value, in the order of their first."""
    table = np.column_stack([values[rows]])
    is_complete = ~np.isnan(table).any(axis=1)
    return rows[is_complete][np.argsort(table[is_complete, 0], kind="stable")]
