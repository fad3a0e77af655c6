"""An orthonormal basis of the covariates, on which their units and origins cost no digits."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpstrf

from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.small_area.matrices import Matrix, triangle_of

_DEPENDENT = 1e-12  # a cell's column repeats others if they leave less of its squares unexplained


@dataclass(frozen=True)
class Basis:
    """X = QR. If X is coded, so is Q, and its table is an array."""

    columns: Matrix  # (areas, p) Q
    triangle: Floats  # (p, p) R

    @classmethod
    def of(cls, x: Matrix) -> "Basis":
        if isinstance(x, ModelMatrix):
            return _coded_basis(x)
        # numpy's QR, not scipy's: each has its own BLAS threads, and mixing them is slow.
        columns, triangle = np.linalg.qr(x)
        return cls(np.asfortranarray(columns), triangle)

    @classmethod
    def orthonormal_in(cls, x: Matrix, rows: Mask) -> "Basis":
        """The basis of all areas whose marked rows are orthonormal."""
        if not isinstance(x, ModelMatrix):
            triangle = triangle_of(x[rows])
            return cls(x @ np.linalg.inv(triangle), triangle)
        everywhere = _coded_basis(x)
        columns = everywhere.columns
        assert isinstance(columns, ModelMatrix)
        triangle = np.linalg.cholesky(columns.gram(rows.astype(float))).T
        table = columns.table @ np.linalg.inv(triangle)
        return cls(replace(columns, table=table), triangle @ everywhere.triangle)


def _coded_basis(x: ModelMatrix) -> Basis:
    """Write X on orthonormal cells and on what they leave of the numbers, and factor that.

    Cross-products square a condition number, so they are taken only of the centred cells.
    """
    cells, count = _centred_cells(x), len(x.numeric)
    width = cells.table.shape[0]
    require_memory(8.0 * width**2, "The cross-products of the factors", "Use fewer categories.")
    each_cell = replace(cells, table=sparse.csr_array(sparse.identity(width)))
    products = each_cell.gram(np.ones(len(x)))
    norms = np.sqrt(np.where(np.diag(products) > 0, np.diag(products), 1))
    factor, pivots, rank, _ = dpstrf(products / np.outer(norms, norms), tol=_DEPENDENT)
    pivots = pivots - 1
    factor = np.triu(factor[:rank]) * norms[pivots]
    to_orthonormal = np.zeros((width, rank))
    to_orthonormal[pivots[:rank]] = np.linalg.inv(factor[:, :rank])
    orthonormal = replace(cells, table=to_orthonormal)

    left, explained = x.numeric.copy(), np.zeros((rank, count))
    for j in [*range(count)] * 2:  # the second pass removes the first one's rounding error
        coefficients = left[j] @ orthonormal
        left[j] -= orthonormal @ coefficients
        explained[:, j] += coefficients
    numeric, numeric_triangle = np.linalg.qr(left.T)
    from_numbers = np.vstack([numeric_triangle, explained]) @ x.table[:count].toarray()
    count = numeric.shape[1]
    from_numbers[count:] += factor @ cells.table[pivots]
    rotation, triangle = np.linalg.qr(from_numbers)
    table = np.vstack([rotation[:count], to_orthonormal @ rotation[count:]])
    columns = ModelMatrix(np.ascontiguousarray(numeric.T), cells.codes + count, cells.values, table)
    return Basis(columns, triangle)


def _centred_cells(x: ModelMatrix) -> ModelMatrix:
    """The coded terms alone. A number times a factor is split into cell means and deviations."""
    codes, values, tables, start = [], [], [], 0
    for term_codes, term_values in zip(x.codes, x.values, strict=True):
        first, stop = term_codes.min(), term_codes.max() + 1
        cells, table = term_codes - first, x.table[first:stop]
        parts = [(term_values, table)]
        if (term_values != 1).any():
            means = np.bincount(cells, term_values) / np.maximum(np.bincount(cells), 1)
            parts = [(term_values - means[cells], table)]
            parts.append((np.ones(len(x)), table.multiply(means[:, None])))
        for part_values, part_table in parts:
            codes.append(cells + start)
            values.append(part_values)
            tables.append(part_table)
            start += int(stop - first)
    table = sparse.csr_array(sparse.vstack(tables))
    return ModelMatrix(x.numeric[:0], np.array(codes), np.array(values), table)
