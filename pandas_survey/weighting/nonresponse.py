"""Nonresponse adjustment by weighting classes or by a fitted response propensity."""

import enum
import functools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pandas_survey.design.checks import checked_design
from pandas_survey.design.description import Design, StepRecord
from pandas_survey.design.weights import weights_of
from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.weighting.passes import CellFactors, cell_totals, replicate_advice, weight_title
from pandas_survey.weighting.step import Reweighting, Step


class Status(enum.IntEnum):
    RESPONDED = 0
    REFUSED = 1
    OUT_OF_SCOPE = 2
    UNKNOWN = 3


_REPORTED_AS = ("respondents", "nonrespondents", "out of scope", "scope unknown")


def nonresponse(
    columns: Columns,
    responded: Name,
    *,
    by: Names | None,
    propensity: str | None,
    in_scope: Name | None,
    name: str | None,
) -> Any:
    design, frame = checked_design(columns), columns.frame
    if by is not None and propensity is not None:
        raise SurveyError("by= and propensity= are two ways to adjust. Pass one of them.")
    step = Nonresponse(
        before=design.weight,
        after=Nonresponse.free_name(columns, design, name),
        rows=len(columns),
        responded=one_name(responded, frame),
        by=as_names(by, frame),
        in_scope=one_name(in_scope, frame),
        propensity=propensity,
    )
    counts = np.bincount(step.statuses(columns)[step.is_weighted(columns)], minlength=len(Status))
    report = dict(zip(_REPORTED_AS, counts.tolist(), strict=True))
    return replace(step, report=report).apply(columns, design)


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

    def solve(self, source: Source, design: Design) -> Reweighting:
        totals = self._status_totals(source, design)
        responded, refused, out_of_scope, unknown = totals.transpose(2, 0, 1)
        known = responded + refused + out_of_scope
        for_unknown = 1 + unknown / np.where(known != 0, known, np.inf)
        if self.propensity is not None:
            return self._by_propensity(source, design, self.propensity, for_unknown[:, 0])
        factors = np.zeros(totals.shape)
        for_refused = 1 + refused / np.where(responded != 0, responded, np.inf)
        factors[..., Status.RESPONDED] = for_unknown * for_refused
        return Reweighting(
            source, CellFactors(design, self._cells, factors.reshape(len(totals), -1))
        )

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

    def _by_propensity(
        self, source: Source, design: Design, formula: str, for_unknown: Floats
    ) -> Reweighting:
        # formulaic is slow to import, and every estimate loads this module.
        from pandas_survey.weighting.propensity import Propensity

        assert isinstance(source, Columns)
        statuses = self.statuses(source)
        in_scope = self.is_weighted(source) & (statuses <= Status.REFUSED)
        model = Propensity.fitted(source, design, formula, in_scope, statuses == Status.RESPONDED)
        return Reweighting(source, functools.partial(model.new_weights, for_unknown))
