"""The shares α under a sharing rule: a row's new weight is its group's Σ α·w."""

import functools
from dataclasses import dataclass

import numpy as np

from pandas_survey.design.weights import weights_of
from pandas_survey.errors import SurveyError, listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Key, groups_named, locate, lookup, plain_labels, varies_within
from pandas_survey.frame.names import Name
from pandas_survey.kernels.reweight import SHARED_AT_ONCE, share
from pandas_survey.kernels.types import Floats, Ints, Mask, Numbers
from pandas_survey.weighting.sharing.births import mothers_line
from pandas_survey.weighting.sharing.origins import HouseholdOrigins
from pandas_survey.weighting.sharing.rule import SharingRule
from pandas_survey.weighting.sharing.samples import Samples, parts_of, sample_numbers, with_top_ups

_BLOCK = 1024  # rows whose groups' sums stay in the fastest cache


@dataclass(frozen=True)
class Shares:
    groups: Ints  # (rows,) who shares one weight: as a rule, the household
    count: int
    alpha: Floats  # (rows,)

    def of(self, weights: Numbers) -> Floats:
        shared = np.empty(len(weights))
        self.fill([weights], [shared])
        return shared

    def fill(self, weights: list[Numbers], shared: list[Floats]) -> bool:
        """Write up to SHARED_AT_ONCE shared weights, and say if all are finite."""
        if len({weight.dtype for weight in weights}) > 1:
            weights = [weight.astype(float, copy=False) for weight in weights]
        spare = SHARED_AT_ONCE - len(weights)  # the first is done again in their place
        weights, shared = weights + weights[:1] * spare, shared + shared[:1] * spare
        return share(tuple(weights), self.groups, self.alpha, self._blocks, tuple(shared))

    @functools.cached_property
    def _blocks(self) -> Ints:
        """As the kernel takes them: small if the file is sorted by group, as most are, else one."""
        groups = self.groups
        if not len(groups) or (groups[:-1] > groups[1:]).any():
            return np.array([[0, len(groups), 0, self.count]], dtype=np.int64)
        starts = np.unique(np.searchsorted(groups, groups[::_BLOCK]))
        ends, lowest = np.append(starts[1:], len(groups)), groups[starts]
        blocks = np.column_stack([starts, ends, lowest, groups[ends - 1] - lowest + 1])
        return blocks.astype(np.int64)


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


def samples_of(columns: Columns, rule: SharingRule) -> Samples:
    """Under `within`, movers count as people whom the first panel could not select."""
    homes, weights = households_of(columns, rule), starting_weights(columns, rule)
    members, drawn_by = columns.flags(rule.eligible), sample_numbers(columns, rule, weights)
    columns.refuse(
        rule.eligible,
        (weights != 0) & ~members & (drawn_by == 0),
        "is False for sampled people",
        f"Their {shown(rule.weight)} is not 0, so they were in the wave-1 population. Mark them "
        "eligible.",
    )
    if rule.within:
        members = members & ~_movers_into_households(columns, rule, homes, members)
    return with_top_ups(columns, rule, drawn_by, members)


def shares_of(columns: Columns, rule: SharingRule) -> Shares:
    homes, samples = households_of(columns, rule), samples_of(columns, rule)
    if rule.scheme == "original_sample":
        alpha = samples.own(parts_of(columns, rule, samples))
        return Shares(mothers_line(columns, rule, samples.covered), len(columns), alpha)
    if rule.top_ups:
        alpha = _combined_alpha(columns, rule, homes, samples)
    else:
        alpha = _panel_alpha(columns, rule, homes, samples)
    return Shares(homes.codes, len(homes), alpha)


def _panel_alpha(columns: Columns, rule: SharingRule, homes: Key, samples: Samples) -> Floats:
    """The first panel's α under its scheme, as if it were the only sample."""
    members = samples.could_select[0]
    if rule.scheme == "equal_person" and rule.own_shares is None:
        return _equal_alpha(homes, members)
    weights, is_read = starting_weights(columns, rule), np.ones(len(columns), dtype=bool)
    if rule.top_ups:
        # Where the panel brings no weight its α count for nothing, so their columns may be missing.
        weights = weights * (samples.drawn_by == 0)
        is_read = (np.bincount(homes.codes, members & (weights != 0), len(homes)) > 0)[homes.codes]
    if rule.own_shares is not None:
        return _own_alpha(columns, rule.own_shares, homes, members & is_read, is_read)
    return HouseholdOrigins(columns, rule, homes, members & is_read).alpha(rule.scheme, weights)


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


def _own_alpha(columns: Columns, name: Name, homes: Key, members: Mask, is_read: Mask) -> Floats:
    alpha = columns.numbers(name)
    columns.refuse(name, np.isnan(alpha) & members, "is missing", "Give every eligible person one.")
    alpha = np.nan_to_num(alpha) * is_read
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


def _combined_alpha(columns: Columns, rule: SharingRule, homes: Key, samples: Samples) -> Floats:
    """The α of several samples, under which every covered household's weight has expectation 1.

    Under the equal-person scheme a person's Σ_s part_s·w_s has expectation 1, so all covered people
    count as originally present. Otherwise the household's weight is Σ_s θ_s·W_s, where W_s is what
    sample s alone would give it and θ_s is the mean part of its covered members. The θ add up to 1,
    do not depend on the draws, and are 0 for a sample that could select no member.
    """
    parts, equal = parts_of(columns, rule, samples), _equal_alpha(homes, samples.covered)
    if rule.scheme == "equal_person" and rule.own_shares is None:
        return samples.own(parts) * equal
    alone = [_panel_alpha(columns, rule, homes, samples)]
    alone += [_equal_alpha(homes, members) for members in samples.could_select[1:]]
    mean_parts = np.stack([np.bincount(homes.codes, part * equal, len(homes)) for part in parts])
    return mean_parts[samples.drawn_by, homes.codes] * samples.own(np.stack(alone))
