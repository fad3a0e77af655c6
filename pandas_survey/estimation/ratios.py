"""Means, totals and ratios by domain."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.linearised import Linearised
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.reductions import deviations_of, totals_of
from pandas_survey.estimation.statistic import ROUNDING, Statistic, diagonal
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.sparse import from_parts
from pandas_survey.kernels.totals import residuals
from pandas_survey.kernels.types import Floats, Ints, Sparse

Measure = Callable[[Columns], tuple[Floats, Floats]]  # numerator and denominator, or ONES


def labelled(domains: Domains, variable: Any, repeats: int = 1) -> pd.DataFrame:
    """Each domain's labels `repeats` times, and the variable's name."""
    labels = domains.labels
    if repeats > 1:
        labels = labels.iloc[np.repeat(np.arange(len(labels)), repeats)].reset_index(drop=True)
    return labels.assign(variable=pd.Series([variable]).repeat(len(labels)).array)


def ratio_statistic(
    domains: Domains, variable: Any, measure: Measure, *, is_total: bool = False
) -> Statistic:
    """Σwy/Σwx with the linearised variable (y − θx)/Σwx, or the total Σwy.

    A first pass finds θ, and all later sums are of the residual y − θx.
    """
    count = len(domains)

    def read(columns: Columns) -> tuple[Ints, Floats, Floats]:
        return domains.codes(columns), *measure(columns)

    def sums(centre: Floats) -> Floats:
        return domains.source.add(lambda c: totals_of(*read(c), centre, domains.weights(c)))

    above, below, weight, n, _, size = sums(np.zeros(count))
    nonzero = np.abs(below) > ROUNDING * size
    divisor = np.where(nonzero, below, np.inf)
    centre, rest = above / divisor, np.zeros(count)
    for _pass in range(2):  # again only if rounding in θ rivals the spread, as for a constant
        centre = centre + rest
        left, _, _, _, squares, _ = sums(centre)
        rest = left / divisor
        if not (left**2 > 1e-12 * np.abs(squares * weight)).any():
            break
    with np.errstate(all="ignore"):
        simple_variance = squares / weight / (n - 1) * (weight if is_total else weight / below) ** 2
    estimate = np.where(nonzero, centre + rest, np.nan)
    if is_total:
        estimate, (centre, rest) = np.where(n > 0, above, np.nan), np.zeros((2, count))

    def scores(columns: Columns) -> Sparse:
        return from_parts(residuals(*read(columns), centre, rest), count)

    def deviations(moved: Floats, denominators: Floats) -> Floats:
        if is_total:
            return moved
        moved -= rest[:, None] * denominators
        return over_replicate_totals(moved, denominators, below, size)

    everyone = np.arange(count)
    combine = diagonal(np.ones(count) if is_total else 1 / divisor)
    return Statistic(
        labelled(domains, variable),
        everyone,
        estimate,
        n,
        weight,
        simple_variance,
        Linearised(scores, combine, everyone, everyone),
        lambda: deviations_of(domains, centre, read, deviations),
        is_total,
    )


def over_replicate_totals(moved: Floats, changes: Floats, total: Floats, size: Floats) -> Floats:
    """`moved` over each replicate's denominator, total + change; NaN where that is 0. In place."""
    changes += total[..., None]
    limit = ROUNDING * size[..., None]
    changes[(changes <= limit) & (changes >= -limit)] = np.nan
    moved /= changes
    return moved
