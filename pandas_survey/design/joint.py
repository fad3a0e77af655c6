"""Reads and checks joint inclusion probabilities, and keeps them as a weight for each pair."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pandas_survey.errors import SurveyError, listed, shown, warn
from pandas_survey.frame.keys import Label, locate, plain_label
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse

MOST_PAIRS = 2_000_000  # within strata, as of 2,000 PSUs in one: 32 MB of attrs
_ROUNDING = 1e-5  # relative; a matrix may have come through a text file or float32
_FEW_DIGITS = 1e-2  # relative; a mismatch below this may come from a printed table
_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class PairsOfRows:
    """Every pair of PSUs that were drawn by chance in one stratum. A row stands for its PSU."""

    first: Ints  # (pairs,) positions in the frame
    second: Ints  # (pairs,)
    probabilities: Floats  # (pairs,)


@dataclass(frozen=True)
class Psus:
    """The sampled PSUs, in the order of their labels."""

    labels: list[Label]  # the stratum's, then the PSU's own
    strata_columns: int  # how many parts of a label are the stratum's
    stratum_of: Ints
    probabilities: Floats

    def pair_weights(self, first: Ints, second: Ints, joint: Floats) -> Sparse:
        """π_i π_j/π_ij − 1 for these pairs, (PSUs, PSUs), with each pair once."""
        weights = self.probabilities[first] * self.probabilities[second] / joint - 1
        return sparse.csr_array((weights, (first, second)), shape=(len(self.labels),) * 2)


def require_few_pairs(counts: Ints) -> None:
    """Refuse strata of these numbers of PSUs, if their joint probabilities are too many."""
    pairs = sum(int(count) * (int(count) - 1) // 2 for count in counts)
    if pairs > MOST_PAIRS:
        raise SurveyError(
            f"The strata hold {pairs:,} pairs of PSUs, and the limit for joint probabilities is "
            f"{MOST_PAIRS:,}, as of 2,000 PSUs in one stratum. Do without them: Brewer's "
            "approximation is very close in a sample this large."
        )


def check_form(joint: Any) -> None:
    """Refuse a `joint` argument that is none of its forms."""
    is_independent = isinstance(joint, str) and joint == "independent"
    if not (joint is None or is_independent or isinstance(joint, pd.DataFrame | PairsOfRows)):
        given = shown(joint) if isinstance(joint, str) else f"a {type(joint).__name__}"
        raise SurveyError(
            f"joint= is {given}. It must be 'independent', for Poisson sampling, or a DataFrame "
            "with the PSUs' labels on both axes: pd.DataFrame(matrix, index=ids, columns=ids)."
        )


def weights_of_matrix(matrix: pd.DataFrame, psus: Psus, labels: list[Label]) -> Sparse:
    """The pairs' weights, from a matrix in which the PSUs have these `labels`.

    The matrix may also hold PSUs that were not drawn.
    """
    if (unknown := np.flatnonzero(psus.probabilities == 0)).size:
        raise SurveyError(
            f"The PSUs {listed([labels[psu] for psu in unknown])} have no probability. With "
            "joint=, every PSU that was drawn needs it, even if its rows have no weight."
        )
    rows = _positions(matrix.index, "index", labels, psus.strata_columns)
    columns = _positions(matrix.columns, "columns", labels, psus.strata_columns)
    everyone, firsts, seconds, values = np.arange(len(labels)), [], [], []
    for span in spans(len(labels), max(_CELLS_AT_ONCE // len(labels), 1)):
        block = _Block(psus, labels, everyone[span], _numbers(matrix.iloc[rows[span], columns]))
        block.check(mirrored=_numbers(matrix.iloc[rows, columns[span]]).T)
        first, second = np.nonzero(block.are_dependent & (block.first < everyone))
        firsts.append(first + span.start)
        seconds.append(second)
        values.append(block.joint[first, second])
    first, second, joint = map(np.concatenate, (firsts, seconds, values))
    products = psus.probabilities[first] * psus.probabilities[second]
    _warn_of_independence(psus.stratum_of[first], _agree(joint, products))
    return psus.pair_weights(first, second, joint)


def _warn_of_independence(stratum_of_pair: Ints, is_product: Mask) -> None:
    """A single pair may be a product by coincidence, so it takes a stratum with several."""
    pairs, products = np.bincount(stratum_of_pair), np.bincount(stratum_of_pair, is_product)
    if ((pairs > 1) & (products == pairs)).any():
        warn(
            "Within a stratum, joint= holds only the products of the PSUs' probabilities, as if "
            "each was drawn independently. A matrix is taken to be of a sample of fixed size, and "
            "this one gives such a stratum no variance. For Poisson sampling, pass "
            "joint='independent'."
        )


def _positions(axis: pd.Index, title: str, labels: list[Label], strata_columns: int) -> Ints:
    """Each PSU's place on an axis, which may leave out the strata if it does not need them."""
    known = [_as_text(plain_label(label)) for label in axis]
    if len(set(known)) < len(known):
        raise SurveyError(
            f"joint= repeats {listed(axis[pd.Series(known).duplicated()])} in its {title}. Give "
            "each PSU one label; if strata share labels, use a MultiIndex of stratum and PSU."
        )
    if axis.nlevels < len(labels[0]):
        labels = [label[strata_columns:] for label in labels]
    if len(set(labels)) < len(labels):
        raise SurveyError(
            f"The labels in the {title} of joint= do not tell the PSUs apart. Use a MultiIndex of "
            "stratum and PSU; with no psu=, give the frame an index without repeats."
        )
    positions = locate(map(_as_text, labels), known)
    if (positions < 0).any():
        absent = [labels[position] for position in np.flatnonzero(positions < 0)]
        raise SurveyError(
            f"joint= lacks the PSUs {listed(absent)} in its {title}, which has {listed(axis, 3)}. "
            "Label both axes with the values of psu=, or with the frame's index if there is none."
        )
    return positions


