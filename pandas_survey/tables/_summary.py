"""A paper's Table 1: each variable described overall and by group."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_flag, counted, listed
from pandas_survey.estimation.overall import OVERALL
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.grouping import By, groupers_of, key_of, names_of
from pandas_survey.frame.keys import Key
from pandas_survey.frame.names import Name, Names, as_names
from pandas_survey.frame.new_names import free_name
from pandas_survey.frame.where import Where
from pandas_survey.inference.summary import pvalue_text
from pandas_survey.kernels.types import Ints, Mask
from pandas_survey.regression.chisq import weighted_rows
from pandas_survey.tables._cells import (
    NO_VALUE,
    check_digits,
    decimals_for,
    label_text,
    number_text,
)
from pandas_survey.tables._exports import Grid
from pandas_survey.tables._table import Table
from pandas_survey.tables._variables import TEST_NAMES, Groups, Kind

_SHOWN_AS = {"mean": "mean (SD)", "median": "median (IQR)", "percent": "n (%)"}
_MOST_LEVELS = 100  # of a variable or of the groups


@dataclass(frozen=True)
class _Layout:
    """The table's columns: all rows, and then each group."""

    titles: list[str]
    codes: Ints  # (rows,) the group, or −1
    used: Mask

    def counts(self, rows: Mask) -> list[int]:
        counts = np.bincount(self.codes[rows & self.used] + 1, minlength=len(self.titles))
        return [int(counts.sum()), *counts[1:].tolist()]


def summary_table(
    columns: Columns,
    names: Names,
    *,
    by: By,
    test: bool,
    median: Names | None,
    categorical: Names | None,
    labels: Mapping[Name, str] | None,
    digits: int | None,
    where: Where,
    conf_level: float,
    variance: str | None,
) -> Table:
    check_flag("test", test)
    check_digits(digits)
    used, groupers = weighted_rows(columns, where), groupers_of(by, columns)
    if not used.any():
        raise SurveyError("No row with a weight is left to describe. Check where= and the filters.")
    if test and not groupers:
        raise SurveyError("test=True compares groups. Name them with by=.")
    kinds = _kinds(columns, names, median, categorical, used)
    if repeated := [name for name in groupers if name in kinds]:
        raise SurveyError(f"{listed(repeated)} is in by=, so leave it out of the variables.")
    layout = _Layout([OVERALL], np.full(len(columns), -1), used)
    frame, key = columns.frame, None
    if groupers:
        layout = _grouped(key_of(groupers, columns), used)
        key = free_name("group", frame, 0)
        frame = frame.copy(deep=False)
        frame[key] = pd.Categorical.from_codes(layout.codes, layout.titles[1:])
    groups = Groups(frame, key, where, variance, conf_level)

    rows = [["n", *map("{:,}".format, layout.counts(used))]]
    indented, tables = set(), []
    for name, kind in kinds.items():
        table = groups.estimates(name, kind)
        missing = layout.counts(_is_missing(columns, name, kind))
        table["n_missing"] = table["group"].map(dict(zip(layout.titles, missing, strict=True)))
        first, *others = _rows(table, kind, layout.titles, digits)
        first[0] = f"{label_text((labels or {}).get(name, name))}, {_SHOWN_AS[kind]}"
        if missing[0]:
            others.append(["Missing", *map("{:,}".format, missing)])
        if test:
            table["pvalue"] = p = groups.pvalue(name, kind)
            first.append(NO_VALUE if np.isnan(p) else pvalue_text(p))
        indented |= set(range(len(rows) + 1, len(rows) + 1 + len(others)))
        rows += [first, *others]
        tables.append(table)
    header = ["Variable", *layout.titles, *(["p-value"] if test else [])]
    rows = [row + [""] * (len(header) - len(row)) for row in rows]
    notes = _notes(layout, names_of(groupers), kinds, test=test)
    grid = Grid(header, rows, 1, frozenset(indented), notes)
    return Table(grid, pd.concat(tables, ignore_index=True))


