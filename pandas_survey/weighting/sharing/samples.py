"""Several independent samples in one frame: who is in which, and the part each counts for."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.errors import listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.weighting.sharing.rule import PanelShare, SharingRule


@dataclass(frozen=True)
class Samples:
    """The first panel is sample 0, and the further samples follow in their order."""

    drawn_by: Ints  # (rows,) the sample that a row's weight comes from; 0 for a row with none
    could_select: Mask  # (samples, rows)

    @property
    def covered(self) -> Mask:
        """The people whom any sample could select."""
        return np.logical_or.reduce(self.could_select, axis=0)

    def own(self, by_sample: Floats) -> Floats:
        """From (samples, rows), each row's value for the sample that drew it."""
        return by_sample[self.drawn_by, np.arange(len(self.drawn_by))]


def sample_numbers(columns: Columns, rule: SharingRule, weights: Floats) -> Ints:
    """The sample that each row's weight comes from."""
    drawn_by, is_sampled = np.zeros(len(columns), dtype=np.int32), weights != 0
    for number, sample in enumerate(rule.top_ups, start=1):
        is_drawn = columns.flags(sample.drawn, is_sampled) & is_sampled
        columns.refuse(
            sample.drawn,
            is_drawn & (drawn_by > 0),
            "is True, as is an earlier column of top_up=,",
            "A weight comes from one sample. Give a household that two samples reached its rows "
            "in each, under different household numbers.",
        )
        drawn_by[is_drawn] = number
    return drawn_by


def with_top_ups(columns: Columns, rule: SharingRule, drawn_by: Ints, in_panel: Mask) -> Samples:
    could_select = np.ones((1 + len(rule.top_ups), len(columns)), dtype=bool)
    could_select[0] = in_panel
    for number, sample in enumerate(rule.top_ups, start=1):
        if sample.eligible is not None:
            could_select[number] = columns.flags(sample.eligible)
            columns.refuse(
                sample.eligible,
                (drawn_by == number) & ~could_select[number],
                "is False for people of the top-up sample",
                f"Everyone whom {shown(sample.drawn)} marks was in that sample's population.",
            )
    return Samples(drawn_by, could_select)


def parts_of(columns: Columns, rule: SharingRule, samples: Samples) -> Floats:
    """Each sample's part of each person, share_s·e_s / Σ_t share_t·e_t, as (samples, rows).

    e_s says whether sample s could select the person. A covered person's parts add up to 1.
    """
    could_select = samples.could_select
    if not rule.top_ups:
        return could_select.astype(float)
    is_needed = could_select & (could_select.sum(axis=0) > 1)
    parts = np.where(is_needed, _shares(columns, rule, is_needed), could_select)
    return parts / np.where(samples.covered, parts.sum(axis=0), 1)


def _shares(columns: Columns, rule: SharingRule, is_needed: Mask) -> Floats:
    """(samples, rows), checked only for people in several populations: the rest count whole."""
    if not rule.panel_shares:
        populations = [rule.eligible, *(sample.eligible for sample in rule.top_ups)]
        named = listed(dict.fromkeys(name for name in populations if name is not None))
        columns.refuse(
            rule.top_ups[0].drawn,
            is_needed.sum(axis=0) > 0,
            "needs panel_share=, because more than one sample could select the people",
            "Pass the part that each sample counts for. For a supplement of entrants only, mark "
            f"its population with top_up_eligible=, so that nobody is in two (see {named}).",
        )
        return np.ones(is_needed.shape)
    if len(rule.panel_shares) == 1:
        first = _share_by_row(columns, rule.panel_shares[0], is_needed[0], below=1)
        return np.stack([first, 1 - first])
    pairs = zip(rule.panel_shares, is_needed, strict=True)
    return np.stack([_share_by_row(columns, share, rows, below=np.inf) for share, rows in pairs])


def _share_by_row(columns: Columns, share: PanelShare, needed: Mask, *, below: float) -> Floats:
    if isinstance(share, float):
        return np.full(len(columns), share)
    values = columns.numbers(share)
    columns.refuse(
        share,
        needed & ~((values > 0) & (values < below)),
        "is missing or outside (0, 1)" if below == 1 else "is missing or not above 0",
        "Give a share to everyone whom more than one sample could select. Where a further sample "
        "was not drawn, say so with top_up_eligible=.",
    )
    return values
