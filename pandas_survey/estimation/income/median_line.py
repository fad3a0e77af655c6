"""A poverty line that is a fraction of the whole population's median, and how it moves."""

from collections.abc import Sequence
from functools import partial
from operator import methodcaller

import numpy as np

from pandas_survey.design.description import FILTERED_OUT, Design
from pandas_survey.design.replicate_totals import in_batches, total_changes
from pandas_survey.design.weights import current_total, weights_of
from pandas_survey.errors import SurveyError, shown, warn
from pandas_survey.estimation.order import SortedVariable
from pandas_survey.estimation.spread_order import SpreadOrder, UsedRows, Variable, one_domain
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, has_column
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats, Ints, Numbers

_LARGE_TIE = 0.05  # of the population


class MedianLine:
    """z = fraction · m. Its influence value is fraction · (F(m) − 1[y ≤ m]) / (f(m) Σw).

    F is the distribution function, and f a Gaussian kernel estimate of its density.
    """

    def __init__(self, source: Source, design: Design, name: Name, fraction: float) -> None:
        self._name, self._fraction, self._weight_name = name, fraction, design.weight
        self._variable = Variable(methodcaller("numbers", name), one_domain, 1)
        low, median, high = self._quantiles(source, [design.weight], [0.25, 0.5, 0.75])[0]
        if not median > 0:
            raise SurveyError(
                f"The median of {shown(name)} is {median:g}, and of_median= needs one above 0. "
                "Give a fixed line=, or set the incomes of rows that are out of scope to NaN."
            )
        self._median, self.value = median, fraction * median
        totals = partial(self._variable.totals, source, [design.weight])
        self._weight, *sums, tied_rows = totals(self._sums).ravel()
        mean, self._share_below, tied_share, squares = np.array(sums) / self._weight
        effective_size = self._weight / squares
        deviation = np.sqrt(totals(partial(_squares_about, mean)).item() / abs(self._weight))
        self._bandwidth = _spread(deviation, high - low) * 0.9 * effective_size**-0.2
        self._density = totals(self._near_median).item() / self._weight
        if tied_rows > 2 and tied_share > max(_LARGE_TIE, 2 * effective_size**-0.5):
            warn(
                f"{tied_share:.0%} of the population have exactly the median of {shown(name)}, as "
                "when incomes are in bands. The line then moves in jumps, and the standard error "
                "is unreliable. Use exact incomes, or a fixed line=."
            )

    def kernel(self, distances: Floats) -> Floats:
        """The Gaussian kernel, whose weighted mean over some rows is their density."""
        scaled = np.minimum(np.abs(distances) / self._bandwidth, 30)
        return np.exp(-(scaled**2) / 2) / (self._bandwidth * np.sqrt(2 * np.pi))

    def influence(self, columns: Columns) -> Floats:
        """(rows,) NaN where the income is missing."""
        incomes = columns.numbers(self._name)
        return np.where(np.isnan(incomes), np.nan, self._slopes(incomes))

    def under(self, source: Source, weights: Sequence[Name]) -> Floats:
        """The line under each of some other weights, or NaN where their median is not above 0."""
        medians = self._quantiles(source, weights, [0.5])[:, 0]
        return np.where(medians > 0, self._fraction * medians, np.nan)

    def linear_changes(self, source: Source, weights: Sequence[Name]) -> Floats:
        """The line's change under each weight, to first order in the share below the median."""
        change, change_in_size = source.add(self._influence_changes, weights)[:, 0]
        # Under the full-sample weight, the influence values add up to 0.
        return change * self._weight / (self._weight + change_in_size)

    def _slopes(self, incomes: Floats) -> Floats:
        gaps = self._share_below - (incomes <= self._median)
        return self._fraction * gaps / (self._density * self._weight)

    def _sums(self, rows: UsedRows, weights: Floats, number: int) -> list[Floats]:
        tied, below = (
            weights * (rows.values == self._median),
            weights * (rows.values <= self._median),
        )
        return [weights, weights * rows.values, below, tied, weights**2, tied != 0]

    def _near_median(self, rows: UsedRows, weights: Floats, number: int) -> list[Floats]:
        return [weights * self.kernel(rows.values - self._median)]

    def _influence_changes(self, columns: Columns, names: Sequence[Name]) -> Floats:
        weights, influence = weights_of(columns, self._weight_name), self.influence(columns)
        return total_changes(columns, names, weights, one_domain(columns), np.zeros(1), influence)

    def _quantiles(self, source: Source, weights: Sequence[Name], levels: list[float]) -> Floats:
        """(weights, levels)."""
        wanted = np.array([levels])
        if not isinstance(source, Columns):
            return SpreadOrder(source, self._variable, weights).quantiles(wanted)[:, 0]
        sort = partial(SortedVariable, source.numbers(self._name), one_domain(source), 1)
        order = source.once(self, sort)
        if list(weights) == [self._weight_name]:
            return order.quantiles((weights_of(source, self._weight_name),), wanted)[:, 0]
        quantiles = np.empty((len(weights), len(levels)))
        in_batches(source, weights, partial(_fill_quantiles, order, wanted, quantiles))
        return quantiles


def _fill_quantiles(
    order: SortedVariable, levels: Floats, out: Floats, at: list[int], weights: tuple[Numbers, ...]
) -> None:
    out[at] = order.quantiles(weights, levels)[:, 0]


def _squares_about(mean: float, rows: UsedRows, weights: Floats, number: int) -> list[Floats]:
    return [np.abs(weights) * (rows.values - mean) ** 2]


def _spread(deviation: float, interquartile_range: float) -> float:
    """The scale in Silverman's rule, which the quartiles keep from following a few large incomes.

    If all incomes are equal, nothing can move the median, and any scale will do.
    """
    return float(min((s for s in (deviation, interquartile_range / 1.34) if s > 0), default=1))


def warn_if_filtered(source: Source, design: Design) -> None:
    """Say so if rows with a weight have gone, since the median is then another population's."""
    lacks_rows = len(source) < design.rows and not _holds_all_weight(source, design)
    if lacks_rows or any(wave.get(FILTERED_OUT) for wave in design.waves):
        when = (
            f"The frame was filtered to {len(source):,} of its {design.rows:,} rows"
            if lacks_rows
            else "An earlier wave was filtered before follow()"
        )
        warn(
            f"{when}, so of_median= takes the median of the rows that are left, not of the whole "
            "population. To measure a group against the whole population's line, keep all rows "
            "and select the group with where=."
        )


def warn_if_pooled(source: Source, design: Design, names: list[Name]) -> None:
    """Say so if one median is taken over stacked waves, as the user may expect one for each."""
    by = design.stacked_by
    if by is None or not has_column(source.frame, by):
        return
    source.labels([by])  # so that all parts code the waves alike
    for name in names:
        if np.count_nonzero(source.add(_rows_by_wave, by, name)) > 1:
            warn(
                f"of_median= takes one median of {shown(name)} over all of {shown(by)} together. "
                "For a line in each, give each a column that is missing in the others."
            )


def _rows_by_wave(columns: Columns, by: Name, name: Name) -> Ints:
    waves = columns.key([by])
    return np.bincount(waves.codes[~np.isnan(columns.numbers(name))] + 1, minlength=len(waves) + 1)


def _holds_all_weight(source: Source, design: Design) -> bool:
    if design.replicates and design.replicates.seal:
        recorded = design.replicates.seal.weight_moments[0]
    elif not design.steps:
        recorded = design.weight_total
    else:
        return False
    return bool(np.isclose(source.add(current_total, design), recorded, rtol=1e-10, atol=0))
