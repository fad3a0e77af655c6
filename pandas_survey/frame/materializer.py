"""Has formulaic code each level of a factor once, and not each row."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers import PandasMaterializer
from formulaic.materializers.types import FactorValues
from formulaic.parser.types import Factor
from scipy import sparse

from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.kernels.types import Floats, Ints, Sparse

FEWEST_CODED_COLUMNS = 5  # a narrower term is faster as numbers


class _Contrasts(dict[str, Any]):
    """A factor's columns by name, each with an entry for each level, and the rows' levels."""

    def __init__(self, columns: dict[str, Any], codes: Ints) -> None:
        super().__init__({name: np.asarray(column, float) for name, column in columns.items()})
        self.codes = codes

    def table(self) -> Sparse:
        return sparse.csr_array(np.array(list(self.values())).T)

    def by_row(self) -> dict[str, Floats]:
        return {name: column[self.codes] for name, column in self.items()}


@dataclass(frozen=True, eq=False)
class _CodedTerm:
    """Some factors times one numeric column."""

    cells: Ints  # (rows,)
    values: Floats | float  # (rows,)
    table: Sparse  # (cells, the term's columns)


@dataclass(frozen=True)
class _CodedColumn:
    term: _CodedTerm
    position: int  # in the term's table


class CodingMaterializer(PandasMaterializer):  # type: ignore[misc]
    """Gives a `ModelMatrix`, with the columns and names that formulaic's own would give."""

    REGISTER_NAME = None  # formulaic's other users keep its own materializer
    INTERFACE_EXPLICIT_OVERRIDES = False

    def _encode_evaled_factor(
        self, factor: Any, spec: Any, drop_rows: Any, reduced_rank: bool = False
    ) -> Any:
        values = factor.values.__wrapped__
        is_factor = factor.metadata.kind is Factor.Kind.CATEGORICAL and not factor.metadata.encoded
        if not is_factor or getattr(values, "ndim", None) != 1:
            return super()._encode_evaled_factor(factor, spec, drop_rows, reduced_rank)
        codes, levels = _factorized(pd.Series(values, copy=False))
        factor = factor.replace(values=FactorValues(levels, metadata=factor.metadata))
        columns = super()._encode_evaled_factor(factor, spec, drop_rows, reduced_rank)
        return _Contrasts(columns, codes)

    def _get_columns_for_term(self, factors: Any, spec: Any, scale: float = 1) -> Any:
        coded = [factor for factor in factors if isinstance(factor, _Contrasts)]
        if not all(factors):
            return {}
        if not coded or math.prod(map(len, coded)) < FEWEST_CODED_COLUMNS:
            by_row = [each.by_row() if isinstance(each, _Contrasts) else each for each in factors]
            return super()._get_columns_for_term(by_row, spec, scale)
        cells, table = coded[0].codes, coded[0].table()
        for factor in coded[1:]:  # the first factor varies fastest, in cells and in columns
            cells = cells + np.int64(table.shape[0]) * factor.codes
            table = sparse.csr_array(sparse.kron(factor.table(), table, format="csr"))
        numeric = [j for j, factor in enumerate(factors) if not isinstance(factor, _Contrasts)]
        terms: dict[tuple[str, ...], _CodedTerm] = {}
        positions = {}
        for chosen in itertools.product(*(factors[j] for j in numeric)):
            parts = [
                np.asarray(factors[j][name], float) for j, name in zip(numeric, chosen, strict=True)
            ]
            terms[chosen] = _CodedTerm(cells, math.prod(parts, start=scale), table)
            positions[chosen] = itertools.count()
        columns = {}
        for backwards in itertools.product(*reversed(factors)):
            names = backwards[::-1]
            chosen = tuple(names[j] for j in numeric)
            columns[":".join(names)] = _CodedColumn(terms[chosen], next(positions[chosen]))
        return columns

    def _combine_columns(self, cols: Any, spec: Any, drop_rows: Any) -> Any:
        numeric_at: list[int] = []
        places: dict[_CodedTerm, dict[int, int]] = {}
        for j, (_, column) in enumerate(cols):
            if isinstance(column, _CodedColumn):
                places.setdefault(column.term, {})[column.position] = j
            else:
                numeric_at.append(j)
        numeric = np.empty((len(numeric_at), self.nrows))
        for row, j in zip(numeric, numeric_at, strict=True):
            try:
                row[:] = np.asarray(cols[j][1])
            except (TypeError, ValueError) as error:
                raise NotNumericError(str(error)) from error
        shape = len(places), self.nrows
        codes, values = np.empty(shape, np.int32), np.empty(shape)
        tables = [_placing(dict(enumerate(numeric_at)), len(numeric_at), len(cols))]
        for k, (term, place) in enumerate(places.items()):
            codes[k], values[k] = term.cells, term.values
            codes[k] += sum(table.shape[0] for table in tables)
            tables.append(term.table @ _placing(place, term.table.shape[1], len(cols)))
        table = sparse.csr_array(sparse.vstack(tables, format="csr"))
        return ModelMatrix(numeric, codes, values, table)


class NotNumericError(Exception):
    """A term that is no factor holds something other than numbers."""


def _factorized(values: pd.Series) -> tuple[Ints, pd.Series]:
    """Codes, and the level of each. A categorical keeps them all, so that all parts agree."""
    if isinstance(values.dtype, pd.CategoricalDtype) and not values.hasnans:
        every_level = np.arange(len(values.cat.categories))
        levels = pd.Categorical.from_codes(every_level, dtype=values.dtype)
        return values.array.codes, pd.Series(levels)
    codes, found = pd.factorize(values, use_na_sentinel=False)
    return codes, pd.Series(found, dtype=values.dtype)


def _placing(places: dict[int, int], count: int, width: int) -> Sparse:
    """The (count, width) matrix that moves each column to its place."""
    where = np.array(list(places), int), np.array(list(places.values()), int)
    return sparse.csr_array((np.ones(len(places)), where), shape=(count, width))