def _kinds(
    columns: Columns, names: Names, median: Names | None, categorical: Names | None, used: Mask
) -> dict[Name, Kind]:
    """Numbers get a mean, unless they are only 0 and 1. All else is counted."""
    variables, medians, counted_names = (
        as_names(n, columns.frame) for n in (names, median, categorical)
    )
    if not variables:
        raise SurveyError("summary_table() needs the columns to describe.")
    if strays := [name for name in [*medians, *counted_names] if name not in variables]:
        raise SurveyError(f"{listed(strays)} is not among the table's variables. Add it to them.")
    kinds: dict[Name, Kind] = {}
    for name in variables:
        series = columns.series(name)
        is_number = series.dtype.kind in "iuf" or (
            series.dtype == object
            and pd.api.types.infer_dtype(series) in ("integer", "floating", "mixed-integer-float")
        )
        if name in medians:
            kinds[name] = "median"
        elif is_number and name not in counted_names and not series.dropna().isin([0, 1]).all():
            kinds[name] = "mean"
        else:
            kinds[name] = "percent"
            _refuse_many(len(np.unique(columns.key([name]).codes[used])), [name])
    return kinds


def _is_missing(columns: Columns, name: Name, kind: Kind) -> Mask:
    return columns.key([name]).codes < 0 if kind == "percent" else np.isnan(columns.numbers(name))


def _grouped(key: Key, used: Mask) -> _Layout:
    """The groups that hold a row of the domain."""
    present = np.unique(key.codes[used & (key.codes >= 0)])
    _refuse_many(len(present), list(key.labels.columns))
    labels = key.labels.iloc[present].astype(object).to_numpy()
    titles = [OVERALL, *(", ".join(map(label_text, row)) for row in labels)]
    if len(set(titles)) < len(titles) or not len(present):
        raise SurveyError(
            f"The groups of {listed(key.labels.columns)} are all missing, or would share a title "
            f"with each other or with {OVERALL!r}. Recode them."
        )
    codes = np.full(len(key) + 1, -1)
    codes[present] = np.arange(len(present))
    return _Layout(titles, codes[key.codes], used)


def _refuse_many(count: int, names: list[Name]) -> None:
    if count > _MOST_LEVELS:
        raise SurveyError(
            f"{listed(names)} has {count:,} values, and a summary table shows at most "
            f"{_MOST_LEVELS}. Group them, as with pd.cut, or convert text to numbers."
        )


def _rows(
    table: pd.DataFrame, kind: Kind, titles: list[str], digits: int | None
) -> list[list[str]]:
    """The variable's own row, with no label yet, and a row for each of its categories."""
    if kind == "percent":
        rows = [[""] * (1 + len(titles))]
        decimals = 1 if digits is None else digits
        for category, own in table.groupby("category", sort=False):
            cells = {
                row.group: f"{row.n:,} ({number_text(100 * row.estimate, decimals)})"
                for row in own.itertuples()
            }
            rows.append([label_text(category), *(cells.get(title, NO_VALUE) for title in titles)])
        return rows
    values = table.pivot(index="group", columns="statistic", values="estimate").reindex(titles)
    spread = values["sd"] if kind == "mean" else values["q3"] - values["q1"]
    text = values.map(number_text, decimals=decimals_for(spread.iloc[0], digits, 1))
    if kind == "mean":
        joined = text["mean"] + " (" + text["sd"] + ")"
    else:
        joined = text["median"] + " (" + text["q1"] + " to " + text["q3"] + ")"
    return [["", *joined.where(values[kind].notna(), NO_VALUE)]]


def _notes(layout: _Layout, by: list[Name], kinds: dict[Name, Kind], *, test: bool) -> list[str]:
    notes = ["Counts are unweighted. All else is weighted, and leaves out missing values."]
    if by and (in_no_group := int(np.count_nonzero(layout.used & (layout.codes < 0)))):
        keys = ", ".join(map(label_text, by))
        notes.append(f"{OVERALL} includes {counted(in_no_group, 'row')} with no value of {keys}.")
    if test:
        tests = ", ".join(dict.fromkeys(TEST_NAMES[kind] for kind in kinds.values()))
        notes.append(f"The p-values allow for the design: {tests}.")
    return notes
