"""One side of a formula: its terms, and the columns that they read."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor

from pandas_survey.errors import SurveyError
from pandas_survey.frame.names import Name
from pandas_survey.frame.numbers import (
    holds_numbers_as_categories,
    is_number,
    reads_as_number,
    refuse_text,
)
from pandas_survey.frame.reader import ColumnReader
from pandas_survey.kernels.types import Mask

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

    def terms_using(self, variable: str) -> list[str]:
        """The labels of the terms that read a variable."""
        return [term_label(term) for term in self.formula if variable in names_in(term.factors)]

    def complete(self, columns: ColumnReader) -> Mask:
        """The rows in which no variable is missing."""
        complete = np.ones(len(columns), dtype=bool)
        for name in self.variables.values():
            complete &= ~_missing(columns, name)
        return complete

    def require_complete(self, columns: ColumnReader, needed: Mask | None, fix: str) -> None:
        """Refuse a missing variable in any of the `needed` rows (None: in any row)."""
        for name in self.variables.values():
            missing = _missing(columns, name)
            columns.refuse(name, missing if needed is None else missing & needed, "is missing", fix)

    def is_categorical(self, variable: str, series: pd.Series) -> bool:
        """Whether some term takes the column's values as levels."""
        if any(variable == wrapped_variable(factor) for factor in self.factors):
            return True
        if holds_numbers_as_categories(series):
            return any(reads_levels(factor, variable) for factor in self.factors)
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


def names_in(factors: Iterable[Any]) -> list[str]:
    """The names that may stand for columns, in the order of their first use."""
    names: list[str | None] = []
    for factor in factors:
        if is_lookup(factor):
            names.append(factor.expr)
        elif factor.eval_method is Factor.EvalMethod.PYTHON:
            names += map(_name_of, _TOKEN.finditer(factor.expr))
    return [name for name in dict.fromkeys(names) if name is not None]


def renamed(factor: Any, new_names: Mapping[str, str]) -> Any:
    """The factor with other names for some of its variables."""
    if is_lookup(factor):
        return Factor(new_names.get(factor.expr, factor.expr), eval_method="lookup")
    if factor.eval_method is not Factor.EvalMethod.PYTHON:
        return factor
    expression = _TOKEN.sub(functools.partial(_renamed_token, new_names), factor.expr)
    return Factor(expression, eval_method="python")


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
