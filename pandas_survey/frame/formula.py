"""Learns how a formula's terms are coded, and builds model matrices in that coding."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pandas_survey.errors import SurveyError, collected_warnings, counted, listed, warn
from pandas_survey.frame.evaluation import Levels, computed_levels, evaluate_terms
from pandas_survey.frame.formulaic_internals import has_learnt_transform
from pandas_survey.frame.keys import compact
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.numbers import RECODE_ANSWERS, rows_named
from pandas_survey.frame.numeric_levels import warn_of_numeric_levels
from pandas_survey.frame.rank import FAR_POWERS, Aliases, aliases_in, is_far_from_zero
from pandas_survey.frame.reader import ColumnReader
from pandas_survey.frame.terms import Terms, is_computed, names_in, term_label
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse


@dataclass(frozen=True)
class Encoder:
    """A formula's coding as learnt from the estimation sample. It is picklable."""

    formula_side: Terms  # what is coded
    spec: Any  # formulaic's ModelSpec, or None if all terms are plain numeric columns
    levels: Levels
    names: list[str]  # of the matrix's columns
    columns_of_term: dict[str, list[int]]
    layout: ModelMatrix  # the matrix of no rows, with the omitted columns too
    terms_using_all_rows: tuple[str, ...] = ()  # such as I(x - x.mean())
    aliases: Aliases | None = None  # None if no column is omitted
    omitted: list[str] = field(default_factory=list)  # the names of the aliased columns
    expansion: Floats | None = None  # the written columns from those coded: see `powers.py`
    far_columns: tuple[str, ...] = ()  # those that lie far from 0, for their spread

    @property
    def learns_from_rows(self) -> bool:
        """Whether the coding depends on more of the data than the levels of its factors."""
        has_state = self.spec is not None and has_learnt_transform(self.spec)
        return has_state or bool(self.terms_using_all_rows)

    @property
    def table(self) -> Sparse:
        """The `ModelMatrix.table` of the fit's rows."""
        return self._kept(self.layout).table

    @property
    def to_written(self) -> Floats | None:
        """Turns the coded columns' coefficients into the written ones', if they differ."""
        if self.expansion is None:
            return None
        kept = self.expansion if self.aliases is None else self.aliases.among_kept(self.expansion)
        return np.linalg.inv(kept)

    def require_row_by_row(self) -> None:
        """Refuse to code other rows than those of the fit, if a term would change its meaning."""
        if self.terms_using_all_rows:
            raise SurveyError(
                f"The term {listed(self.terms_using_all_rows)} depends on all rows, so it would "
                "mean something else on other data. Make it a column before fitting, or use "
                "center() or scale()."
            )

    def matrix(self, columns: ColumnReader, rows: Mask, *, of_the_fit: bool = False) -> Floats:
        """`coded` as an array."""
        return self.coded(columns, rows, of_the_fit=of_the_fit).toarray()

    def coded(self, columns: ColumnReader, rows: Mask, *, of_the_fit: bool = False) -> ModelMatrix:
        """The (rows, names) matrix of complete `rows` of any frame, in the learnt coding.

        A row whose prediction would rest on an omitted column is NaN, with a warning.
        """
        if not rows.any():
            return self._kept(self.layout)
        if self.formula_side.fills_gaps:  # a margin can send a row down the branch with its gap
            fix = "With these values of the other columns the model needs it. Choose other values."
            self.formula_side.require_complete(columns, rows, fix)
        result = evaluate_terms(
            self.formula_side, self.levels, columns, _positions(rows), self.spec
        )
        _require_finite(result.matrix, result.names, columns, rows)
        if self.aliases is None:
            return result.matrix
        matrix = result.matrix.select(self.aliases.keep)
        if not of_the_fit and (unknown := ~self.aliases.estimable(result.matrix)).any():
            warn(
                f"There is no prediction for {counted(int(unknown.sum()), 'row')} that would need "
                f"the omitted terms {listed(self.omitted)}: the fit saw no such combination of "
                "values."
            )
            return matrix.blanked(unknown)
        return matrix

    def omitting(self, aliases: Aliases) -> Encoder:
        """The coding without the aliased columns, of which it warns."""
        if aliases.keep.all():
            return self
        names = np.array(self.names, dtype=object)
        omitted = list(names[~aliases.keep])
        if not aliases.keep.any():
            raise SurveyError(
                f"The terms {listed(omitted)} are 0 in all rows used, which leaves nothing to "
                "fit. Use other terms."
            )
        warn(
            f"The terms {listed(omitted)} are collinear with those before them in the rows used, "
            "as when a cell is empty or a column constant, and are omitted."
            + (f" {FAR_POWERS}" if {*omitted} & {*self.far_columns[2:]} else "")
        )
        new_position = np.cumsum(aliases.keep) - 1
        terms = {
            term: [int(new_position[j]) for j in positions if aliases.keep[j]]
            for term, positions in self.columns_of_term.items()
        }
        kept = list(names[aliases.keep])
        return replace(
            self, names=kept, columns_of_term=terms, aliases=aliases, omitted=self.omitted + omitted
        )

    def _kept(self, x: ModelMatrix) -> ModelMatrix:
        return x if self.aliases is None else x.select(self.aliases.keep)


