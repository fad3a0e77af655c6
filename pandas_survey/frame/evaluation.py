"""Has formulaic evaluate a formula's terms on checked columns.

Every factor gets its variables under plain names of its own. So one column can be a factor in one
term and a number in another, and formulaic, which shortens `Rent ($)` and `Rent (%)` to the same
name, cannot mix up what it learnt of them.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.materializers import PandasMaterializer
from formulaic.parser.types import Factor, Term

from pandas_survey.errors import SurveyError, listed
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named, locate, lookup, plain_labels
from pandas_survey.frame.names import Name
from pandas_survey.frame.numbers import holds_numbers_as_categories
from pandas_survey.frame.terms import (
    Terms,
    is_computed,
    is_lookup,
    reads_levels,
    renamed,
    wrapped_variable,
)
from pandas_survey.kernels.types import Floats, Ints

Levels = dict[str, pd.DataFrame]  # of each categorical variable


@dataclass(frozen=True)
class Evaluated:
    matrix: Floats  # (rows, names)
    names: list[str]
    spec: Any  # formulaic's ModelSpec, which codes other rows in the same way


def evaluate_terms(
    terms: Terms, levels: Levels, columns: Columns, rows: Ints | slice, spec: Any = None
) -> Evaluated:
    """The matrix of these complete rows, coded by `spec` or else as is learnt from them."""
    data: dict[str, Any] = {}
    aliased = {}
    for number, factor in enumerate(terms.factors):

        def alias(variable: str, factor: Any = factor, number: int = number) -> str | None:
            if variable not in terms.variables:
                return None
            name = f"_v{number}_{list(terms.variables).index(variable)}_"
            data[name] = _values(factor, variable, terms.variables[variable], levels, columns, rows)
            return name

        aliased[factor.expr] = renamed(factor, alias)
    if spec is None:
        formula = [
            Term([aliased[factor.expr] for factor in term.factors]) for term in terms.formula
        ]
        spec = SimpleFormula(formula, _ordering="none")
    count = len(columns) if isinstance(rows, slice) else len(rows)
    materializer = PandasMaterializer(pd.DataFrame(data, pd.RangeIndex(count), copy=False))
    try:
        with np.errstate(all="ignore"), _own_check_of_levels(terms):
            result = materializer.get_model_matrix(spec, na_action="ignore", output="numpy")
    except (FormulaicError, ValueError, TypeError) as error:
        cause = _with_own_names(str(error), aliased)
        raise SurveyError(f"{terms.label!r} cannot be evaluated: {cause}") from error
    for factor in terms.factors:
        _check_levels(factor, aliased[factor.expr].expr, materializer, result.model_spec)
    try:
        matrix = np.asarray(result, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise SurveyError(f"{terms.label!r} is not numeric: {error}. Use C().") from error
    names = [_with_own_names(name, aliased) for name in result.model_spec.column_names]
    return Evaluated(matrix, names, result.model_spec)


def _with_own_names(text: str, aliased: dict[str, Any]) -> str:
    for own, factor in aliased.items():
        text = text.replace(factor.expr, own)
    return text


def _values(
    factor: Any, variable: str, name: Name, levels: Levels, columns: Columns, rows: Ints | slice
) -> Any:
    """A variable as this factor should see it: as levels, as booleans or as numbers."""
    series = columns.series(name)
    if variable not in levels:
        return (
            columns.numbers(name)[rows] == 1
            if series.dtype.kind == "b"
            else (columns.numbers(name)[rows])
        )
    labels = levels[variable].iloc[:, 0]
    values = _categorical(columns, name, levels[variable], rows)
    if variable == wrapped_variable(factor):
        return values
    if holds_numbers_as_categories(labels):
        is_numeric = not reads_levels(factor, variable)
    else:
        is_numeric = labels.dtype.kind in "iubf" or (
            labels.dtype == object and pd.api.types.infer_dtype(labels) in _NUMBERS
        )
    return np.array(labels.tolist())[values.codes] if is_numeric else values


_NUMBERS = ("integer", "floating", "mixed-integer-float")


def _categorical(
    columns: Columns, name: Name, levels: pd.DataFrame, rows: Ints | slice
) -> pd.Categorical:
    key = columns.key([name])
    codes = lookup(locate(plain_labels(key.labels), plain_labels(levels)), key.codes[rows])
    if (codes < 0).any():
        unseen = groups_named(key.labels, np.unique(key.codes[rows][codes < 0]))
        raise SurveyError(f"The model was fitted without {unseen}. Recode or remove those rows.")
    categories = pd.Index(levels.iloc[:, 0].tolist(), dtype=object, tupleize_cols=False)
    ordered = getattr(levels.iloc[:, 0].dtype, "ordered", False)
    return pd.Categorical.from_codes(codes, categories=categories, ordered=ordered)


@contextlib.contextmanager
def _own_check_of_levels(terms: Terms) -> Iterator[None]:
    """formulaic warns of an unknown level, and codes it as the base. `_check_levels` refuses it."""
    if not any(is_computed(factor) or "levels" in factor.expr for factor in terms.factors):
        yield  # warning filters are shared by all threads, so leave them alone where possible
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*categories")
        yield


def _check_levels(factor: Any, alias: str, materializer: Any, spec: Any) -> None:
    kind, state = spec.encoder_state.get(alias, (None, {}))
    if is_lookup(factor) or kind is not Factor.Kind.CATEGORICAL or "categories" not in state:
        return
    values = pd.Series(pd.unique(pd.Series(materializer.factor_cache[alias].values.__wrapped__)))
    if values.isna().any():
        raise SurveyError(
            f"The term {factor.expr!r} is undefined in some rows. Change the term, or leave those "
            "rows out."
        )
    if lost := [value for value in values.tolist() if value not in list(state["categories"])]:
        raise SurveyError(
            f"{factor.expr!r} leaves out the levels {listed(lost)}, which the fit did not see or "
            "levels= does not list. Recode or remove those rows, or list the levels."
        )
