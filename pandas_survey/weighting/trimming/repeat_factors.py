"""How often each replicate counts each row, apart from what earlier steps estimated in it.

Steps replace the replicates of the design weight. So those are made again from the generator's
options, or read from the supplied columns, and taken through the steps with all estimates fixed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.generators.base_replicates import BaseReplicates
from pandas_survey.design.lineage import replicates_lineage
from pandas_survey.design.links import RESPONSE_STAGE
from pandas_survey.design.replicate_checks import check_replicates_match
from pandas_survey.design.units import knows_units
from pandas_survey.design.weights import base_weights, weights_of
from pandas_survey.errors import SurveyError, collected_warnings, listed
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import has_column
from pandas_survey.frame.source import Source
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.types import Floats
from pandas_survey.weighting.estimated_terms import HeldFixed
from pandas_survey.weighting.passes import empty_weights, nth_weight
from pandas_survey.weighting.step import RepeatStep, Step

_OTHER_ROWS = "rows were dropped or reordered since the replicates were made"
_REPLICATES_COMPARED = 16
_NEGLIGIBLE_VARIANCE = 0.05  # of a row's relative weight, against 1 from sampling


@dataclass(frozen=True, eq=False)
class RepeatFactors:
    """Gives the factors of a part, (replicates, rows)."""

    source: Source  # with the rows together that a step on households needs together
    of_design_weight: Callable[[Columns], Floats]
    steps: list[RepeatStep]

    @classmethod
    def of(cls, source: Source, design: Design, earlier: list[Step]) -> "RepeatFactors":
        """Raises `HeldFixed` if the frame cannot tell them."""
        try:
            with collected_warnings():  # the verbs gave them
                of_design_weight = _of_design_weight(source, design)
                for step in earlier:
                    if step.moves_weight:
                        source = step.source_to_linearise(source, design, is_shared=True)
                factors = cls(source, of_design_weight, _repeat_steps(source, design, earlier))
                sharing = [step for step in earlier if step.moves_weight]
                if len(factors.steps) > len(sharing):  # the other steps give random signs
                    unsigned = replace(factors, steps=_repeat_steps(source, design, sharing))
                    factors._check_signs(design, unsigned)
        except SurveyError:
            raise HeldFixed(
                "rows or columns that an earlier step read were dropped or changed since"
            ) from None
        return factors

    def __call__(self, columns: Columns) -> Floats:
        return columns.once(self, partial(self._factors, columns))

    def _factors(self, columns: Columns) -> Floats:
        factors = self.of_design_weight(columns)
        for step in self.steps:
            step(columns, factors)
        return factors

    def _check_signs(self, design: Design, unsigned: "RepeatFactors") -> None:
        """Random signs go by the rows' labels or order. Wrong ones fit worse than none."""
        with_signs, without = self.source.add(_misfits, design, [self, unsigned])
        if with_signs > 1.1 * without:
            raise HeldFixed("rows were dropped, reordered or relabelled since an earlier step")


def _repeat_steps(source: Source, design: Design, steps: list[Step]) -> list[RepeatStep]:
    return [change for step in steps if (change := step.repeat_step(source, design))]


def _misfits(columns: Columns, design: Design, candidates: list[RepeatFactors]) -> Floats:
    """For each, Σ (w_r/w − f)² over the weighted rows of some replicates."""
    weights, count = nth_weight(columns, design, 0), len(design.replicate_columns)
    numbers, used = range(1, count + 1, count // _REPLICATES_COMPARED + 1), weights != 0
    counts = np.array([nth_weight(columns, design, r)[used] / weights[used] for r in numbers])
    some = (factors._factors(columns)[:: numbers.step][:, used] for factors in candidates)
    return np.array([((counts - factors) ** 2).sum() for factors in some])


def _of_design_weight(source: Source, design: Design) -> Callable[[Columns], Floats]:
    replicates = design.replicates
    assert replicates is not None
    if replicates.supplied:
        if lost := [name for name in replicates.supplied if not has_column(source.frame, name)]:
            raise HeldFixed(f"the frame no longer has {listed(lost, 2)}")
        weight, *columns = replicates.supplied
        as_supplied = replace(
            design, base_weight=weight, steps=[], replicates=replace(replicates, columns=columns)
        )
        check_replicates_match(source, as_supplied, strictly=len(source) == design.rows)
        return partial(_supplied_factors, as_supplied)
    if not replicates.generator or not knows_units(source, design):
        raise HeldFixed("the frame does not tell how its first replicates were made")
    base = BaseReplicates.of(source, design, replicates.generator, has_later_phase=True)
    is_made_here = replicates.lineage == base.lineage(source)
    if not is_made_here and not _is_carried_from(base, design):
        raise HeldFixed(_OTHER_ROWS)
    if base.plan.varies_second_stage != replicates.varies_second_stage:
        raise HeldFixed("the second stage was resampled on another frame")
    if not is_made_here:
        _require_little_response_variance(design)
        base = replace(base, response=None)
    return partial(_generated_factors, replace(base, holds_steps_fixed=True))


def _is_carried_from(base: BaseReplicates, design: Design) -> bool:
    """Whether the same replicates were made on an earlier frame, with the same units."""
    assert design.replicates is not None
    if design.links is None:
        return False
    lineage = replicates_lineage(design.links.samples[0].units_id, base.plan)
    return design.replicates.lineage == lineage


def _require_little_response_variance(design: Design) -> None:
    assert design.links is not None
    for stage in design.links.stages[RESPONSE_STAGE:]:
        if stage.parts.power(2).sum(axis=1).mean() > _NEGLIGIBLE_VARIANCE:
            raise HeldFixed("an earlier frame's nonresponse gave them random signs")


def _supplied_factors(design: Design, columns: Columns) -> Floats:
    inverse = divide_or_zero(1.0, weights_of(columns, design.base_weight))
    factors = empty_weights(len(design.replicate_columns), len(columns))
    for name, out in zip(design.replicate_columns, factors, strict=True):
        np.multiply(columns.stored(name), inverse, out=out)
    return factors


def _generated_factors(base: BaseReplicates, columns: Columns) -> Floats:
    factors = base.weights(columns)
    factors *= divide_or_zero(1.0, base_weights(columns, base.design))
    return factors
