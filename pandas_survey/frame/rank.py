"""Finds the columns of a model matrix that repeat earlier ones."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.kernels.types import Floats, Mask

FAR_POWERS = (
    "Powers of a column far from 0, such as a year, can seem so too. If these are such, center the "
    "column first, or write poly(year, 3)."
)
_ROWS_LOOKED_AT = 200


def is_far_from_zero(x: ModelMatrix) -> Mask:
    """The columns that vary by only a small part of their size, wherever they are not 0."""
    rows = slice(None, None, len(x) // _ROWS_LOOKED_AT + 1)
    sizes = np.abs(x.numeric[:, rows])
    least, most = sizes.min(axis=1, initial=np.inf, where=sizes > 0), sizes.max(axis=1, initial=0)
    return x.table[: len(sizes)].T @ (1.0 * ((0.7 * most < least) & (least < most))) != 0


def independent_columns(gram: Floats, tolerance: float = 1e-11) -> Mask:
    """Which columns of X to keep, given X′WX: those that the kept ones before them do not explain.

    A column goes when less than `tolerance` of its sum of squares is left unexplained.
    """
    norms = np.sqrt(np.abs(np.diag(gram)))
    norms = np.where(norms > 0, norms, np.inf)
    scaled = gram / np.outer(norms, norms)
    cholesky = np.zeros_like(scaled)
    keep = np.zeros(len(gram), dtype=bool)
    for j in range(len(gram)):
        unexplained = scaled[j:, j] - cholesky[j:, :j] @ cholesky[j, :j]
        if unexplained[0] > tolerance:
            keep[j] = True
            cholesky[j:, j] = unexplained / np.sqrt(unexplained[0])
    return keep


@dataclass(frozen=True)
class Aliases:
    """Which columns of a model matrix repeat earlier ones, and how."""

    keep: Mask  # (columns,)
    relations: Floats  # (columns, omitted): x · relations is 0 in every row of the fit

    def estimable(self, x: ModelMatrix) -> Mask:
        """The rows whose prediction does not depend on which columns were omitted."""
        sizes, is_estimable = abs(x), np.ones(len(x), dtype=bool)
        for relation in self.relations.T:
            is_estimable &= np.abs(x @ relation) <= 1e-6 * (sizes @ np.abs(relation))
        return is_estimable

    def among_kept(self, matrix: Floats) -> Floats:
        """K, for which the kept columns of X · matrix are X's kept columns times K."""
        for relation in self.relations.T:
            last = np.flatnonzero(relation)[-1]  # the column that the earlier ones explain
            if not self.keep[last]:
                matrix = matrix - np.outer(relation / relation[last], matrix[last])
        return matrix[np.ix_(self.keep, self.keep)]


def aliases_in(gram: Floats, uncentring: Floats) -> Aliases:
    """From X′WX of the centred columns, which are the given ones times `uncentring`."""
    keep, norms = independent_columns(gram), np.sqrt(np.abs(np.diag(gram)))
    if keep.all():
        return Aliases(keep, np.zeros((len(gram), 0)))
    norms = np.where(norms > 0, norms, 1)
    scaled = gram / np.outer(norms, norms)
    relations = np.eye(len(gram))[:, ~keep]
    relations[keep] = -np.linalg.solve(scaled[np.ix_(keep, keep)], scaled[np.ix_(keep, ~keep)])
    relations = np.where(np.abs(relations) > 1e-9, relations, 0) / norms[:, None]
    uncentred = uncentring @ relations
    is_rounding = np.abs(uncentred) < 1e-9 * (np.abs(uncentring) @ np.abs(relations))
    return Aliases(keep, np.where(is_rounding, 0, uncentred))
