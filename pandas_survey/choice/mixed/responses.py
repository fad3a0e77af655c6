"""Weighted totals of simulated probabilities and of their slopes, with exact gradients.

In one draw, row k of a case has the probability P_k, and a column moves row j's utility at the rate
s_j. The effect of j on k is the mean over draws of Q_k (1[j = k] s_j − P_j s_j). Q is P for a
marginal effect, and P over its own mean for an elasticity. A parameter moves one taste, by an
amount that may depend on the draw, so every gradient is a mean of the same products.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from pandas_survey.choice.mixed.mixing import Mixing
from pandas_survey.choice.utilities import Linearised
from pandas_survey.frame.limits import require_memory
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.types import Floats, Ints, Sparse

_FLOATS_AT_ONCE = 2**18
_FEWEST_CASES_IN_A_TASK, _MOST_TASKS = 500, 8


class DrawnTastes:
    """The tastes in each draw, and how the locations and the entries of L move them."""

    def __init__(self, mixing: Mixing, reported: Floats, normals: Floats) -> None:
        self.mixing, self.count = mixing, len(mixing.coefficients)
        self.random = mixing.tastes(reported, normals)
        self.fixed = np.append(np.where(mixing.places < 0, reported[: self.count], 0), 1)
        self.searched = np.append(reported[: self.count], mixing.root(reported)[mixing.entries])
        self.owners, (rows, columns) = mixing.layout[2], mixing.entries
        growth = np.where(mixing.signs[:, None] != 0, self.random, 1)
        # The other parameters move their coefficient by 1 in every draw.
        self.moves = {int(mixing.positions[k]): growth[k] for k in np.flatnonzero(mixing.signs)}
        self.moves.update(enumerate(growth[rows] * normals[columns], start=self.count))

    def times(self, x: Floats) -> Floats:
        """(cases, rows, draws), from the variables and then the offset, (cases, rows, P + 1)."""
        return x[..., self.mixing.positions] @ self.random + (x @ self.fixed)[..., None]

    def gradients(self, along: Callable[[Floats | float, slice], Floats]) -> Floats:
        """From the gradient in some coefficients that each move by so much in each draw."""
        in_coefficients = along(1.0, slice(self.count))
        gradients = in_coefficients[..., self.owners]
        for parameter, move in self.moves.items():
            owner = self.owners[parameter]
            gradients[..., parameter] = along(move, slice(owner, owner + 1))[..., 0]
        return gradients

    def in_reported(self, gradients: Floats) -> Floats:
        if not self.mixing.correlated:
            return gradients
        jacobian = self.mixing.spread_jacobian(self.searched)
        in_spreads = np.linalg.solve(jacobian.T, gradients[:, self.count :].T).T
        return np.hstack([gradients[:, : self.count], in_spreads])


class _Shares:
    """The probabilities in cases of one size. Arrays are (cases, rows, ...)."""

    def __init__(self, tastes: DrawnTastes, x: Floats, *, relative: bool = False) -> None:
        self.x = x - x[:, :1]  # so that a far origin costs no digits
        utilities = tastes.times(self.x)
        utilities -= utilities.max(axis=1, keepdims=True)
        self.p = np.exp(utilities)
        totals = self.p.sum(axis=1, keepdims=True)
        self.p /= totals
        # Q over the number of draws, so that a sum over the draws is a mean.
        if relative:
            self.q = special.softmax(utilities - np.log(totals), axis=2)
        else:
            self.q = self.p / self.p.shape[2]

    def values(self) -> Floats:
        return self.q.sum(axis=2)

    def along(self, move: Floats | float, columns: slice) -> Floats:
        return _through_utilities(self.q @ (self.p * move).swapaxes(1, 2), self.x[..., columns])


class _Responses:
    """The effects in cases of one size. Arrays are (cases, changed row, outcome's row, ...)."""

    def __init__(self, tastes: DrawnTastes, x: Floats, slopes: Floats, *, relative: bool) -> None:
        self.shares = shares = _Shares(tastes, x, relative=relative)
        self.slopes, self.relative, self.own = slopes, relative, np.arange(x.shape[1])
        rates = tastes.times(slopes)
        self.direct = shares.q * rates
        self.cross = (shares.p * rates)[:, :, None] * shares.q[:, None]
        self.effects = -self.cross.sum(axis=3)
        self.effects[:, self.own, self.own] += self.direct.sum(axis=2)

    def values(self) -> Floats:
        return self.effects

    def along(self, move: Floats | float, columns: slice) -> Floats:
        x, slopes = self.shares.x[..., columns], self.slopes[..., columns]
        moved, (cases, size, draws) = (self.shares.p * move).swapaxes(1, 2), self.direct.shape
        pairs = self.shares.q @ moved
        triples = (self.cross.reshape(cases, -1, draws) @ moved).reshape(cases, size, size, size)
        gradients = 2 * triples @ x[:, None]
        gradients -= triples.sum(axis=3, keepdims=True) * (x[:, :, None] + x[:, None])
        gradients -= pairs.swapaxes(1, 2)[..., None] * slopes[:, :, None]
        gradients[:, self.own, self.own] += _through_utilities(self.direct @ moved, x)
        gradients[:, self.own, self.own] += pairs.sum(axis=2, keepdims=True) * slopes
        if self.relative:
            gradients -= self.effects[..., None] * _through_utilities(pairs, x)[:, None]
        return gradients


def _through_utilities(pairs: Floats, x: Floats) -> Floats:
    """Σ_i pairs_ki (x_k − x_i), since ∂ log P_k is Σ_i P_i (x_k − x_i)."""
    return pairs.sum(axis=2, keepdims=True) * x - pairs @ x


@dataclass(frozen=True)
class Totals:
    """Sums over cases, by outcome or, with `slopes`, by changed alternative and outcome."""

    tastes: DrawnTastes
    x: Sparse  # (rows, P + 1): the variables, and then the offset
    starts: Ints  # (cases + 1,)
    alternatives: Ints  # (rows,)
    n_alternatives: int
    weights: Floats  # (cases,)
    slopes: Sparse | None = None  # the derivatives of x
    relative: bool = False

    def summed(self) -> Linearised:
        cases, widest = len(self.weights), int(np.diff(self.starts).max())
        require_memory(
            4.0 * _MOST_TASKS * self._floats_per_case(widest),
            f"Effects among {widest:,} alternatives in a case",
            "Use fewer alternatives, or fewer n_draws=.",
        )
        tasks = spans(cases, max(_FEWEST_CASES_IN_A_TASK, -(-cases // _MOST_TASKS)))
        work = len(self.alternatives) * self.tastes.random.shape[1]
        table = np.sum(in_threads(self._sum_span, tasks, work=work), axis=0)
        return Linearised(table[:, 0], self.tastes.in_reported(table[:, 1:]))

    def _floats_per_case(self, size: int) -> int:
        cells = size if self.slopes is None else size**2
        return cells * (self.tastes.random.shape[1] + len(self.tastes.owners) + size)

    def _batches(self, span: slice) -> Iterator[Ints]:
        """Cases of one size, few enough to hold with all their draws."""
        sizes = np.diff(self.starts)[span]
        for size in np.unique(sizes):
            cases = span.start + np.flatnonzero(sizes == size)
            step = max(_FLOATS_AT_ONCE // self._floats_per_case(int(size)), 1)
            yield from (cases[batch] for batch in spans(len(cases), step))

    def _sum_span(self, span: slice) -> Floats:
        """A row for each total: its value, and then its gradient."""
        count = self.n_alternatives ** (1 if self.slopes is None else 2)
        table = np.zeros((count, 1 + len(self.tastes.owners)))
        for cases in self._batches(span):
            size = self.starts[cases[0] + 1] - self.starts[cases[0]]
            rows = self.starts[cases, None] + np.arange(size)
            x, cells = _dense(self.x, rows), self.alternatives[rows].astype(np.int64)
            batch: _Shares | _Responses
            if self.slopes is None:
                batch = _Shares(self.tastes, x)
            else:
                batch = _Responses(
                    self.tastes, x, _dense(self.slopes, rows), relative=self.relative
                )
                cells = cells[:, :, None] * self.n_alternatives + cells[:, None]
            numbers = [batch.values()[..., None], self.tastes.gradients(batch.along)]
            weights = np.repeat(self.weights[cases], cells[0].size)
            adder = sparse.csc_array(
                (weights, cells.ravel(), np.arange(cells.size + 1)), shape=(count, cells.size)
            )
            table += adder @ np.concatenate(numbers, axis=-1).reshape(cells.size, -1)
        return table


def _dense(matrix: Sparse, rows: Ints) -> Floats:
    return matrix[rows.ravel()].toarray().reshape(*rows.shape, -1)
