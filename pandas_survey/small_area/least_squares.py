"""Weighted least squares that holds up under very unequal variances."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.matrices import Matrix, dense_rows, gram, quadratic, triangle_of

_MILD_RATIO = 1e3  # of the largest weight to the least, up to which cross-products lose no digits
_MILD_CODED_RATIO = 1e5  # for codes, whose QR costs far more: this leaves eleven digits
_HELD_AT_ONCE = 400_000  # cells of the rows that are written out


def mild_ratio(basis: Matrix) -> float:
    """The range of weights in which Q′WQ is well conditioned, for an orthonormal Q."""
    return _MILD_CODED_RATIO if isinstance(basis, ModelMatrix) else _MILD_RATIO


@dataclass(frozen=True)
class WeightedLeastSquares:
    """A regression on an orthonormal basis Q."""

    weights: Floats  # (areas,) w = 1/variance
    residuals: Floats  # (areas,)
    leverages: Floats  # (areas,) w·q′(Q′WQ)⁻¹q
    beta: Floats  # (p,) on the basis
    root: Floats  # (p, p) L, with LL′ = (Q′WQ)⁻¹, the covariance of β

    @classmethod
    def fit(cls, basis: Matrix, y: Floats, variances: Floats) -> "WeightedLeastSquares":
        weights = 1 / variances
        if weights.max() <= mild_ratio(basis) * weights.min():
            root = np.linalg.inv(np.linalg.cholesky(gram(basis, weights)).T)
            beta = root @ (((weights * y) @ basis) @ root)
            leverages = weights * quadratic(basis, root @ root.T)
        elif isinstance(basis, ModelMatrix):
            return cls._by_blocks(basis, y, weights)
        else:
            rotation, triangle = np.linalg.qr(basis * np.sqrt(weights)[:, None])
            root = np.linalg.inv(triangle)
            beta = np.linalg.solve(triangle, (y * np.sqrt(weights)) @ rotation)
            leverages = np.einsum("ij,ij->i", rotation, rotation)
        return cls(weights, y - basis @ beta, leverages, beta, root)

    @classmethod
    def _by_blocks(cls, basis: ModelMatrix, y: Floats, weights: Floats) -> "WeightedLeastSquares":
        """Cross-products up to a mild weight, and QR of the weight beyond, a few rows at a time."""
        width, roots = basis.shape[1], np.sqrt(weights)
        weakest = np.linalg.eigvalsh(basis.gram(weights))[0] - 1e-13 * weights.max()
        light = np.minimum(weights, _MILD_CODED_RATIO * max(weights.min(), weakest))
        lower = np.linalg.cholesky(basis.gram(light))
        stack = np.column_stack([lower.T, np.linalg.solve(lower, (light * y) @ basis)])
        heavy = np.flatnonzero(weights > light)
        blocks = [heavy[span] for span in spans(len(heavy), max(_HELD_AT_ONCE // width, width))]
        for rows in blocks:
            block = np.column_stack([dense_rows(basis, rows), y[rows]])
            block *= np.sqrt(weights[rows] - light[rows])[:, None]
            stack = triangle_of(np.vstack([block, stack]))[:width]
        root, beta = np.linalg.inv(stack[:, :-1]), np.linalg.solve(stack[:, :-1], stack[:, -1])
        leverages = weights * basis.quadratic(root @ root.T)
        for rows in blocks:
            leverages[rows] = ((dense_rows(basis, rows) @ root * roots[rows, None]) ** 2).sum(
                axis=1
            )
        return cls(weights, y - basis @ beta, leverages, beta, root)
