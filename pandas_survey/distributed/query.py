"""A `where` query on partitions. It must judge each row by that row alone."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.distributed.mapped import Change
from pandas_survey.distributed.part import DOMAIN, Specimens
from pandas_survey.errors import SurveyError
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.scope import callers_scope
from pandas_survey.frame.source import Source
from pandas_survey.frame.where import (
    Where,
    columns_named,
    evaluate,
    has_negation,
    warn_of_missing_values,
    where_mask,
)
from pandas_survey.kernels.types import Mask

_ROWS_TRIED_ALONE = 8
_ROWS_WITH_GAPS = 500  # of each part


@dataclass(frozen=True)
class Query:
    """A query with all that it needs to be evaluated on a worker."""

    text: str
    columns: list[Name]  # those that the text names
    variables: dict[str, Any]  # the caller's, which the text reaches as @name
    needed: Sequence[Name]  # the verb uses no row that lacks one of these

    @classmethod
    def of(cls, text: str, frame: pd.DataFrame, needed: Sequence[Name]) -> "Query":
        scope = callers_scope()
        variables = {name: scope[name] for name in re.findall(r"@(\w+)", text) if name in scope}
        return cls(text, columns_named(text, frame), variables, needed)

    def answers(self, frame: pd.DataFrame) -> Mask:
        return where_mask(frame, evaluate(frame, self.text, self.variables))

    def change(self) -> Change:
        """The step that adds each row's answer as a column."""
        return Change(self._marked, needs=self.columns, makes=[DOMAIN])

    def require_row_by_row(self, source: Source) -> None:
        """Refuse the query if some rows' answers change with the rows that stand beside them."""
        self.answers(source.frame)  # refuses a query that cannot be evaluated at all
        rows = source.add(self._specimens).table
        if not len(rows):
            return
        expected = rows.pop(DOMAIN).to_numpy()
        if not (self._agrees_alone(rows, expected) and self._agrees_among_others(rows, expected)):
            raise SurveyError(
                f"where={self.text!r} compares a row with other rows, and on Dask a query sees one "
                "partition at a time. Make it a column first, or pass a callable, which gets the "
                "Dask frame: where=lambda d: d.income > d.income.mean()."
            )

    def _marked(self, partition: pd.DataFrame, wanted: int) -> pd.DataFrame:
        return partition.assign(**{DOMAIN: self.answers(partition)}) if wanted else partition

    def _specimens(self, columns: Columns) -> Specimens:
        """A part's first and last row with each answer."""
        for name in self.columns:
            columns.series(name)  # tells the source which columns to read
        if has_negation(self.text):
            for name in self.needed:
                columns.series(name)
            warn_of_missing_values(columns.frame, self.text, self.variables, self.needed)
        frame = columns.frame[self.columns]
        answers = self.answers(frame)
        kept, left_out = np.flatnonzero(answers), np.flatnonzero(~answers)
        rows = np.unique(np.concatenate([kept[:1], kept[-1:], left_out[:1], left_out[-1:]]))
        return Specimens(frame.iloc[rows].assign(**{DOMAIN: answers[rows]}))

    def _agrees_alone(self, rows: pd.DataFrame, expected: Mask) -> bool:
        half = _ROWS_TRIED_ALONE // 2
        tried = [*np.flatnonzero(expected)[:half], *np.flatnonzero(~expected)[:half]]
        return all(self._agrees(rows.iloc[[row]], expected[[row]]) for row in tried)

    def _agrees_among_others(self, rows: pd.DataFrame, expected: Mask) -> bool:
        trials = (pd.concat([rows, neighbours]) for neighbours in _made_up_neighbours(rows))
        return all(self._agrees(trial, expected) for trial in trials)

    def _agrees(self, frame: pd.DataFrame, expected: Mask) -> bool:
        """Whether the first rows get the expected answers. Made-up rows may fail to evaluate."""
        try:
            return bool((self.answers(frame)[: len(expected)] == expected).all())
        except SurveyError:
            return len(frame) > len(expected)


def check_expression(source: Source, where: Where, needed: Sequence[Name]) -> None:
    """`warn_of_missing_values` for `pd.col`, on fetched rows, since it cannot be pickled."""
    if has_negation(where) and (names := columns_named(where, source.frame)):
        warn_of_missing_values(source.add(_rows_with_gaps, names, needed).table, where, {}, ())


def _rows_with_gaps(columns: Columns, names: list[Name], needed: Sequence[Name]) -> Specimens:
    has_gap = np.logical_or.reduce([columns.series(name).isna() for name in names])
    for name in needed:
        has_gap &= columns.series(name).notna().to_numpy()
    return Specimens(columns.frame.loc[has_gap, names].drop_duplicates().head(_ROWS_WITH_GAPS))


def _made_up_neighbours(rows: pd.DataFrame) -> list[pd.DataFrame]:
    """Made-up rows that would move a mean, a rank, a count or a membership test."""
    numeric = [name for name, column in rows.items() if column.dtype.kind in "iuf"]
    non_numeric = [name for name in rows.columns if name not in numeric]
    tables = [rows]
    for sign in (-1, 1):
        table = pd.concat([rows] * 3)
        for name in numeric:
            table[name] = table[name].astype(float) + sign * 1e12
        tables.append(table)
    for names in (numeric, non_numeric):
        for shift in range(1, len(names)):
            swapped = dict(zip(names, names[shift:] + names[:shift], strict=True))
            tables.append(rows.rename(columns=swapped))
    return tables
