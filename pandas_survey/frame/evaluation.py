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
from formulaic.parser.types import Factor, Term

from pandas_survey.errors import SurveyError, listed
from pandas_survey.frame.keys import groups_named, locate, lookup, plain_labels
from pandas_survey.frame.materializer import CodingMaterializer, NotNumericError
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.names import Name
from pandas_survey.frame.numbers import holds_numbers_as_categories
from pandas_survey.frame.operands import Operands
from pandas_survey.frame.reader import ColumnReader
from pandas_survey.frame.terms import (
    Terms,
    is_computed,
    is_lookup,
    names_in,
    reads_levels,
    renamed,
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
    if not levels and len(terms.formula) and all(map(_is_plain, terms.formula)):
        return _plain_columns(terms, columns, rows)
    data, stand_ins = _under_plain_names(terms, levels, columns, rows)
    if spec is None:
        formula = [
            Term([stand_ins[factor.expr] for factor in term.factors]) for term in terms.formula
        ]
        spec = SimpleFormula(formula, _ordering="none")
    materializer = CodingMaterializer(data)
    try:
        with np.errstate(all="ignore"), _no_warning_of_unknown_levels(terms):
            result = materializer.get_model_matrix(spec, na_action="ignore", output="numpy")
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
        _check_levels(factor, stand_ins[factor.expr].expr, materializer, result.model_spec)
    names = [_as_the_user_wrote(name, stand_ins) for name in result.model_spec.column_names]
    term_columns = [list(places) for places in result.model_spec.term_indices.values()]
    return Evaluated(result.__wrapped__, names, result.model_spec, term_columns)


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
    variables = list(terms.variables)
    for number, factor in enumerate(terms.factors):
        plain_names = {
            variable: f"_v{number}_{variables.index(variable)}_"
            for variable in names_in([factor])
            if variable in terms.variables
        }
        for variable, plain_name in plain_names.items():
            name = terms.variables[variable]
            data[plain_name] = _values(factor, variable, name, levels, columns, rows)
        stand_ins[factor.expr] = renamed(factor, plain_names)
    n_rows = len(columns) if isinstance(rows, slice) else len(rows)
    return Operands(data, pd.RangeIndex(n_rows), copy=False), stand_ins


def _as_the_user_wrote(text: str, stand_ins: dict[str, Any]) -> str:
    for expression, stand_in in stand_ins.items():
        text = text.replace(stand_in.expr, expression)
    return text


def _values(
    factor: Any,
    variable: str,
    name: Name,
    levels: Levels,
    columns: ColumnReader,
    rows: Ints | slice,
) -> Any:
    """A variable as this factor should see it: as levels, as booleans or as numbers."""
    if variable not in levels:
        numbers = columns.numbers(name)[rows]
        return numbers == 1 if columns.series(name).dtype.kind == "b" else numbers
    labels = levels[variable].iloc[:, 0]
    values = _categorical(columns, name, levels[variable], rows)
    if variable == wrapped_variable(factor):
        return values
    if holds_numbers_as_categories(labels):
        is_numeric = not reads_levels(factor, variable)
    else:
        is_numeric = labels.dtype.kind in "iubf" or (
            labels.dtype == object and pd.api.types.infer_dtype(labels) in _INFERRED_NUMBERS
        )
    return np.array(printed_values(labels))[values.codes] if is_numeric else values


def _categorical(
    columns: ColumnReader, name: Name, levels: pd.DataFrame, rows: Ints | slice
) -> pd.Categorical:
    key = columns.key([name])
    codes = lookup(locate(plain_labels(key.labels), plain_labels(levels)), key.codes[rows])
    if (codes < 0).any():
        unseen = groups_named(key.labels, np.unique(key.codes[rows][codes < 0]))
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


def _check_levels(factor: Any, stand_in: str, materializer: Any, spec: Any) -> None:
    """Refuse rows in which a computed factor has no level, or one that the coding lacks."""
    factor_kind, state = spec.encoder_state.get(stand_in, (None, {}))
    if is_lookup(factor) or factor_kind is not Factor.Kind.CATEGORICAL or "categories" not in state:
        return
    values = pd.Series(pd.unique(pd.Series(materializer.factor_cache[stand_in].values.__wrapped__)))
    if values.isna().any():
        raise SurveyError(
            f"The term {factor.expr!r} is undefined in some rows. Change the term, or leave those "
            "rows out."
        )
    categories = set(state["categories"])
    if unknown := [value for value in values.tolist() if value not in categories]:
        raise SurveyError(
            f"{factor.expr!r} leaves out the levels {listed(unknown)}, which the fit did not see "
            "or levels= does not list. Recode or remove those rows, or list the levels."
        )
