"""The mixed logit's simulated likelihood and probabilities, on arrays."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import sparse

from pandas_survey.choice.coding import CodedRows, Coding
from pandas_survey.choice.maximum import CaseScores, Evaluation
from pandas_survey.choice.mixed.draws import Draws
from pandas_survey.choice.mixed.mixing import Mixing
from pandas_survey.choice.mixed.people import People
from pandas_survey.choice.mixed.responses import DrawnTastes, Totals
from pandas_survey.choice.problem import ChoiceProblem
from pandas_survey.choice.utilities import Linearised, Slopes, Utilities
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.kernels.mixed_logit import Rows, mean_shares, simulated_likelihood
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse

DRAWS_AT_ONCE = 256
PIECES = 16  # runs of people; the data alone set them, so sums are the same on any threads


@dataclass(frozen=True)
class Choices:
    """Each row's variables less those of its case's chosen row, person by person."""

    rows: Rows
    case_starts: Ints  # (cases + 1,) among the rows
    person_starts: Ints  # (people + 1,) among the cases

    @classmethod
    def of(cls, problem: ChoiceProblem, people: People) -> "Choices":
        logit, grouping = problem.logit, problem.sample.grouping
        cases, offset = grouping.cases.codes, problem.rows.offset
        matrix = _all_columns(problem.coding, problem.rows, logit.z, cases)
        order = np.argsort(people.of_case[cases], kind="stable")
        chosen = np.flatnonzero(problem.sample.chosen)[cases[order]]
        offset = offset[order] - offset[chosen] if len(offset) else np.zeros(len(order))
        sizes = grouping.sizes[np.argsort(people.of_case, kind="stable")]
        return cls(
            _as_rows(matrix[order] - matrix[chosen], offset),
            np.append(0, np.cumsum(sizes)).astype(np.int64),
            np.append(0, np.cumsum(np.bincount(people.of_case))).astype(np.int64),
        )


@dataclass(frozen=True)
class MixedLikelihood:
    """Σ w log L over people, where L is the mean over draws of Π P over a person's choices."""

    choices: Choices
    mixing: Mixing
    draws: Draws
    # `by_person` of the last parameters, which spares the search's end another pass.
    _latest: dict[bytes, Floats] = field(default_factory=dict, init=False)

    def evaluate(self, params: Floats, weights: Floats) -> Evaluation:
        """The log-likelihood, score and exact information, with a weight for each person."""
        self._latest.clear()
        by_person = np.empty((len(weights), len(params) + len(self.mixing.signs)))
        pieces = self._evaluate_pieces(params, weights, by_person)
        if weights.all():
            self._latest[params.tobytes()] = by_person
        half = np.sum([piece.information for piece in pieces], axis=0)
        return Evaluation(
            llf=float(np.sum([piece.llf for piece in pieces])),
            score=np.sum([piece.score for piece in pieces], axis=0),
            information=half + np.tril(half, -1).T,
        )

    def case_scores(self, params: Floats) -> CaseScores:
        """Each person's unweighted score."""
        scores, count = self._by_person(params)[:, : len(params)], len(params)
        columns, starts = np.tile(np.arange(count), len(scores)), count * np.arange(len(scores) + 1)
        by_cell = sparse.csr_array((scores.ravel(), columns, starts), shape=scores.shape)
        return CaseScores(by_cell, sparse.csr_array(np.eye(count)))

    def scores_of(self, params: Floats, people: Mask) -> Floats:
        """The unweighted scores of some people, at no cost for the others."""
        by_person = self._latest.get(params.tobytes())
        if by_person is None:
            by_person = np.empty((len(people), len(params) + len(self.mixing.signs)))
            self._evaluate_pieces(params, people.astype(float), by_person)
        return by_person[people, : len(params)]

    def posterior_tastes(self, params: Floats) -> Floats:
        """The mean of each person's tastes given their choices, (people, K)."""
        return self._by_person(params)[:, len(params) :].copy()

    def _by_person(self, params: Floats) -> Floats:
        if params.tobytes() not in self._latest:
            self.evaluate(params, np.ones(len(self.draws.shifts)))
        return self._latest[params.tobytes()]

    def _evaluate_pieces(
        self, params: Floats, weights: Floats, by_person: Floats
    ) -> list[Evaluation]:
        return in_threads(
            partial(self._evaluate_piece, params, weights, by_person),
            spans(len(weights), max(len(weights) // PIECES + 1, 50)),
            work=int(self.choices.case_starts[-1]) * self.draws.count,
        )

    def _evaluate_piece(
        self, params: Floats, weights: Floats, by_person: Floats, people: slice
    ) -> Evaluation:
        choices = self.choices
        score, information = np.zeros(len(params)), np.zeros((len(params), len(params)))
        llf = simulated_likelihood(
            choices.rows,
            choices.case_starts,
            choices.person_starts,
            self.mixing.layout,
            self.draws.points,
            params,
            people.start,
            weights[people].astype(float),
            min(DRAWS_AT_ONCE, self.draws.count),
            int(np.diff(choices.case_starts).max()),
            score,
            information,
            by_person,
        )
        return Evaluation(llf, score, information)


@dataclass(frozen=True)
class MixedRule:
    """Probabilities that are averaged over the population's tastes, on the same points for all."""

    mixing: Mixing
    normals: Floats  # (K, points)
    title: str = "Mixed logit"

    def log_probabilities(self, utilities: Utilities, params: Floats) -> Floats:
        mixing, rows, grouping = self.mixing, utilities.rows, utilities.grouping
        matrix = _all_columns(utilities.coding, rows, rows.z, grouping.cases.codes)
        arrays = _as_rows(matrix, rows.offset if len(rows.offset) else np.zeros(len(rows.x)))
        shares, starts = np.empty(len(rows.x)), grouping.starts.astype(np.int64)
        cases = spans(len(starts) - 1, len(starts) // PIECES + 1)
        in_threads(
            partial(self._fill, arrays, params, mixing.tastes(params, self.normals), shares),
            [starts[span.start : span.stop + 1] for span in cases],
            work=len(shares) * self.normals.shape[1] / 10,
        )
        return np.log(shares)

    def totals(
        self, utilities: Utilities, params: Floats, weights: Floats, slopes: Slopes | None = None
    ) -> Linearised:
        derivatives = None
        if slopes is not None:
            rise = _with_offset(slopes.higher) - _with_offset(slopes.lower)
            derivatives = sparse.csr_array(rise.multiply(slopes.scale[:, None]))
        return Totals(
            tastes=DrawnTastes(self.mixing, params, self.normals),
            x=_with_offset(utilities),
            starts=utilities.grouping.starts,
            alternatives=utilities.rows.alternatives,
            n_alternatives=len(utilities.coding.alternatives),
            weights=weights,
            slopes=derivatives,
            relative=slopes is not None and slopes.relative,
        ).summed()

    def _fill(
        self, rows: Rows, params: Floats, tastes: Floats, shares: Floats, starts: Ints
    ) -> None:
        mean_shares(rows, starts, self.mixing.places, params, tastes, shares)


def _with_offset(utilities: Utilities) -> Sparse:
    """`_all_columns`, and then the offset."""
    rows = utilities.rows
    matrix = _all_columns(utilities.coding, rows, rows.z, utilities.grouping.cases.codes)
    offset = rows.offset if len(rows.offset) else np.zeros(len(rows.x))
    return sparse.csr_array(sparse.hstack([matrix, sparse.csr_array(offset[:, None])]))


def _all_columns(coding: Coding, rows: CodedRows, z: ModelMatrix, cases: Ints) -> Sparse:
    """The variable of each of the P coefficients in each row, as a sparse matrix."""
    x = _as_sparse(rows.x)
    if not z.shape[1]:
        return x
    base, entries = coding.alternatives.base, _as_sparse(z)[cases].tocoo()
    alternatives = rows.alternatives[entries.row].astype(np.int64)
    columns = (alternatives - (alternatives > base)) * z.shape[1] + entries.col
    kept, shape = alternatives != base, (len(cases), coding.n_coefficients - x.shape[1])
    own = sparse.csr_array((entries.data[kept], (entries.row[kept], columns[kept])), shape=shape)
    return sparse.csr_array(sparse.hstack([x, own], format="csr"))


def _as_sparse(matrix: ModelMatrix) -> Sparse:
    ones = np.ones(len(matrix))
    return sparse.csr_array(matrix.scores(ones, ones > 0) @ matrix.table)


def _as_rows(matrix: Sparse, offset: Floats) -> Rows:
    matrix.sum_duplicates()
    starts, columns = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    return starts, columns, matrix.data.astype(float), offset.astype(float)
