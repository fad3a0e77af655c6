"""A table of estimates, laid out for a report."""

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_flag, listed, shown, warn
from pandas_survey.estimation.overall import OVERALL
from pandas_survey.estimation.presenting import flags_of, labels_first, published
from pandas_survey.frame.names import Name
from pandas_survey.inference.ratios import ratio_name
from pandas_survey.inference.summary import pvalue_text
from pandas_survey.tables._cells import (
    NO_VALUE,
    check_digits,
    decimals_for,
    interval_text,
    label_text,
)
from pandas_survey.tables._exports import Grid
from pandas_survey.tables._table import Table

_INTERVAL = ["estimate", "ci_low", "ci_high"]
_MARKS = {
    "suppress": ("*", "* Suppressed, because it does not meet the standard of precision."),
    "review": ("†", "† Needs statistical review before it is published."),
    "footnote": ("‡", "‡ Its complement does not meet the standard of precision."),
}


def estimates(
    table: pd.DataFrame,
    *,
    across: Name | None = None,
    percent: bool = False,
    digits: int | None = None,
) -> Table:
    """Lay out estimates with their confidence intervals.

    If the table went through ``flag()``, the flags become marks, and a suppressed estimate is left
    out of every format and of ``tidy()``.

    Parameters
    ----------
    table : DataFrame
        A table of estimates. Its columns before ``estimate`` are its keys. Tables that were
        stacked with ``pd.concat`` keep the keys of each.
    across : column name, optional
        A key whose values become the columns.
    percent : bool, default False
        Whether to show proportions times 100.
    digits : int, optional
        The decimals. By default there are enough for two digits of the narrowest interval's width.

    Returns
    -------
    Table
        It prints, and exports to Markdown, LaTeX and Excel.

    Examples
    --------
    >>> from pandas_survey import datasets, tables
    >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
    >>> means = schools.survey.mean("api00", by=["stype", "awards"])
    >>> tables.estimates(means, across="awards").to_frame().columns.tolist()
    ['stype', 'No', 'Yes']
    """
    check_flag("percent", percent)
    check_digits(digits)
    if not isinstance(table, pd.DataFrame) or not len(table) or not set(_INTERVAL) <= set(table):
        raise SurveyError(
            f"tables.estimates() takes a table with some rows and the columns {listed(_INTERVAL)}, "
            "as mean() gives. For fitted models, use tables.models()."
        )
    numbers, flags = published(table), flags_of(table)
    labelled = labels_first(numbers)
    numbers = numbers.reset_index(drop=True)
    numbers.attrs = {}
    keys = _keys(labelled, across)
    intervals = numbers[_INTERVAL].astype(float).to_numpy()
    cells = _cells(intervals * (100 if percent else 1), flags, digits)
    labels = [tuple(map(label_text, row)) for row in labelled[keys].astype(object).to_numpy()]
    # An estimate with no by=, stacked with those of groups, has a gap under every key.
    is_overall = (numbers[keys].isna().all(axis=1) & bool(keys)).tolist()
    labels = [
        (OVERALL, *row[1:]) if lacks_keys and not any(row) else row
        for row, lacks_keys in zip(labels, is_overall, strict=True)
    ]
    title = (ratio_name(table) or ("percent" if percent else "estimate")).capitalize()
    title += " times 100 (interval)" if percent and ratio_name(table) else " (interval)"
    notes = [note for flag, (_, note) in _MARKS.items() if (flags == flag).any()]
    if across is not None:
        titles = [
            label_text(name) or (OVERALL if is_gap else "")
            for name, is_gap in zip(labelled[across], numbers[across].isna(), strict=True)
        ]
        header, rows = _spread(labels, cells, titles)
        notes.insert(0, f"{title}, by {label_text(across)}.")
    else:
        if len(set(labels)) < len(labels):
            warn(
                "Several rows of the table have the same labels, so a reader cannot tell them "
                "apart. Name the stacked tables, as in pd.concat({'Men': men, 'Women': women})."
            )
        header, rows = [title], [[*row, cell] for row, cell in zip(labels, cells, strict=True)]
        if "pvalue" in numbers:
            header.append("p-value")
            for row, p in zip(rows, numbers["pvalue"].astype(float), strict=True):
                row.append(NO_VALUE if np.isnan(p) else pvalue_text(p))
    return Table(Grid([*map(label_text, keys), *header], rows, len(keys), notes=notes), numbers)


def _keys(table: pd.DataFrame, across: Name | None) -> list[Name]:
    """The keys that label the rows, without those that are constant while others vary."""
    keys = list(table.columns[: table.columns.get_loc("estimate")])
    if across is not None and across not in keys:
        raise SurveyError(f"across={shown(across)} is not one of the table's keys, {listed(keys)}.")
    keys = [name for name in keys if name != across]
    return [name for name in keys if table[name].nunique(dropna=False) > 1] or keys


def _cells(intervals: np.ndarray, flags: pd.Series, digits: int | None) -> list[str]:
    widths = intervals[:, 2] - intervals[:, 1]
    is_real = widths > 1e-9 * np.abs(intervals[:, 0])  # a calibrated total's is rounding error
    decimals = decimals_for(np.min(widths[is_real], initial=np.inf), digits, 0)
    marks = [_MARKS[flag][0] if flag in _MARKS else "" for flag in flags]
    return [
        mark if flag == "suppress" else interval_text(estimate, low, high, decimals) + mark
        for (estimate, low, high), flag, mark in zip(intervals, flags, marks, strict=True)
    ]


def _spread(
    labels: list[tuple[str, ...]], cells: list[str], columns: list[str]
) -> tuple[list[str], list[list[str]]]:
    """The header and the rows, each in order of first appearance."""
    cell_at = dict(zip(zip(labels, columns, strict=True), cells, strict=True))
    if len(cell_at) < len(cells):
        raise SurveyError(
            "Several rows of the table have the same keys, so they would share a cell. Add a "
            "column before 'estimate' that tells them apart."
        )
    header = list(dict.fromkeys(columns))
    return header, [
        [*row, *(cell_at.get((row, column), NO_VALUE) for column in header)]
        for row in dict.fromkeys(labels)
    ]
