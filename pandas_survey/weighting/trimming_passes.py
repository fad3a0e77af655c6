"""Trims rows that no one process holds: each pass takes a Newton step for all groups and weights.

With f a row's replicate factor, the excess Σ f·(clip(c·w) − w) is piecewise linear in c. So a step
is exact once the right rows lie at the limits.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.weights import refuse_missing_replicates
from pandas_survey.errors import SurveyError
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.source import Source
from pandas_survey.kernels.codes import rows_by_group
from pandas_survey.kernels.trimming import apply_stretches
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.weighting.passes import each_weight, nth_weight

_MOST_PASSES = 100
_ROUNDING = 1e-12  # an excess this small against the group's total is none


@dataclass(frozen=True, eq=False)
class TrimmingPasses:
    design: Design
    groups: Callable[[Columns], Ints]  # each weighted row's group, and −1 for the other rows
    limits: tuple[float, float]

    def stretches(
        self, source: Source, group_count: int, refusal: Callable[[int, int, float], SurveyError]
    ) -> Floats:
        """c, (weights, groups). `refusal` words a weight and group whose mean is out of limits."""
        stretch = np.ones((len(self.design.weight_columns), group_count))
        if self.design.replicates:  # passes over one weight are cheap, and lead near the others' c
            alone = replace(self, design=replace(self.design, replicates=None))
            stretch *= alone.stretches(source, group_count, refusal)
        low, high = np.zeros(stretch.shape), np.full(stretch.shape, np.inf)
        for _ in range(_MOST_PASSES):
            excess, slope, total, count = source.add(self._totals, stretch)
            if self.design.replicates:
                refuse_missing_replicates(source, self.design, total[1:].T)
            is_open = np.abs(excess) > _ROUNDING * np.abs(total)
            with np.errstate(all="ignore"):
                mean, newton = total / count, stretch - excess / slope
            if not is_open.any():
                return stretch
            is_outside = (mean < self.limits[0] * (1 - _ROUNDING)) | (
                mean > self.limits[1] * (1 + _ROUNDING)
            )
            if (is_open & is_outside).any():
                number, group = np.argwhere(is_open & is_outside)[0].tolist()
                raise refusal(number, group, mean[number, group])
            low, high = np.where(excess < 0, stretch, low), np.where(excess > 0, stretch, high)
            halfway = np.where(np.isinf(high), 2 * low, (low + high) / 2)
            step = np.where((low < newton) & (newton < high), newton, halfway)
            stretch = np.where(is_open, step, stretch)
        raise SurveyError(
            f"trim() found no weights that keep the totals in {_MOST_PASSES} passes, as when "
            "replicate weights are negative. Widen the limits."
        )

    def new_weights(self, stretch: Floats, columns: Columns) -> Floats:
        fill = partial(self._fill, columns, stretch, self.groups(columns))
        return each_weight(columns, self.design, fill)

    def _fill(
        self, columns: Columns, stretch: Floats, groups: Ints, number: int, out: Floats
    ) -> bool:
        out[:] = nth_weight(columns, self.design, number)
        weights = nth_weight(columns, self.design, 0)
        apply_stretches(weights, groups, stretch[number], self.limits, out)
        return bool(np.isfinite(out.sum()))

    def _totals(self, columns: Columns, stretch: Floats) -> Floats:
        """The excess, its slope in c, Σ f·w and Σ f: (4, weights, groups)."""
        groups = self.groups(columns)
        rows, starts = rows_by_group(groups, stretch.shape[1])
        weights, sizes = nth_weight(columns, self.design, 0)[rows], np.diff(starts)
        totals, firsts = np.zeros((4, *stretch.shape)), starts[:-1][sizes > 0]
        for number, by_group in enumerate(stretch):
            old = nth_weight(columns, self.design, number)[rows].astype(float, copy=False)
            factors, stretched = old / weights, np.repeat(by_group, sizes) * weights
            clipped = np.clip(stretched, *self.limits)
            terms = factors * (clipped - weights), old * (clipped == stretched), old, factors
            totals[:, number, sizes > 0] = [np.add.reduceat(term, firsts) for term in terms]
        return totals
