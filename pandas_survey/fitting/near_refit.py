"""Refits a logistic model on replicates that stay near the full fit, as a large sample's do.

At the full fit every row's slope and curvature are the same in all replicates, so their scores and
informations are one matrix product. With the full sample's third derivatives these give a step so
good that a pass for the score alone finishes it. Any other replicate is left to Newton's method.
"""

import functools

import numpy as np

from pandas_survey.fitting.glm_likelihood import GlmLikelihood
from pandas_survey.fitting.newton import solve
from pandas_survey.fitting.refit import whitening_of
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.glm import logit_score
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.types import Floats, Ints, Numbers

FEWEST_ROWS = 20_000  # on fewer, replicates stray too far and Newton's method is quick anyway
_MOST_TERMS = 16
_ROWS_IN_A_TASK, _ROWS_IN_A_PRODUCT = 32_768, 4096
_PASSES = 3
_TOLERANCE = 1e-13  # of the gain that is left, as for the full fit
_LEAST_SHARE = 0.05  # of the full sample's information, in any direction
_FURTHEST = 1.0  # the move in any row's η. It changes that row's curvature by at most a factor e.


def suits(likelihood: GlmLikelihood) -> bool:
    """Whether the model is a logistic one of a few numeric columns, on many rows in memory."""
    columns = likelihood.source
    if not isinstance(columns, Columns) or likelihood.family.link.name != "logit":
        return False
    x = likelihood.rows(columns).x
    return len(x) >= FEWEST_ROWS and not len(x.codes) and x.shape[1] <= _MOST_TERMS


class NearRefit:
    """Replicate fits around the centred `params` of a model that `suits`."""

    def __init__(
        self, likelihood: GlmLikelihood, params: Floats, information: Floats, scale: float
    ) -> None:
        assert isinstance(likelihood.source, Columns)
        self.columns, self.names = likelihood.source, likelihood.design.replicate_columns
        self.params, self.whitening, self.scale = params, whitening_of(information), scale
        self.rows, x = likelihood.rows(self.columns), likelihood.centred(self.columns)
        kept = x.table.toarray().argmax(axis=0)
        self.x = x.numeric if len(kept) == len(x.numeric) else x.numeric[kept]  # (terms, rows)
        self.reach = np.maximum(self.x.max(axis=1), -self.x.min(axis=1))
        self.positions = None if self.rows.used.all() else np.flatnonzero(self.rows.used)
        self.terms = likelihood.row_terms(self.columns, params)
        self.weights = likelihood.weights(self.columns)
        self.pairs = np.tril_indices(len(params))

    def __call__(self, replicates: Ints) -> Floats:
        """(replicates, terms), NaN where a replicate is not shown to have its maximum nearby."""
        count = len(self.params)
        tasks = spans(len(self.weights), _ROWS_IN_A_TASK)
        weights = [self.columns.stored(self.names[r], self.positions) for r in replicates]
        sums = np.sum(in_threads(functools.partial(self._sums, weights), tasks), axis=0)
        sums[~np.isfinite(sums).all(axis=1)] = 0  # with no information, it is left to Newton
        score, third = sums[: len(replicates), :count], self._square(sums[-count:, count:])
        information = self._square(sums[: len(replicates), count:])
        shares = np.linalg.eigvalsh(self.whitening.T @ information @ self.whitening)[:, 0]
        active = np.flatnonzero(shares > _LEAST_SHARE)
        score, information = score[active], information[active]
        moves = solve(information, score)
        last_gain = np.sum(moves * score, axis=1)
        for _ in range(3):  # solves score = (information + third · move/2) · move
            moves = solve(information + np.tensordot(moves, third, 1) / 2, score)
        refits = np.full((len(replicates), count), np.nan)
        goes_on = np.ones(len(active), bool)
        for _ in range(_PASSES):
            goes_on &= np.abs(moves) @ self.reach <= _FURTHEST
            if not goes_on.any():
                break
            active, moves = active[goes_on], moves[goes_on]
            information, last_gain = information[goes_on], last_gain[goes_on]
            add = functools.partial(self._scores, [weights[r] for r in active], self.params + moves)
            score = np.sum(in_threads(add, tasks), axis=0)
            step = solve(information + np.tensordot(moves, third, 1), score)
            gain, moves = np.abs(np.sum(step * score, axis=1)), moves + step
            # The next gain is about gain²/last_gain, and 9 times that after a third-order step.
            is_done = 10 * gain**2 <= _TOLERANCE * self.scale * last_gain
            refits[active[is_done]] = self.params + moves[is_done]
            goes_on, last_gain = ~is_done, gain
        return refits

    def _sums(self, replicates: list[Numbers], span: slice) -> Floats:
        """Totals of the rows' scores and informations: under each replicate's weight, and then
        under the weight times each column, which give the full sample's third derivatives."""
        count, (first, second) = len(self.params), self.pairs
        slope, curvature = self.terms.slope[span], self.terms.information[span]
        x, mean = self.x[:, span], self.rows.y[span] - slope
        weights = [replicate[span] for replicate in replicates]
        weights += list(x * (self.weights[span] * (1 - 2 * mean)))
        sums = np.zeros((len(weights), count + len(first)))
        with np.errstate(all="ignore"):
            for rows in spans(len(slope), _ROWS_IN_A_PRODUCT):
                block = x[:, rows]
                terms = np.vstack(
                    [block * slope[rows], (block * curvature[rows])[first] * block[second]]
                )
                sums += np.array([each[rows] for each in weights], float) @ terms.T
        return sums

    def _scores(self, replicates: list[Numbers], params: Floats, span: slice) -> Floats:
        rows = np.ascontiguousarray(self.x[:, span]), self.rows.y[span], self.rows.offset[span]
        problems = zip(replicates, params, strict=True)
        return np.array([logit_score(*rows, weights[span], each) for weights, each in problems])

    def _square(self, triangles: Floats) -> Floats:
        count, (first, second) = len(self.params), self.pairs
        squares = np.empty((len(triangles), count, count))
        squares[:, first, second] = squares[:, second, first] = triangles
        return squares
