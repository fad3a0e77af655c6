"""Foster, Greer and Thorbecke's indices: the mean of (1 − y/z)^α for y below the line z, else 0."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from pandas_survey.design.linearised import Linearised, Scores
from pandas_survey.design.replicate_totals import ONES
from pandas_survey.errors import SurveyError, check_positive, is_real, shown
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.income.median_line import MedianLine, warn_if_filtered, warn_if_pooled
from pandas_survey.estimation.limits import as_shares
from pandas_survey.estimation.ratios import ratio_statistic
from pandas_survey.estimation.reductions import (
    RatioRows,
    deviations_of,
    divide_by_replicate_totals,
    totals_of,
)
from pandas_survey.estimation.request import Request, variables_of
from pandas_survey.estimation.spread_order import UsedRows, Variable
from pandas_survey.estimation.statistic import Statistic, stacked
from pandas_survey.estimation.tabulator import Tabulator
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, Names
from pandas_survey.frame.source import Source
from pandas_survey.frame.values import as_float, thresholds_for
from pandas_survey.kernels.sparse import from_dense
from pandas_survey.kernels.types import Floats, Sparse
from pandas_survey.variance.intervals import t_multiplier

_OfIncomes = Callable[[Floats, int], Floats]  # each income's term, under a numbered weight
_ON_THE_LINE = 1e-14  # 0.55 × 100 is a little over 55, and must not make an income of 55 poor
_LARGEST_FRACTION = 10  # of the median; a larger one is a percentage


def poverty(
    source: Source,
    names: Names,
    request: Request,
    *,
    line: float | None,
    of_median: float | None,
    alpha: float,
) -> pd.DataFrame:
    """The index of each column, at a fixed line or at a fraction of the column's own median."""
    _check_options(line, of_median, alpha)
    tabulator = Tabulator.of_each(source, request, names)
    variables = variables_of(names, source.frame)
    if line is not None:
        gaps = [
            _Gaps(name, thresholds_for(as_float(line), source.frame, name).item(), float(alpha))
            for name in variables
        ]
        compute = partial(_at_fixed_line, gaps)
    else:
        assert of_median is not None
        design = tabulator.domains.design
        warn_if_filtered(source, design)
        warn_if_pooled(source, design, variables)
        lines = {name: MedianLine(source, design, name, as_float(of_median)) for name in variables}
        compute = partial(_at_median_lines, lines, float(alpha))
    table = tabulator.tabulate(compute, ci="logit" if alpha == 0 else None)
    if alpha == 0 and of_median is not None:
        _widen_at_the_ends(table, request.conf_level)
    return as_shares(table)


def _widen_at_the_ends(table: pd.DataFrame, conf_level: float) -> None:
    """A rate of 0 or 1 still has the line's error, which an interval from n alone leaves out."""
    reach = np.minimum(table["se"] * t_multiplier(conf_level, table["dof"].to_numpy()), 1)
    table["ci_high"] = table["ci_high"].mask(
        (table["estimate"] == 0) & (reach > table["ci_high"]), reach
    )
    is_short = (table["estimate"] == 1) & (1 - reach < table["ci_low"])
    table["ci_low"] = table["ci_low"].mask(is_short, 1 - reach)


def _check_options(line: float | None, of_median: float | None, alpha: float) -> None:
    if (line is None) == (of_median is None):
        raise SurveyError(
            "Give one poverty line: either an income, as in line=12000, or a fraction of the "
            "median, as in of_median=0.6."
        )
    if not is_real(alpha) or not (alpha == 0 or 1 <= alpha < np.inf):
        raise SurveyError(
            f"alpha={shown(alpha)} must be 0 for the poverty rate, 1 for the poverty gap, or a "
            "larger power of the gap. The interval's level is conf_level=."
        )
    if isinstance(line, str | pd.Series):
        raise SurveyError(
            "line= must be one number. For a line that differs between rows, divide the income "
            "by it, and pass that column with line=1."
        )
    if of_median is None:
        check_positive("line", line)
        return
    check_positive("of_median", of_median)
    if of_median >= _LARGEST_FRACTION:
        raise SurveyError(
            f"of_median={of_median:g} must be a fraction. For {of_median:g}% of the median, write "
            f"of_median={of_median / 100:g}."
        )


@dataclass(frozen=True)
class _Gaps:
    """Each row's term in the index."""

    name: Name
    line: float
    alpha: float

    def of(self, incomes: Floats) -> Floats:
        """NaN where the income or the line is."""
        gaps = np.maximum(1 - incomes / self.line, 0)
        terms = np.where(gaps > _ON_THE_LINE, gaps**self.alpha, 0)
        return np.where(np.isnan(gaps), np.nan, terms)

    def rows(self, domains: Domains, columns: Columns) -> RatioRows:
        return RatioRows(domains.codes(columns), self.of(columns.numbers(self.name)), ONES)


