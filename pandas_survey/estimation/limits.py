"""Reads what the confidence limits of a table tell: their level, and whether they bound shares.

A table is a plain DataFrame that may have been stacked or stored, so its numbers are all there is
to go by.
"""

import contextlib
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize, special

from pandas_survey.errors import SurveyError
from pandas_survey.estimation.effective_size import effective_sizes
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.variance.intervals import (
    ProportionInterval,
    proportion_interval,
    two_sided_pvalue,
)

SHARES = "survey_shares"  # the key in attrs of a table of shares whose limits do not show it
_USUAL_LEVEL = 0.95
_ROWS_TRIED = 5
_LEVELS = 0.01, 0.99999  # between which one is looked for

# Each scale on which limits may be symmetric, with its derivative.
_SCALES: list[tuple[Callable[[Floats], Floats], Callable[[float], float]]] = [
    (np.asarray, lambda x: 1.0),
    (np.log, lambda x: 1 / x),
    (special.logit, lambda p: 1 / (p * (1 - p))),
    (lambda s: np.log(-np.log(s)), lambda s: 1 / (s * np.log(s))),
]


def as_shares(table: pd.DataFrame) -> pd.DataFrame:
    """Mark a table whose estimates are shares, though its limits are estimate ± t · se."""
    table.attrs[SHARES] = True
    return table


def holds_quantiles(table: pd.DataFrame) -> bool:
    """Whether the table has levels `q`. A `by` key of that name would come before `variable`."""
    names = list(table.columns)
    return "q" in names[names.index("variable") if "variable" in names else 0 :]


def are_limits_of_shares(estimate: Floats, low: Floats, high: Floats) -> Mask:
    """Which rows' limits all lie in [0, 1], and are lopsided also on the log scale."""
    is_symmetric = np.isclose(low + high, 2 * estimate, rtol=1e-6, atol=1e-15)
    is_geometric = (low > 0) & np.isclose(low * high, estimate**2, rtol=1e-9, atol=0)
    is_lopsided = ~is_symmetric & ~is_geometric & ~_were_rounded(estimate, low, high)
    return ((low >= 0) & (high <= 1)).all(axis=1) & is_lopsided.any(axis=1)


def _were_rounded(*columns: Floats) -> Mask:
    return np.logical_and.reduce([np.round(values, 8) == values for values in columns])


def conf_level_of(*tables: pd.DataFrame) -> float:
    """The level of the tables' intervals, or the usual one if their numbers do not tell."""
    levels = _possible_levels(tables[0])
    for level in levels:
        if abs(level - round(level, 4)) < 1e-9:
            return round(level, 4)
    if not levels:
        return _USUAL_LEVEL
    others = np.array(_possible_levels(tables[-1].iloc[::-1]) or levels)
    level = min(levels, key=lambda each: round(np.abs(others - each).min(), 10))
    return round(level, 4) if abs(level - round(level, 4)) < 1e-6 else level


def _possible_levels(table: pd.DataFrame) -> list[float]:
    """The levels at which some kind of interval gives the limits of one of the first rows."""
    names = ["estimate", "se", "ci_low", "ci_high"]
    dof = next((name for name in ("dof", "df") if name in table), None)
    if not all(name in table for name in names) or (dof is None and "mse" not in table):
        return []
    numbers = table[names].apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    dofs = table[dof].to_numpy(float, na_value=np.nan) if dof else np.full(len(table), np.inf)
    with np.errstate(all="ignore"):
        estimate, se, low, high = numbers.T
        is_usable = np.isfinite(numbers).all(axis=1) & (low < high) & (dofs > 0)
        is_usable &= ~_were_rounded(se, low, high)
        for row in np.flatnonzero(is_usable)[:_ROWS_TRIED]:
            t = _multipliers(numbers[row], is_quantile=holds_quantiles(table))
            levels = [1 - float(two_sided_pvalue(each, dofs[row])) for each in t]
            if not levels and "n" in table and 0 <= estimate[row] <= 1:
                levels = _proportion_levels(table.iloc[[row]], numbers[row], dofs[row])
            if levels := [level for level in levels if 0 < level < 1]:
                return levels
    return []


def _multipliers(numbers: Floats, *, is_quantile: bool) -> list[float]:
    """Each t that gives these limits, if they are symmetric on some scale.

    Woodruff's limits of a quantile are lopsided, but they too are 2t · se apart. Wilson's are
    symmetric on the logit scale, so one row cannot tell them from logit limits.
    """
    estimate, se, low, high = numbers
    for scale, slope in _SCALES if se > 0 else []:
        unit = se * slope(estimate)
        below, above = np.diff(scale(np.array([low, estimate, high]))) / unit
        if is_quantile or abs(above - below) < 1e-6:
            t = (below + above) / 2
            return [t, 2 * np.sinh(t * unit / 2) / unit] if scale is special.logit else [t]
    return []


def _proportion_levels(row: pd.DataFrame, numbers: Floats, dof: float) -> list[float]:
    """The level at which Wilson's or Korn and Graubard's limits are those of this one row."""
    (p, se), limits, n = numbers[:2, None], numbers[2:], row["n"].to_numpy(dtype=float)

    def misses(level: float, kind: ProportionInterval) -> Floats:
        size = effective_sizes(Columns(row))
        found = proportion_interval(kind, p, se, np.array([dof]), n, level, effective_size=size)
        return np.concatenate(found) - limits

    def excess_width(level: float, kind: ProportionInterval) -> float:
        return float(np.diff(misses(level, kind))[0])

    for kind in ("korn_graubard", "wilson"):
        with contextlib.suppress(ValueError, SurveyError):  # no level gives that width
            level = optimize.brentq(excess_width, *_LEVELS, args=(kind,))
            if np.abs(misses(level, kind)).max() < 1e-7 * np.ptp(limits):
                return [float(level)]
    return []
