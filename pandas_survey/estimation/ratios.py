"""Means, totals and ratios by domain."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from pandas_survey.design.linearised import Linearised
from pandas_survey.design.replicate_totals import ONES
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.reductions import (
    DomainTotals,
    RatioRows,
    RowReader,
    deviations_of,
    divide_by_replicate_totals,
    totals_of,
)
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.kernels.sparse import from_parts
from pandas_survey.kernels.totals import residuals
from pandas_survey.kernels.types import Floats, Sparse


class Measure(Protocol):
    """Where a ratio's numerator and denominator come from."""

    def rows(self, domains: Domains, columns: Columns) -> RatioRows: ...


@dataclass(frozen=True)
class ColumnMeasure:
    """A column over another column, or over 1."""

    numerator: Name
    denominator: Name | None = None

    def rows(self, domains: Domains, columns: Columns) -> RatioRows:
        codes, y = domains.codes(columns), columns.numbers(self.numerator)
        x = ONES if self.denominator is None else columns.numbers(self.denominator)
        return RatioRows(codes, y, x)


@dataclass(frozen=True)
class ArrayMeasure:
    """Values computed for the rows of a frame that is in memory, over 1."""

    values: Floats  # (rows,) NaN for a row that is not used; or ONES

    def rows(self, domains: Domains, columns: Columns) -> RatioRows:
        return RatioRows(domains.codes(columns), self.values, ONES)


@dataclass(frozen=True)
class _Ratio:
    """θ = Σwy/Σwx in two terms, so that the residual y − θx keeps its digits."""

    centre: Floats  # (domains,)
    rounding_error: Floats  # (domains,) θ − centre


def ratio_statistic(
    domains: Domains, variable: Any, measure: Measure, *, is_total: bool = False
) -> Statistic:
    """θ = Σwy/Σwx, whose linearised variable is (y − θx)/Σwx; or the total Σwy, whose is y."""
    read, count = partial(measure.rows, domains), len(domains)
    totals = totals_of(domains, read, centre=np.zeros(count))
    ratio, squares = _refined_ratio(domains, read, totals)
    finish: Callable[[Floats, Floats], Floats]
    if is_total:
        estimate = np.where(totals.n > 0, totals.numerator, np.nan)
        ratio = _Ratio(np.zeros(count), np.zeros(count))  # so that the residual is y itself
        slopes = np.ones(count)
        finish = total_deviations
    else:
        divisor = totals.divisor()
        estimate = np.where(np.isinf(divisor), np.nan, ratio.centre + ratio.rounding_error)
        slopes = 1 / divisor
        finish = partial(_ratio_deviations, ratio, totals)
    each_domain = np.arange(count)
    return Statistic(
        labels=domains.labels_for(variable),
        domain=each_domain,
        estimate=estimate,
        n=totals.n,
        linear=Linearised(
            scores=partial(_residual_scores, read, ratio),
            combine=_diagonal(slopes),
            owner=each_domain,
            rows_of=each_domain,
        ),
        deviations=partial(deviations_of, domains, read, ratio.centre, finish),
        weight=totals.weight,
        simple_variance=_simple_variance(totals, squares, is_total=is_total),
        is_total=is_total,
    )


def _refined_ratio(
    domains: Domains, read: RowReader, totals: DomainTotals
) -> tuple[_Ratio, Floats]:
    """θ and Σw(y − θx)². The residuals' total would be 0 but for rounding in θ, so it finds it."""
    divisor = totals.divisor()
    centre = totals.numerator / divisor
    centred = totals_of(domains, read, centre)
    rounding_rivals_spread = centred.numerator**2 > 1e-12 * np.abs(centred.squares * totals.weight)
    if rounding_rivals_spread.any():  # as for a constant
        centre = centre + centred.numerator / divisor
        centred = totals_of(domains, read, centre)
    return _Ratio(centre, rounding_error=centred.numerator / divisor), centred.squares


def _simple_variance(totals: DomainTotals, squares: Floats, *, is_total: bool) -> Floats:
    """A mean's s²/n = Σwe²/Σw/(n − 1), times (Σw)² for a total or (Σw/Σwx)² for a ratio."""
    with np.errstate(all="ignore"):
        scale = totals.weight if is_total else totals.weight / totals.denominator
        return squares / totals.weight / (totals.n - 1) * scale**2


def _residual_scores(read: RowReader, ratio: _Ratio, columns: Columns) -> Sparse:
    """(rows, domains), with each used row's y − θx in the column of its domain."""
    rows = read(columns)
    y, x = rows.numerator, rows.denominator
    entries = residuals(rows.codes, y, x, ratio.centre, ratio.rounding_error)
    return from_parts(entries, len(ratio.centre))


def total_deviations(numerator_changes: Floats, denominator_changes: Floats) -> Floats:
    return numerator_changes


def _ratio_deviations(
    ratio: _Ratio, totals: DomainTotals, residual_changes: Floats, denominator_changes: Floats
) -> Floats:
    """θ_r − θ = Σ(w_r − w)(y − θx) / Σw_r·x."""
    residual_changes -= ratio.rounding_error[:, None] * denominator_changes
    return divide_by_replicate_totals(
        residual_changes, denominator_changes, total=totals.denominator, magnitude=totals.magnitude
    )


def _diagonal(values: Floats) -> Sparse:
    count = len(values)
    return sparse.csr_array((values, np.arange(count), np.arange(count + 1)), shape=(count, count))
