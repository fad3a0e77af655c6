"""Survival curves."""

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError
from pandas_survey.frame.columns import Columns
from pandas_survey.plotting._axes import Axes, add_legend, axes_or_new, colours_for
from pandas_survey.plotting._layout import (
    caption_of,
    labels_of,
    levels_of,
    note_suppressed,
    plotted,
    varying,
)
from pandas_survey.plotting._marks import Intervals


def survival(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot survival curves as steps, with their pointwise confidence bands.

    A curve starts at 1, keeps each value until its next time, and ends at the last one in the
    table. Leave ``at=`` out of `kaplan_meier()` to get every step.

    Parameters
    ----------
    table : DataFrame
        The result of `kaplan_meier()`, for up to 10 groups.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from pandas_survey import datasets, plotting
    >>> people = datasets.follow_up().survey.design("weight", strata="stratum", psu="psu")
    >>> curves = people.survey.kaplan_meier("years", event="died", by="smoker")
    >>> plotting.survival(curves).get_xlabel()
    'years'
    """
    if not {"at", "estimate"} <= set(table.columns) or not len(table):
        raise SurveyError(
            "This plot takes a table with rows of 'at' and 'estimate'. Make one with "
            "df.survey.kaplan_meier('years', event='died')."
        )
    table = plotted(table)
    columns = Columns(table)
    intervals, at, labels = Intervals.of(table), columns.numbers("at"), labels_of(table)
    fix = "Pass the result of kaplan_meier(), whose estimates are probabilities."
    is_improper = (intervals.estimate < 0) | (intervals.estimate > 1)
    columns.refuse("estimate", is_improper, "is not between 0 and 1", fix)
    keys = [name for name in varying(labels) if name != "at"]
    if labels.duplicated().any():
        raise SurveyError(
            "A curve has the same 'at' twice. Add a column before 'estimate' that names each curve."
        )
    groups = levels_of(labels, keys)
    colours = colours_for(groups.title, len(groups.names))

    ax = axes_or_new(ax)
    handles = []
    for group, colour in enumerate(colours):
        rows = np.flatnonzero(groups.codes == group)
        rows = rows[np.argsort(at[rows])]
        x = np.r_[0, at[rows]]
        y, low, high = (
            np.r_[1, values[rows]] for values in (intervals.estimate, intervals.low, intervals.high)
        )
        ax.fill_between(x, low, high, step="post", color=colour, alpha=0.2, linewidth=0)
        handles += ax.step(x, y, where="post", color=colour)
    ax.set(xlabel=caption_of(labels, ["at", *keys]) or "time", ylabel="survival", ylim=(0, 1.02))
    ax.set_xlim(left=0)
    note_suppressed(ax, table)
    if keys:
        add_legend(ax, handles, groups.names, groups.title)
    return ax
