"""A generalised linear model's scores, as the variance layer takes them."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.design.linearised import TotallingScores
from pandas_survey.fitting.glm_likelihood import GlmLikelihood
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.sparse import from_dense, sum_rows
from pandas_survey.kernels.types import Floats, Ints, Sparse


@dataclass(frozen=True, eq=False)
class GlmScores(TotallingScores):
    """Each row's unweighted score at the centred `params`, as `ModelMatrix.scores` gives it."""

    likelihood: GlmLikelihood
    params: Floats

    def __call__(self, columns: Columns) -> Sparse:
        slope = self.likelihood.row_terms(columns, self.params).slope
        return self.likelihood.centred(columns).scores(slope, self.likelihood.rows(columns).used)

    def totals(self, columns: Columns, units: Ints, weights: Floats, count: int) -> Sparse:
        """Where there are few units, those that hold a used row store every column."""
        x, used = self.likelihood.centred(columns), self.likelihood.rows(columns).used
        width = x.table.shape[0]
        if count * width > 2 * len(x):
            return sum_rows(self(columns), units, weights, count)
        if not used.all():
            units, weights = units[used], weights[used]
        places = np.where(weights != 0, units, -1) + np.int64(1)  # 0 is for rows that do not count
        weighted = weights * self.likelihood.row_terms(columns, self.params).slope
        totals = np.zeros((count + 1, width))
        for j, column in enumerate(x.numeric):
            totals[:, j] = np.bincount(places, weighted * column, count + 1)
        for codes, values in zip(x.codes, x.values, strict=True):
            cells = np.bincount(places * width + codes, weighted * values, totals.size)
            totals += cells.reshape(totals.shape)
        holds_a_row = np.bincount(places, minlength=count + 1)[1:] > 0
        return from_dense(totals[1:][holds_a_row], holds_a_row)
