"""The areas' covariates, and the products that the models need of them.

They are an array, unless a factor has enough levels to be held as codes. `x @ b` and `v @ x` work
on both, and so does each function here. None builds anything of the size areas × levels.
"""

import itertools
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.kernels.types import Floats, Ints, Mask

Matrix: TypeAlias = Floats | ModelMatrix  # (areas, p)


def simplest(x: ModelMatrix) -> Matrix:
    """An array if no term is coded."""
    if len(x.codes):
        return x
    return x.numeric.T if len(x.numeric) == x.shape[1] else x.toarray()


def take(x: Matrix, rows: Ints | Mask | slice) -> Matrix:
    return x.take(rows) if isinstance(x, ModelMatrix) else x[rows]


def dense_rows(x: Matrix, rows: Ints | slice) -> Floats:
    """A few rows as an array."""
    if not isinstance(x, ModelMatrix):
        return x[rows]
    few = x.take(rows)
    result = few.scores(np.ones(len(few)), np.ones(len(few), bool)) @ few.table
    return result.toarray() if sparse.issparse(result) else result


def rows_with_nan(x: Matrix) -> Mask:
    return np.isnan(x @ np.ones(x.shape[1]))


def gram(x: Matrix, weights: Floats) -> Floats:
    """X′WX."""
    return x.gram(weights) if isinstance(x, ModelMatrix) else (x.T * weights) @ x


def quadratic(x: Matrix, matrix: Floats) -> Floats:
    """x′Mx for each row x, and a symmetric M."""
    if isinstance(x, ModelMatrix):
        return x.quadratic(matrix)
    return np.einsum("ij,ij->i", x @ matrix, x)


def cross(left: Matrix, weights: Floats, right: Matrix) -> Floats:
    """A′WB."""
    if left is right:
        return gram(left, weights)
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return (left.T * weights) @ right
    a, b, every_row = _coded(left), _coded(right), np.ones(len(left), bool)
    products = a.scores(weights, every_row).T @ b.scores(np.ones(len(b)), every_row)
    return a.table.T @ (products.toarray() @ b.table)


def bilinear(left: Matrix, matrix: Floats, right: Matrix) -> Floats:
    """a′Mb for each pair of rows a and b."""
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return np.einsum("ij,ij->i", left @ matrix, right)
    a, b = _coded(left), _coded(right)
    inner, result = a.table @ matrix @ b.table.T, np.zeros(len(a))
    for (row, first), (column, second) in itertools.product(_entries(a), _entries(b)):
        result += inner[row, column] * first * second
    return result


def triangle_of(x: Floats) -> Floats:
    """R of X = QR."""
    return np.asarray(np.linalg.qr(x, mode="r"))


def with_added(x: Matrix, columns: Ints, amounts: Floats) -> Matrix:
    """A copy of X, with the (areas, len(columns)) `amounts` added to these columns."""
    if not isinstance(x, ModelMatrix):
        x = x.copy()
        x[:, columns] += amounts
        return x
    placing = sparse.csr_array(np.eye(x.shape[1])[columns])
    table = sparse.csr_array(sparse.vstack([placing, x.table]))
    return ModelMatrix(np.vstack([amounts.T, x.numeric]), x.codes + len(columns), x.values, table)


def _coded(x: Matrix) -> ModelMatrix:
    return x if isinstance(x, ModelMatrix) else ModelMatrix.of(x)


def _entries(x: ModelMatrix) -> Iterator[tuple[Any, Floats]]:
    """For each numeric column and coded term, the rows' columns of Z and their values there."""
    return itertools.chain(enumerate(x.numeric), zip(x.codes, x.values, strict=True))
