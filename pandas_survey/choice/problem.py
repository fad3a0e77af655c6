"""A choice model's checked and coded data, and the steps from its maximum to its result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pandas_survey.choice.coding import CodedRows, Coding
from pandas_survey.choice.likelihood import ConditionalLikelihood
from pandas_survey.choice.maximum import Likelihood, Maximum
from pandas_survey.choice.parameter_space import Constraints
from pandas_survey.choice.sample import EstimationSample
from pandas_survey.choice.search import SearchOptions
from pandas_survey.choice.standard_errors import (
    Covariance,
    CovarianceEstimator,
    checked_coefficients,
)
from pandas_survey.choice.state import FittedState
from pandas_survey.choice.utilities import ChoiceRule
from pandas_survey.choice.weights import Sampling
from pandas_survey.errors import SurveyError, listed
from pandas_survey.frame.keys import groups_named


@dataclass(frozen=True, kw_only=True)
class ChoiceProblem:
    """All that a likelihood of these choices is built from."""

    sampling: Sampling
    search: SearchOptions
    conf_level: float
    sample: EstimationSample
    coding: Coding
    rows: CodedRows  # as they are reported
    logit: ConditionalLikelihood  # holds the same rows with z centred, as the search needs them

    @property
    def names(self) -> list[str]:
        """The names of β and α."""
        return self.coding.names

    def require_single_choices(self, verb: str) -> None:
        if not self.sample.has_single_choices:
            cases = groups_named(self.sample.grouping.cases.labels, self.sample.n_chosen > 1)
            raise SurveyError(
                f"{verb}() models one choice in each case, and the case {cases} chose several "
                "alternatives. Give each choice a case of its own, or use asclogit()."
            )

    def result_fields(
        self,
        likelihood: Likelihood,
        maximum: Maximum,
        names: list[str],
        rule: ChoiceRule | None = None,
        covariance: Covariance | None = None,
    ) -> dict[str, Any]:
        """The fields of `StoredResults`. The covariance is estimated, unless it is given."""
        sample = self.sample
        if covariance is None:
            covariance = CovarianceEstimator(self.sampling, sample, likelihood, maximum).estimate()
        state = FittedState(
            sample=sample,
            coding=self.coding,
            maximum=maximum,
            vce=covariance.vce,
            n_clusters=covariance.n_clusters,
            constraints=_constraints_text(self.search.constraints),
            rule=rule,
        )
        coefficients = checked_coefficients(names, maximum, covariance, sample, self.conf_level)
        return {
            "_state": state,
            "_coefficients": coefficients,
            "_omitted": maximum.space.omitted,
            "nobs": sample.nobs,
            "n_cases": sample.n_cases,
            "n_clusters": state.n_clusters,
            "vce": state.vce,
            "llf": maximum.llf,
            "llnull": maximum.llnull,
        }


def require_distinct(names: list[str]) -> None:
    if len(set(names)) < len(names):
        index = pd.Index(names)
        repeated = index[index.duplicated()][0]
        raise SurveyError(
            f"Two coefficients would be named {repeated!r}. Rename a column or a label."
        )


def _constraints_text(constraints: Constraints) -> str | None:
    if constraints is None or isinstance(constraints, str):
        return constraints
    return listed(constraints.items() if isinstance(constraints, Mapping) else constraints, 99)
