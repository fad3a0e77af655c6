"""The conditional logit's likelihood, on arrays."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from pandas_survey.choice.coding import CodedRows, Coding
from pandas_survey.choice.maximum import CaseScores, Evaluation
from pandas_survey.choice.sample import EstimationSample
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.kernels.choice import Coded, Rows, any_choices
from pandas_survey.kernels.choice_blocks import single_choices
from pandas_survey.kernels.sparse import from_parts
from pandas_survey.kernels.threads import in_threads
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse

_MOST_PIECES = 16
_WORK_PER_PIECE = 500_000  # array elements
_MOST_INFORMATION_CELLS = 10**7  # over all pieces, each of which fills a P × P matrix
_MOST_SLOTS = 1000  # in a case, for cases to be laid side by side
_MOST_SLOTS_PER_ROW = 4
_ROUNDING = 1e-12


@dataclass(frozen=True)
class ConditionalLikelihood:
    """The likelihood of what each case chose, given how many rows it chose.

    With the utility u = x′β + z′α + offset, a case that chose the set S of k rows contributes
    exp(Σ_S u) / Σ_T exp(Σ_T u), where T runs over its subsets of k rows. Rows lie case by case.
    The kernels have a parameter for each cell of a factor, and `table` gives those from the P
    coefficients.
    """

    starts: Ints  # (cases + 1,)
    x: ModelMatrix  # (rows, p)
    z: ModelMatrix  # (cases, q), less a typical case if there are constants
    alpha_index: Ints  # (rows,) the alternative's place among those with an α; −1 if it has none
    chosen: Mask  # (rows,)
    offset: Floats  # (rows,), or empty
    n_chosen: Ints  # (cases,)
    uncentring: Floats  # (P, P): turns coefficients of these columns into the reported ones
    table: Sparse  # (parameters of the kernels, P)

    @classmethod
    def of(
        cls, sample: EstimationSample, coding: Coding, rows: CodedRows
    ) -> "ConditionalLikelihood":
        """Centre the sample's coded rows."""
        starts = sample.grouping.starts
        centre = _centre_of(rows.z, has_constant=coding.constant)
        z = _centred(rows.z, centre)
        alphas = sparse.kron(sparse.identity(len(coding.alternatives) - 1), z.table, format="csr")
        return cls(
            starts=starts,
            x=rows.x,
            z=z,
            alpha_index=_alpha_indices(coding).take(rows.alternatives),
            chosen=sample.chosen,
            offset=rows.offset,
            n_chosen=sample.n_chosen,
            uncentring=_uncentring(coding, centre),
            table=sparse.csr_array(sparse.block_diag([rows.x.table, alphas])),
        )

    def among(self, rows: Mask) -> "ConditionalLikelihood":
        """The same cases with only these rows. A case may end up with none."""
        starts = np.append(0, np.cumsum(rows))[self.starts]
        chosen = self.chosen[rows]
        return replace(
            self,
            starts=starts,
            x=self.x.take(rows),
            alpha_index=self.alpha_index[rows],
            chosen=chosen,
            offset=self.offset[rows] if len(self.offset) else self.offset,
            n_chosen=np.diff(np.append(0, np.cumsum(chosen))[starts]),
        )

    def evaluate(self, params: Floats, weights: Floats) -> Evaluation:
        """The log-likelihood, score and information."""
        evaluate_piece = partial(self._evaluate_piece, self.table @ params, weights, self._slots)
        pieces, contrasts = in_threads(evaluate_piece, self.pieces), self._contrasts
        half = np.sum([piece.information for piece in pieces], axis=0)
        by_cell = half + half.T - np.diag(np.diag(half))
        information = contrasts @ (contrasts @ by_cell).T
        if not params.any():
            # Collinearity is judged here, so a contrast that cancels must have exactly none.
            sizes = abs(contrasts) @ np.sqrt(np.abs(np.diag(by_cell)))
            cancels = np.abs(np.diag(information)) < _ROUNDING * sizes**2
            information[cancels] = information[:, cancels] = 0
        return Evaluation(
            llf=float(np.sum([piece.llf for piece in pieces])),
            score=contrasts @ np.sum([piece.score for piece in pieces], axis=0),
            information=(information + information.T) / 2,
        )

    def case_scores(self, params: Floats) -> CaseScores:
        """Each case's unweighted score, in the cells that its rows lie in."""
        x, z, cases, width = self.x, self.z, len(self.n_chosen), self.table.shape[0]
        per_row = len(x.codes) + len(z.numeric) + len(z.codes)
        room = min(cases * len(x.numeric) + len(x) * per_row, cases * width)
        parts = np.zeros(cases + 1, np.int64), np.empty(room, np.int32), np.empty(room)
        unused = np.zeros(width), np.zeros((0, 0))
        any_choices(*self._arrays, 0, np.ones(cases), self.table @ params, *unused, parts)
        starts, columns, values = parts
        scores = from_parts((starts, columns[: starts[-1]], values[: starts[-1]]), width)
        scores.sort_indices()
        return CaseScores(scores, self.table)

    @cached_property
    def _contrasts(self) -> Sparse:
        return sparse.csr_array(self.table.T)

    @property
    def _arrays(self) -> tuple[Ints, Coded, Coded, Rows, Ints]:
        rows = self.alpha_index, self.chosen, self.offset
        return self.starts, _coded(self.x), _coded(self.z), rows, self.n_chosen

    @cached_property
    def _slots(self) -> int:
        """The room that a case needs beside others; 0 if factors or empty slots forbid that."""
        if len(self.x.codes) or len(self.z.codes):
            return 0
        if q := len(self.z.numeric):
            slots = 1 + (self.table.shape[0] - len(self.x.numeric)) // q
        else:
            slots = int(np.diff(self.starts).max())
        most = min(_MOST_SLOTS, _MOST_SLOTS_PER_ROW * len(self.x) / len(self.n_chosen))
        return slots if slots <= most else 0

    @cached_property
    def pieces(self) -> list[slice]:
        """Runs of cases. The data alone set them, so sums are the same on any number of threads."""
        width = self.table.shape[0]
        work = len(self.x) * float(self.n_chosen.mean()) * (min(width, 50) + 10)
        most = min(_MOST_PIECES, 1 + _MOST_INFORMATION_CELLS // width**2)
        count = int(np.clip(work // max(_WORK_PER_PIECE, 10 * width**2), 1, most))
        edges = np.linspace(0, len(self.n_chosen), count + 1).astype(int).tolist()
        return [slice(start, stop) for start, stop in pairwise(edges)]

    def _evaluate_piece(
        self, params: Floats, weights: Floats, slots: int, cases: slice
    ) -> Evaluation:
        """The sums over a run of cases, with each pair's information on one side only."""
        llf, sums = 0.0, (np.zeros(len(params)), np.zeros((len(params), len(params))))
        arrays, remaining = self._arrays, weights[cases]
        if slots and (chose_one := self.n_chosen[cases] == 1).any():
            starts, x, z, rows, _ = arrays
            own = remaining * chose_one  # a kernel skips a case of weight 0
            llf += single_choices(starts, x[0], z[0], rows, cases.start, own, params, slots, *sums)
            remaining = remaining - own
        if remaining.any():
            no_scores = np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0)
            llf += any_choices(*arrays, cases.start, remaining, params, *sums, no_scores)
        return Evaluation(llf, *sums)


def _coded(matrix: ModelMatrix) -> Coded:
    return matrix.numeric, matrix.codes, matrix.values, int(matrix.table.shape[0])


def _alpha_indices(coding: Coding) -> Ints:
    """Each alternative's place among those with an α, or −1."""
    count, base = len(coding.alternatives), coding.alternatives.base
    if not coding.z_names:
        return np.full(count, -1, dtype=np.int32)
    return np.insert(np.arange(count - 1, dtype=np.int32), base, -1)


def _centre_of(z: ModelMatrix, *, has_constant: bool) -> Floats:
    """What to take from each column of z: a typical value, if a constant can make up for it.

    Uncentred, a year and its square would pass for collinear with the constant.
    """
    centre = np.zeros(z.shape[1])
    if has_constant:
        some_cases = z.take(slice(None, None, len(z) // 1000 + 1)).toarray()
        centre[:-1] = np.quantile(some_cases[:, :-1], 0.5, axis=0, method="lower")
    return centre


def _centred(z: ModelMatrix, centre: Floats) -> ModelMatrix:
    """z less `centre`. A factor's columns stay coded, and take off a multiple of the constant."""
    if not centre.any():
        return z
    of_factors = sparse.csr_array(np.where(z.is_numeric, 0, centre)[None])
    table = sparse.csr_array(z.table - z.table[:, [len(centre) - 1]] @ of_factors)
    return replace(z.centred(centre * z.is_numeric), table=table)


def _uncentring(coding: Coding, centre: Floats) -> Floats:
    """The matrix that takes centre′α from each alternative's constant, and changes nothing else."""
    per_alternative = np.eye(len(centre))
    if coding.constant:
        per_alternative[-1] -= centre
    n_x = len(coding.x_names)
    uncentring = np.eye(coding.n_coefficients)
    uncentring[n_x:, n_x:] = np.kron(np.eye(len(coding.alternatives) - 1), per_alternative)
    return uncentring
