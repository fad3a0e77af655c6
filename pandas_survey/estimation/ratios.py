"""Means, totals and ratios by domain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from pandas_survey.design.linearised import Linearised, TotallingScores
from pandas_survey.design.replicate_totals import ONES
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.reductions import (
    DomainTotals,
    RatioRows,
    RowReader,
    divide_by_replicate_totals,
    totals_of_each,
)
from pandas_survey.estimation.shared_pass import SharedPass
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.kernels.sparse import from_parts, from_slots, sum_rows
from pandas_survey.kernels.totals import residual_totals, residuals
from pandas_survey.kernels.types import Floats, Ints, Sparse

_TRUSTED = 1e-4  # squares about θ that are a smaller part of those about 0 are added up anew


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
    squares: Floats  # (domains,) Σw(y − θx)²


def ratio_statistic(
    domains: Domains, variable: Any, measure: Measure, *, is_total: bool = False
) -> Statistic:
    """θ = Σwy/Σwx, whose linearised variable is (y − θx)/Σwx; or the total Σwy, whose is y."""
    return ratio_statistics(domains, [(variable, measure)], is_total=is_total)[0]


def ratio_statistics(
    domains: Domains, measures: Sequence[tuple[Any, Measure]], *, is_total: bool = False
) -> list[Statistic]:
    """`ratio_statistic` of each variable and its measure, with the passes over the rows shared."""
    readers = [partial(measure.rows, domains) for _, measure in measures]
    totals = totals_of_each(domains, readers, [np.zeros(len(domains))] * len(readers))
    ratios = _refined_ratios(domains, readers, totals)
    are_stored = all(isinstance(measure, ColumnMeasure) for _, measure in measures)
    shared = SharedPass(domains, are_stored=are_stored)
    each = zip(measures, readers, totals, ratios, strict=True)
    statistics = []
    for (name, measure), read, its_totals, ratio in each:
        labels = domains.labels_for(name)
        statistic = _statistic(labels, read, its_totals, ratio, shared, is_total=is_total)
        if isinstance(measure, ColumnMeasure) and measure.denominator is not None:
            scores = partial(_denominators, read, len(domains))
            statistic = replace(statistic, denominators=replace(statistic.linear, scores=scores))
        statistics.append(statistic)
    return statistics


def _denominators(read: RowReader, count: int, columns: Columns) -> Sparse:
    """(rows, domains), with each used row's x in the column of its domain."""
    rows = read(columns)
    codes = np.where(np.isnan(rows.numerator + rows.denominator), -1, rows.codes)
    return from_slots(codes[None], rows.denominator.astype(float)[None], count)


def _statistic(
    labels: pd.DataFrame,
    read: RowReader,
    totals: DomainTotals,
    ratio: _Ratio,
    shared: SharedPass,
    *,
    is_total: bool,
) -> Statistic:
    count = len(labels)
    finish: Callable[[Floats, Floats], Floats]
    if is_total:
        estimate = np.where(totals.n > 0, totals.numerator, np.nan)
        ratio = _Ratio(np.zeros(count), np.zeros(count), ratio.squares)  # the residual is y itself
        slopes = np.ones(count)
        finish = total_deviations
    else:
        divisor = totals.divisor()
        estimate = np.where(np.isinf(divisor), np.nan, ratio.centre + ratio.rounding_error)
        slopes = 1 / divisor
        finish = partial(_ratio_deviations, ratio, totals)
    each_domain = np.arange(count)
    return Statistic(
        labels=labels,
        domain=each_domain,
        estimate=estimate,
        n=totals.n,
        linear=Linearised(
            scores=_ResidualScores(read, ratio),
            combine=_diagonal(slopes),
            owner=each_domain,
            rows_of=each_domain,
        ),
        deviations=shared.join(read, ratio.centre, finish),
        weight=totals.weight,
        simple_variance=_simple_variance(totals, ratio.squares, is_total=is_total),
        is_total=is_total,
    )


def _refined_ratios(
    domains: Domains, readers: Sequence[RowReader], totals: list[DomainTotals]
) -> list[_Ratio]:
    """Each θ. The residuals' total would be 0 but for rounding in θ, so a further pass finds it.

    Values that are not large against their spread need no such pass.
    """
    ratios = [_from_raw_totals(each) for each in totals]
    pending = [at for at, each in enumerate(totals) if _loses_digits(each, ratios[at])]
    for _ in range(2):
        if not pending:
            break
        centres = [ratios[at].centre + ratios[at].rounding_error for at in pending]
        all_centred = totals_of_each(domains, [readers[at] for at in pending], centres)
        refined, pending = pending, []
        for at, centre, centred in zip(refined, centres, all_centred, strict=True):
            ratios[at] = _Ratio(centre, centred.numerator / totals[at].divisor(), centred.squares)
            if (centred.numerator**2 > 1e-12 * np.abs(centred.squares * centred.weight)).any():
                pending.append(at)  # rounding rivals the spread, as for a constant
    return ratios


def _from_raw_totals(totals: DomainTotals) -> _Ratio:
    centre = totals.numerator / totals.divisor()
    with np.errstate(all="ignore"):
        shift = centre * (centre * totals.denominator_squares - 2 * totals.products)
        return _Ratio(centre, np.zeros(len(centre)), totals.squares + shift)


def _loses_digits(totals: DomainTotals, ratio: _Ratio) -> bool:
    keeps_digits = ratio.squares >= _TRUSTED * np.abs(totals.squares)
    return not (keeps_digits & np.isfinite(ratio.squares)).all()


def _simple_variance(totals: DomainTotals, squares: Floats, *, is_total: bool) -> Floats:
    """A mean's s²/n = Σwe²/Σw/(n − 1), times (Σw)² for a total or (Σw/Σwx)² for a ratio."""
    with np.errstate(all="ignore"):
        scale = totals.weight if is_total else totals.weight / totals.denominator
        return squares / totals.weight / (totals.n - 1) * scale**2


@dataclass(frozen=True)
class _ResidualScores(TotallingScores):
    """(rows, domains), with each used row's y − θx in the column of its domain."""

    read: RowReader
    ratio: _Ratio

    def __call__(self, columns: Columns) -> Sparse:
        return from_parts(residuals(*self._kernel_input(columns)), len(self.ratio.centre))

    def totals(self, columns: Columns, units: Ints, weights: Floats, count: int) -> Sparse:
        width, units = len(self.ratio.centre), units.astype(np.int32, copy=False)
        if count * width > 2 * len(columns):  # a dense table would be mostly empty
            return sum_rows(self(columns), units, weights, count)
        # numpy asks for huge pages, which numba does not.
        starts, table = np.zeros(count + 1, np.int64), np.empty(count * width)
        domains = np.empty(len(table), np.int32)
        kept = residual_totals(*self._kernel_input(columns), units, weights, starts, domains, table)
        return from_parts((starts, domains[:kept], table[:kept]), width)

    def _kernel_input(self, columns: Columns) -> tuple[Ints, Floats, Floats, Floats, Floats]:
        rows, ratio = self.read(columns), self.ratio
        return rows.codes, rows.numerator, rows.denominator, ratio.centre, ratio.rounding_error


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
