"""Has formulaic evaluate a formula's terms on checked columns.

Every factor gets its variables under plain names of its own. So one column can be a factor in one
term and a number in another, and formulaic, which shortens `Rent ($)` and `Rent (%)` to the same
name, cannot mix up what it learnt of them.
"""

from __future__ import annotations

import contextlib
import warnings
from collections import ChainMap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS

from pandas_survey.errors import SurveyError, listed
from pandas_survey.frame.expressions import Input
from pandas_survey.frame.formulaic_internals import (
    Materialized,
    NotNumericError,
    in_given_order,
    learnt_levels,
    materialized,
)
from pandas_survey.frame.keys import groups_named, locate, lookup, plain_labels
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.names import Name
from pandas_survey.frame.numbers import holds_numbers_as_categories
from pandas_survey.frame.operands import Operands, has_own_order
from pandas_survey.frame.reader import ColumnReader
from pandas_survey.frame.terms import (
    Terms,
    compares,
    is_computed,
    is_lookup,
    numbers_for,
    reads_levels,
    wrapped_variable,
)
from pandas_survey.frame.values import printed_values
from pandas_survey.guesses.formulas import formula_advice
from pandas_survey.kernels.types import Ints

Levels = dict[str, pd.DataFrame]  # of each categorical variable
_INFERRED_NUMBERS = ("integer", "floating", "mixed-integer-float")


@dataclass(frozen=True)
class Evaluated:
    """A model matrix and how it was coded."""

    matrix: ModelMatrix  # (rows, names)
    names: list[str]
    spec: Any  # formulaic's ModelSpec, which codes other rows in the same way; or None
    term_columns: list[list[int]]  # the positions of each term's columns


def evaluate_terms(
    terms: Terms, levels: Levels, columns: ColumnReader, rows: Ints | slice, spec: Any = None
) -> Evaluated:
    """The matrix of these complete rows, coded by `spec` or else as is learnt from them."""
    if not (levels or terms.origins) and len(terms.formula) and all(map(_is_plain, terms.formula)):
        return _plain_columns(terms, columns, rows)
    data, stand_ins = _under_plain_names(terms, levels, columns, rows)
    if spec is None:
        formula = [
            Term([stand_ins[factor.expr] for factor in term.factors]) for term in terms.formula
        ]
        spec = in_given_order(formula)
    constants = ChainMap(*(expression.constants for expression in terms.expressions.values()))
    try:
        with np.errstate(all="ignore"), _no_warning_of_unknown_levels(terms):
            result = materialized(spec, data, constants)
    except NotNumericError as error:
        raise SurveyError(
            f"{terms.label!r} is not numeric: {error}. Put C() around a term that is a factor."
        ) from error
    except (FormulaicError, ValueError, TypeError) as error:
        cause = _as_the_user_wrote(str(error), stand_ins)
        # The advice is on the factor that failed. Another may use ^ soundly, on booleans.
        failed = [factor.expr for factor in terms.factors if f"`{factor.expr}`" in cause]
        advice = formula_advice(" + ".join(failed))
        raise SurveyError(f"{terms.label!r} cannot be evaluated. {advice or cause}") from error
    for factor in terms.factors:
        _check_levels(factor, stand_ins[factor.expr].expr, result)
    names = [_as_the_user_wrote(name, stand_ins) for name in result.spec.column_names]
    term_columns = [list(places) for places in result.spec.term_indices.values()]
    return Evaluated(result.matrix, names, result.spec, term_columns)


def computed_levels(terms: Terms, levels: Levels, columns: ColumnReader, rows: Ints) -> list[Any]:
    """For each expression that gives a factor, its level in each of these complete rows.

    Nothing is coded, since the rows may lack the base level.
    """
    data, _ = _under_plain_names(terms, levels, columns, rows)
    found = []
    for factor in filter(is_computed, terms.factors):
        expression = terms.expressions[factor.expr]
        # A spline may fail on few rows. A lasting fault is reported by the coding.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            values = eval(expression.code, {**TRANSFORMS, **expression.constants, **data})
            values = pd.Series(getattr(values, "__wrapped__", values))
            is_factor = factor.expr.startswith("C(") or values.dtype.kind not in "iubf"
            if is_factor and len(values) == len(rows):
                found.append(values)
    return found


def _is_plain(term: Any) -> bool:
    """Whether a term is the intercept, or one column as it is."""
    first, *others = term.factors
    return not others and (is_lookup(first) or first.expr == "1")


