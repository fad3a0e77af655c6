"""Sparse matrices put together from blocks, always as CSR arrays."""

from collections.abc import Sequence

from scipy import sparse

from pandas_survey.kernels.types import Sparse


def empty(rows: int, columns: int) -> Sparse:
    return sparse.csr_array((rows, columns))


def side_by_side(*matrices: Sparse) -> Sparse:
    return sparse.hstack([sparse.csr_array(matrix) for matrix in matrices], format="csr")


def one_under_another(matrices: Sequence[Sparse]) -> Sparse:
    return sparse.vstack(matrices, format="csr")


def diagonal(matrices: Sequence[Sparse]) -> Sparse:
    return sparse.csr_array(sparse.block_diag(matrices))
