"""The weight-share step: a row's new weight is its group's Σ α·w."""

import functools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pandas_survey.design.description import Design, StepRecord
from pandas_survey.design.linearised import Linearised, Scores
from pandas_survey.design.weights import refuse_missing_replicates, weights_of
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, has_column
from pandas_survey.frame.source import Source
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.reweight import SHARED_AT_ONCE
from pandas_survey.kernels.sparse import sum_rows, take_rows
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.types import Floats, Sparse
from pandas_survey.weighting.passes import empty_weights, nth_weight
from pandas_survey.weighting.sharing.rule import PanelShare, SharingRule, TopUp
from pandas_survey.weighting.sharing.shares import Shares, shares_of, starting_weights
from pandas_survey.weighting.step import Remembered, RepeatStep, Reweighting, Step


@dataclass(frozen=True, kw_only=True)
class WeightShare(Step):
    """Its linearised variable is u = α · (the group's total of u′)."""

    kind = "weight_share"
    default_name = "shared_weight"
    moves_weight = True

    rule: SharingRule

    @classmethod
    def from_record(cls, record: StepRecord) -> Self:
        rule = SharingRule(
            weight=record.before,
            missing_is_zero=record.options["missing_is_zero"],
            scheme=record.options["scheme"],
            household=record.named("household"),
            eligible=record.column("eligible"),
            origin=record.named("origin"),
            probability=record.column("probability"),
            joint=record.options["joint"],
            own_shares=record.column("shares"),
            within=record.named("within"),
            regions=record.named("regions"),
            person=record.column("person"),
            mother=record.column("mother"),
            top_ups=_stored_top_ups(record),
            panel_shares=_stored_panel_shares(record),
        )
        return cls(
            before=record.before,
            after=record.after,
            rows=record.rows,
            report=record.report,
            rule=rule,
        )

    def roles(self) -> dict[str, list[Name]]:
        rule = self.rule
        return {
            "household": rule.household,
            "eligible": _one_or_none(rule.eligible),
            "origin": rule.origin,
            "probability": _one_or_none(rule.probability),
            "shares": _one_or_none(rule.own_shares),
            "within": rule.within,
            "regions": rule.regions,
            "person": _one_or_none(rule.person),
            "mother": _one_or_none(rule.mother),
            "top_up": [sample.drawn for sample in rule.top_ups],
            "top_up_eligible": [s.eligible for s in rule.top_ups if s.eligible is not None],
            "panel_share": [share for share in rule.panel_shares if not isinstance(share, float)],
        }

    def options(self) -> dict[str, Any]:
        """In "panel_share", None stands for the next column of the role of that name."""
        rule = self.rule
        numbers = [share if isinstance(share, float) else None for share in rule.panel_shares]
        is_one_number = len(numbers) == 1 and numbers[0] is not None
        options: dict[str, Any] = {
            "scheme": rule.scheme,
            "joint": rule.joint,
            "panel_share": numbers[0] if is_one_number else numbers or None,
            "missing_is_zero": rule.missing_is_zero,
        }
        if len(rule.top_ups) > 1:
            options["top_up_has_eligible"] = [s.eligible is not None for s in rule.top_ups]
        return options

    def settings(self) -> list[str]:
        return [self.rule.scheme]

    def notes(self) -> list[str]:
        if self.rule.scheme != "inverse_probability":
            return []
        return [
            "Variances under the inverse-probability scheme are approximate: a household's weight "
            "is ascribed to its sampled members in proportion to their wave-1 weights."
        ]

    def shares(self, columns: Columns) -> Shares:
        return columns.once(("shares", self.after), lambda: shares_of(columns, self.rule))

    def shared_weights(self, columns: Columns) -> Floats:
        """The full sample's."""
        return columns.once(
            ("shared weights", self.after),
            lambda: self.shares(columns).of(starting_weights(columns, self.rule)),
        )

    def solve(self, source: Source, design: Design) -> Reweighting:
        grouped = source.grouped(self.rule.household)
        return Reweighting(grouped, functools.partial(self._new_weights, design))

    def inclusion_after(self, columns: Columns, chances: Floats) -> Floats:
        """The mean chance of those who brought the household its weight."""
        if not all(has_column(columns.frame, name) for name in [self.before, *self.rule.household]):
            return chances
        homes = columns.key(self.rule.household, ids=True).codes + 1
        weights = np.abs(starting_weights(columns, self.rule))
        return divide_or_zero(np.bincount(homes, weights * chances), np.bincount(homes, weights))[
            homes
        ]

    def repeat_step(self, source: Source, design: Design) -> RepeatStep:
        return self._share_factors

    def _share_factors(self, columns: Columns, factors: Floats) -> None:
        shares, old = self._checked_shares(columns), starting_weights(columns, self.rule)
        inverse = divide_or_zero(1.0, self.shared_weights(columns))
        for replicate in factors:
            replicate[:] = shares.of(old * replicate) * inverse

    def source_to_linearise(self, source: Source, design: Design, *, is_shared: bool) -> Source:
        self.require_all_rows(source)
        return source.grouped(self.rule.household)

    def backward(self, source: Source, linear: Linearised) -> Linearised:
        return replace(linear, scores=Remembered(functools.partial(self._earlier, linear.scores)))

    def forward(self, columns: Columns, changes: Sparse) -> Sparse:
        shares = self._checked_shares(columns)
        totals = sum_rows(changes, shares.groups, shares.alpha, shares.count)
        return take_rows(totals, shares.groups, np.ones(len(columns)))

    def _new_weights(self, design: Design, columns: Columns) -> Floats:
        weights = empty_weights(len(design.weight_columns), len(columns))
        _, *replicates = columns.weights_wanted(len(weights))
        weights[0] = self.shared_weights(columns)
        batches = [replicates[span] for span in spans(len(replicates), SHARED_AT_ONCE)]
        fill = functools.partial(_share_batch, columns, design, self.shares(columns), weights)
        if not all(in_threads(fill, batches, work=weights.size)):
            totals = np.zeros(len(weights))
            totals[replicates] = [weights[number].sum() for number in replicates]
            refuse_missing_replicates(columns, design, totals[1:])
        return weights

    def _checked_shares(self, columns: Columns) -> Shares:
        expected = self.shared_weights(columns)
        if not np.allclose(expected, weights_of(columns, self.after), rtol=1e-6, atol=0):
            raise self.changed_since()
        return self.shares(columns)

    def _earlier(self, scores: Scores, columns: Columns) -> Sparse:
        shares = self._checked_shares(columns)
        totals = sum_rows(scores(columns), shares.groups, np.ones(len(columns)), shares.count)
        return take_rows(totals, shares.groups, shares.alpha)


def _share_batch(
    columns: Columns, design: Design, shares: Shares, out: Floats, numbers: list[int]
) -> bool:
    old = [nth_weight(columns, design, number) for number in numbers]
    return shares.fill(old, [out[number] for number in numbers])


def _stored_top_ups(record: StepRecord) -> list[TopUp]:
    """Only a record of several top-ups says which of them name their population."""
    drawn, populations = record.named("top_up"), iter(record.named("top_up_eligible"))
    has_eligible = record.options.get("top_up_has_eligible", [True] * len(drawn))
    return [
        TopUp(name, next(populations, None) if is_named else None)
        for name, is_named in zip(drawn, has_eligible, strict=True)
    ]


def _stored_panel_shares(record: StepRecord) -> list[PanelShare]:
    stored, names = record.options["panel_share"], iter(record.named("panel_share"))
    if not isinstance(stored, list):
        return [] if stored is None else [float(stored)]
    return [next(names) if share is None else float(share) for share in stored]


def _one_or_none(name: Name | None) -> list[Name]:
    return [] if name is None else [name]
