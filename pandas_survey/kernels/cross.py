"""Weighted cross products of tall sparse matrices."""

import numpy as np
from scipy import sparse

from pandas_survey.kernels.compile import kernel
from pandas_survey.kernels.sparse import csr_parts, scale_rows
from pandas_survey.kernels.types import Floats, Ints, Sparse

_WORTH_A_KERNEL = 100_000  # entries; fewer do not repay compiling it


def cross_products(left: Sparse, right: Sparse, weights: Floats | None = None) -> Sparse:
    """left′ · diag(weights) · right. Where the result is the smaller, each row is read once."""
    entries, shape = left.nnz + right.nnz, (left.shape[1], right.shape[1])
    if entries < max(_WORTH_A_KERNEL, shape[0] * shape[1]):
        return (left if weights is None else scale_rows(left, weights)).T.tocsr() @ right
    table, weights = np.zeros(shape), np.ones(left.shape[0]) if weights is None else weights
    _add_products(csr_parts(left.tocsr()), csr_parts(right.tocsr()), weights, table)
    return sparse.csr_array(table)


@kernel
def _add_products(
    left: tuple[Ints, Ints, Floats], right: tuple[Ints, Ints, Floats], weights: Floats, out: Floats
) -> None:
    left_starts, left_columns, left_values = left
    starts, columns, values = right
    for i in range(len(weights)):
        if weights[i] == 0:
            continue
        for a in range(np.uint64(left_starts[i]), np.uint64(left_starts[i + 1])):
            row, factor = np.uint32(left_columns[a]), weights[i] * left_values[a]
            for b in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                out[row, np.uint32(columns[b])] += factor * values[b]
