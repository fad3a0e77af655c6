"""A model matrix that holds its factors as codes, so that nothing has the size rows × levels."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse


@dataclass(frozen=True)
class ModelMatrix:
    """X = Z · table, where Z has a column for each numeric column and each cell of a coded term.

    The numeric columns come first in Z. A row lies in one cell of each coded term, and there has
    the value 1, or the number that the factor is multiplied by. `table` holds the contrasts. Each
    column of X comes from one numeric column or from one coded term.
    """

    numeric: Floats  # (numeric columns, rows)
    codes: Ints  # (coded terms, rows): the row's column of Z
    values: Floats  # (coded terms, rows): its entry there
    table: Sparse  # (columns of Z, columns of X)

    __array_ufunc__ = None  # so that numpy leaves `v @ x` to this class

    @classmethod
    def of(cls, x: Floats) -> ModelMatrix:
        """The matrix of a (rows, columns) array."""
        none = np.zeros((0, len(x)))
        table = sparse.csr_array(np.eye(x.shape[1]))
        return cls(np.ascontiguousarray(x.T), none.astype(np.int32), none, table)

    def __len__(self) -> int:
        return self.numeric.shape[1]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.table.shape[1]

    @property
    def is_numeric(self) -> Mask:
        """Which columns are held as numbers, and can be centred."""
        return self.table[: len(self.numeric)].sum(axis=0) != 0

    @property
    def has_nan(self) -> bool:
        return bool(np.isnan(self.numeric).any() or np.isnan(self.values).any())

    def __matmul__(self, params: Floats) -> Floats:
        """Xb, for b of the shape (columns,) or (columns, k)."""
        effects = self.table @ params
        result = self.numeric.T @ effects[: len(self.numeric)]
        for codes, values in zip(self.codes, self.values, strict=True):
            result += (effects.take(codes, axis=0).T * values).T
        return result

    def __rmatmul__(self, vector: Floats) -> Floats:
        """v′X, for v of the shape (rows,)."""
        totals = self._cell_totals(vector)
        totals[: len(self.numeric)] = self.numeric @ vector
        return self.table.T @ totals

    def __abs__(self) -> ModelMatrix:
        return ModelMatrix(np.abs(self.numeric), self.codes, np.abs(self.values), abs(self.table))

    def gram(self, weights: Floats) -> Floats:
        """X′WX."""
        count, width = len(self.numeric), self.table.shape[0]
        products = np.zeros((width, width))
        for j, column in enumerate(self.numeric):
            weighted = column * weights
            products[j] = self._cell_totals(weighted)
            products[j, :count] = self.numeric @ weighted / 2
        for j, codes in enumerate(self.codes):
            weighted = self.values[j] * weights
            products[np.diag_indices(width)] += (
                np.bincount(codes, weighted * self.values[j], width) / 2
            )
            for other, values in zip(self.codes[:j], self.values[:j], strict=True):
                pairs = codes * np.int64(width) + other
                products += np.bincount(pairs, weighted * values, width**2).reshape(width, width)
        return self.table.T @ (self.table.T @ (products + products.T)).T

    def quadratic(self, matrix: Floats) -> Floats:
        """x′Mx for each row x, and a symmetric M."""
        count, inner = len(self.numeric), self.table @ (self.table @ matrix).T
        result = (inner[:count, :count] @ self.numeric * self.numeric).sum(axis=0)
        for codes, values in zip(self.codes, self.values, strict=True):
            result += 2 * values * (inner[:count, codes] * self.numeric).sum(axis=0)
            result += values * (inner[codes, self.codes] * self.values).sum(axis=0)
        return result

    def scores(self, multipliers: Floats, used: Mask) -> Sparse:
        """Each row of Z times its multiplier, in the `used` rows of a (all rows, Z) matrix.

        Times `table` they are the rows of X. Zeros are stored, as the variance layer needs.
        """
        count, per_row = len(self.numeric), len(self.numeric) + len(self.codes)
        index = np.int32 if len(used) * per_row < 2**31 else np.int64
        entries, places = np.empty((len(self), per_row)), np.empty((len(self), per_row), index)
        np.multiply(self.numeric, multipliers, out=entries.T[:count])
        np.multiply(self.values, multipliers, out=entries.T[count:])
        places[:, :count], places[:, count:] = np.arange(count), self.codes.T
        starts = np.zeros(len(used) + 1, index)
        np.cumsum(used, out=starts[1:])
        parts = entries.ravel(), places.ravel(), starts * per_row
        return sparse.csr_array(parts, shape=(len(used), self.table.shape[0]))

    def totals_by(self, units: Ints, count: int, multipliers: Floats) -> Floats:
        """Σ multiplier · x over the rows of each unit, (count, columns)."""
        members = sparse.csr_array(
            (np.ones(len(self)), (units, np.arange(len(self)))), shape=(count, len(self))
        )
        return (members @ self.scores(multipliers, np.ones(len(self), bool)) @ self.table).toarray()

    def take(self, rows: Ints | Mask | slice) -> ModelMatrix:
        """Some of the rows."""
        parts = (part[:, rows] for part in (self.numeric, self.codes, self.values))
        numeric, codes, values = (np.array(part, order="C") for part in parts)
        return ModelMatrix(numeric, codes, values, self.table)

    def select(self, columns: Ints | Mask) -> ModelMatrix:
        """Some of the columns. Z stays as it is."""
        return replace(self, table=self.table[:, np.arange(self.shape[1])[columns]])

    def centred(self, centre: Floats) -> ModelMatrix:
        """X less `centre`, which must be 0 outside the numeric columns."""
        shift = (self.table @ centre)[: len(self.numeric), None]
        return replace(self, numeric=self.numeric - shift)

    def scaled(self, multipliers: Floats) -> ModelMatrix:
        """Each row times its multiplier."""
        return replace(self, numeric=self.numeric * multipliers, values=self.values * multipliers)

    def preceded_by(self, numeric: Floats) -> ModelMatrix:
        """The same with further columns, given as (columns, rows), in front."""
        blocks = sparse.csr_array(np.eye(len(numeric))), self.table
        table = sparse.csr_array(sparse.block_diag(blocks, format="csr"))
        codes = self.codes + np.int32(len(numeric))
        return ModelMatrix(np.vstack([numeric, self.numeric]), codes, self.values, table)

    def blanked(self, rows: Mask) -> ModelMatrix:
        """The same with NaN in these rows."""
        numeric, values = (np.where(rows, np.nan, part) for part in (self.numeric, self.values))
        return replace(self, numeric=numeric, values=values)

    def slopes_from(self, before: ModelMatrix, steps: Floats) -> ModelMatrix:
        """(X − before)/steps, for a matrix whose rows lie in the same cells."""
        numeric, values = self.numeric - before.numeric, self.values - before.values
        return replace(self, numeric=numeric / steps, values=values / steps)

    def toarray(self) -> Floats:
        """The (rows, columns) array, for few rows or few columns."""
        result, numeric = np.zeros(self.shape), self.table[: len(self.numeric)].tocoo()
        result[:, numeric.col] = self.numeric[numeric.row].T
        for codes, values in zip(self.codes, self.values, strict=True):
            entries = self.table[codes].tocoo()
            result[entries.row, entries.col] = entries.data * values[entries.row]
        return result

    def _cell_totals(self, vector: Floats) -> Floats:
        totals = np.zeros(self.table.shape[0])
        for codes, values in zip(self.codes, self.values, strict=True):
            totals += np.bincount(codes, values * vector, len(totals))
        return totals
