"""The shares α under a sharing rule: a row's new weight is its group's Σ α·w."""

import functools
from dataclasses import dataclass

import numpy as np

from pandas_survey.design.weights import weights_of
from pandas_survey.errors import SurveyError, listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Key, groups_named, locate, lookup, plain_labels, varies_within
from pandas_survey.frame.names import Name
from pandas_survey.kernels.reweight import share, share_in_runs
from pandas_survey.kernels.types import Floats, Ints, Mask, Numbers
from pandas_survey.weighting.sharing.origins import HouseholdOrigins
from pandas_survey.weighting.sharing.rule import SharingRule


@dataclass(frozen=True)
class Shares:
    groups: Ints  # (rows,) who shares one weight: as a rule, the household
    count: int
    alpha: Floats  # (rows,)

    def of(self, weights: Numbers) -> Floats:
        shared = np.empty(len(weights))
        self.fill(weights, shared)
        return shared

    def fill(self, weights: Numbers, shared: Floats) -> bool:
        """Write the shared weights, and say if all are finite."""
        if self._run_ends is None:
            return share(weights, self.groups, self.count, self.alpha, shared)
        return share_in_runs(weights, self._run_ends, self.alpha, shared)

    @functools.cached_property
    def _run_ends(self) -> Mask | None:
        """Each group's last row, if the file is sorted by group, as most are."""
        before, after = self.groups[:-1], self.groups[1:]
        return (
            np.append(before != after, True)[: len(self.groups)]
            if (before <= after).all()
            else None
        )


def starting_weights(columns: Columns, rule: SharingRule) -> Floats:
    if rule.missing_is_zero:
        weights = np.nan_to_num(columns.numbers(rule.weight))
        columns.refuse(rule.weight, weights < 0, "is a weight, but is negative", "Correct it.")
        return weights
    return weights_of(columns, rule.weight)


def households_of(columns: Columns, rule: SharingRule) -> Key:
    fix = "Every person needs the household they live in now."
    columns.require_key(rule.household, None, fix, ids=True)
    return columns.key(rule.household, ids=True)


def movers_of(columns: Columns, regions: list[Name], known: Mask) -> Mask:
    """Which of the `known` rows live in another region now than at wave 1."""
    columns.require_key(regions, known, "Members of the wave-1 population need both regions.")
    then, now = (columns.key([name]) for name in regions)
    same = locate(plain_labels(then.labels), plain_labels(now.labels))
    if len(same) > 1 and len(now) > 1 and (same < 0).all():
        raise SurveyError(
            f"The regions {listed(regions)} have no label in common, so everyone would be a mover. "
            "Code them alike."
        )
    return known & (lookup(same, then.codes) != now.codes)


def shares_of(columns: Columns, rule: SharingRule) -> Shares:
    homes, weights = households_of(columns, rule), starting_weights(columns, rule)
    members = columns.flags(rule.eligible)
    topped_up = np.zeros(len(columns), dtype=bool)
    if rule.top_up is not None:
        topped_up = columns.flags(rule.top_up, weights != 0) & (weights != 0)
    columns.refuse(
        rule.eligible,
        (weights != 0) & ~members & ~topped_up,
        "is False for sampled people",
        f"Their {shown(rule.weight)} is not 0, so they were in the wave-1 population. Mark them "
        "eligible.",
    )
    if rule.within:
        members = members & ~_movers_into_households(columns, rule, homes, members)
    scheme = rule.scheme
    if scheme == "original_sample":
        return Shares(_mothers_line(columns, rule, members), len(columns), members.astype(float))
    if rule.top_up is not None:
        alpha = _combined_alpha(columns, rule, homes, members, topped_up)
    elif rule.own_shares is not None:
        alpha = _own_alpha(columns, rule.own_shares, homes, members)
    elif scheme == "equal_person":
        alpha = _equal_alpha(homes, members)
    else:
        alpha = HouseholdOrigins(columns, rule, homes, members).alpha(scheme, weights)
    return Shares(homes.codes, len(homes), alpha)


