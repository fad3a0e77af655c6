"""A design's weighting steps as a chain, which carries linearised variables back to its start."""

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Linearised
from pandas_survey.design.units import knows_units
from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.source import Source
from pandas_survey.weighting.calibration.step import (
    Calibration,
    MoversAdjustment,
    Poststratification,
    Raking,
)
from pandas_survey.weighting.nonresponse import Nonresponse
from pandas_survey.weighting.sharing.step import WeightShare
from pandas_survey.weighting.step import Step
from pandas_survey.weighting.trimming import Trimming

_TYPES: tuple[type[Step], ...] = (
    WeightShare,
    Nonresponse,
    Trimming,
    Poststratification,
    Raking,
    Calibration,
    MoversAdjustment,
)
_BY_KIND = {step_type.kind: step_type for step_type in _TYPES}


def steps_of(design: Design) -> list[Step]:
    """The design's steps, from first to last. One of an unknown kind is refused."""
    for record in design.steps:
        if record.kind not in _BY_KIND:
            raise SurveyError(
                f"The weight {shown(record.after)} was made by the step {shown(record.kind)}, "
                "which this release does not know, so its standard errors could be wrong. Upgrade "
                "pandas-survey."
            )
    return [_BY_KIND[record.kind].from_record(record) for record in design.steps]


def linearised(source: Source, design: Design, linear: Linearised) -> tuple[Source, Linearised]:
    """The same estimates in terms of the design weights, and the source that can compute them."""
    steps = steps_of(design)
    for step in steps:
        source = step.source_to_linearise(source, design, is_shared=is_shared(design))
    for step in reversed(steps):
        linear = step.linearise(source, linear)
    return source, linear


def traced(source: Source, design: Design, linear: Linearised) -> tuple[Source, Linearised]:
    """As `linearised`, with all factors held fixed: enough to tell which units feed which rows."""
    steps = steps_of(design)
    for step in steps:
        if step.moves_weight:
            source = step.source_to_linearise(source, design, is_shared=True)
    for step in reversed(steps):
        carry = step.linearise if step.moves_weight else step.with_fixed_factors
        linear = carry(source, linear)
    return source, linear


def can_trace_units(source: Source, design: Design) -> bool:
    """Whether the PSUs that feed a row can be told, which after sharing takes all the rows."""
    return all(step.can_trace(source) for step in steps_of(design)) and knows_units(source, design)


def is_calibrated(design: Design) -> bool:
    return any(step.is_calibration for step in steps_of(design))


def is_shared(design: Design) -> bool:
    """Whether a row's weight may come from other rows' sampling units."""
    return bool(design.links) or any(step.moves_weight for step in steps_of(design))
