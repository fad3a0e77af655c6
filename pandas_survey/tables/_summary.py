"""A paper's Table 1: each variable described overall and by group."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_flag, counted, listed, shown, warn
from pandas_survey.estimation.overall import OVERALL
from pandas_survey.estimation.weighted_rows import keeps_no_row, weighted_rows
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.grouping import By, groupers_of, key_of, names_of
from pandas_survey.frame.names import Name, Names, as_names
from pandas_survey.frame.new_names import free_name
from pandas_survey.frame.source import Source
from pandas_survey.frame.where import Where
from pandas_survey.inference.summary import pvalue_text
from pandas_survey.kernels.types import Ints, Mask
from pandas_survey.tables._cells import (
    NO_VALUE,
    check_digits,
    checked_labels,
    decimals_for,
    label_text,
    number_text,
)
from pandas_survey.tables._exports import Grid
from pandas_survey.tables._table import Table
from pandas_survey.tables._variables import TEST_NAMES, Groups, Kind
from pandas_survey.variance.replicate_formula import VarianceMethod

_SHOWN_AS = {"mean": "mean (SD)", "median": "median (IQR)", "percent": "n (%)"}
_NUMBER_TYPES = ("integer", "floating", "mixed-integer-float", "empty")
_MOST_LEVELS = 100  # of a variable or of the groups


@dataclass(frozen=True)
class _Layout:
    """The table's columns: all rows, and then each group. It reads a part of the used rows."""

    titles: list[str]
    groupers: list[Any]
    group_of_key: Ints  # (keys + 1,) the group, or −1; the last is for a missing key

    def codes(self, columns: Columns) -> Ints:
        return self.group_of_key[key_of(self.groupers, columns).codes]

    def categories(self, columns: Columns) -> pd.Categorical:
        return pd.Categorical.from_codes(self.codes(columns), self.titles[1:])

    def counts(self, columns: Columns, rows: Mask | bool = True) -> list[int]:
        assert columns.domain is not None
        codes = self.codes(columns)[rows & columns.domain]
        counts = np.bincount(codes + 1, minlength=len(self.titles))
        return [int(counts.sum()), *counts[1:].tolist()]

    def missing_counts(self, columns: Columns, name: Name, kind: Kind) -> list[int]:
        if kind == "percent":
            return self.counts(columns, columns.key([name]).codes < 0)
        return self.counts(columns, np.isnan(columns.numbers(name)))


def summary_table(
    source: Source,
    names: Names,
    *,
    by: By,
    test: bool,
    median: Names | None,
    categorical: Names | None,
    labels: Mapping[Name, str] | pd.Series | None,
    digits: int | None,
    where: Where,
    conf_level: float,
    variance: VarianceMethod | None,
) -> Table:
    check_flag("test", test)
    check_digits(digits)
    texts = checked_labels(labels)
    kept, groupers = weighted_rows(source, where), groupers_of(by, source)
    if keeps_no_row(source, kept):
        raise SurveyError("No row with a weight is left to describe. Check where= and the filters.")
    if test and not groupers:
        raise SurveyError("test=True compares groups. Name them with by=.")
    used = source.restricted(kept)
    kinds = _kinds(used, names, median, categorical)
    if repeated := [name for name in groupers if name in kinds]:
        raise SurveyError(f"{listed(repeated)} is in by=, so leave it out of the variables.")
    layout, key = _Layout([OVERALL], [], np.full(2, -1)), None
    if groupers:
        layout, key = _grouped(used, groupers), free_name("group", source.frame, 0)
    frame = (
        source.assigned(key, layout.categories)
        if key
        else source.extended(None, [], drop=[], attrs={})
    )
    groups = Groups(frame, type(source), key, where, variance, conf_level)

    sizes = used.add(layout.counts)
    rows = [["n", *map("{:,}".format, sizes)]]
    indented, tables = set(), []
    for name, kind in kinds.items():
        missing = used.add(layout.missing_counts, name, kind)
        is_empty = missing[0] == sizes[0]
        if is_empty:
            warn(f"Column {shown(name)} has no value in the table's rows, so all count as missing.")
        table = _no_estimates(name, layout.titles) if is_empty else groups.estimates(name, kind)
        table["n_missing"] = table["group"].map(dict(zip(layout.titles, missing, strict=True)))
        blank = ["", *[NO_VALUE] * len(layout.titles)]
        first, *others = [blank] if is_empty else _rows(table, kind, layout.titles, digits)
        first[0] = f"{label_text(texts.get(name, name))}, {_SHOWN_AS[kind]}"
        if missing[0]:
            others.append(["Missing", *map("{:,}".format, missing)])
        if test:
            table["pvalue"] = p = np.nan if is_empty else groups.pvalue(name, kind)
            first.append(NO_VALUE if np.isnan(p) else pvalue_text(p))
        indented |= set(range(len(rows) + 1, len(rows) + 1 + len(others)))
        rows += [first, *others]
        tables.append(table)
    header = ["Variable", *layout.titles, *(["p-value"] if test else [])]
    rows = [row + [""] * (len(header) - len(row)) for row in rows]
    notes = _notes(sizes[0] - sum(sizes[1:]), names_of(groupers), kinds, test=test)
    grid = Grid(header, rows, 1, frozenset(indented), notes)
    return Table(grid, pd.concat(tables, ignore_index=True))


