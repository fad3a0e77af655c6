"""The chance with which the declared design took each row.

Noise in single rows, such as nonresponse, is counted by the design's variance formula times
1 − π. The part π that an fpc takes off must be added back.
"""

from dataclasses import dataclass

import numpy as np

from pandas_survey.design.description import NONRESPONSE, SECOND_PHASE, Design
from pandas_survey.design.links import RESPONSE_STAGE
from pandas_survey.design.lonely_strata import has_lonely_strata
from pandas_survey.design.stage import Stage
from pandas_survey.design.weights import base_weights
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import lookup
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.types import Floats

_ROUNDING = 1e-9


def has_finite_population(design: Design) -> bool:
    """Whether some units count as a part of their population that is not negligible."""
    if design.lonely_psu == "certainty" and has_lonely_strata(design):
        return True
    if design.links:
        first = design.links.stages[0]
        return bool(
            (first.variance_factors < 1).any() or first.unequal or _has_certain_source(design)
        )
    return bool(design.has_fpc or design.probabilities or design.certainty)


def has_noise_by_row(design: Design) -> bool:
    """Whether nonresponse or a second phase may move rows of one sampling unit apart."""
    in_links = design.links is not None and len(design.links.stages) > RESPONSE_STAGE
    in_steps = any(step.kind in (NONRESPONSE, SECOND_PHASE) for step in design.steps)
    return in_links or (in_steps and has_finite_population(design) and not design.hides_units)


def _has_certain_source(design: Design) -> bool:
    """Whether a linked row's weight comes from a row that was taken with certainty."""
    assert design.links is not None
    first = design.links.stages[0]
    return bool((first.stratum_of[first.parts.indices] < 0).any())


@dataclass(frozen=True)
class Inclusion:
    """Gives each row's π, which is 0 in a sample with replacement, and 1 in a census."""

    design: Design
    stages: list[Stage]
    of_psus: bool  # whether to give the chance of the row's PSU instead

    def __call__(self, columns: Columns) -> Floats:
        weights = base_weights(columns, self.design)
        counted = np.zeros(len(columns))
        for number, stage in enumerate(self.stages[:1] if self.of_psus else self.stages):
            counted += self._counted_by(stage, columns, is_response=number == RESPONSE_STAGE)
        return np.where((weights != 0) & (counted < 1 - _ROUNDING), np.minimum(1 - counted, 1), 0)

    def _counted_by(self, stage: Stage, columns: Columns, *, is_response: bool) -> Floats:
        """1 − π at the first stage, and π₁(1 − π₂) at the second."""
        placed = stage.place(columns)
        factors = stage.variance_factors
        if self.design.lonely_psu == "certainty":
            factors = factors * ~stage.lonely
        if self.of_psus:  # the later strata are certainty PSUs
            factors = factors * (np.arange(len(factors)) < len(self.design.stratum_level.counts))
        relative = placed.relative_factors
        if stage.stratum_of is not None:
            factors = lookup(factors, stage.stratum_of, 0.0)
            if stage.unequal:
                factors = factors * stage.unequal.relative_factors
        counted = lookup(factors, placed.units, 0.0) * (1 if relative is None else relative)
        if placed.rows is None:
            return counted
        shares = divide_or_zero(placed.weights, base_weights(columns, self.design)[placed.rows])
        return np.bincount(
            placed.rows, shares**2 if is_response else shares * counted, len(columns)
        )
