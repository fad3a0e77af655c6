"""One side of a formula: its terms, and the columns that they read."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor

from pandas_survey.errors import SurveyError
from pandas_survey.frame.expressions import Expression, Input
from pandas_survey.frame.gaps import may_fill_gaps, rows_without_value
from pandas_survey.frame.names import Name
from pandas_survey.frame.numbers import (
    holds_numbers_as_categories,
    is_number,
    reads_as_number,
    refuse_text,
)
from pandas_survey.frame.operands import Operand, has_own_order
from pandas_survey.frame.reader import ColumnReader
from pandas_survey.kernels.types import Ints, Mask

# A name in backticks, in Q(), or bare but no attribute, function or keyword argument; or a string.
_TOKEN = re.compile(
    r"""`(?P<ticked>[^`]*)`|\bQ\((?P<quote>['"])(?P<quoted>.*?)(?P=quote)\)|'[^']*'|"[^"]*\""""
    r"|(?<![\w.])(?P<bare>[^\W\d]\w*)\b(?!\s*(?:\(|=[^=]))"
)
_PLAIN_FACTOR = re.compile(r"C\(\s*(`[^`]*`|Q\('[^']*'\)|\w+)\s*(,.*)?\)", re.DOTALL)


@dataclass(frozen=True)
class Terms:
    """One side of a formula."""

    formula: Any  # formulaic's SimpleFormula
    variables: dict[str, Name]  # each name in the formula, and the column it stands for
    expressions: dict[str, Expression]  # of each factor that reads a column or is Python code
    # What is taken from the variable of each power before it is computed: see `powers.py`.
    origins: dict[str, float] = field(default_factory=dict)

    @property
    def factors(self) -> list[Any]:
        """The distinct parts that the terms multiply together."""
        by_expression = {factor.expr: factor for term in self.formula for factor in term.factors}
        return list(by_expression.values())

    @property
    def column(self) -> Name | None:
        """The column, if this side is nothing but one column."""
        factors = self.factors
        if len(factors) == 1 and is_lookup(factors[0]):
            return self.variables[factors[0].expr]
        return None

    @property
    def label(self) -> str:
        """This side as text, for messages."""
        return " + ".join(map(term_label, self.formula))

    @property
    def needed(self) -> list[Name]:
        """The columns without which a row is surely left out, since some term fills no gap."""
        return [
            self.variables[read.variable]
            for expression in self.expressions.values()
            if not may_fill_gaps(expression)
            for read in expression.inputs.values()
        ]

    def terms_using(self, variable: str) -> list[str]:
        """The labels of the terms that read a variable."""
        return [term_label(term) for term in self.formula if variable in names_in(term.factors)]

    def complete(self, columns: ColumnReader) -> Mask:
        """The rows in which no variable is missing, but for gaps that the terms fill."""
        complete = np.ones(len(columns), dtype=bool)
        for variable in self.variables:
            complete &= ~self._unfilled_gaps(columns, variable)
        return complete

    def require_complete(self, columns: ColumnReader, needed: Mask | None, fix: str) -> None:
        """Refuse a missing variable in any of the `needed` rows (None: in any row)."""
        for variable, name in self.variables.items():
            missing = self._unfilled_gaps(columns, variable)
            columns.refuse(name, missing if needed is None else missing & needed, "is missing", fix)

    @functools.cached_property
    def fills_gaps(self) -> bool:
        """Whether a row that lacks a variable may be complete."""
        return any(map(may_fill_gaps, self.expressions.values()))

    def _unfilled_gaps(self, columns: ColumnReader, variable: str) -> Mask:
        """The rows that lack the variable, and in which a factor that reads it has no value."""
        missing = _missing(columns, self.variables[variable])
        if not missing.any():
            return missing
        reading = {
            label: expression
            for label, expression in self.expressions.items()
            if any(read.variable == variable for read in expression.inputs.values())
        }
        if not all(map(may_fill_gaps, reading.values())):
            return missing
        unfilled = np.zeros(len(columns), dtype=bool)
        for label, expression in reading.items():
            find = functools.partial(self._rows_without_value, columns, label)
            unfilled |= columns.once(expression, find)
        return missing & unfilled

    def _rows_without_value(self, columns: ColumnReader, label: str) -> Mask:
        inputs = self.expressions[label].inputs
        values = {plain: Operand(self._every_row(columns, read)) for plain, read in inputs.items()}
        missing = {
            plain: _missing(columns, self.variables[read.variable])
            for plain, read in inputs.items()
        }
        return rows_without_value(self.expressions[label], values, missing, label)

    def _every_row(self, columns: ColumnReader, read: Input) -> Any:
        name = self.variables[read.variable]
        series = columns.series(name)
        if series.dtype.kind in "iubf" or not self.is_categorical(
            read.variable, columns.in_domain(name)
        ):
            return numbers_for(read, columns, name, slice(None))
        if isinstance(series.dtype, pd.CategoricalDtype):
            return series.array
        return series.to_numpy(dtype=object, na_value=np.nan)

    def is_categorical(self, variable: str, series: pd.Series) -> bool:
        """Whether some term takes the column's values as levels."""
        if any(variable == wrapped_variable(factor) for factor in self.factors):
            return True
        if holds_numbers_as_categories(series):
            by_order = has_own_order(series)
            return any(
                reads_levels(factor, variable) or (by_order and compares(factor, variable))
                for factor in self.factors
            )
        if isinstance(series.dtype, pd.CategoricalDtype):
            return True
        if series.dtype.kind in "iubf":
            return False
        if series.dtype.kind in "mM":
            raise SurveyError(
                f"Column {variable!r} holds dates or times. Make it a number with assign(), or "
                f"write C({variable}) for a factor."
            )
        values = list(series.dropna().unique())
        text = [value for value in values if not is_number(value)]
        if text and 2 * sum(map(reads_as_number, values)) > len(values):
            try:
                refuse_text(series, values)
            except SurveyError as error:
                raise SurveyError(f"{error} For a factor, write C({variable}).") from None
        return bool(text)


def term_label(term: Any) -> str:
    """A term as text, such as "age:C(sex)"."""
    return ":".join(factor.expr for factor in term.factors)


def is_lookup(factor: Any) -> bool:
    """Whether a factor is a column's name and nothing else."""
    return factor.eval_method is Factor.EvalMethod.LOOKUP


def is_computed(factor: Any) -> bool:
    """Whether a factor is an expression, other than C() of a column."""
    return factor.eval_method is Factor.EvalMethod.PYTHON and wrapped_variable(factor) is None


def wrapped_variable(factor: Any) -> str | None:
    """The x of C(x, ...), or None for any other factor."""
    match = None if is_lookup(factor) else _PLAIN_FACTOR.fullmatch(factor.expr)
    token = match and _TOKEN.fullmatch(match[1])
    return _name_of(token) if token else None


def reads_levels(factor: Any, variable: str) -> bool:
    """Whether a factor takes a categorical column as it is, and does not compute with it."""
    return variable in names_in([factor]) and (is_lookup(factor) or ".cat." in factor.expr)


def compares(factor: Any, variable: str) -> bool:
    """Whether a factor reads the variable and has a < or >, for which its order may matter."""
    return variable in names_in([factor]) and bool({"<", ">"} & set(factor.expr))


def names_in(factors: Iterable[Any]) -> list[str]:
    """The names that may stand for columns, in the order of their first use."""
    names: list[str | None] = []
    for factor in factors:
        if is_lookup(factor):
            names.append(factor.expr)
        elif factor.eval_method is Factor.EvalMethod.PYTHON:
            names += map(_name_of, _TOKEN.finditer(factor.expr))
    return [name for name in dict.fromkeys(names) if name is not None]


def renamed(code: str, new_names: Mapping[str, str]) -> str:
    """An expression or a formula with other text for some of its names."""
    return _TOKEN.sub(functools.partial(_renamed_token, new_names), code)


def numbers_for(read: Input, columns: ColumnReader, name: Name, rows: Ints | slice) -> Any:
    """A column as numbers or booleans. A missing boolean is False, unless it may be filled."""
    numbers, series = columns.numbers(name)[rows], columns.series(name)
    if series.dtype.kind != "b" and not (series.dtype == object and _holds_booleans(series)):
        return numbers
    if read.shows_gaps and (missing := np.isnan(numbers)).any():
        return pd.arrays.BooleanArray(numbers == 1, missing)
    return numbers == 1


def _holds_booleans(series: pd.Series) -> bool:
    """True, False and None, as pandas keeps a boolean column that has gained a gap."""
    return pd.api.types.infer_dtype(series) == "boolean"


def _renamed_token(new_names: Mapping[str, str], token: re.Match[str]) -> str:
    name = _name_of(token)
    return token[0] if name is None else new_names.get(name, token[0])


def _name_of(token: re.Match[str]) -> str | None:
    return token["ticked"] or token["quoted"] or token["bare"]


def _missing(columns: ColumnReader, name: Name) -> Mask:
    series = columns.series(name)
    if series.dtype.kind == "f":
        return np.isnan(columns.numbers(name))
    return series.isna().to_numpy(dtype=bool)
