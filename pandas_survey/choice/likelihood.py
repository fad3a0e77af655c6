"""The conditional logit's likelihood, on arrays."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from pandas_survey.choice.coding import Coding
from pandas_survey.choice.maximum import Evaluation
from pandas_survey.choice.sample import EstimationSample
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.choice import less_first_rows, several_choices, single_choices
from pandas_survey.kernels.threads import in_threads
from pandas_survey.kernels.types import Floats, Ints, Mask

_MOST_PIECES = 16
_WORK_PER_PIECE = 500_000  # array elements
_MOST_INFORMATION_CELLS = 10**7  # over all pieces, each of which fills a P × P matrix


@dataclass(frozen=True)
class ConditionalLikelihood:
    """The likelihood of what each case chose, given how many rows it chose.

    With the utility u = x′β + z′α + offset, a case that chose the set S of k rows contributes
    exp(Σ_S u) / Σ_T exp(Σ_T u), where T runs over its subsets of k rows. Rows lie case by case.
    """

    starts: Ints  # (cases + 1,)
    x: Floats  # (rows, p), less each case's first row
    z: Floats  # (cases, q), less a typical case if there are constants
    alpha_index: Ints  # (rows,) the alternative's place among those with an α; −1 if it has none
    chosen: Mask  # (rows,)
    offset: Floats  # (rows,), or empty
    n_chosen: Ints  # (cases,)
    uncentring: Floats  # (P, P): turns coefficients of these columns into the reported ones

    @classmethod
    def of(
        cls,
        columns: Columns,
        sample: EstimationSample,
        coding: Coding,
        x_matrix: Floats | None = None,
    ) -> "ConditionalLikelihood":
        """Code and centre the sample. `x_matrix` is as in `Coding.encode`."""
        starts = sample.grouping.starts
        rows = coding.encode(columns, sample.grouping, x_matrix)
        # What a case's rows have in common cancels, and leaving it out keeps the digits.
        less_first_rows(starts, rows.x)
        centre = _centre_of(rows.z, has_constant=coding.constant)
        return cls(
            starts=starts,
            x=rows.x,
            z=rows.z - centre,
            alpha_index=_alpha_indices(coding)[rows.alternatives],
            chosen=sample.chosen,
            offset=rows.offset,
            n_chosen=np.add.reduceat(sample.chosen, starts[:-1], dtype=np.int64),
            uncentring=_uncentring(coding, centre),
        )

    def among(self, rows: Mask) -> "ConditionalLikelihood":
        """The same cases with only these rows. A case may end up with none."""
        starts = np.append(0, np.cumsum(rows))[self.starts]
        chosen = self.chosen[rows]
        x = self.x[rows]
        less_first_rows(starts, x)
        return replace(
            self,
            starts=starts,
            x=x,
            alpha_index=self.alpha_index[rows],
            chosen=chosen,
            offset=self.offset[rows] if len(self.offset) else self.offset,
            n_chosen=np.diff(np.append(0, np.cumsum(chosen))[starts]),
        )

    def evaluate(
        self, params: Floats, weights: Floats, out_scores: Floats | None = None
    ) -> Evaluation:
        """The log-likelihood, score and information. `out_scores` gets the cases' own scores."""
        evaluate_piece = partial(self._evaluate_piece, params, weights, out_scores)
        pieces = in_threads(evaluate_piece, self._pieces(len(params)))
        upper = np.sum([piece.information for piece in pieces], axis=0)
        return Evaluation(
            llf=float(np.sum([piece.llf for piece in pieces])),
            score=np.sum([piece.score for piece in pieces], axis=0),
            information=np.triu(upper) + np.triu(upper, 1).T,
        )

    def _pieces(self, n_params: int) -> list[slice]:
        """Runs of cases. The data alone set them, so sums are the same on any number of threads."""
        work = len(self.x) * float(self.n_chosen.mean()) * (n_params + 10)
        most = min(_MOST_PIECES, 1 + _MOST_INFORMATION_CELLS // n_params**2)
        count = int(np.clip(work // _WORK_PER_PIECE, 1, most))
        edges = np.linspace(0, len(self.n_chosen), count + 1).astype(int)
        return [slice(start, stop) for start, stop in pairwise(edges)]

    def _evaluate_piece(
        self, params: Floats, weights: Floats, out_scores: Floats | None, cases: slice
    ) -> Evaluation:
        """The sums over a run of cases. Only the information's upper triangle is filled."""
        n_params = len(params)
        llf, score, information = 0.0, np.zeros(n_params), np.zeros((n_params, n_params))
        scores = np.zeros((0, n_params)) if out_scores is None else out_scores[cases]
        chose_one = self.n_chosen[cases] == 1
        for kernel, applies in ((single_choices, chose_one), (several_choices, ~chose_one)):
            if applies.any():
                llf += kernel(
                    self.starts[cases.start : cases.stop + 1],
                    (self.x, self.alpha_index, self.chosen, self.offset),
                    self.z[cases],
                    np.where(applies, weights[cases], 0.0),  # a kernel skips a case of weight 0
                    params,
                    score,
                    information,
                    scores,
                )
        return Evaluation(llf, score, information)


def _alpha_indices(coding: Coding) -> Ints:
    """Each alternative's place among those with an α, or −1."""
    count, base = len(coding.alternatives), coding.alternatives.base
    if not coding.z_names:
        return np.full(count, -1, dtype=np.int32)
    return np.insert(np.arange(count - 1, dtype=np.int32), base, -1)


def _centre_of(z: Floats, *, has_constant: bool) -> Floats:
    """What to take from each column of z: a typical value, if a constant can make up for it.

    Uncentred, a year and its square would pass for collinear with the constant.
    """
    centre = np.zeros(z.shape[1])
    if has_constant:
        some_cases = z[:: len(z) // 1000 + 1]
        centre[:-1] = np.quantile(some_cases[:, :-1], 0.5, axis=0, method="lower")
    return centre


def _uncentring(coding: Coding, centre: Floats) -> Floats:
    """The matrix that takes centre′α from each alternative's constant, and changes nothing else."""
    per_alternative = np.eye(len(centre))
    if coding.constant:
        per_alternative[-1] -= centre
    n_x = len(coding.x_names)
    uncentring = np.eye(coding.n_coefficients)
    uncentring[n_x:, n_x:] = np.kron(np.eye(len(coding.alternatives) - 1), per_alternative)
    return uncentring
