"""The nested logit's likelihood, on arrays."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from pandas_survey.choice.likelihood import ConditionalLikelihood
from pandas_survey.choice.maximum import CaseScores, Evaluation
from pandas_survey.choice.nested.nests import Nests
from pandas_survey.kernels.nested_logit import nested_choices
from pandas_survey.kernels.sparse import from_parts
from pandas_survey.kernels.threads import in_threads
from pandas_survey.kernels.types import Floats, Ints, Sparse


@dataclass(frozen=True)
class NestedLikelihood:
    """The likelihood of each case's one choice, on the rows of a conditional logit.

    The kernel has the logit's parameter for each cell, and then a λ for every nest.
    """

    logit: ConditionalLikelihood
    nests: Nests
    nest_of_row: Ints  # (rows,)
    slopes: tuple[Ints, Ints, Floats]  # ∂utility/∂cell: a sparse matrix's starts, columns, values
    table: Sparse  # (parameters of the kernel, parameters of the model)

    @classmethod
    def of(
        cls, logit: ConditionalLikelihood, nests: Nests, alternatives: Ints
    ) -> "NestedLikelihood":
        of_lambdas = sparse.csr_array(np.eye(len(nests.names))[:, nests.has_lambda])
        table = sparse.csr_array(sparse.block_diag([logit.table, of_lambdas]))
        return cls(logit, nests, nests.of_alternative[alternatives], _slopes(logit), table)

    def evaluate(self, params: Floats, weights: Floats) -> Evaluation:
        """The log-likelihood, score and information."""
        evaluate_piece = partial(self._evaluate_piece, self._by_cell(params), weights)
        pieces, contrasts = in_threads(evaluate_piece, self.logit.pieces), self.table.T
        half = np.sum([piece.information for piece in pieces], axis=0)
        information = contrasts @ (contrasts @ (half + half.T - np.diag(np.diag(half)))).T
        return Evaluation(
            llf=float(np.sum([piece.llf for piece in pieces])),
            score=contrasts @ np.sum([piece.score for piece in pieces], axis=0),
            information=(information + information.T) / 2,
        )

    def case_scores(self, params: Floats) -> CaseScores:
        """Each case's unweighted score, in the cells that its rows lie in."""
        cases, width = len(self.logit.n_chosen), self.table.shape[0]
        room = min(len(self.slopes[2]) + len(self.nest_of_row), cases * width)
        parts = np.zeros(cases + 1, np.int64), np.empty(room, np.int32), np.empty(room)
        unused = np.zeros(width), np.zeros((0, 0))
        self._run(self.logit.starts, np.ones(cases), self._by_cell(params), unused, parts)
        starts, columns, values = parts
        scores = from_parts((starts, columns[: starts[-1]], values[: starts[-1]]), width)
        scores.sort_indices()
        return CaseScores(scores, self.table)

    def _by_cell(self, params: Floats) -> Floats:
        table = self.logit.table
        return np.append(table @ params[: table.shape[1]], self.nests.lambdas(params))

    def _evaluate_piece(self, by_cell: Floats, weights: Floats, cases: slice) -> Evaluation:
        """The sums over a run of cases, with each pair's information on one side only."""
        sums = np.zeros(len(by_cell)), np.zeros((len(by_cell), len(by_cell)))
        no_scores = np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0)
        starts = self.logit.starts[cases.start : cases.stop + 1]
        return Evaluation(self._run(starts, weights[cases], by_cell, sums, no_scores), *sums)

    def _run(
        self,
        starts: Ints,
        weights: Floats,
        by_cell: Floats,
        sums: tuple[Floats, Floats],
        scores: tuple[Ints, Ints, Floats],
    ) -> float:
        rows, count = (
            (self.nest_of_row, self.logit.chosen, self.logit.offset),
            len(self.nests.names),
        )
        return nested_choices(starts, self.slopes, rows, weights, by_cell, count, *sums, scores)


def _slopes(logit: ConditionalLikelihood) -> tuple[Ints, Ints, Floats]:
    """Each row's entries of x, and then those of z in the cells of its alternative's α."""
    x, z, sizes, firsts = logit.x, logit.z, np.diff(logit.starts), logit.starts[:-1]
    # What a case's rows have in common cancels, and leaving it out keeps the digits.
    x = replace(x, numeric=x.numeric - np.repeat(x.numeric[:, firsts], sizes, axis=1))
    in_x, in_z = len(x.numeric) + len(x.codes), len(z.numeric) + len(z.codes)
    values, cells = np.empty((len(x), in_x + in_z)), np.empty((len(x), in_x + in_z), np.int32)
    of_x, of_z = (part.scores(np.ones(len(part)), np.ones(len(part), bool)) for part in (x, z))
    values[:, :in_x] = of_x.data.reshape(len(x), in_x)
    cells[:, :in_x] = of_x.indices.reshape(len(x), in_x)
    values[:, in_x:] = np.repeat(of_z.data.reshape(len(z), in_z), sizes, axis=0)
    cells[:, in_x:] = np.repeat(of_z.indices.reshape(len(z), in_z), sizes, axis=0)
    cells[:, in_x:] += (x.table.shape[0] + logit.alpha_index * z.table.shape[0])[:, None]
    has_alpha, is_kept = logit.alpha_index >= 0, np.ones(values.shape, dtype=bool)
    is_kept[:, in_x:] = has_alpha[:, None]
    return np.append(0, np.cumsum(in_x + in_z * has_alpha)), cells[is_kept], values[is_kept]
