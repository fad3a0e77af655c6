"""Moves area estimates so that they add up to a published total."""

from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_option, shown, warn
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.numbers import is_number, to_numbers
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.estimates import AreaEstimates
from pandas_survey.small_area.options import BenchmarkMethod, Transform

_LARGE_FACTOR = 1.25
_ABSURD_FACTOR = 2


def benchmarked(
    table: pd.DataFrame,
    total: float,
    *,
    sizes: Any,
    method: BenchmarkMethod,
    transform: Transform | None,
    conf_level: float,
) -> pd.DataFrame:
    """A fit's table of estimates, adjusted so that Σ size · estimate is `total`."""
    check_option("method", method, ("ratio", "difference"))
    if isinstance(total, bool) or not is_number(total) or not np.isfinite(float(total)):
        raise SurveyError(f"total={shown(total)} must be a finite number.")
    before = AreaEstimates(*table[["estimate", "mse", "ci_low", "ci_high"]].to_numpy().T)
    sizes = _area_sizes(sizes, table.index)
    adjustment = _adjustment(before.estimate, sizes, total, method)
    doubts = _doubts_about_total(before, sizes, float(total), method)
    after = _shifted(before, adjustment, conf_level)

    lowest, highest = _possible_range(table["direct"], transform)
    outside = (after.estimate < lowest) | (after.estimate > highest)
    if transform in ("arcsine", "logit"):  # limits on these scales are always held to the range
        after = AreaEstimates(
            estimate=after.estimate,
            mse=after.mse,
            ci_low=np.where(outside, after.ci_low, np.clip(after.ci_low, lowest, highest)),
            ci_high=np.where(outside, after.ci_high, np.clip(after.ci_high, lowest, highest)),
        )
    # A limit that was outside the range already is not the benchmark's doing.
    outside |= (after.ci_low < lowest) & (before.ci_low >= lowest)
    outside |= (after.ci_high > highest) & (before.ci_high <= highest)
    if outside.any():
        labels = table.iloc[:, : table.columns.get_loc("direct")]
        doubts.append(
            f"Benchmarking takes the estimate or interval of {groups_named(labels, outside)} "
            f"outside {lowest:g} to {highest:g}, where the direct estimates lie. Check total= and "
            "sizes=, or try the other method=."
        )
    if doubts:
        warn(" ".join(doubts))
    return table.assign(**after.columns())


def _area_sizes(sizes: Any, index: pd.Index) -> Floats:
    if sizes is None:
        return np.ones(len(index))
    one_per_area = np.ndim(sizes) == 1 and len(sizes) == len(index)
    if one_per_area and (not isinstance(sizes, pd.Series) or sizes.index.equals(index)):
        values = to_numbers(pd.Series(sizes).rename("sizes"))
        if (values >= 0).all() and values.any():
            return values
    raise SurveyError(
        f"sizes= must hold a number from 0 up for each of the {len(index):,} areas, such as a "
        "column of the frame that was fitted."
    )


def _adjustment(estimate: Floats, sizes: Floats, total: float, method: BenchmarkMethod) -> Floats:
    """The amount to add to each estimate."""
    current_total = sizes @ estimate
    if method == "difference":
        return np.full(len(estimate), (total - current_total) / sizes.sum())
    if not current_total * total > 0:
        raise SurveyError(
            f"The estimates add up to {current_total:g}, and no positive factor takes that to "
            f"total={shown(total)}. Check the total, or use method='difference'."
        )
    return estimate * (total / current_total - 1)


def _doubts_about_total(
    before: AreaEstimates, sizes: Floats, total: float, method: BenchmarkMethod
) -> list[str]:
    """A sentence if the total is too far from the estimates' own to measure the same thing."""
    current = float(sizes @ before.estimate)
    # The sum's standard error is at most this, however the areas' errors are correlated.
    gap, most_error = abs(total - current), sizes @ np.sqrt(before.mse)
    is_large = not _is_within(total, current, _LARGE_FACTOR) and gap > 2 * most_error
    # Near a sum of 0, a small difference can be any multiple of it.
    is_absurd = not _is_within(total, current, _ABSURD_FACTOR) and (
        method == "ratio" or gap > most_error
    )
    if not (is_large or is_absurd):
        return []
    if _is_within(total, current / sizes.sum(), _LARGE_FACTOR):
        fix = "It looks like a mean, for which sizes= must be shares: divide them by their sum."
    else:
        fix = (
            "Check that it has the estimates' units and covers the same areas. For a sum over "
            "the population, sizes= must be the areas' numbers of units."
        )
    return [
        f"total={total:.6g} is far from {current:.6g}, which the estimates times their sizes add "
        f"up to. {fix}"
    ]


def _is_within(value: float, reference: float, factor: float) -> bool:
    return reference != 0 and 1 / factor <= value / reference <= factor


def _shifted(before: AreaEstimates, adjustment: Floats, conf_level: float) -> AreaEstimates:
    """Add the adjustment to the estimate and its square to the MSE, and widen the interval."""
    estimate, mse = before.estimate + adjustment, before.mse + adjustment**2
    # An area that was counted in full has no interval to widen, so it gets the normal one.
    is_exact = before.ci_low == before.ci_high
    normal = AreaEstimates.with_normal_interval(estimate, mse, conf_level)
    widening = np.sqrt(1 + adjustment**2 / np.where(is_exact, 1, before.mse))
    low, high = estimate + (np.array([before.ci_low, before.ci_high]) - before.estimate) * widening
    return AreaEstimates(
        estimate=estimate,
        mse=mse,
        ci_low=np.where(is_exact, normal.ci_low, low),
        ci_high=np.where(is_exact, normal.ci_high, high),
    )


def _possible_range(direct: pd.Series, transform: Transform | None) -> tuple[float, float]:
    """The least and greatest value of an estimate: those of a proportion, if it looks like one."""
    if transform in ("arcsine", "logit") or direct.dropna().between(0, 1).all():
        return 0.0, 1.0
    if transform == "log":
        return 0.0, np.inf
    return -np.inf, np.inf
