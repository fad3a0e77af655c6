"""A poverty line that is a fraction of the whole population's median, and how it moves."""

import numpy as np

from pandas_survey.design.description import FILTERED_OUT, Design
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import SurveyError, shown, warn
from pandas_survey.estimation.order import SortedVariable
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, has_column
from pandas_survey.kernels.types import Floats

_LARGE_TIE = 0.05  # of the population


class MedianLine:
    """z = fraction · m. Its influence value is fraction · (F(m) − 1[y ≤ m]) / (f(m) Σw).

    F is the distribution function, and f a Gaussian kernel estimate of its density.
    """

    def __init__(self, columns: Columns, design: Design, name: Name, fraction: float) -> None:
        self._fraction = fraction
        self._incomes = columns.numbers(name)
        self._has_income = ~np.isnan(self._incomes)
        self._sorted = SortedVariable(self._incomes, np.zeros(len(columns), np.int32), 1)
        self._weights = current_weights(columns, design)
        low, median, high = self._quantiles(self._weights, [0.25, 0.5, 0.75])
        if not median > 0:
            raise SurveyError(
                f"The median of {shown(name)} is {median:g}, and of_median= needs one above 0. "
                "Give a fixed line=, or set the incomes of rows that are out of scope to NaN."
            )
        self.value = fraction * median
        incomes, weights = self._incomes[self._has_income], self._weights[self._has_income]
        shares = weights / weights.sum()
        effective_size = 1 / (shares @ shares)
        self._bandwidth = _spread(incomes, shares, high - low) * 0.9 * effective_size**-0.2
        density = shares @ self.kernel(incomes - median)
        share_below = shares @ (incomes <= median)
        # (rows,) NaN where the income is missing
        self.influence = np.where(
            self._has_income,
            fraction * (share_below - (self._incomes <= median)) / (density * weights.sum()),
            np.nan,
        )
        is_tied = (incomes == median) & (weights != 0)
        tied_share = shares @ is_tied
        if is_tied.sum() > 2 and tied_share > max(_LARGE_TIE, 2 * effective_size**-0.5):
            warn(
                f"{tied_share:.0%} of the population have exactly the median of {shown(name)}, as "
                "when incomes are in bands. The line then moves in jumps, and the standard error "
                "is unreliable. Use exact incomes, or a fixed line=."
            )

    def kernel(self, distances: Floats) -> Floats:
        """The Gaussian kernel, whose weighted mean over some rows is their density."""
        scaled = np.minimum(np.abs(distances) / self._bandwidth, 30)
        return np.exp(-(scaled**2) / 2) / (self._bandwidth * np.sqrt(2 * np.pi))

    def under(self, weights: Floats) -> float:
        """The line under other weights, or NaN if their median is not above 0."""
        median = self._quantiles(weights, [0.5])[0]
        return float(self._fraction * median) if median > 0 else np.nan

    def linear_change(self, weights: Floats) -> float:
        """The line's change under other weights, to first order in the share below the median."""
        new, old = weights[self._has_income], self._weights[self._has_income]
        return float((new - old) @ self.influence[self._has_income] * old.sum() / new.sum())

    def _quantiles(self, weights: Floats, levels: list[float]) -> Floats:
        return self._sorted.quantiles((weights,), np.array([levels]))[0, 0]


def _spread(incomes: Floats, shares: Floats, interquartile_range: float) -> float:
    """The scale in Silverman's rule, which the quartiles keep from following a few large incomes.

    If all incomes are equal, nothing can move the median, and any scale will do.
    """
    deviation = np.sqrt(np.abs(shares) @ (incomes - shares @ incomes) ** 2)
    return float(min((s for s in (deviation, interquartile_range / 1.34) if s > 0), default=1))


def warn_if_filtered(columns: Columns, design: Design) -> None:
    """Say so if rows with a weight have gone, since the median is then another population's."""
    lacks_rows = len(columns) < design.rows and not _holds_all_weight(columns, design)
    if lacks_rows or any(wave.get(FILTERED_OUT) for wave in design.waves):
        when = (
            f"The frame was filtered to {len(columns):,} of its {design.rows:,} rows"
            if lacks_rows
            else "An earlier wave was filtered before follow()"
        )
        warn(
            f"{when}, so of_median= takes the median of the rows that are left, not of the whole "
            "population. To measure a group against the whole population's line, keep all rows "
            "and select the group with where=."
        )


def warn_if_pooled(columns: Columns, design: Design, names: list[Name]) -> None:
    """Say so if one median is taken over stacked waves, as the user may expect one for each."""
    by = design.stacked_by
    if by is None or not has_column(columns.frame, by):
        return
    waves = columns.key([by]).codes
    for name in names:
        if len(np.unique(waves[~np.isnan(columns.numbers(name))])) > 1:
            warn(
                f"of_median= takes one median of {shown(name)} over all of {shown(by)} together. "
                "For a line in each, give each a column that is missing in the others."
            )


def _holds_all_weight(columns: Columns, design: Design) -> bool:
    if design.replicates and design.replicates.seal:
        recorded = design.replicates.seal.weight_moments[0]
    elif not design.steps:
        recorded = design.weight_total
    else:
        return False
    return bool(np.isclose(current_weights(columns, design).sum(), recorded, rtol=1e-10, atol=0))
