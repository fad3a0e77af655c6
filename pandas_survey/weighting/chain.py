"""A design's weighting steps as a chain, which carries linearised variables back to its start."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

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
from pandas_survey.kernels.sparse import scale_rows, take_rows
from pandas_survey.kernels.types import Floats, Sparse
from pandas_survey.weighting.calibration.step import (
    Calibration,
    MoversAdjustment,
    Poststratification,
    Raking,
)
from pandas_survey.weighting.estimated_terms import (
    Estimated,
    EstimatedTerms,
    HeldFixed,
    with_slopes,
)
from pandas_survey.weighting.nonresponse.step import Nonresponse
from pandas_survey.weighting.phases import PhaseTerm
from pandas_survey.weighting.sharing.step import WeightShare
from pandas_survey.weighting.step import Remembered, Step
from pandas_survey.weighting.subsample.step import Subsample
from pandas_survey.weighting.trimming.step import Trimming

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
class Linearisation:
    source: Source  # which can compute the scores
    linear: Linearised
    phase_terms: list[PhaseTerm]  # what the steps add to the variance of the design's stages


def steps_of(design: Design) -> list[Step]:
    """The design's steps, from first to last. One of an unknown kind is refused."""
    for record in design.steps:
        if record.kind not in _BY_KIND:
            raise SurveyError(
                f"The weight {shown(record.after)} was made by the step {shown(record.kind)}, "
                "which this release does not know, so its standard errors could be wrong. Upgrade "
                "pandas-survey."
            )
    steps: list[Step] = []
    for record in design.steps:
        steps.append(_BY_KIND[record.kind].from_record(record).following(design, steps))
    return steps


def linearised(source: Source, design: Design, linear: Linearised) -> Linearisation:
    """The same estimates in terms of the design weights."""
    steps = steps_of(design)
    for step in steps:
        source = step.source_to_linearise(source, design, is_shared=is_shared(design))
    scores, phase_terms = _Scores(linear, None), []
    found: list[tuple[Step, Estimated | None]] = []
    for step in reversed(steps):
        estimated = None
        if terms := terms_or_warning(step, source):
            scores = scores.remembered()
            estimated = Estimated(terms, terms.slopes(source, scores.for_estimates))
        phase_terms += step.phase_terms(source, design, scores.linear, estimated)
        scores = scores.before(step, source, estimated)
        found.append((step, estimated))
    linear, for_estimates, rows = scores.linear, scores.for_estimates, source
    for step, estimated in found:
        if scores.untrimmed is not None:
            _, for_estimates = step.with_absent_rows(rows, design, for_estimates, estimated)
        rows, linear = step.with_absent_rows(rows, design, linear, estimated)
    if design.links and design.links.fixed_steps:
        warn(
            "Taylor linearisation holds the earlier frame's factors of "
            f"{listed(dict.fromkeys(design.links.fixed_steps))} fixed, so standard errors can be "
            "well off. Make this frame again from the whole earlier one, or from its replicates."
        )
    if design.links and design.links.has_corrections:
        require_columns(rows.frame, unit_columns(design))
        linear = replace(linear, scores=Remembered(linear.scores))
        moved = linear if scores.untrimmed is None else for_estimates
        cross = rows.add(
            _loadings_times_scores, design, linked_units(rows, design.links), moved.scores
        )
        linear = with_slopes(linear, design.links.mixing.T @ (cross @ moved.combine), None)
    return Linearisation(rows, linear, phase_terms)


@dataclass(frozen=True)
class _Scores:
    """Estimates in terms of one weight of the chain.

    That weight changes with how often its row is counted, and with what earlier steps estimated. A
    row that a later step trimmed to a limit passes on only the first kind of change.
    """

    linear: Linearised  # for the first kind
    untrimmed: Linearised | None  # for the second; None where it is the same

    @property
    def for_estimates(self) -> Linearised:
        return self.linear if self.untrimmed is None else self.untrimmed

    def remembered(self) -> "_Scores":
        untrimmed = self.untrimmed and replace(
            self.untrimmed, scores=Remembered(self.untrimmed.scores)
        )
        return _Scores(replace(self.linear, scores=Remembered(self.linear.scores)), untrimmed)

    def before(self, step: Step, source: Source, estimated: Estimated | None) -> "_Scores":
        """The same estimates in terms of the step's old weight."""
        if estimated is None:
            untrimmed = self.untrimmed and step.backward(source, self.untrimmed)
            return _Scores(step.backward(source, self.linear), untrimmed)
        terms, slopes = estimated.terms, estimated.slopes
        untrimmed = _scaled(self.for_estimates, terms.is_free) if terms.is_free else self.untrimmed
        if untrimmed:
            variables = terms.variables_for_estimates or terms.variables
            untrimmed = with_slopes(
                step.backward(source, _scaled(untrimmed, terms.stretch)), slopes, variables
            )
        linear = step.backward(source, _scaled(self.linear, terms.stretch))
        return _Scores(with_slopes(linear, slopes, terms.variables), untrimmed)


def _scaled(linear: Linearised, factors: Callable[[Columns], Floats] | None) -> Linearised:
    return replace(linear, scores=partial(_times, factors, linear.scores)) if factors else linear


def _times(factors: Callable[[Columns], Floats], scores: Scores, columns: Columns) -> Sparse:
    return scale_rows(scores(columns), factors(columns))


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