def _as_text(label: Label) -> Label:
    """A CSV file gives a matrix the index 3 and the column "3"."""
    return tuple(map(str, label))


def _numbers(part: pd.DataFrame) -> Floats:
    try:
        return part.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise SurveyError("joint= holds values that are not numbers. Convert them.") from None


class _Block:
    """Some rows of the matrix, with all its columns."""

    def __init__(self, psus: Psus, labels: list[Label], first: Ints, joint: Floats) -> None:
        self.labels, self.first, self.joint = labels, first[:, None], joint
        self.own, self.other = psus.probabilities[self.first], psus.probabilities
        self.is_diagonal = self.first == np.arange(len(labels))
        self.share_stratum = psus.stratum_of[self.first] == psus.stratum_of
        are_sampled = (self.own < 1) & (self.other < 1)
        self.are_dependent = self.share_stratum & are_sampled & ~self.is_diagonal

    def check(self, mirrored: Floats) -> None:
        joint, own, other = self.joint, self.own, self.other
        self._refuse(
            self.is_diagonal & ~_agree(joint, own),
            "The diagonal must hold each PSU's own probability. Check the order of the labels.",
            expected=own,
        )
        self._refuse(
            self.are_dependent & ~(joint > 0),
            "Both were drawn, so it must be above 0.",
        )
        self._refuse(
            self.are_dependent & ~_agree(joint, mirrored),
            "The other way round it is different. Give the whole symmetric matrix.",
        )
        self._refuse(
            joint > np.minimum(own, other) * (1 + _ROUNDING),
            "It cannot be above the probability of either. Check the order of the labels.",
            expected=np.minimum(own, other),
        )
        self._refuse(
            joint < own + other - 1 - _ROUNDING,
            "It cannot be below the sum of their probabilities less 1.",
        )
        self._refuse(
            ~self.share_stratum & ~np.isnan(joint) & ~_agree(joint, own * other),
            "They lie in different strata, so it must be the product of their probabilities, or "
            "missing. If the strata were not drawn independently, leave out strata=.",
            expected=own * other,
        )

    def _refuse(self, wrong: Mask, reason: str, *, expected: Floats | None = None) -> None:
        if wrong.any():
            if expected is not None and _agree(self.joint, expected, _FEW_DIGITS)[wrong].all():
                reason = (
                    "They nearly fit, so the numbers seem to be rounded. Give both the matrix and "
                    "the probabilities to 7 significant digits, or leave out joint=."
                )
            row, column = np.argwhere(wrong)[0]
            raise SurveyError(
                f"joint= has {self.joint[row, column]:.6g} for the PSUs "
                f"{shown(self.labels[self.first[row, 0]])} and {shown(self.labels[column])}, whose "
                f"probabilities are {self.own[row, 0]:.6g} and {self.other[column]:.6g}. {reason}"
            )


def _agree(values: Floats, expected: Floats, within: float = _ROUNDING) -> Mask:
    return np.isclose(values, expected, rtol=within, atol=0)


def quadratic_form(pair_weights: Sparse, at_hand: Ints) -> Sparse:
    """Q such that t′Qt = Σ weight · (t_i − t_j)², where only the PSUs `at_hand` have a total."""
    both_ways = pair_weights + pair_weights.T
    form = sparse.csr_array(sparse.diags_array(both_ways.sum(axis=1)) - both_ways)
    return form[at_hand][:, at_hand]
