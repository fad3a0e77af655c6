"""Draws a table's estimates and intervals, as rows or along lines."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.plotting._axes import Axes, add_legend, axes_or_new, colours_for, plain_label
from pandas_survey.plotting._layout import Layout, Levels, is_on_the_scale, levels_of, lower_ends

_MARKERS = "osD^vP<>Xp"  # so that the groups can be told apart without colour


@dataclass(frozen=True)
class Intervals:
    """Each field is (rows,)."""

    estimate: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Intervals":
        columns = Columns(table)
        return cls(*map(columns.numbers, ("estimate", "ci_low", "ci_high")))


def draw_rows(ax: Axes | None, intervals: Intervals, layout: Layout, index: pd.Index) -> Axes:
    """One estimate under another, with those of each colour side by side in their row."""
    groups, rows = levels_of(layout.labels, layout.colours), levels_of(layout.labels, layout.rows)
    colours = colours_for(groups.title, len(groups.names))
    if not layout.colours:  # rows with the same labels stay apart
        names = (
            [rows.names[code] for code in rows.codes] if layout.rows else map(plain_label, index)
        )
        rows = Levels(rows.title, list(names), np.arange(len(index)))
    ax = axes_or_new(ax, height=1.2 + len(rows.names) * (0.1 + 0.16 * len(colours)))
    position = rows.codes + _dodge(groups, width=0.7)
    handles = [
        _draw_group(ax, intervals, position, groups, group, colour, upright=False)
        for group, colour in enumerate(colours)
    ]
    ax.set_yticks(np.arange(len(rows.names)), rows.names)
    ax.set(xlabel=layout.caption or "estimate", ylabel=rows.title)
    ax.set_ylim(len(rows.names) - 0.5, -0.5)
    ax.grid(axis="x", alpha=0.3)
    if layout.colours:
        add_legend(ax, handles, groups.names, groups.title)
    return ax


def draw_lines(ax: Axes | None, intervals: Intervals, layout: Layout) -> Axes:
    """The ordered key runs across, and a line joins the estimates of each colour."""
    groups, steps = (
        levels_of(layout.labels, layout.colours),
        levels_of(layout.labels, [layout.along]),
    )
    colours = colours_for(groups.title, len(groups.names))
    key = layout.labels[layout.along].iloc[np.unique(steps.codes, return_index=True)[1]]
    ticks, order = _ticks(key)
    gap = np.diff(np.sort(ticks)).min() if len(ticks) > 1 else 1.0
    position = ticks[steps.codes] + _dodge(groups, width=gap * min(0.08 * len(colours), 0.6))
    ax = axes_or_new(ax)
    handles = []
    for group, colour in enumerate(colours):
        own = groups.codes == group
        line = np.full((2, len(ticks)), np.nan)  # a step that the group lacks breaks its line
        line[:, steps.codes[own]] = position[own], intervals.estimate[own]
        ax.plot(*line[:, order], color=colour, linewidth=1.2)
        handles.append(_draw_group(ax, intervals, position, groups, group, colour, upright=True))
    labelled = np.argsort(ticks)[:: 1 + len(ticks) // 25]
    names = [steps.names[step].removesuffix(" 00:00:00") for step in labelled]
    is_crowded = len(names) * max(map(len, names)) > 45
    ax.set_xticks(ticks[labelled], names, **({"rotation": 45, "ha": "right"} if is_crowded else {}))
    ax.set(xlabel=steps.title, ylabel=layout.caption or "estimate")
    ax.grid(axis="y", alpha=0.3)
    if layout.colours:
        add_legend(ax, handles, groups.names, groups.title)
    return ax


def _ticks(key: pd.Series) -> tuple[Floats, Ints]:
    """Where each level lies, and the levels that a line passes through, in order.

    Numbers and times keep their distances. Other text keeps the table's order.
    """
    on_scale = is_on_the_scale(key).to_numpy()
    values, ticks = key[on_scale], np.zeros(len(key))
    plain = values.astype(object).infer_objects()
    if plain.dtype.kind in "iuf":
        ticks[on_scale] = plain.to_numpy(dtype=float)
    elif plain.dtype.kind in "mM":
        ticks[on_scale] = (plain - plain.min()) / pd.Timedelta(days=1)
    elif ends := lower_ends(values):
        ticks[on_scale] = np.argsort(np.argsort(ends))
    elif isinstance(key.dtype, pd.CategoricalDtype):
        ticks[on_scale] = np.argsort(np.argsort(values.cat.codes.to_numpy()))
    elif pd.api.types.infer_dtype(plain) in ("interval", "period", "date"):
        ticks[on_scale] = np.argsort(np.argsort(plain.to_numpy()))
    else:
        ticks[on_scale] = np.arange(len(values))
    step = np.ptp(ticks[on_scale]) / (len(values) - 1) if len(values) > 1 else 1.0
    last = ticks[on_scale].max() if len(values) else 0.0
    ticks[~on_scale] = last + step * np.arange(1, len(key) - len(values) + 1)
    return ticks, np.argsort(ticks)[: len(values)]


def _dodge(groups: Levels, *, width: float) -> Floats:
    """Each row's shift, so that the groups share this width."""
    return width * ((groups.codes + 0.5) / len(groups.names) - 0.5)


def _draw_group(
    ax: Axes,
    intervals: Intervals,
    position: Floats,
    groups: Levels,
    group: int,
    colour: str,
    *,
    upright: bool,
) -> object:
    """Draw one group's intervals and points, and return its mark for the legend."""
    from matplotlib.lines import Line2D

    own, has_interval = groups.codes == group, ~np.isnan(intervals.low + intervals.high)
    barred = own & has_interval
    draw_bars = ax.vlines if upright else ax.hlines
    draw_bars(position[barred], intervals.low[barred], intervals.high[barred], color=colour)
    points = position[own], intervals.estimate[own]
    ax.scatter(
        *(points if upright else points[::-1]),
        marker=_MARKERS[group],
        edgecolors=colour,
        c=np.where(has_interval[own], colour, "none"),
        zorder=3,
    )
    return Line2D([], [], color=colour, marker=_MARKERS[group])
