"""What every weighting step can do: apply, replay, linearise and describe itself."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from pandas_survey.design.checks import fitting_like
from pandas_survey.design.description import Design, StepRecord
from pandas_survey.design.inclusion import Inclusion, has_finite_population
from pandas_survey.design.linearised import Linearised, Scores
from pandas_survey.design.roster import sealed
from pandas_survey.design.stages import stages_of, unit_columns
from pandas_survey.design.storage import as_attrs
from pandas_survey.design.units import knows_units
from pandas_survey.design.weights import require_columns, weights_of
from pandas_survey.errors import SurveyError, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, has_column
from pandas_survey.frame.new_names import new_column_name, replicate_names
from pandas_survey.frame.source import Source
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.sparse import scale_rows
from pandas_survey.kernels.types import Floats, Sparse
from pandas_survey.weighting.estimated_terms import (
    Estimated,
    EstimatedTerms,
    HeldFixed,
    Selection,
    with_slopes,
)
from pandas_survey.weighting.phases import PhaseTerm, independent_units

# Changes in place how often each replicate counts each row of a part, (replicates, rows).
RepeatStep = Callable[[Columns, Floats], None]


@dataclass(frozen=True)
class Reweighting:
    """A step, solved for the full sample and for every replicate."""

    source: Source  # to extend; a step on households has brought them together
    new_weights: Callable[[Columns], Floats]  # (1 + replicates, rows) of one part


@dataclass(frozen=True, kw_only=True)
class Step(ABC):
    """A weighting step, with all that is needed to do it again.

    To first order, a change dw in the old weights changes the new ones by

        dw′ = S·dw + loadings · gram⁻¹ · variables′·dw.

    S moves each row's own weight, by default times w′/w; `forward` applies it, and `backward` its
    transpose. The second term, which `estimated_terms` gives, is the change in what the step
    estimated from all rows.
    """

    kind: ClassVar[str]  # the verb's name, under which the step is stored
    default_name: ClassVar[str]  # of the weight that it makes
    moves_weight: ClassVar[bool] = False  # whether a row's new weight comes from other rows' units
    keeps_rows_by_chance: ClassVar[bool] = False

    before: Name  # the weight it starts from
    after: Name  # the weight it makes
    rows: int
    report: dict[str, float] = field(default_factory=dict)
    earlier: list[Step] = field(default_factory=list, repr=False, compare=False)

    def following(self, design: Design, earlier: list[Step]) -> Self:
        """The step in its place in a design, after these steps."""
        return replace(self, earlier=list(earlier))

    # The stored form. Roles and options are part of the design format, and must keep their names.

    @classmethod
    @abstractmethod
    def from_record(cls, record: StepRecord) -> Self: ...

    @abstractmethod
    def roles(self) -> dict[str, list[Name]]:
        """The columns that the step reads, apart from the weights."""

    @abstractmethod
    def options(self) -> dict[str, Any]:
        """Its other settings, as plain JSON values."""

    def record(self) -> StepRecord:
        roles = {role: names for role, names in self.roles().items() if names}
        return StepRecord(
            self.kind, self.before, self.after, self.rows, roles, self.options(), self.report
        )

    @property
    def inputs(self) -> list[Name]:
        return list(dict.fromkeys(name for names in self.roles().values() for name in names))

    @property
    def all_columns(self) -> list[Name]:
        return [self.before, self.after, *self.inputs]

    # Applying and replaying.

    @classmethod
    def free_name(cls, source: Source, design: Design, name: str | None) -> str:
        """The name of the new weight: the user's, or the default with a number if it is taken."""
        count = len(design.replicate_columns)
        return new_column_name(name, cls.default_name, source.frame, count, design.owned_columns)

    @abstractmethod
    def solve(self, source: Source, design: Design) -> Reweighting:
        """Work out the new weights from the design's present weight and replicates."""

    def apply(self, source: Source, design: Design, solved: Reweighting | None = None) -> Any:
        """The frame with the new weights, and with its design pointing at them."""
        solved = solved or self.solve(source, design)
        names = replicate_names(self.after, len(design.replicate_columns))
        after = self.added_to(design, names)
        frame = solved.source.extended(
            solved.new_weights,
            [self.after, *names],
            drop=design.owned_columns,
            attrs=as_attrs(after),
        )
        return fitting_like(
            source, sealed(type(source)(frame), after) if after.replicates else frame
        )

    def replay(self, source: Source, design: Design, names: list[Name]) -> Any:
        """The frame with new replicates taken through the step, as the columns `names`."""
        solved = self.solve(source, design)
        return solved.source.extended(
            _ReplicatesOnly(self, solved.new_weights),
            names,
            drop=design.replicate_columns,
            attrs=as_attrs(self.added_to(design, names)),
        )

    def added_to(self, design: Design, replicate_columns: list[Name]) -> Design:
        replicates = design.replicates
        if replicates and not replicates.owned:
            replicates = replace(replicates, supplied=design.weight_columns)
        if replicates:
            replicates = replace(replicates, columns=replicate_columns, owned=True)
        return replace(design, steps=[*design.steps, self.record()], replicates=replicates)

    def changed_since(self) -> SurveyError:
        return SurveyError(
            f"{shown(self.after)} is no longer what {self.kind}() made of {shown(self.before)}: a "
            "weight, or a column which that step read, was changed since. Make the change before "
            "the step."
        )

    # What later steps ask.

    def inclusion(
        self, source: Source, design: Design, *, of_psus: bool = False
    ) -> Callable[[Columns], Floats] | None:
        """Each row's chance of reaching this step with a weight; None if all are negligible."""
        if not has_finite_population(design) or design.hides_units or not design.declared:
            return None
        if not knows_units(source, design):
            warn(
                f"The frame no longer has all of {listed(unit_columns(design))}, so the fpc also "
                f"shrinks the variance that {self.kind}() adds. Keep the design's columns."
            )
            return None
        return functools.partial(
            self._inclusion, Inclusion(design, stages_of(source, design), of_psus)
        )

    def _inclusion(self, by_design: Inclusion, columns: Columns) -> Floats:
        chances = by_design(columns)
        for step in self.earlier:
            chances = step.inclusion_after(columns, chances)
        return chances

    def inclusion_after(self, columns: Columns, chances: Floats) -> Floats:
        """Each row's chance of having a weight after the step, given that before it."""
        return chances

    def repeat_step(self, source: Source, design: Design) -> RepeatStep | None:
        """What the step does to the rows' repeat factors; None for nothing."""
        return None

    # Linearising.

    def source_to_linearise(self, source: Source, design: Design, *, is_shared: bool) -> Source:
        """The rows as linearising needs them. Refuses a frame that lacks something.

        `is_shared` says whether some step of the design moves weight between rows.
        """
        return source

    def estimated_terms(self, source: Source) -> EstimatedTerms | None:
        """None if the step estimates nothing. Raises `HeldFixed` if the frame cannot tell."""
        return None

    def selection(
        self, source: Source, design: Design, terms: EstimatedTerms | None
    ) -> Selection | None:
        """None unless the step keeps rows by chance, and an fpc hides some of that variance."""
        return None

    def phase_terms(
        self, source: Source, design: Design, linear: Linearised, estimated: Estimated | None
    ) -> list[PhaseTerm]:
        """What the step adds to the variance of estimates whose scores are for its new weight."""
        selection = self.selection(source, design, estimated.terms if estimated else None)
        if selection is None:
            return []
        linear = self.backward(source, linear)
        if estimated:
            linear = with_slopes(linear, estimated.slopes, selection.variables)
        stage = independent_units(source, self.before, selection, self.rows)
        return [PhaseTerm(source, stage, linear)]

    def with_absent_rows(
        self, source: Source, design: Design, linear: Linearised, estimated: Estimated | None
    ) -> tuple[Source, Linearised]:
        """The scores for the design weight, with those of rows that a filter has dropped."""
        return source, linear

    def forward(self, columns: Columns, changes: Sparse) -> Sparse:
        """S · changes."""
        return scale_rows(changes, self.factors(columns))

    def backward(self, source: Source, linear: Linearised) -> Linearised:
        """The same estimates, with scores for the old weights: S′ · scores."""
        require_columns(source.frame, [self.before, self.after])
        return replace(linear, scores=functools.partial(self._times_factors, linear.scores))

    def factors(self, columns: Columns) -> Floats:
        return divide_or_zero(weights_of(columns, self.after), weights_of(columns, self.before))

    def _times_factors(self, scores: Scores, columns: Columns) -> Sparse:
        return scale_rows(scores(columns), self.factors(columns))

    def require_inputs(self, source: Source) -> None:
        if lost := [name for name in self.all_columns if not has_column(source.frame, name)]:
            raise HeldFixed(f"the frame no longer has {listed(lost)}")

    def can_trace(self, source: Source) -> bool:
        """Whether the frame tells which old weights feed each new one."""
        needed = self.all_columns if self.moves_weight else [self.before, self.after]
        has_rows = self.rows == len(source) or not self.moves_weight
        return has_rows and all(has_column(source.frame, name) for name in needed)

    def require_all_rows(self, source: Source) -> None:
        if self.rows != len(source):
            raise SurveyError(
                f"The frame was filtered after {self.kind}(), and Taylor linearisation needs all "
                f"its {self.rows:,} rows. Select the domain with where=, or make replicates "
                "(brr(), jackknife()) before filtering."
            )
        require_columns(source.frame, self.all_columns)

    # Describing.

    def describe(self) -> str:
        details = ", ".join([*map(str, self.inputs), *self.settings()])
        return f"{self.kind}({details}): {self.before} -> {self.after}"

    def settings(self) -> list[str]:
        """The options that are worth showing in `describe`."""
        return []

    def notes(self) -> list[str]:
        """What a reader of the standard errors should know."""
        return []


@dataclass(frozen=True, eq=False)
class Remembered:
    """Scores that several passes read, computed once for each part."""

    scores: Scores

    def __call__(self, columns: Columns) -> Sparse:
        return columns.once(self, lambda: self.scores(columns))


@dataclass(frozen=True)
class _ReplicatesOnly:
    """A replayed step's replicates, once its full-sample weight is seen to be the stored one."""

    step: Step
    new_weights: Callable[[Columns], Floats]

    def __call__(self, columns: Columns) -> Floats:
        weights = self.new_weights(columns)
        if not np.allclose(weights[0], weights_of(columns, self.step.after), rtol=1e-5, atol=0):
            raise self.step.changed_since()
        return weights[1:]