def _at_fixed_line(gaps: list[_Gaps], domains: Domains) -> Statistic:
    return stacked([ratio_statistic(domains, measure.name, measure) for measure in gaps])


def _at_median_lines(lines: dict[Name, MedianLine], alpha: float, domains: Domains) -> Statistic:
    return stacked(
        [
            _RelativePoverty(domains, line, _Gaps(name, line.value, alpha)).statistic()
            for name, line in lines.items()
        ]
    )


class _RelativePoverty:
    """The index moves as it would at a fixed line, plus ∂θ/∂z times the line's own movement."""

    def __init__(self, domains: Domains, line: MedianLine, gaps: _Gaps) -> None:
        self._domains, self._line, self._gaps = domains, line, gaps
        self._sizes = totals_of(domains, partial(gaps.rows, domains), np.zeros(len(domains)))
        slopes = self._totals(np.inf, [domains.design.weight], self._row_slopes)[0]
        self._slopes = slopes / self._sizes.divisor()

    def statistic(self) -> Statistic:
        fixed = ratio_statistic(self._domains, self._gaps.name, self._gaps)
        # The line's column has no owner: a domain's degrees of freedom come from its own rows.
        linear = Linearised(
            scores=partial(self._scores, fixed.linear.scores),
            combine=sparse.csr_array(
                sparse.vstack([fixed.linear.combine, sparse.csr_array(self._slopes[None])])
            ),
            owner=np.append(fixed.linear.owner, -1),
            rows_of=fixed.linear.rows_of,
        )
        return replace(fixed, linear=linear, deviations=partial(self._deviations, fixed.estimate))

    def _deviations(self, estimate: Floats) -> Floats:
        source, replicates = self._domains.source, self._domains.design.replicates
        assert replicates is not None
        names, read = replicates.columns, partial(self._gaps.rows, self._domains)
        # This pass comes first, because it names any replicate weight that is missing.
        size_changes = deviations_of(self._domains, read, np.zeros(len(estimate)), _in_denominator)
        # The jackknife is not consistent for a median, but is for the share below a fixed income.
        if replicates.method.startswith("jk"):
            lines = np.full(len(names), self._line.value)
            with np.errstate(all="ignore"):
                shifts = np.outer(self._line.linear_changes(source, names), self._slopes)
        else:
            lines, shifts = self._line.under(source, names), np.zeros((1, 1))
        highest = np.fmax.reduce(lines, initial=0)
        totals = self._totals(highest, names, partial(self._gaps_at, lines))
        totals[np.isnan(lines)] = np.nan
        means = divide_by_replicate_totals(
            totals.T, size_changes, total=self._sizes.denominator, magnitude=self._sizes.magnitude
        )
        return means + shifts.T - estimate[:, None]

    def _gaps_at(self, lines: Floats, incomes: Floats, number: int) -> Floats:
        return replace(self._gaps, line=lines[number]).of(incomes)

    def _row_slopes(self, incomes: Floats, number: int) -> Floats:
        """The terms whose mean is ∂θ/∂z. For the rate, that is the density at the line."""
        line, alpha = self._gaps.line, self._gaps.alpha
        if alpha == 0:
            return self._line.kernel(incomes - line)
        return alpha * replace(self._gaps, alpha=alpha - 1).of(incomes) * incomes / line**2

    def _scores(self, at_fixed_line: Scores, columns: Columns) -> Sparse:
        influence = self._line.influence(columns)
        has_income = ~np.isnan(influence)
        of_line = from_dense(influence[has_income, None], has_income)
        return sparse.hstack([at_fixed_line(columns), of_line], format="csr")

    def _totals(self, highest: float, weights: list[Name], of_incomes: _OfIncomes) -> Floats:
        """Each domain's total over the incomes below `highest`, (weights, domains)."""
        incomes = partial(_incomes_below, self._gaps.name, highest)
        variable = Variable(incomes, self._domains.codes, len(self._domains))
        return variable.totals(self._domains.source, weights, partial(_terms, of_incomes))[0]


def _incomes_below(name: Name, highest: float, columns: Columns) -> Floats:
    incomes = columns.numbers(name)
    return np.where(incomes < highest, incomes, np.nan)


def _in_denominator(numerator_changes: Floats, denominator_changes: Floats) -> Floats:
    return denominator_changes


def _terms(of_incomes: _OfIncomes, rows: UsedRows, weights: Floats, number: int) -> list[Floats]:
    return [weights * of_incomes(rows.values, number)]