def _no_estimates(name: Name, titles: list[str]) -> pd.DataFrame:
    """The tidy rows of a variable that has no value."""
    labels = {"group": titles, "variable": [name] * len(titles), "category": None}
    numbers = dict.fromkeys(["estimate", "se", "ci_low", "ci_high"], np.nan)
    return pd.DataFrame(labels, dtype=object).assign(statistic="none", **numbers, n=0)


def _kinds(
    used: Source, names: Names, median: Names | None, categorical: Names | None
) -> dict[Name, Kind]:
    """Numbers get a mean, unless they are only 0 and 1. All else is counted."""
    variables, medians, counted_names = (
        as_names(n, used.frame) for n in (names, median, categorical)
    )
    if not variables:
        raise SurveyError("summary_table() needs the columns to describe.")
    if strays := [name for name in [*medians, *counted_names] if name not in variables]:
        raise SurveyError(f"{listed(strays)} is not among the table's variables. Add it to them.")
    kinds: dict[Name, Kind] = {}
    for name in variables:
        if name in medians:
            kinds[name] = "median"
        elif name not in counted_names and _is_measured(used, name):
            kinds[name] = "mean"
        else:
            kinds[name] = "percent"
            used.labels([name])  # so that all parts code the values alike
            _refuse_many(int(np.count_nonzero(used.add(_rows_by_key, [name]))), [name])
    return kinds


def _is_measured(source: Source, name: Name) -> bool:
    has_other_types, has_other_numbers = source.add(_types_and_numbers, name)
    return bool(has_other_numbers and not has_other_types)


def _types_and_numbers(columns: Columns, name: Name) -> tuple[int, int]:
    """Whether the column has values that are not numbers, and numbers other than 0 and 1."""
    series = columns.in_domain(name).dropna()
    is_number = series.dtype.kind in "iuf" or (
        series.dtype == object and pd.api.types.infer_dtype(series) in _NUMBER_TYPES
    )
    return int(not is_number), int(is_number and not series.isin([0, 1]).all())


def _rows_by_key(columns: Columns, groupers: list[Any]) -> Ints:
    """The used rows with a missing key, and then with each key."""
    key = key_of(groupers, columns)
    return np.bincount(key.codes[columns.domain] + 1, minlength=len(key) + 1)


def _grouped(used: Source, groupers: list[Any]) -> _Layout:
    """The groups that hold a row of the domain."""
    keys = key_of(groupers, used).labels if isinstance(used, Columns) else used.labels(groupers)
    present = np.flatnonzero(used.add(_rows_by_key, groupers)[1:])
    _refuse_many(len(present), list(keys.columns))
    labels = keys.iloc[present].astype(object).to_numpy()
    titles = [OVERALL, *(", ".join(map(label_text, row)) for row in labels)]
    if len(set(titles)) < len(titles) or not len(present):
        raise SurveyError(
            f"The groups of {listed(keys.columns)} are all missing, or would share a title "
            f"with each other or with {OVERALL!r}. Recode them."
        )
    codes = np.full(len(keys) + 1, -1)
    codes[present] = np.arange(len(present))
    return _Layout(titles, groupers, codes)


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


def _notes(in_no_group: int, by: list[Name], kinds: dict[Name, Kind], *, test: bool) -> list[str]:
    notes = ["Counts are unweighted. All else is weighted, and leaves out missing values."]
    if by and in_no_group:
        keys = ", ".join(map(label_text, by))
        notes.append(f"{OVERALL} includes {counted(in_no_group, 'row')} with no value of {keys}.")
    if test:
        tests = ", ".join(dict.fromkeys(TEST_NAMES[kind] for kind in kinds.values()))
        notes.append(f"The p-values allow for the design: {tests}.")
    return notes
