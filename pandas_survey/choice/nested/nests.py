"""Which alternatives share a nest, and the probabilities that follow from that."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.choice.coding import Alternatives
from pandas_survey.choice.utilities import Utilities
from pandas_survey.errors import SurveyError, did_you_mean, listed, shown
from pandas_survey.frame.keys import compact, groups_named, locate, plain_label, plain_labels
from pandas_survey.kernels.codes import pair_up
from pandas_survey.kernels.types import Floats, Ints, Mask

_EXAMPLE = "as in {'fly': ['air'], 'ground': ['train', 'bus', 'car']}"


@dataclass(frozen=True)
class Nests:
    """The nests of the estimation sample's alternatives. It is the model's `ChoiceRule`."""

    names: list[str]
    of_alternative: Ints  # (alternatives,) positions in `names`
    title: str = "Nested logit"

    @classmethod
    def of(cls, nests: Any, alternatives: Alternatives, known: pd.DataFrame) -> "Nests":
        """Check `nests=`. It may name any `known` label, also one that the sample lacks."""
        if not isinstance(nests, Mapping) or not nests:
            raise SurveyError(f"nests= must map each nest's name to its alternatives, {_EXAMPLE}.")
        names = [str(name) for name in nests]
        if len(set(names)) < len(names):
            raise SurveyError(f"Two of the nests {listed(nests)} print alike. Rename one.")
        nest_of_known = np.full(len(known), -1, np.int32)
        for nest, (name, members) in enumerate(nests.items()):
            for position in _positions(name, members, known):
                if (other := nest_of_known[position]) >= 0:
                    raise SurveyError(
                        f"nests= lists {shown(plain_labels(known)[position][0])} twice, in "
                        f"{names[other]!r} and in {names[nest]!r}. Nests cannot overlap: put each "
                        "alternative in one."
                    )
                nest_of_known[position] = nest
        codes = nest_of_known[locate(plain_labels(alternatives.labels), plain_labels(known))]
        if (codes < 0).any():
            raise SurveyError(
                f"nests= has no nest for {groups_named(alternatives.labels, codes < 0)}. Put each "
                "alternative in one, which may be a nest of its own."
            )
        result = cls(names, codes)
        if not result.has_lambda.any():
            raise SurveyError(
                "No nest holds two of these rows' alternatives, so there is no λ to estimate. Put "
                "similar alternatives in one nest, or use asclogit()."
            )
        return result

    @property
    def has_lambda(self) -> Mask:
        """The nests of two or more alternatives. In the others λ cancels out, and is taken as 1."""
        return np.bincount(self.of_alternative, minlength=len(self.names)) > 1

    @property
    def terms(self) -> list[str]:
        return [f"{self.names[nest]}:lambda" for nest in np.flatnonzero(self.has_lambda)]

    def lambdas(self, params: Floats) -> Floats:
        """Every nest's λ, from all the model's parameters."""
        lambdas, has_lambda = np.ones(len(self.names)), self.has_lambda
        lambdas[has_lambda] = params[-has_lambda.sum() :]
        return lambdas

    def log_probabilities(self, utilities: Utilities, params: Floats) -> Floats:
        """u/λ − I + λI − log Σ exp(λI), where a nest's inclusive value I is log Σ exp(u/λ)."""
        cases, count = utilities.grouping.cases, len(self.names)
        nests, lambdas = self.of_alternative[utilities.rows.alternatives], self.lambdas(params)
        # A branch is one nest of one case.
        branches, present = compact(pair_up(cases.codes, nests, count), len(cases) * count)
        case_of_branch, nest_of_branch = np.divmod(present, count)
        scaled = utilities.at(params) / lambdas[nests]
        inclusive = _log_sums(scaled, branches, len(present))
        values = lambdas[nest_of_branch] * inclusive
        log_shares = values - _log_sums(values, case_of_branch, len(cases))[case_of_branch]
        return scaled - inclusive[branches] + log_shares[branches]

    def description(self, alternatives: Alternatives) -> str:
        labels = np.array(alternatives.names)
        return "; ".join(
            f"{self.names[nest]} ({', '.join(labels[self.of_alternative == nest])})"
            for nest in np.unique(self.of_alternative)
        )


def _positions(name: Any, members: Any, known: pd.DataFrame) -> Ints:
    """The places of one nest's alternatives among the `known` labels."""
    members = list(members) if _is_collection(members) else [members]
    if not members:
        raise SurveyError(f"The nest {shown(name)} is empty. Remove it from nests=.")
    if any(map(pd.api.types.is_list_like, members)):
        raise SurveyError(
            f"The nest {shown(name)} holds further nests, and nlogit() has one level of them. "
            f"List each nest's alternatives, {_EXAMPLE}."
        )
    positions = locate([plain_label(member) for member in members], plain_labels(known))
    if (positions < 0).any():
        unknown = members[int(positions.argmin())]
        raise SurveyError(
            f"The nest {shown(name)} lists {shown(unknown)}, which is not an alternative in column "
            f"{shown(known.columns[0])}. {did_you_mean(unknown, known.iloc[:, 0].tolist())}"
        )
    return positions


def _is_collection(members: Any) -> bool:
    return pd.api.types.is_list_like(members) and not isinstance(members, Mapping)


def _log_sums(values: Floats, groups: Ints, count: int) -> Floats:
    """log Σ exp(value) in each group, without overflow."""
    peaks = np.full(count, -np.inf)
    np.maximum.at(peaks, groups, values)
    return peaks + np.log(np.bincount(groups, np.exp(values - peaks[groups]), count))