def _plain_columns(terms: Terms, columns: ColumnReader, rows: Ints | slice) -> Evaluated:
    """Numeric columns and an intercept, which need no coding and so no formulaic."""
    factors = [term.factors[0] for term in terms.formula]
    numeric = np.ones((len(factors), len(columns) if isinstance(rows, slice) else len(rows)))
    for values, factor in zip(numeric, factors, strict=True):
        if is_lookup(factor):
            values[:] = columns.numbers(terms.variables[factor.expr])[rows]
    names = [factor.expr if is_lookup(factor) else "Intercept" for factor in factors]
    return Evaluated(ModelMatrix.of(numeric.T), names, None, [[j] for j in range(len(names))])


def _under_plain_names(
    terms: Terms, levels: Levels, columns: ColumnReader, rows: Ints | slice
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The data that formulaic is given, and for each factor a stand-in that reads that data."""
    data, stand_ins = {}, {}
    for factor in terms.factors:
        if (expression := terms.expressions.get(factor.expr)) is None:
            stand_ins[factor.expr] = factor
            continue
        for plain_name, read in expression.inputs.items():
            values = _values(factor, read, terms.variables[read.variable], levels, columns, rows)
            origin = terms.origins.get(factor.expr)
            data[plain_name] = values if origin is None else values - origin
        stand_ins[factor.expr] = Factor(expression.code, eval_method=factor.eval_method)
    n_rows = len(columns) if isinstance(rows, slice) else len(rows)
    return Operands(data, pd.RangeIndex(n_rows), copy=False), stand_ins


def _as_the_user_wrote(text: str, stand_ins: dict[str, Any]) -> str:
    for expression, stand_in in stand_ins.items():
        text = text.replace(stand_in.expr, expression)
    return text


def _values(
    factor: Any,
    read: Input,
    name: Name,
    levels: Levels,
    columns: ColumnReader,
    rows: Ints | slice,
) -> Any:
    """A variable as this factor should see it: as levels, as booleans or as numbers."""
    if (variable := read.variable) not in levels:
        return numbers_for(read, columns, name, rows)
    labels = levels[variable].iloc[:, 0]
    values = _categorical(columns, name, levels[variable], rows)
    if variable == wrapped_variable(factor):
        return values
    if has_own_order(labels) and compares(factor, variable):  # it compares as in `where`
        return labels.array.take(values.codes, allow_fill=True)
    if holds_numbers_as_categories(labels):
        is_numeric = not reads_levels(factor, variable)
    else:
        is_numeric = labels.dtype.kind in "iubf" or (
            labels.dtype == object and pd.api.types.infer_dtype(labels) in _INFERRED_NUMBERS
        )
    if is_numeric and values.isna().any():
        return numbers_for(read, columns, name, rows)
    if is_numeric:
        return np.array(printed_values(labels))[values.codes]
    if read.shows_gaps and not isinstance(labels.dtype, pd.CategoricalDtype):
        return np.asarray(values, dtype=object)  # text can be filled with a new label
    return values


def _categorical(
    columns: ColumnReader, name: Name, levels: pd.DataFrame, rows: Ints | slice
) -> pd.Categorical:
    key = columns.key([name])
    codes = lookup(locate(plain_labels(key.labels), plain_labels(levels)), key.codes[rows])
    if (codes < 0).any() and (is_unseen := (codes < 0) & (key.codes[rows] >= 0)).any():
        unseen = groups_named(key.labels, np.unique(key.codes[rows][is_unseen]))
        raise SurveyError(f"The model was fitted without {unseen}. Recode or remove those rows.")
    categories = pd.Index(printed_values(levels.iloc[:, 0]), dtype=object, tupleize_cols=False)
    ordered = getattr(levels.iloc[:, 0].dtype, "ordered", False)
    return pd.Categorical.from_codes(codes, categories=categories, ordered=ordered)


@contextlib.contextmanager
def _no_warning_of_unknown_levels(terms: Terms) -> Iterator[None]:
    """formulaic warns of an unknown level, and codes it as the base. `_check_levels` refuses it."""
    if not any(is_computed(factor) or "levels" in factor.expr for factor in terms.factors):
        yield  # warning filters are shared by all threads, so leave them alone where possible
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*categories")
        yield


def _check_levels(factor: Any, stand_in: str, result: Materialized) -> None:
    """Refuse rows in which a computed factor has no level, or one that the coding lacks."""
    if is_lookup(factor) or (levels := learnt_levels(result.spec, stand_in)) is None:
        return
    values = pd.Series(pd.unique(pd.Series(result.factor_values[stand_in])))
    # Beside text, np.where() turns NaN into the word "nan".
    if values.isna().any() or ("nan" in levels and "np.nan" in factor.expr):
        raise SurveyError(
            f"The term {factor.expr!r} is undefined in some rows. Change the term, or leave those "
            "rows out."
        )
    categories = set(levels)
    if unknown := [value for value in values.tolist() if value not in categories]:
        raise SurveyError(
            f"{factor.expr!r} leaves out the levels {listed(unknown)}, which the fit did not see "
            "or levels= does not list. Recode or remove those rows, or list the levels."
        )
