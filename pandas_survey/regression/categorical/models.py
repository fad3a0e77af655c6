"""The two models. Each has K − 1 linear predictors η = XB, and B is linear in its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from pandas_survey.fitting.newton import Evaluation
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.kernels.categories import add_multinomial, add_ordered
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse
from pandas_survey.regression.categorical.probabilities import Cumulative, Probabilities, Softmax


@dataclass(frozen=True)
class CategoryModel(ABC):
    """`y` holds positions among the categories, and X has a column for each of the `terms`."""

    categories: list[str]
    terms: list[str]

    @property
    def equations(self) -> int:
        return len(self.categories) - 1

    @property
    def is_slope(self) -> Mask:
        """Which columns of X are not the intercept."""
        return np.array([term != "Intercept" for term in self.terms])

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """Of the p parameters."""

    @property
    @abstractmethod
    def expansion(self) -> Sparse:
        """(equations · terms, p): it takes the parameters to B's columns, one after another."""

    @abstractmethod
    def start(self, totals: Floats) -> Floats:
        """The parameters that fit the categories' weighted totals with no slopes."""

    @abstractmethod
    def evaluate(
        self, x: ModelMatrix, y: Ints, weights: Floats, params: Floats, span: slice
    ) -> Evaluation:
        """The log-likelihood of a span of rows, its gradient (p,) and its information (p, p)."""

    @abstractmethod
    def probabilities(self, x: ModelMatrix, params: Floats) -> Probabilities: ...

    @abstractmethod
    def scores(self, x: ModelMatrix, y: Ints, params: Floats) -> ModelMatrix:
        """The gradient of each row's log-likelihood, (rows, p)."""

    @abstractmethod
    def gradients(self, x: ModelMatrix, slopes: Floats) -> ModelMatrix:
        """(rows, p), of a quantity whose derivatives in η are `slopes`, (equations, rows)."""

    def coefficients(self, params: Floats) -> Floats:
        """B′, (equations, terms)."""
        return (self.expansion @ params).reshape(self.equations, -1)

    def eta(self, x: ModelMatrix, params: Floats) -> Floats:
        """(equations, rows)."""
        return np.array([x @ equation for equation in self.coefficients(params)])

    def total_gradient(self, x: ModelMatrix, slopes: Floats) -> Floats:
        """The sum of `gradients` over the rows."""
        return self.expansion.T @ np.concatenate([row @ x for row in slopes])

    def uncentring(self, centre: Floats) -> Floats:
        """(p, p): it takes the parameters for X − centre to those for X."""
        return self.for_parameters(np.eye(len(centre)) - np.outer(~self.is_slope, centre))

    def for_parameters(self, matrix: Floats) -> Floats:
        """(p, p): the map of the parameters that applies a (terms, terms) one in each equation."""
        of_terms, expansion = sparse.csr_array(matrix), self.expansion
        moved = expansion.T @ sparse.block_diag([of_terms] * self.equations) @ expansion
        return moved.toarray() / (expansion.T @ expansion).diagonal()[:, None]


@dataclass(frozen=True)
class Multinomial(CategoryModel):
    """log(p_k/p_base) = x′β_k. The parameters are each β_k in turn."""

    base: int

    @property
    def names(self) -> list[str]:
        others = [name for code, name in enumerate(self.categories) if code != self.base]
        return [f"{category}:{term}" for category in others for term in self.terms]

    @property
    def expansion(self) -> Sparse:
        return sparse.csr_array(sparse.identity(self.equations * len(self.terms)))

    def start(self, totals: Floats) -> Floats:
        log_odds = np.delete(np.log(totals / totals[self.base]), self.base)
        return np.outer(log_odds, ~self.is_slope).ravel()

    def evaluate(
        self, x: ModelMatrix, y: Ints, weights: Floats, params: Floats, span: slice
    ) -> Evaluation:
        count, (width, terms) = self.equations, x.table.shape
        effects = (x.table @ params.reshape(count, terms).T).T
        gradient, blocks = np.zeros((count, width)), np.zeros((count, count, width, width))
        own = np.insert(np.arange(count, dtype=np.int32), self.base, -1).take(y)
        z, rows = (x.numeric, x.codes, x.values), (span.start, span.stop)
        value = add_multinomial(z, rows, own, weights, effects, gradient, blocks)
        information, transposed = np.empty((count, terms, count, terms)), x.table.T
        for j, k in zip(*np.tril_indices(count), strict=True):
            information[j, :, k] = information[k, :, j] = _square(transposed, blocks[j, k])
        size = len(params)
        return np.array(value), (transposed @ gradient.T).T.ravel(), information.reshape(size, size)

    def probabilities(self, x: ModelMatrix, params: Floats) -> Softmax:
        return Softmax(self.eta(x, params), self.base)

    def scores(self, x: ModelMatrix, y: Ints, params: Floats) -> ModelMatrix:
        fitted = self.probabilities(x, params)
        return self.gradients(x, (y == fitted.others[:, None]) - fitted.values[fitted.others])

    def gradients(self, x: ModelMatrix, slopes: Floats) -> ModelMatrix:
        return side_by_side([x.scaled(row) for row in slopes])


