"""A design's weighting steps as a chain, which carries linearised variables back to its start."""

from dataclasses import dataclass, replace

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Linearised, Scores
from pandas_survey.design.placement import LinkedUnits
from pandas_survey.design.stages import linked_units, unit_columns
from pandas_survey.design.units import knows_units
from pandas_survey.design.weights import base_weights, require_columns
from pandas_survey.errors import SurveyError, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.source import Source
from pandas_survey.kernels.cross import cross_products
from pandas_survey.kernels.sparse import take_rows
from pandas_survey.kernels.types import Sparse
from pandas_survey.weighting.calibration.step import (
    Calibration,
    MoversAdjustment,
    Poststratification,
    Raking,
)
from pandas_survey.weighting.estimated_terms import EstimatedTerms, HeldFixed, with_slopes
from pandas_survey.weighting.nonresponse.step import Nonresponse
from pandas_survey.weighting.sharing.step import WeightShare
from pandas_survey.weighting.step import Remembered, Step
from pandas_survey.weighting.subsample.step import Subsample
from pandas_survey.weighting.trimming import Trimming

_TYPES: tuple[type[Step], ...] = (
    WeightShare,
    Nonresponse,
    Trimming,
    Poststratification,
    Raking,
    Calibration,
    MoversAdjustment,
    Subsample,
)
_BY_KIND = {step_type.kind: step_type for step_type in _TYPES}


@dataclass(frozen=True)
class SecondPhase:
    step: Subsample
    earlier_steps: list[Step]
    linear: Linearised  # what the selected rows alone give, in terms of the step's new weight


@dataclass(frozen=True)
class Linearisation:
    source: Source  # which can compute the scores
    linear: Linearised
    second_phase: SecondPhase | None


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


def linearised(source: Source, design: Design, linear: Linearised) -> Linearisation:
    """The same estimates in terms of the design weights."""
    steps, second_phase = steps_of(design), None
    for step in steps:
        source = step.source_to_linearise(source, design, is_shared=is_shared(design))
    for number, step in reversed(list(enumerate(steps))):
        terms, slopes = terms_or_warning(step, source), None
        if terms:
            linear = replace(linear, scores=Remembered(linear.scores))
            slopes = terms.slopes(source, linear)
        if isinstance(step, Subsample):
            linear = replace(linear, scores=Remembered(linear.scores))
            second_phase = SecondPhase(step, steps[:number], step.residuals(linear, slopes))
        linear = step.backward(source, linear)
        if terms:
            linear = with_slopes(linear, slopes, terms.variables)
    if design.links and design.links.fixed_steps:
        warn(
            "Taylor linearisation holds the earlier frame's factors of "
            f"{listed(dict.fromkeys(design.links.fixed_steps))} fixed, so standard errors can be "
            "well off. Make this frame again from the whole earlier one, or from its replicates."
        )
    if design.links and design.links.has_corrections:
        require_columns(source.frame, unit_columns(design))
        linear = replace(linear, scores=Remembered(linear.scores))
        units = linked_units(source, design.links)
        cross = source.add(_loadings_times_scores, design, units, linear.scores)
        linear = with_slopes(linear, design.links.mixing.T @ (cross @ linear.combine), None)
    return Linearisation(source, linear, second_phase)


def terms_or_warning(step: Step, source: Source) -> EstimatedTerms | None:
    try:
        return step.estimated_terms(source)
    except HeldFixed as cause:
        warn(
            f"Taylor linearisation holds the factors of {step.kind}() fixed, because {cause}. "
            "Standard errors can then be well off, those of totals above all. Keep all rows and "
            "select with where=, or make replicates (brr(), jackknife()) before this change."
        )
        return None


def _loadings_times_scores(
    columns: Columns, design: Design, units: LinkedUnits, scores: Scores
) -> Sparse:
    loadings = take_rows(units.links.loadings, units(columns), base_weights(columns, design))
    return cross_products(loadings, scores(columns))


def traced(source: Source, design: Design, linear: Linearised) -> tuple[Source, Linearised]:
    """As `linearised`, with all factors held fixed: enough to tell which units feed which rows."""
    steps = steps_of(design)
    for step in steps:
        if step.moves_weight:
            source = step.source_to_linearise(source, design, is_shared=True)
    for step in reversed(steps):
        linear = step.backward(source, linear)
    return source, linear


def can_trace_units(source: Source, design: Design) -> bool:
    """Whether the PSUs that feed a row can be told, which after sharing takes all the rows."""
    return all(step.can_trace(source) for step in steps_of(design)) and knows_units(source, design)


def has_estimated_factors(design: Design) -> bool:
    """Whether some step estimated its factors, which ties every domain to all strata."""
    in_own_steps = any(not step.moves_weight for step in steps_of(design))
    return in_own_steps or bool(design.links and design.links.has_corrections)


def is_shared(design: Design) -> bool:
    """Whether a row's weight may come from other rows' sampling units."""
    return bool(design.links) or any(step.moves_weight for step in steps_of(design))
