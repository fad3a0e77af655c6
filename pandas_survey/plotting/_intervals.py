"""Points with their confidence intervals."""

from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_flag
from pandas_survey.frame.columns import Columns
from pandas_survey.plotting._axes import Axes, axes_or_new, plain_label

_MOST_ROWS = 200


def estimates(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot a table's estimates with their confidence intervals, one under another.

    The columns before `estimate` label the rows. A hollow point has no interval.

    Parameters
    ----------
    table : DataFrame
        A table of 1 to 200 estimates, with the columns `estimate`, `ci_low` and `ci_high`.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from pandas_survey import datasets, plotting
    >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
    >>> ax = plotting.estimates(schools.survey.mean("api00", by="stype"))
    >>> ax.get_xlabel(), [label.get_text() for label in ax.get_yticklabels()]
    ('api00', ['E', 'H', 'M'])
    """
    columns = Columns(table)
    estimate = columns.numbers("estimate")
    ci_low, ci_high = columns.numbers("ci_low"), columns.numbers("ci_high")
    if not 0 < len(table) <= _MOST_ROWS:
        raise SurveyError(
            f"A plot takes 1 to {_MOST_ROWS} estimates, and the table has {len(table):,}. Filter "
            "it to the rows that you want to see."
        )
    ax = axes_or_new(ax, height=1.2 + 0.26 * len(table))
    rows = np.arange(len(table))
    has_interval = ~np.isnan(ci_low + ci_high)
    ax.hlines(rows[has_interval], ci_low[has_interval], ci_high[has_interval], color="C0")
    ax.scatter(estimate, rows, edgecolors="C0", c=np.where(has_interval, "C0", "none"), zorder=3)
    _label_axes(ax, table)
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.grid(axis="x", alpha=0.3)
    return ax


def _label_axes(ax: Axes, table: pd.DataFrame) -> None:
    """Name the rows by the labels that vary, and the horizontal axis by those that do not."""
    labels = table.iloc[:, : list(table.columns).index("estimate")]
    labels = labels.drop(columns="direct", errors="ignore")  # a small-area table's other estimate
    varies = (labels.nunique(dropna=False) > 1).to_numpy()
    if varies.any():
        row_labels, common_labels = labels.loc[:, varies], list(labels.loc[:, ~varies].iloc[0])
    else:
        row_labels, common_labels = labels, []
    row_names = [plain_label(*row) for row in row_labels.itertuples(index=False)]
    ax.set_yticks(np.arange(len(table)), row_names or [plain_label(row) for row in table.index])
    ax.set_ylabel(plain_label(*row_labels.columns))
    ax.set_xlabel(plain_label(*common_labels) or "estimate")


def coefficients(fit: Any, *, intercepts: bool = False, ax: Axes | None = None) -> Axes:
    """Plot a fitted model's coefficients with their confidence intervals.

    Parameters
    ----------
    fit : fitted model
        The result of `glm()`, `asclogit()`, `fay_herriot()` or another model.
    intercepts : bool, default False
        Whether to show the intercepts too. They are always shown if there is no other term.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from pandas_survey import datasets, plotting
    >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
    >>> ax = plotting.coefficients(schools.survey.glm("api00 ~ ell + meals"))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['ell', 'meals']
    """
    check_flag("intercepts", intercepts)
    table = fit.tidy()
    is_intercept = table["term"].str.split(":").str[-1] == "Intercept"
    if not intercepts and not is_intercept.all():
        table = table[~is_intercept]
    ax = estimates(table, ax=ax)
    ax.axvline(0, color="0.4", linewidth=0.8)
    ax.set(xlabel="coefficient", ylabel="")
    return ax
