"""Points with their confidence intervals."""

from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_flag
from pandas_survey.frame.columns import Columns
from pandas_survey.plotting._axes import Axes, axes, text

_MOST_ROWS = 200


def estimates(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """A table's estimates and intervals, one under another. A hollow point has no interval."""
    value, low, high = map(Columns(table).numbers, ["estimate", "ci_low", "ci_high"])
    if not 0 < len(table) <= _MOST_ROWS:
        raise SurveyError(
            f"A plot takes 1 to {_MOST_ROWS} estimates, not {len(table):,}. Filter them."
        )
    labels = table.iloc[:, : list(table.columns).index("estimate")].drop(
        columns="direct", errors="ignore"
    )
    varies = (labels.nunique(dropna=False) > 1).to_numpy()
    shown = labels.loc[:, varies] if varies.any() else labels
    names = [", ".join(map(text, row)) for row in shown.itertuples(index=False)]
    ax, rows = axes(ax, 1.2 + 0.26 * len(table)), np.arange(len(table))
    known = ~np.isnan(low + high)
    ax.hlines(rows[known], low[known], high[known], color="C0")
    ax.scatter(value, rows, edgecolors="C0", c=np.where(known, "C0", "none"), zorder=3)
    ax.set_yticks(rows, names or list(map(text, table.index)))
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.set_ylabel(", ".join(map(text, shown.columns)))
    constant = labels.loc[:, ~varies].iloc[0] if varies.any() else []
    ax.set_xlabel(", ".join(map(text, constant)) or "estimate")
    ax.grid(axis="x", alpha=0.3)
    return ax


def coefficients(fit: Any, *, intercepts: bool = False, ax: Axes | None = None) -> Axes:
    """A fitted model's coefficients and intervals, by default without its intercepts."""
    check_flag("intercepts", intercepts)
    table = fit.tidy()
    constant = table["term"].str.split(":").str[-1] == "Intercept"
    ax = estimates(table if intercepts or constant.all() else table[~constant], ax=ax)
    ax.axvline(0, color="0.4", linewidth=0.8)
    ax.set(xlabel="coefficient", ylabel="")
    return ax
