"""Finds each group's c by Newton's method, with one pass over the rows for each step.

The excess Σ f·clip(c·m/f) − Σ m is piecewise linear in c. So a step is exact once the right rows
lie at the limits.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pandas_survey.design.description import Design
from pandas_survey.design.weights import refuse_missing_replicates
from pandas_survey.errors import SurveyError, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.source import Source
from pandas_survey.kernels.threads import in_threads
from pandas_survey.kernels.trimming import trim_weights, trimmed_totals
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.weighting.passes import each_weight, nth_weight, weight_title

_MOST_PASSES = 100
_ROUNDING = 1e-12  # an excess this small against the group's total is none


@dataclass(frozen=True, eq=False)
class TrimmingPasses:
    """A rule is (weights, groups, 3): c, the lower limit and the upper one."""

    design: Design
    groups: Callable[[Columns], Ints]  # each weighted row's group, and −1 for the other rows
    limits: tuple[float, float]
    repeat_factors: Callable[[Columns], Floats] | None  # (replicates, rows); None if they are w_r/w

    def rule(self, source: Source, labels: pd.DataFrame) -> Floats:
        shape = len(self.design.weight_columns), len(labels)
        rule = np.tile([1.0, *self.limits], (*shape, 1))
        if self.design.replicates:  # passes over one weight are cheap, and lead near the others' c
            rule[:] = replace(self, design=replace(self.design, replicates=None)).rule(
                source, labels
            )
        low, high, is_open = np.zeros(shape), np.full(shape, np.inf), np.ones(shape, dtype=bool)
        for done in range(_MOST_PASSES):
            totals = source.add(self._totals, rule, np.asarray(is_open.any(axis=1)))
            at_limits, inside, total, count = totals.transpose(2, 0, 1)
            if not done and self._makes_room(source, labels, rule, total, count):
                continue
            stretch = rule[..., 0]
            excess = at_limits + stretch * inside - total
            is_open = np.abs(excess) > _ROUNDING * np.abs(total)
            if not is_open.any():
                return rule
            is_short = excess * total < 0
            low, high = np.where(is_short, stretch, low), np.where(is_short, high, stretch)
            with np.errstate(all="ignore"):
                newton = (total - at_limits) / inside
            halfway = np.where(np.isinf(high), 2 * low, (low + high) / 2)
            step = np.where((low < newton) & (newton < high), newton, halfway)
            rule[..., 0] = np.where(is_open, step, stretch)
        raise SurveyError(
            f"trim() found no weights that keep the totals in {_MOST_PASSES} passes, as when "
            "replicate weights are negative. Widen the limits."
        )

    def new_weights(self, rule: Floats, columns: Columns) -> Floats:
        wants_replicates = len(columns.weights_wanted(len(rule))) > 1
        repeats = self._repeats(columns) if wants_replicates else None
        fill = partial(self._fill, columns, rule, self._groups(columns), repeats)
        return each_weight(columns, self.design, fill)

    def _makes_room(
        self, source: Source, labels: pd.DataFrame, rule: Floats, total: Floats, count: Floats
    ) -> bool:
        """Move a replicate's limit to its mean weight if that lies outside, and say if one did."""
        if self.design.replicates:
            refuse_missing_replicates(source, self.design, total[1:].T)
        with np.errstate(all="ignore"):
            mean = total / count
        lower, upper = self.limits
        is_outside = (mean < lower * (1 - 1e-9)) | (mean > upper * (1 + 1e-9))
        if is_outside.any():
            number, group = np.argwhere(is_outside)[0].tolist()
            where = f"{groups_named(labels, [group])} of " if labels.shape[1] else ""
            problem = (
                f"In {where}{weight_title(self.design, number)} the mean weight is "
                f"{mean[number, group]:.6g}, outside the limits"
            )
            if not number or not (np.isfinite(mean) & (mean > 0))[is_outside].all():
                raise SurveyError(
                    f"{problem}, so trimming cannot keep the total. Widen the limits."
                )
            warn(f"{problem}. To keep the total, its rows all get that weight. Widen the limits.")
        rule[..., 1], rule[..., 2] = np.fmin(lower, mean), np.fmax(upper, mean)
        return bool(((mean < lower) | (mean > upper)).any())

    def _groups(self, columns: Columns) -> Ints:
        return columns.once(self.groups, partial(self.groups, columns))

    def _repeats(self, columns: Columns) -> Floats | None:
        if self.repeat_factors is None or not self.design.replicates:
            return None
        return self.repeat_factors(columns)

    def _fill(
        self,
        columns: Columns,
        rule: Floats,
        groups: Ints,
        repeats: Floats | None,
        number: int,
        out: Floats,
    ) -> bool:
        old, weights = (nth_weight(columns, self.design, which) for which in (number, 0))
        trim_weights(old, weights, _of_weight(repeats, number), groups, rule[number], out)
        return bool(np.isfinite(out.sum()))

    def _totals(self, columns: Columns, rule: Floats, is_open: Mask) -> Floats:
        """As `trimmed_totals`, (weights, groups, 4), and 0 for weights that are done."""
        groups, repeats = self._groups(columns), self._repeats(columns)
        weights, totals = nth_weight(columns, self.design, 0), np.zeros((*rule.shape[:2], 4))

        def add(number: int) -> None:
            old, own = nth_weight(columns, self.design, number), _of_weight(repeats, number)
            trimmed_totals(old, weights, own, groups, rule[number], totals[number])

        in_threads(add, np.flatnonzero(is_open).tolist(), work=len(columns) * int(is_open.sum()))
        return totals


def _of_weight(repeats: Floats | None, number: int) -> Floats:
    return repeats[number - 1] if repeats is not None and number else np.zeros(0)
