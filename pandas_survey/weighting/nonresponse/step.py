"""The nonresponse step, which moves the weight of nonrespondents to respondents like them."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import sparse

from pandas_survey.design.declare import weight_only
from pandas_survey.design.description import NONRESPONSE, Design, StepRecord
from pandas_survey.design.linearised import Scores
from pandas_survey.design.weights import weights_of
from pandas_survey.errors import SurveyError, collected_warnings, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import lookup
from pandas_survey.frame.names import Name, has_column
from pandas_survey.frame.source import Source
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse
from pandas_survey.weighting.estimated_terms import (
    EstimatedTerms,
    HeldFixed,
    Joined,
    Selection,
    one_entry_a_row,
)
from pandas_survey.weighting.nonresponse.response_phase import (
    ResponsePhase,
    Signs,
    move_factors,
    responding_units,
    variances_from_weights,
)
from pandas_survey.weighting.nonresponse.statuses import (
    REPORTED_AS,
    Status,
    Tallies,
    status_totals,
    tallied,
)
from pandas_survey.weighting.passes import CellFactors
from pandas_survey.weighting.phases import too_near_a_census
from pandas_survey.weighting.step import RepeatStep, Reweighting, Step

if TYPE_CHECKING:
    from pandas_survey.weighting.nonresponse.propensity import Propensity


_NOT_ANSWERING = [Status.REFUSED, Status.UNKNOWN]


@dataclass(frozen=True, kw_only=True)
class _ResponseTerms(EstimatedTerms):
    tallies: Tallies
    slopes_by_cell: Floats  # (classes, statuses) of the logarithm of the class's factor
    model: "Propensity | None"


@dataclass(frozen=True, kw_only=True)
class Nonresponse(Step):
    """Cases of unknown scope give their weight to all known ones of their class, and then
    nonrespondents theirs to respondents. Only respondents keep a weight.
    """

    kind = NONRESPONSE
    default_name = "nonresponse_weight"
    keeps_rows_by_chance = True

    responded: Name
    by: list[Name]
    in_scope: Name | None
    propensity: str | None
    cluster: list[Name]  # the rows that respond together; none if they do so one by one

    @classmethod
    def from_record(cls, record: StepRecord) -> Self:
        return cls(
            before=record.before,
            after=record.after,
            rows=record.rows,
            report=record.report,
            responded=record.column("responded"),
            by=record.named("by"),
            in_scope=record.column("in_scope"),
            propensity=record.options["propensity"],
            cluster=record.named("cluster"),
        )

    def roles(self) -> dict[str, list[Name]]:
        in_scope = [] if self.in_scope is None else [self.in_scope]
        roles = {"responded": [self.responded], "by": self.by, "in_scope": in_scope}
        return roles | {"cluster": self.cluster}

    def options(self) -> dict[str, Any]:
        return {"propensity": self.propensity}

    def settings(self) -> list[str]:
        return [self.propensity] if self.propensity else []

    def is_weighted(self, columns: Columns) -> Mask:
        return weights_of(columns, self.before) != 0

    def statuses(self, columns: Columns) -> Ints:
        is_weighted = self.is_weighted(columns)
        scope = np.ones(len(columns)) if self.in_scope is None else columns.answers(self.in_scope)
        responded = columns.flags(self.responded, is_weighted & (scope == 1))
        columns.refuse(
            self.in_scope,
            is_weighted & responded & np.isnan(scope),
            "is missing for respondents",
            "A respondent's scope is known: fill it in.",
        )
        cases = [np.isnan(scope), scope == 0, responded]
        return np.select(
            cases, [Status.UNKNOWN, Status.OUT_OF_SCOPE, Status.RESPONDED], Status.REFUSED
        )

    def tallies(self, source: Source, *, is_applied: bool = False) -> Tallies:
        after, classes = self.after if is_applied else self.before, len(source.labels(self.by))
        return source.add(tallied, self.cells, self.before, after, classes)

    def solve(self, source: Source, design: Design, *, is_new: bool = False) -> Reweighting:
        """A step that `is_new` gives the warnings that a replayed one has given before."""
        totals = status_totals(source, design, self.cells, self.by, self.responded)
        model = None if self.propensity is None else self._fitted_propensity(source, design)
        if model and is_new:
            model.warn_of_few_respondents(source)
        phase = self._phase(source, design, None, model) if design.replicates else None
        if phase:
            changes, falls_short = source.add(phase.moved_totals, design)
            totals[1:] += changes
            if falls_short:
                warn(too_near_a_census("nonresponse"))
        responded, refused, out_of_scope, unknown = totals.transpose(2, 0, 1)
        for_unknown = 1 + divide_or_zero(unknown, responded + refused + out_of_scope)
        new_weights: Callable[[Columns], Floats]
        if model:
            model = model.with_moved_responses(source, phase) if phase else model
            new_weights = functools.partial(model.new_weights, for_unknown[:, 0])
        else:
            factors = np.zeros(totals.shape)
            factors[..., Status.RESPONDED] = for_unknown * (1 + divide_or_zero(refused, responded))
            new_weights = CellFactors(design, self.cells, factors.reshape(len(totals), -1))
        if phase:
            new_weights = functools.partial(phase.with_moves, design, new_weights)
        return Reweighting(source, new_weights)

    def inclusion_after(self, columns: Columns, chances: Floats) -> Floats:
        if not all(has_column(columns.frame, name) for name in (self.before, self.after)):
            return chances
        return chances * np.clip(divide_or_zero(1.0, self.factors(columns)), 0, 1)

    def repeat_step(self, source: Source, design: Design) -> RepeatStep | None:
        if not (inclusion := self._chances(source, design)):
            return None
        variances = functools.partial(variances_from_weights, self, inclusion)
        return functools.partial(move_factors, design, self._signs(design), variances)

    def selection(
        self, source: Source, design: Design, terms: EstimatedTerms | None
    ) -> Selection | None:
        if not isinstance(terms, _ResponseTerms):
            if not (inclusion := self._chances(source, design)):
                return None
            cluster = self.cluster if all(has_column(source.frame, n) for n in self.cluster) else []
            return Selection(
                functools.partial(variances_from_weights, self, inclusion), None, cluster
            )
        if not (phase := self._phase(source, design, terms.tallies, terms.model)):
            return None
        variables: Scores = functools.partial(self._contrasts, phase, terms.slopes_by_cell)
        if terms.model:
            variables = Joined(variables, functools.partial(terms.model.contrasts, phase))
        return Selection(phase.variances, variables, self.cluster)

    def _chances(self, source: Source, design: Design) -> Callable[[Columns], Floats] | None:
        of_psus = bool(design.psu) and self.cluster == design.psu_key
        return self.inclusion(source, design, of_psus=of_psus) if self.nonrespondent_count else None

    def _signs(self, design: Design) -> Signs:
        identity = repr((self.responded, self.after, self.report, len(design.waves)))
        return Signs(self.before, self.cluster, identity)

    def _phase(
        self, source: Source, design: Design, tallies: Tallies | None, model: "Propensity | None"
    ) -> ResponsePhase | None:
        if not (inclusion := self._chances(source, design)):
            return None
        tallies = tallies or self.tallies(source)
        units = responding_units(source, self.cluster, self.cells, self.before, tallies.rows)
        propensities, signs = model.propensities if model else None, self._signs(design)
        return ResponsePhase(
            self.before, self.cells, tallies, units, propensities, inclusion, signs
        )

    def _contrasts(self, phase: ResponsePhase, slopes: Floats, columns: Columns) -> Sparse:
        values = phase.against_alternative(columns, slopes)
        return one_entry_a_row(columns.key(self.by).codes, values, len(slopes))

    def estimated_terms(self, source: Source) -> _ResponseTerms:
        """One term for each class: the logarithm of its factor. A propensity adds its own."""
        self.require_inputs(source)
        classes = len(source.labels(self.by))
        try:
            tallies = self.tallies(source, is_applied=True)
        except SurveyError:
            raise HeldFixed("a column that it read was changed since") from None
        if tallies.rows.sum(axis=0).tolist() != [self.report[name] for name in REPORTED_AS]:
            raise HeldFixed(
                "the frame lacks some of the cases that it adjusted for, as after a filter to the "
                "respondents"
            )
        responded, refused, out_of_scope, unknown = tallies.old_weight.T
        known = responded + refused + out_of_scope
        # The derivative of log[(known + unknown)/known] in the weight of a case of each status.
        slopes = np.outer(_inverse(known + unknown), [1, 1, 1, 1]) - np.outer(
            _inverse(known), [1, 1, 1, 0]
        )
        if self.propensity is None:
            in_scope = (responded + refused) * (1 + unknown * _inverse(known))
            expected = [in_scope, in_scope**2 * _inverse(responded)]
            if not np.allclose([tallies.new_weight, tallies.times_factor], expected, 1e-6, 0):
                raise HeldFixed("a weight or a class was changed since")
            slopes += np.outer(_inverse(responded + refused), [1, 1, 0, 0])
            slopes -= np.outer(_inverse(responded), [1, 0, 0, 0])
        variables = functools.partial(self._variables, slopes)
        terms = EstimatedTerms(self._loadings, variables, sparse.eye_array(classes, format="csr"))
        model = None if self.propensity is None else self._refitted_propensity(source)
        terms = model.estimated_terms(source, self.after, terms) if model else terms
        return _ResponseTerms(
            terms.loadings,
            terms.variables,
            terms.gram,
            tallies=tallies,
            slopes_by_cell=slopes,
            model=model,
        )

    def nonrespondents(self, columns: Columns) -> Mask | None:
        """The rows that gave their weight to others, if the frame can still tell."""
        if not all(has_column(columns.frame, name) for name in self.all_columns):
            return None
        return self.is_weighted(columns) & np.isin(self.statuses(columns), _NOT_ANSWERING)

    @property
    def nonrespondent_count(self) -> int:
        return int(sum(self.report[REPORTED_AS[status]] for status in _NOT_ANSWERING))

    @property
    def zeroed_rows(self) -> int:
        return self.nonrespondent_count + int(self.report[REPORTED_AS[Status.OUT_OF_SCOPE]])

    def _loadings(self, columns: Columns) -> Sparse:
        key = columns.key(self.by)
        return one_entry_a_row(key.codes, weights_of(columns, self.after), len(key))

    def _variables(self, slopes: Floats, columns: Columns) -> Sparse:
        values = lookup(slopes.ravel(), self.cells(columns), 0)
        return one_entry_a_row(columns.key(self.by).codes, values, len(slopes))

    def _refitted_propensity(self, source: Source) -> "Propensity":
        try:
            with collected_warnings():  # the verb gave them
                return self._fitted_propensity(source, weight_only(len(source), self.before))
        except SurveyError:
            raise HeldFixed(
                "a column of the propensity model was dropped or changed since, or a function that "
                "it calls is not defined here"
            ) from None

    def cells(self, columns: Columns) -> Ints:
        """Each row's class and status, as one number."""
        columns.require_key(
            self.by, self.is_weighted(columns), "Every sampled case needs its class."
        )
        classes = columns.key(self.by).codes
        cells = np.where(classes < 0, -1, len(Status) * classes + self.statuses(columns))
        return cells.astype(np.int32)

    def _fitted_propensity(self, source: Source, design: Design) -> "Propensity":
        # formulaic is slow to import, and every estimate loads this module.
        from pandas_survey.weighting.nonresponse.propensity import Propensity

        assert self.propensity is not None
        return Propensity.fitted(source, design, self.propensity, self._responses)

    def _responses(self, columns: Columns) -> Floats:
        statuses = self.statuses(columns)
        in_scope = self.is_weighted(columns) & (statuses <= Status.REFUSED)
        return np.where(in_scope, statuses == Status.RESPONDED, np.nan)


def _inverse(totals: Floats) -> Floats:
    return divide_or_zero(1, totals)
