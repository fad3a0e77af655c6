"""Finds the counts for which the binomial model has no finite estimate."""

import numpy as np

from pandas_survey.kernels.types import Mask
from pandas_survey.small_area.binomial.posterior import Counts
from pandas_survey.small_area.matrices import Matrix, gram


def separated_areas(x: Matrix, counts: Counts) -> Mask:
    """Areas at 0 or 1 that some change of β fits ever better, at no cost to any other area.

    `x` has orthonormal columns. Such a change leaves x′β alone wherever 0 < y < 1, so there is
    usually none to try. Otherwise a linear programme looks among them.
    """
    y = counts.proportions
    is_inside = (y > 0) & (y < 1)
    eigenvalues, directions = np.linalg.eigh(gram(x, is_inside.astype(float)))
    free = directions[:, eigenvalues < 1e-12]
    separated = np.zeros(len(y), dtype=bool)
    if free.size:
        from scipy.optimize import linprog

        gains = np.column_stack([(x @ change * (2 * y - 1))[~is_inside] for change in free.T])
        gains[np.abs(gains) < 1e-10] = 0
        limits = np.repeat([0.0, 1.0], len(gains))
        best = linprog(-gains.sum(axis=0), np.vstack([-gains, gains]), limits, bounds=(None, None))
        if best.success:
            separated[~is_inside] = gains @ best.x > 1e-6
    return separated
