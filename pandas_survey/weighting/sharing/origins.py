"""Kalton and Brick's schemes that look at the wave-1 households behind a present one."""

import itertools
import math
from collections import defaultdict

import numpy as np

from pandas_survey.errors import SurveyError, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import (
    Key,
    Label,
    combined_key,
    groups_named,
    plain_labels,
    varies_within,
)
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.weighting.sharing.rule import SharingRule

_MOST_DEPENDENT = 12  # origins of one household; the union's probability has 2^k terms


class HouseholdOrigins:
    """The pairs of present household and origin, among members of the wave-1 population.

    `pair` gives each member's pair, and `home` and `origin` each pair's two codes. p is a pair's
    probability that its origin was selected.
    """

    def __init__(self, columns: Columns, rule: SharingRule, homes: Key, members: Mask) -> None:
        fix = "This scheme needs the wave-1 household of every eligible person, sampled or not."
        columns.require_key(rule.origin, members, fix, ids=True)
        self.columns, self.rule, self.homes, self.members = columns, rule, homes, members
        self.origins = columns.key(rule.origin, ids=True)
        numbers = Key(np.where(members, self.origins.codes, -1), self.origins.labels.iloc[:, :1])
        pairs = combined_key([homes, numbers], len(columns))
        self.pair = pairs.codes[members]
        self.home, self.origin = np.zeros((2, len(pairs)), dtype=np.int64)
        self.home[self.pair] = homes.codes[members]
        self.origin[self.pair] = self.origins.codes[members]
        self.joint = {frozenset(map(tuple, group)): value for group, value in rule.joint or []}

    def alpha(self, scheme: str, weights: Floats) -> Floats:
        if scheme == "inverse_probability":
            return self._inverse_probability(weights)
        parts = np.ones(len(self.home)) if scheme == "equal_household" else self._optimal()
        parts /= self._by_home(parts)[self.home]
        alpha = np.zeros(len(self.columns))
        alpha[self.members] = (parts / np.bincount(self.pair))[self.pair]
        return alpha

    def _by_home(self, values: Floats) -> Floats:
        return np.bincount(self.home, values, len(self.homes))

    def _probabilities(self) -> Floats:
        name = self.rule.probability
        values = self.columns.numbers(name)
        fix = "Give every eligible person the selection probability of their wave-1 household."
        outside = self.members & ~((values > 0) & (values <= 1))
        self.columns.refuse(name, outside, "is missing or outside (0, 1]", fix)
        origins, values = self.origins.codes[self.members], values[self.members]
        if (varies := varies_within(values, origins, len(self.origins))).any():
            raise SurveyError(
                f"Column {shown(name)} differs within {groups_named(self.origins.labels, varies)}. "
                "A wave-1 household has one selection probability."
            )
        by_pair = np.zeros(len(self.home))
        by_pair[self.pair] = values
        return by_pair

    def _dependent_homes(self, p: Floats) -> list[tuple[slice, list[Label]]]:
        """The households that have a joint probability for two of their origins."""
        if not self.joint:
            return []
        labels, dependent_homes = plain_labels(self.origins.labels), []
        counts = np.bincount(self.home, minlength=len(self.homes))
        for end, count in zip(np.cumsum(counts)[counts > 1], counts[counts > 1], strict=True):
            span = slice(end - count, end)
            names = [labels[origin] for origin in self.origin[span]]
            dependent = False
            for (a, p_a), (b, p_b) in itertools.combinations(zip(names, p[span], strict=True), 2):
                if (both := self.joint.get(frozenset([a, b]))) is None:
                    continue
                dependent = True
                if not p_a + p_b - 1 - 1e-9 <= both <= min(p_a, p_b) + 1e-9:
                    raise SurveyError(
                        f"joint= gives the origins {listed([a, b])} the probability {both:g}, "
                        f"which their own probabilities, {p_a:g} and {p_b:g}, rule out. Correct it."
                    )
            if dependent:
                dependent_homes.append((span, names))
        return dependent_homes

    def _optimal(self) -> Floats:
        """α ∝ M⁻¹1 with M_jk = p_jk/(p_j p_k), which is p/(1 − p) for independent draws."""
        p = self._probabilities()
        certain = self._by_home((p == 1).astype(float))[self.home] > 0
        parts = np.where(certain, p == 1, p / np.where(p == 1, 1, 1 - p))
        for span, names in self._dependent_homes(p):
            both = np.outer(p[span], p[span])
            moments = np.diag(p[span]) / both + 1 - np.eye(len(names))
            for j, k in itertools.permutations(range(len(names)), 2):
                given = self.joint.get(frozenset([names[j], names[k]]), both[j, k])
                moments[j, k] = given / both[j, k]
            parts[span] = np.linalg.lstsq(moments, np.ones(len(names)), rcond=1e-12)[0]
        return parts

    def _inverse_probability(self, weights: Floats) -> Floats:
        """The weight 1/P is not linear in the wave-1 weights. For variances it is held fixed, and
        ascribed to the household's sampled members in proportion to their weights.
        """
        p = self._probabilities()
        with np.errstate(divide="ignore"):
            selected = -np.expm1(self._by_home(np.log1p(-p)))
        for span, names in self._dependent_homes(p):
            selected[self.home[span.start]] = self._union(dict(zip(names, p[span], strict=True)))
        members_weights = weights[self.members]
        if (np.abs(members_weights * p[self.pair] - 1)[members_weights != 0] > 0.01).any():
            warn(
                f"{shown(self.rule.weight)} is not 1/{self.rule.probability} for all "
                "sampled people. The inverse-probability scheme uses the probabilities alone, so "
                "adjustments in that weight are lost. Make them after sharing."
            )
        divisor = selected * np.bincount(self.homes.codes, weights * self.members, len(self.homes))
        return divide_or_zero(self.members, divisor[self.homes.codes])

    def _union(self, p: dict[Label, float]) -> float:
        """P(any of these origins is selected), by inclusion and exclusion (their equation 3.3)."""
        if len(p) > _MOST_DEPENDENT:
            raise SurveyError(
                f"A household draws on {len(p)} origins with joint probabilities, past the limit "
                f"of {_MOST_DEPENDENT}. Use scheme='optimal', which needs only pairs."
            )
        subsets = (s for k in range(1, len(p) + 1) for s in itertools.combinations(p, k))
        return sum((-1) ** (len(subset) + 1) * self._all_of(subset, p) for subset in subsets)

    def _all_of(self, origins: tuple[Label, ...], p: dict[Label, float]) -> float:
        """P(all are selected). Origins that no given pair connects are independent."""
        leader = {origin: origin for origin in origins}  # of each origin's connected block
        for a, b in itertools.combinations(origins, 2):
            if frozenset([a, b]) in self.joint:
                old, new = leader[b], leader[a]
                leader = {origin: new if now == old else now for origin, now in leader.items()}
        blocks = defaultdict(list)
        for origin in origins:
            blocks[leader[origin]].append(origin)
        for group in blocks.values():
            if len(group) > 1 and frozenset(group) not in self.joint:
                raise SurveyError(
                    f"The origins {listed(group)} meet in one household and are not independent. "
                    "Add their joint probability to joint=, with all of them as one key."
                )
        return math.prod(self.joint.get(frozenset(g), p[g[0]]) for g in blocks.values())