def _equal_alpha(homes: Key, members: Mask) -> Floats:
    counts = np.bincount(homes.codes, members, len(homes))
    return members / np.maximum(counts, 1)[homes.codes]


def _movers_into_households(columns: Columns, rule: SharingRule, homes: Key, members: Mask) -> Mask:
    now = rule.within[1]
    columns.require_key([now], None, "Every person needs the region they live in now.")
    if (split := varies_within(columns.key([now]).codes, homes.codes, len(homes))).any():
        raise SurveyError(
            f"Column {shown(now)} differs within {groups_named(homes.labels, split)}. within= "
            "takes (region at wave 1, region now), and a household lives in one region now."
        )
    return movers_of(columns, rule.within, members)


def _own_alpha(columns: Columns, name: Name, homes: Key, members: Mask) -> Floats:
    alpha = columns.numbers(name)
    columns.refuse(name, np.isnan(alpha) & members, "is missing", "Give every eligible person one.")
    alpha = np.nan_to_num(alpha)
    fix = "Only people who could have been sampled can carry a share."
    columns.refuse(name, (alpha != 0) & ~members, "is not 0 for people who are not eligible", fix)
    sums = np.bincount(homes.codes, alpha, len(homes))
    wrong = (np.abs(sums - 1) > 1e-6) & (np.bincount(homes.codes, members, len(homes)) > 0)
    if wrong.any():
        raise SurveyError(
            f"The shares in {shown(name)} must add up to 1 in each household, but do not in "
            f"{groups_named(homes.labels, wrong)} (the first has {sums[wrong][0]:.7g}). Divide "
            "them by their household total."
        )
    return alpha


def _combined_alpha(
    columns: Columns, rule: SharingRule, homes: Key, in_panel: Mask, topped_up: Mask
) -> Floats:
    """Two samples count by fixed parts for people whom both could select, and whole for the rest.

    Everyone's combined weight then has expectation 1, so all count as originally present.
    """
    in_top_up = np.ones(len(columns), dtype=bool)
    if (name := rule.top_up_eligible) is not None:
        in_top_up = columns.flags(name)
        fix = "Everyone in the top-up sample was in its population."
        columns.refuse(
            name, topped_up & ~in_top_up, "is False for people of the top-up sample", fix
        )
    assert rule.panel_share is not None
    panel_part = np.where(in_top_up, rule.panel_share, 1.0) * in_panel
    return np.where(topped_up, 1 - panel_part, panel_part) * _equal_alpha(
        homes, in_panel | in_top_up
    )


def _mothers_line(columns: Columns, rule: SharingRule, members: Mask) -> Ints:
    """Each row's own number; for a birth, that of the first eligible mother up its line."""
    every_row = np.arange(len(columns), dtype=np.int32)
    if rule.mother is None:
        return every_row
    person, mother = rule.person, rule.mother
    columns.require_key([person], None, "Every row needs its own identifier.", ids=True)
    people, mothers = columns.key([person], ids=True), columns.key([mother], ids=True)
    row_of = np.zeros(len(people), dtype=np.int32)
    row_of[people.codes] = every_row
    columns.refuse(
        person, row_of[people.codes] != every_row, "repeats a person", "Give each one row."
    )
    mother_as_person = lookup(
        locate(plain_labels(mothers.labels), plain_labels(people.labels)), mothers.codes
    )
    births = (mothers.codes >= 0) & ~members
    fix = "Give the mother's row, or leave the mother missing and the child gets no weight."
    columns.refuse(mother, births & (mother_as_person < 0), f"names nobody in {shown(person)}", fix)
    line = np.where(births, row_of[mother_as_person], every_row)
    for _ in range(len(columns).bit_length()):
        line = line[line]
    columns.refuse(mother, births[line], "makes someone their own ancestor", "Correct it.")
    return line
