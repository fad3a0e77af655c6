"""Points with their confidence intervals."""

from dataclasses import replace
from typing import Any

import pandas as pd

from pandas_survey.errors import SurveyError, check_flag
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.inference.ratios import ratio_name
from pandas_survey.plotting._axes import Axes
from pandas_survey.plotting._layout import labels_of, layout_of, note_suppressed, plotted, varying
from pandas_survey.plotting._marks import Intervals, draw_lines, draw_rows

_MOST_ROWS = 200


def estimates(
    table: pd.DataFrame,
    *,
    color: Name | None = None,
    along: Name | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a table's estimates with their confidence intervals.

    The columns before `estimate` label the points. A second key gets colours, and an ordered key
    runs across the plot, with a line through its points. A hollow point has no interval. An
    estimate that `flag()` suppressed keeps its label, and has no point.

    Parameters
    ----------
    table : DataFrame
        A table of 1 to 200 estimates, with the columns `estimate`, `ci_low` and `ci_high`.
    color : column name or False, optional
        The key whose levels get colours and stand side by side. If several keys vary, the default
        is the last that has at most 10 levels. False gives no colours.
    along : column name or False, optional
        The key to draw lines along; all other keys then get colours. The default is an ordered
        categorical, intervals, times, `q` or `at`, with three or more levels. Name a key of plain
        numbers, such as years. False puts the estimates one under another.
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
    ratio, table = ratio_name(table) if isinstance(table, pd.DataFrame) else None, plotted(table)
    intervals = Intervals.of(table)
    if not 0 < len(table) <= _MOST_ROWS:
        raise SurveyError(
            f"A plot takes 1 to {_MOST_ROWS} estimates, and the table has {len(table):,}. Filter "
            "it to the rows that you want to see."
        )
    layout = layout_of(table, color=color, along=along)
    if ratio:
        layout = replace(layout, caption=f"{ratio}: {layout.caption}" if layout.caption else ratio)
    if layout.along is None:
        ax = draw_rows(ax, intervals, layout, table.index)
    else:
        ax = draw_lines(ax, intervals, layout)
    note_suppressed(ax, table)
    return ax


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
    if not callable(getattr(fit, "tidy", None)):
        raise SurveyError("coefficients() takes a fitted model. For a table, use estimates().")
    ax = estimates(_terms(fit.tidy(), intercepts=intercepts), color=False, along=False, ax=ax)
    ax.axvline(0, color="0.4", linewidth=0.8)
    ax.set(xlabel="coefficient", ylabel="")
    return ax


def odds_ratios(fit: Any, *, intercepts: bool = False, ax: Axes | None = None) -> Axes:
    """Plot odds ratios with their confidence intervals, on a logarithmic axis.

    Parameters
    ----------
    fit : fitted model or DataFrame
        A model that has `odds_ratios()`, or a table from that, `rate_ratios()` or
        `hazard_ratios()`. The axis names the kind of ratio, if the table tells it. A column that
        names several stacked models gives each its colour.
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
    >>> plotting.odds_ratios(schools.survey.glm("awards ~ stype", family="binomial")).get_xscale()
    'log'
    """
    if not isinstance(fit, pd.DataFrame) and not hasattr(fit, "odds_ratios"):
        raise SurveyError(
            f"A {type(fit).__name__} has no odds ratios. Pass its rate_ratios() or hazard_ratios() "
            "if it has them, or use coefficients()."
        )
    ratios = fit if isinstance(fit, pd.DataFrame) else fit.odds_ratios()
    table = _terms(plotted(ratios), intercepts=intercepts)
    intervals = Intervals.of(table)
    fix = "A logarithmic axis cannot show that. Pass the model or its odds_ratios(), not tidy()."
    Columns(table).refuse("ci_low", intervals.low < 0, "is negative", fix)
    Columns(table).refuse("estimate", intervals.estimate <= 0, "is not above 0", fix)
    models = [name for name in varying(labels_of(table)) if name != "term"]
    ax = estimates(table, color=models[-1] if models else False, along=False, ax=ax)
    if len(models) == 1 and table["term"].nunique() == 1:  # the x label that named it is replaced
        ax.set_yticks(ax.get_yticks(), [table["term"].iloc[0]])
    ax.axvline(1, color="0.4", linewidth=0.8)
    ax.set(xscale="log", xlabel=ratio_name(ratios) or "ratio", ylabel="")
    _label_log_axis(ax)
    return ax


def _terms(table: pd.DataFrame, *, intercepts: bool) -> pd.DataFrame:
    """The rows of the terms to show."""
    check_flag("intercepts", intercepts)
    is_intercept = Columns(table).series("term").astype(str).str.split(":").str[-1] == "Intercept"
    return table if intercepts or is_intercept.all() else table[~is_intercept.to_numpy()]


def _label_log_axis(ax: Axes) -> None:
    """Write 0.5, 1 and 2, where matplotlib would write powers of ten."""
    from matplotlib import ticker

    low, high = ax.get_xlim()
    if high < 6 * low:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif high < 1_000 * low:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())