def encode(terms: Terms, columns: ColumnReader, rows: Mask) -> tuple[Encoder, Floats]:
    """`encode_coded`, with the matrix as an array."""
    encoder, matrix = encode_coded(terms, columns, rows, dense_rows=int(rows.sum()))
    return encoder, matrix.toarray()


def encode_coded(
    terms: Terms, columns: ColumnReader, rows: Mask, *, dense_rows: int = 0
) -> tuple[Encoder, ModelMatrix]:
    """Learn the coding from complete `rows`. Gives it and their (rows, names) matrix."""
    levels = _levels_in(terms, columns, rows)
    _require_memory_for_matrix(terms, levels, dense_rows)
    result = evaluate_terms(terms, levels, columns, _positions(rows))
    _require_finite(result.matrix, result.names, columns, rows)
    places = zip(terms.formula, result.term_columns, strict=True)
    columns_of = {term_label(term): positions for term, positions in places}
    constant = [term for term, positions in columns_of.items() if not positions]
    if constant:
        warn(f"The terms {listed(constant)} have one level in the rows used, and are omitted.")
    layout = result.matrix.take(slice(0))
    encoder = Encoder(
        terms, result.spec, levels, result.names, columns_of, layout, omitted=constant
    )
    using_all = _terms_using_all_rows(encoder, columns, np.flatnonzero(rows), result.matrix)
    far = tuple(itertools.compress(result.names, is_far_from_zero(result.matrix)))
    return replace(encoder, terms_using_all_rows=using_all, far_columns=far), result.matrix


def rows_with_every_level(terms: Terms, columns: ColumnReader, rows: Mask) -> list[Ints]:
    """For each factor that an expression computes, one of the complete `rows` at each level."""
    if not (rows.any() and any(map(is_computed, terms.factors))):
        return []
    with collected_warnings():  # they would be of these rows alone
        levels = _levels_in(terms, columns, rows)
    used = np.flatnonzero(rows)
    factors = computed_levels(terms, levels, columns, used)
    return [used[~values.duplicated().to_numpy()] for values in factors]


def _levels_in(terms: Terms, columns: ColumnReader, rows: Mask) -> Levels:
    """The levels that each categorical variable has in the marked rows."""
    levels = {}
    for variable, name in terms.variables.items():
        if terms.is_categorical(variable, columns.in_domain(name)):
            key = columns.key([name])
            codes = key.codes[rows]
            _, present = compact(codes[codes >= 0], len(key))  # a term may fill the gaps
            levels[variable] = key.labels.iloc[present]
            warn_of_numeric_levels(terms, variable, levels[variable].iloc[:, 0])
    return levels


def _require_memory_for_matrix(terms: Terms, levels: Levels, n_rows: int) -> None:
    """Allow for two copies of `n_rows` dense rows, and for the square matrices of a fit."""
    width = 0
    for term in terms.formula:
        width += math.prod(len(levels[name]) for name in names_in(term.factors) if name in levels)
    require_memory(
        float(n_rows + 8 * width) * width * 2,
        f"The model matrix of {terms.label!r}, with about {width:,} columns,",
        "Use fewer categories.",
    )


