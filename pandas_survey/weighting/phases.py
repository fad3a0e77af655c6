"""What a step adds to the variance if it keeps rows by chance: nonresponse, or a second phase.

By Taylor each further term is the formula of a stage. Replicates get it from random signs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pandas_survey.design.description import Replicates
from pandas_survey.design.linearised import Linearised
from pandas_survey.design.placement import Placement
from pandas_survey.design.stage import Stage
from pandas_survey.design.unequal import Draw, Unequal
from pandas_survey.design.weights import weights_of
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.types import Floats
from pandas_survey.weighting.estimated_terms import Selection

ByReplicate = Callable[[int], Floats]  # a value for each row, given a replicate's number from 1
_LARGEST_MOVE = 0.999  # so that a class keeps some weight, whatever its signs


@dataclass(frozen=True)
class PhaseTerm:
    """A term of the Taylor variance: the formula of `stage`, on `linear`."""

    source: Source
    stage: Stage
    linear: Linearised
    is_correction: bool = False  # if so, its units tell nothing of the degrees of freedom
    is_subtracted: bool = False  # only a correction can be
    limits_dof: bool = False  # whether estimates have at most this stage's degrees of freedom


def independent_units(source: Source, weight: Name, selection: Selection, rows: int) -> Stage:
    """The stage whose formula is Σ (Σ √variance · w·u)² over the clusters, or over the rows."""
    place, draws = partial(_placement, weight, selection), np.array([Draw.INDEPENDENT])
    if not selection.cluster:
        return Stage(np.array([rows]), np.ones(1), str, None, place, unequal=Unequal(draws, None))
    count = len(source.labels(selection.cluster, ids=True))
    unequal = Unequal(draws, np.ones(count))
    return Stage(np.array([count]), np.ones(1), str, np.zeros(count, int), place, unequal=unequal)


def _placement(weight: Name, selection: Selection, columns: Columns) -> Placement:
    weights = weights_of(columns, weight) * np.sqrt(selection.variances(columns))
    units = columns.key(selection.cluster, ids=True).codes if selection.cluster else 0
    return Placement(np.where(weights != 0, units, -1).astype(np.int32), weights)


@dataclass(frozen=True)
class SignedMoves:
    """Multiplies each row's replicate weights by 1 ± its amplitude, with random signs."""

    amplitudes: Floats  # (rows,)
    signs: ByReplicate
    falls_short: bool  # whether some amplitude was cut, to keep the weights positive

    @classmethod
    def adding(
        cls, variances: Floats, replicates: Replicates, counts: ByReplicate, signs: ByReplicate
    ) -> "SignedMoves":
        """The moves that give each row's relative weight this much more variance.

        `counts` are the rows' replicate weights over their weights.
        """
        per_unit_amplitude = np.zeros(len(variances))
        for number, rscale in enumerate(replicates.rscales, 1):
            per_unit_amplitude += replicates.scale * rscale * counts(number) ** 2
        amplitudes = np.sqrt(divide_or_zero(variances, per_unit_amplitude))
        return cls(np.minimum(amplitudes, _LARGEST_MOVE), signs, bool((amplitudes > 1).any()))

    def changes(self, number: int) -> Floats:
        """Each row's relative change in that replicate."""
        return self.amplitudes * self.signs(number) if self.amplitudes.any() else self.amplitudes


def apply_moves(factors: Floats, moves: SignedMoves) -> None:
    """Multiply each replicate, (replicates, rows), by its moves."""
    for number, replicate in enumerate(factors, 1):
        replicate *= 1 + moves.changes(number)


def too_near_a_census(phase: str) -> str:
    return (
        "The sample is so near a census that these replicates would need negative weights to "
        f"carry the variance of {phase}, so they understate it. Use variance='taylor', or "
        "brr(fay=0.5)."
    )
