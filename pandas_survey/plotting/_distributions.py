"""Pictures of a whole distribution."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_count, shown
from pandas_survey.estimation.domains import Domains
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.grouping import By
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name, one_name
from pandas_survey.frame.values import as_floats, printed_label
from pandas_survey.frame.where import Where
from pandas_survey.kernels.types import Floats
from pandas_survey.plotting._axes import Axes, add_legend, axes_or_new, colours_for, plain_label
from pandas_survey.plotting._layout import (
    caption_of,
    labels_of,
    levels_of,
    note_suppressed,
    plotted,
    varying,
)
from pandas_survey.plotting._marks import Intervals

_MOST_BINS = 1_000


def histogram(
    frame: pd.DataFrame,
    column: Name,
    *,
    bins: int | Sequence[float] = 20,
    by: By = None,
    where: Where = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the weighted histogram of a column, which estimates its density in the population.

    A bar's area is its bin's share of the group's weight. Rows that lack a value are left out.

    Parameters
    ----------
    frame : DataFrame
        A frame with a design.
    column : column name
        The numbers to plot.
    bins : int or list of numbers, default 20
        The number of equal bins, or their edges. A bin holds its left edge, and the last one both.
        Values beyond the edges still count in the shares, and a title says that there are some.
    by : column name, Series or list of them, optional
        The keys of up to 10 groups, each of which gets an outline of its own.
    where : str, boolean mask or callable, optional
        The rows to plot.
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
    >>> plotting.histogram(schools, "enroll", by="stype").get_xlabel()
    'enroll'
    """
    domains = Domains(Columns(frame), by, where)
    groups_title = plain_label(*domains.by)
    colours = colours_for(groups_title, len(domains))
    columns = domains.in_memory()
    values, weights = columns.numbers(one_name(column, frame)), domains.weights(columns)
    group_of = np.where(np.isnan(values) | (weights == 0), -1, domains.codes(columns))
    used = group_of >= 0
    totals = np.bincount(group_of[used], weights[used], minlength=len(domains))
    if (totals <= 0).any():
        place = f" in {groups_named(domains.labels, totals <= 0)}" if domains.by else ""
        raise SurveyError(
            f"Column {shown(column)} has no value with a weight{place}, so there is nothing to "
            "plot. Check the column, by= and where=."
        )
    edges = _edges(bins, values[used])

    ax = axes_or_new(ax)
    handles = []
    for group, colour in enumerate(colours):
        own = group_of == group
        shares = np.histogram(values[own], edges, weights=weights[own])[0] / totals[group]
        density = shares / np.diff(edges)
        ax.stairs(density, edges, color=colour, fill=True, alpha=0.15 if domains.by else 0.4)
        handles.append(ax.stairs(density, edges, color=colour, linewidth=1.4))
    ax.set(xlabel=plain_label(column), ylabel="weighted density")
    if (beyond := used & ((values < edges[0]) | (values > edges[-1]))).any():
        ax.set_title(f"{100 * weights[beyond].sum() / totals.sum():.3g}% lies beyond the bins")
    if domains.by:
        add_legend(ax, handles, levels_of(domains.labels, domains.by).names, groups_title)
    return ax


def _edges(bins: int | Sequence[float], values: Floats) -> Floats:
    if isinstance(bins, int | np.integer):
        check_count("bins", bins)
        if bins <= _MOST_BINS:
            return np.histogram_bin_edges(values, bins)
    elif pd.api.types.is_list_like(bins):
        edges = as_floats(pd.to_numeric(pd.Series(list(map(printed_label, bins))), errors="coerce"))
        rises = np.isfinite(edges).all() and (np.diff(edges) > 0).all()
        if rises and 1 <= len(edges) - 1 <= _MOST_BINS:
            return edges
    raise SurveyError(
        f"bins= takes a number of bins, from 1 to {_MOST_BINS:,}, or their finite edges in rising "
        "order."
    )


def lorenz(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot Lorenz curves with their pointwise confidence bands, against the line of equality.

    Straight lines join (0, 0), the table's points and (1, 1), so ask for many values of `q`.

    Parameters
    ----------
    table : DataFrame
        The result of `lorenz()`, for up to 10 groups.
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
    >>> curve = schools.survey.lorenz("enroll", [0.2, 0.4, 0.6, 0.8])
    >>> plotting.lorenz(curve).get_ylabel()
    'share of the total: enroll'
    """
    if not {"q", "estimate"} <= set(table.columns) or not len(table):
        raise SurveyError(
            "This plot takes a table with rows of 'q' and 'estimate'. Make one with "
            "df.survey.lorenz('income', [0.2, 0.4, 0.6, 0.8])."
        )
    table = plotted(table)
    columns = Columns(table)
    intervals, q = Intervals.of(table), columns.numbers("q")
    fix = "Pass the result of lorenz(), whose estimates are shares."
    columns.refuse("estimate", intervals.estimate > 1 + 1e-9, "is above 1", fix)
    labels = labels_of(table)
    keys = [name for name in varying(labels) if name != "q"]
    if len(levels_of(labels, ["q", *keys]).names) < len(table):
        raise SurveyError(
            "A curve has the same 'q' twice. Add a column before 'estimate' that names each curve."
        )
    groups = levels_of(labels, keys)
    colours = colours_for(groups.title, len(groups.names))

    ax = axes_or_new(ax, height=4.8)
    handles = []
    for group, colour in enumerate(colours):
        rows = np.flatnonzero(groups.codes == group)
        rows = rows[np.argsort(q[rows])]
        x, y, low, high = (
            np.r_[0, values[rows], 1]
            for values in (q, intervals.estimate, intervals.low, intervals.high)
        )
        ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        handles += ax.plot(x, y, color=colour)
    ax.plot([0, 1], [0, 1], color="0.4", linewidth=0.8, linestyle="--")
    caption = caption_of(labels, ["q", *keys])
    ax.set_xlabel("share of the population, from the lowest")
    ax.set_ylabel(f"share of the total: {caption}" if caption else "share of the total")
    ax.margins(0)
    note_suppressed(ax, table)
    if keys:
        add_legend(ax, handles, groups.names, groups.title)
    return ax
