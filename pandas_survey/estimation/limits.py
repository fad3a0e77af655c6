"""Reads what the confidence limits of a table tell: their level, and whether they bound shares.

A table that was stacked or stored may have lost its attrs, and then its numbers are all there is
to go by.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy import special

from pandas_survey.inference.conf_level import KEY, USUAL_LEVEL
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.variance.intervals import two_sided_pvalue

SHARES = "survey_shares"  # the key in attrs of a table of shares whose limits do not show it
_ROWS_TRIED = 5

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


def conf_level_of(table: pd.DataFrame) -> float:
    """The level of the table's limits: as it is marked, or else as its numbers show."""
    if KEY in table.attrs:
        return table.attrs[KEY]
    names = ["estimate", "se", "ci_low", "ci_high"]
    if not all(name in table for name in names):
        return USUAL_LEVEL
    numbers = table[names].apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    dof = next((name for name in ("dof", "df") if name in table), None)
    dofs = table[dof].to_numpy(float, na_value=np.nan) if dof else np.full(len(table), np.inf)
    with np.errstate(all="ignore"):
        for row in np.flatnonzero((numbers[:, 1] > 0) & (dofs > 0))[:_ROWS_TRIED]:
            for t in _multipliers(*numbers[row]):
                level = 1 - float(two_sided_pvalue(t, dofs[row]))
                if 0 < round(level, 3) < 1 and abs(level - round(level, 3)) < 1e-11:
                    return round(level, 3)
    return USUAL_LEVEL


def _multipliers(estimate: float, se: float, low: float, high: float) -> Iterator[float]:
    """On each scale, the t for which the limits are 2t · se apart."""
    for scale, slope in _SCALES:
        yield float(np.diff(scale(np.array([low, high])))[0] / (2 * se * slope(estimate)))