@dataclass(frozen=True)
class Ordered(CategoryModel):
    """logit P(y ≤ k) = cut_k − x′β. The parameters are β and then the cuts.

    With F the logistic function, p_k = F(η_k) · (1 − F(η_{k−1})) · (1 − exp(−gap_k)). The gap
    between a category's two cuts is the same in all its rows, so the kernel leaves that factor out.
    """

    @property
    def names(self) -> list[str]:
        pairs = zip(self.categories, self.categories[1:], strict=False)
        slopes = [term for term in self.terms if term != "Intercept"]
        return slopes + [f"{low}|{high}" for low, high in pairs]

    @property
    def expansion(self) -> Sparse:
        slopes = len(self.terms) - 1
        column = np.tile(np.cumsum(self.is_slope) - 1, (self.equations, 1))
        column[:, self.terms.index("Intercept")] = slopes + np.arange(self.equations)
        signs = np.tile(np.where(self.is_slope, -1.0, 1.0), self.equations)
        return sparse.csr_array((signs, (np.arange(len(signs)), column.ravel())))

    def start(self, totals: Floats) -> Floats:
        cuts = np.log(np.cumsum(totals)[:-1] / np.cumsum(totals[::-1])[-2::-1])
        return np.append(np.zeros(len(self.terms) - 1), cuts)

    def evaluate(
        self, x: ModelMatrix, y: Ints, weights: Floats, params: Floats, span: slice
    ) -> Evaluation:
        width, cuts = x.table.shape[0], self._cuts(params)
        gradient, triangle = np.zeros(width), np.zeros((width, width))
        by_cut, effects = np.zeros((len(cuts), width + 2)), x.table @ self._beta(params)
        z, rows = (x.numeric, x.codes, x.values), (span.start, span.stop)
        value = add_ordered(z, rows, y, weights, effects, cuts, gradient, triangle, by_cut)

        totals, gaps = np.bincount(y[span], weights[span], len(self.categories)), np.diff(cuts)
        differences = np.diff(np.eye(len(cuts)), axis=0)[:, 1:-1]
        pull = 1 / np.expm1(gaps)
        value += float(totals @ np.log(-np.expm1(-gaps)))  # NaN where cuts cross
        of_cuts = by_cut[1:-1, -1] + (totals * pull) @ differences
        among_cuts = np.diag(by_cut[1:-1, -2])
        among_cuts += differences.T * (totals * pull * (1 + pull)) @ differences

        transposed, kept = x.table.T, self.is_slope
        across = (transposed @ by_cut[1:-1, :width].T)[kept]
        among_slopes = _square(transposed, triangle)[np.ix_(kept, kept)]
        information = np.block([[among_slopes, across], [across.T, among_cuts]])
        return np.array(value), np.append((transposed @ gradient)[kept], of_cuts), information

    def probabilities(self, x: ModelMatrix, params: Floats) -> Cumulative:
        return Cumulative(self._cuts(params)[1:-1, None] - x @ self._beta(params))

    def scores(self, x: ModelMatrix, y: Ints, params: Floats) -> ModelMatrix:
        cuts, index = self._cuts(params), x @ self._beta(params)
        below, above = special.expit(cuts[y] - index), special.expit(index - cuts[y + 1])
        with np.errstate(over="ignore"):
            pull = (1 / np.expm1(np.diff(cuts)))[y]
        of_cuts = ModelMatrix(
            numeric=np.zeros((0, len(y))),
            codes=np.array([y, y + 1]),
            values=np.array([-below - pull, above + pull]),
            table=sparse.csr_array(np.eye(len(cuts))[:, 1:-1]),
        )
        return side_by_side([x.select(self.is_slope).scaled(below - above), of_cuts])

    def gradients(self, x: ModelMatrix, slopes: Floats) -> ModelMatrix:
        of_slopes = x.select(self.is_slope).scaled(-slopes.sum(axis=0))
        return side_by_side([of_slopes, ModelMatrix.of(slopes.T)])

    def _beta(self, params: Floats) -> Floats:
        """The slopes, with 0 for the intercept."""
        return np.insert(params[: -self.equations], self.terms.index("Intercept"), 0)

    def _cuts(self, params: Floats) -> Floats:
        return np.concatenate([[-np.inf], params[-self.equations :], [np.inf]])


def side_by_side(parts: Sequence[ModelMatrix]) -> ModelMatrix:
    """The columns of several matrices of the same rows, with their factors still as codes."""
    is_cell = np.concatenate([np.arange(x.table.shape[0]) >= len(x.numeric) for x in parts])
    order = np.argsort(is_cell, kind="stable")  # Z has its numeric columns first
    place = np.argsort(order).astype(np.int32)
    starts = np.cumsum([0, *(x.table.shape[0] for x in parts[:-1])])
    codes = [place[start:].take(x.codes) for start, x in zip(starts, parts, strict=True)]
    table = sparse.csr_array(sparse.block_diag([x.table for x in parts], format="csr"))
    numeric, values = np.vstack([x.numeric for x in parts]), np.vstack([x.values for x in parts])
    return ModelMatrix(numeric, np.vstack(codes), values, table[order])


def _square(transposed_table: Sparse, triangle: Floats) -> Floats:
    """Σ c x x′, from a kernel's triangle of Σ c z z′."""
    return transposed_table @ (transposed_table @ (triangle + triangle.T)).T
