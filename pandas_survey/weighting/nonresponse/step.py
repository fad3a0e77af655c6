"""The nonresponse step, which moves the weight of nonrespondents to respondents like them."""

import enum
import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import sparse

from pandas_survey.design.declare import weight_only
from pandas_survey.design.description import Design, StepRecord
from pandas_survey.design.weights import weights_of
from pandas_survey.errors import SurveyError, collected_warnings, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named, lookup
from pandas_survey.frame.names import Name, has_column
from pandas_survey.frame.source import Source
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse
from pandas_survey.weighting.estimated_terms import EstimatedTerms, HeldFixed, one_entry_a_row
from pandas_survey.weighting.passes import CellFactors, cell_totals, replicate_advice, weight_title
from pandas_survey.weighting.step import Reweighting, Step

if TYPE_CHECKING:
    from pandas_survey.weighting.nonresponse.propensity import Propensity


class Status(enum.IntEnum):
    RESPONDED = 0
    REFUSED = 1
    OUT_OF_SCOPE = 2
    UNKNOWN = 3


REPORTED_AS = ("respondents", "nonrespondents", "out of scope", "scope unknown")
_NOT_ANSWERING = [Status.REFUSED, Status.UNKNOWN]


@dataclass(frozen=True)
class _Tallies:
    rows: Ints  # (classes, statuses)
    old_weight: Floats  # (classes, statuses)
    new_weight: Floats  # (classes,)
    times_factor: Floats  # (classes,) Σ w′·(w′/w), which tells whether a class has one factor

    def __add__(self, other: "_Tallies") -> "_Tallies":
        old, new = self.old_weight + other.old_weight, self.new_weight + other.new_weight
        return _Tallies(self.rows + other.rows, old, new, self.times_factor + other.times_factor)


@dataclass(frozen=True, kw_only=True)
class Nonresponse(Step):
    """Cases of unknown scope give their weight to all known ones of their class, and then
    nonrespondents theirs to respondents. Only respondents keep a weight.
    """

    kind = "nonresponse"
    default_name = "nonresponse_weight"

    responded: Name
    by: list[Name]
    in_scope: Name | None
    propensity: str | None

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
        )

    def roles(self) -> dict[str, list[Name]]:
        in_scope = [] if self.in_scope is None else [self.in_scope]
        return {"responded": [self.responded], "by": self.by, "in_scope": in_scope}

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

    def status_counts(self, columns: Columns) -> Ints:
        return np.bincount(self.statuses(columns)[self.is_weighted(columns)], minlength=len(Status))

    def solve(self, source: Source, design: Design) -> Reweighting:
        totals = self._status_totals(source, design)
        responded, refused, out_of_scope, unknown = totals.transpose(2, 0, 1)
        known = responded + refused + out_of_scope
        for_unknown = 1 + divide_or_zero(unknown, known)
        if self.propensity is not None:
            model = self._fitted_propensity(source, design)
            return Reweighting(source, functools.partial(model.new_weights, for_unknown[:, 0]))
        factors = np.zeros(totals.shape)
        for_refused = 1 + divide_or_zero(refused, responded)
        factors[..., Status.RESPONDED] = for_unknown * for_refused
        return Reweighting(
            source, CellFactors(design, self._cells, factors.reshape(len(totals), -1))
        )

    def estimated_terms(self, source: Source) -> EstimatedTerms:
        """One term for each class: the logarithm of its factor. A propensity adds its own."""
        self.require_inputs(source)
        classes = len(source.labels(self.by))
        try:
            tallies = source.add(self._tallies, classes)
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
        by_class = EstimatedTerms(
            self._loadings, variables, sparse.eye_array(classes, format="csr")
        )
        return by_class if self.propensity is None else self._with_propensity(source, by_class)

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

    def _tallies(self, columns: Columns, classes: int) -> _Tallies:
        is_weighted, size = self.is_weighted(columns), len(Status) * classes
        cells, shape = self._cells(columns)[is_weighted], (classes, len(Status))
        old, new = (weights_of(columns, name)[is_weighted] for name in (self.before, self.after))
        return _Tallies(
            rows=np.bincount(cells, minlength=size).reshape(shape),
            old_weight=np.bincount(cells, old, size).reshape(shape).astype(float),
            new_weight=np.bincount(cells // len(Status), new, classes).astype(float),
            times_factor=np.bincount(cells // len(Status), new**2 / old, classes).astype(float),
        )

    def _loadings(self, columns: Columns) -> Sparse:
        key = columns.key(self.by)
        return one_entry_a_row(key.codes, weights_of(columns, self.after), len(key))

    def _variables(self, slopes: Floats, columns: Columns) -> Sparse:
        values = lookup(slopes.ravel(), self._cells(columns), 0)
        return one_entry_a_row(columns.key(self.by).codes, values, len(slopes))

    def _with_propensity(self, source: Source, by_class: EstimatedTerms) -> EstimatedTerms:
        try:
            with collected_warnings():  # the verb gave them
                model = self._fitted_propensity(source, weight_only(len(source), self.before))
        except SurveyError:
            raise HeldFixed(
                "a column of the propensity model was dropped or changed since"
            ) from None
        return model.estimated_terms(source, self.after, by_class)

    def _cells(self, columns: Columns) -> Ints:
        """Each row's class and status, as one number."""
        columns.require_key(
            self.by, self.is_weighted(columns), "Every sampled case needs its class."
        )
        classes = columns.key(self.by).codes
        cells = np.where(classes < 0, -1, len(Status) * classes + self.statuses(columns))
        return cells.astype(np.int32)

    def _status_totals(self, source: Source, design: Design) -> Floats:
        """(weights, classes, statuses). Refuses a class whose weight has nobody to go to."""
        labels = source.labels(self.by)
        totals = cell_totals(source, design, self._cells, len(Status) * len(labels))
        totals = totals.reshape(-1, len(labels), len(Status))
        responded, refused, out_of_scope, unknown = totals.transpose(2, 0, 1)
        stranded = (responded == 0) & ((refused != 0) | ((unknown != 0) & (out_of_scope == 0)))
        if stranded.any():
            number = int(stranded.any(axis=1).argmax())
            raise SurveyError(
                f"Nobody responded ({shown(self.responded)}) in the class "
                f"{groups_named(labels, stranded[number])} of {weight_title(design, number)}. "
                f"Merge it with a similar class.{replicate_advice(number)}"
            )
        return totals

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