def without_aliases(encoder: Encoder, x: Floats, fitted: Mask) -> tuple[Encoder, Floats]:
    """Omit the columns that are aliased in the `fitted` rows. Rows that need them become NaN."""
    uncentring = np.eye(x.shape[1])
    if "Intercept" in encoder.names:  # taking one row from all keeps the digits of large values
        intercept = encoder.names.index("Intercept")
        is_slope = np.arange(x.shape[1]) != intercept
        uncentring[intercept, is_slope] -= x[fitted][0, is_slope]
    centred = x[fitted] @ uncentring
    aliases = aliases_in(centred.T @ centred, uncentring)
    if aliases.keep.all():
        return encoder, x
    is_known = fitted | aliases.estimable(ModelMatrix.of(x))
    return encoder.omitting(aliases), np.where(is_known[:, None], x[:, aliases.keep], np.nan)


def response_values(
    response: Terms, columns: ColumnReader, rows: Mask | None = None, *, binary: bool = False
) -> Floats:
    """A response for every row, NaN where missing. With `binary` it must be yes/no.

    An expression is evaluated only in `rows`, which must be complete.
    """
    if (name := response.column) is not None:
        return columns.answers(name) if binary else columns.numbers(name)
    rows = response.complete(columns) if rows is None else rows
    values = np.full(len(columns), np.nan)
    if not rows.any():
        return values
    encoder, matrix = encode(response, columns, rows)
    if matrix.shape[1] != 1:
        raise SurveyError(
            f"The response {response.label!r} makes the columns {listed(encoder.names)}. Put one "
            "numeric expression left of the ~."
        )
    if binary and not np.isin(matrix, [0, 1]).all():
        raise SurveyError(f"The response {response.label!r} must be 0 or 1. {RECODE_ANSWERS}")
    values[rows] = matrix[:, 0]
    return values


def _positions(rows: Mask) -> Ints | slice:
    """An indexer for the marked rows. A slice of all of them spares a copy of each column."""
    return slice(None) if rows.all() else np.flatnonzero(rows)


def _require_finite(x: ModelMatrix, names: list[str], columns: ColumnReader, rows: Mask) -> None:
    if np.isfinite(x.numeric).all() and np.isfinite(x.values).all():
        return
    is_undefined = replace(
        x, numeric=1.0 * ~np.isfinite(x.numeric), values=1.0 * ~np.isfinite(x.values)
    )
    counts = np.ones(len(x)) @ abs(is_undefined)
    term = int((counts > 0).argmax())
    marked = np.zeros(len(columns), dtype=bool)
    if counts.any():
        column = is_undefined.select(np.array([term]))
        cells = column.table.toarray()[:, 0] != 0
        is_own_term = cells[x.codes].any(axis=1)  # its rows count at every level
        marked[rows] = (column.toarray()[:, 0] != 0) | column.values[is_own_term].any(axis=0)
    else:  # the rows are at a reference level
        term = int(x.is_numeric.argmin())
        marked[rows] = is_undefined.values.any(axis=0)
    raise SurveyError(
        f"The term {names[term]!r} is infinite or undefined in "
        f"{rows_named(columns.frame, marked)}. Change the term, or leave those rows out."
    )


def _terms_using_all_rows(
    encoder: Encoder, columns: ColumnReader, positions: Ints, matrix: ModelMatrix
) -> tuple[str, ...]:
    """The computed terms that code some row otherwise when the rows beside it change.

    The rows in which a term is most extreme or fills a gap are coded alone, and a spread of rows in
    reverse order.
    """
    formula = encoder.formula_side.formula
    computed = [term_label(term) for term in formula if any(map(is_computed, term.factors))]
    if not computed:
        return ()
    trials = [np.arange(len(matrix))[:: -(len(matrix) // 50 + 2)]]
    extremes = set()
    for term in computed:
        leading_columns = matrix.select(np.array(encoder.columns_of_term[term][:2], int)).toarray()
        extremes |= {*leading_columns.argmin(axis=0), *leading_columns.argmax(axis=0)}
    for name in encoder.formula_side.variables.values():
        extremes |= {*np.flatnonzero(columns.series(name).isna().to_numpy()[positions])[:1]}
    trials += [np.array([row]) for row in sorted(extremes)]
    differs = np.zeros(matrix.shape[1], dtype=bool)
    for rows in trials:
        try:
            recoded = evaluate_terms(
                encoder.formula_side, encoder.levels, columns, positions[rows], encoder.spec
            ).matrix.toarray()
        except SurveyError:
            return tuple(computed)
        differs |= ~np.isclose(recoded, matrix.take(rows).toarray(), rtol=1e-9, atol=1e-12).all(
            axis=0
        )
    return tuple(term for term in computed if differs[encoder.columns_of_term[term]].any())
