"""Tests that compare two conditional logits."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.choice.coding import Coding
from pandas_survey.choice.likelihood import ConditionalLikelihood
from pandas_survey.choice.search import SearchOptions, find_maximum
from pandas_survey.choice.state import FittedState
from pandas_survey.choice.utilities import Utilities, choice_probabilities
from pandas_survey.errors import SurveyError, listed, warn
from pandas_survey.fitting.newton import inverse
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import locate, plain_label, plain_labels
from pandas_survey.inference.tests import HypothesisTest, chi2_test
from pandas_survey.kernels.types import Floats, Mask


def likelihood_ratio(first: FittedState, second: FittedState) -> HypothesisTest:
    """2 (llf of the larger model − llf of the smaller), chi-squared on the difference in rank."""
    _require_true_likelihood("The likelihood-ratio test", first, second)
    if not _have_same_sample(first, second):
        raise SurveyError(
            f"The models were fitted on different samples ({first.sample.nobs:,} and "
            f"{second.sample.nobs:,} rows), choices or weights. Fit both with "
            "where=the_larger_model.sample."
        )
    smaller, larger = first.maximum, second.maximum
    if smaller.rank > larger.rank:
        smaller, larger = larger, smaller
    statistic = 2 * (larger.llf - smaller.llf)
    if smaller.rank == larger.rank or statistic < -1e-6:
        raise SurveyError("Neither model nests the other. Compare them by aic or bic.")
    return chi2_test("Likelihood-ratio test", max(statistic, 0), larger.rank - smaller.rank)


def hausman_mcfadden(state: FittedState, drop: Any) -> HypothesisTest:
    """(b_r − b)′(V_r − V)⁻(b_r − b), over what the remaining alternatives can estimate.

    b and V are the full model's, and b_r and V_r those of the model restricted to the remaining
    alternatives. Both informations are the expected ones at the full estimate, which keeps V_r − V
    positive semi-definite. With each fit's own, the noise in that matrix rivals the matrix itself,
    and the test rejects far too many true models.
    """
    _require_true_likelihood("The Hausman–McFadden test", state)
    if state.constraints is not None:
        raise SurveyError(
            "The Hausman–McFadden test is for models with no constraints=. Fit it without them."
        )
    state.coding.require_named_alternatives()
    dropped = [plain_label(one) for one in (drop if pd.api.types.is_list_like(drop) else [drop])]
    contrast = _restricted_less_full(state, _remaining_alternatives(state.coding, dropped))
    return contrast.test(f"Hausman-McFadden test of IIA, without {listed(dropped)}")


@dataclass(frozen=True)
class _Contrast:
    """b_r − b and V_r − V, in units of the restricted model's standard errors."""

    difference: Floats  # (free,)
    covariance: Floats  # (free, free)

    def test(self, title: str) -> HypothesisTest:
        """The chi-squared test, on as many degrees of freedom as the covariance has rank."""
        eigenvalues, eigenvectors = np.linalg.eigh(self.covariance)
        is_nonzero = np.abs(eigenvalues) > 1e-10
        if not is_nonzero.any():
            raise SurveyError(
                "Leaving these alternatives out loses no information, so there is no test. Drop "
                "other alternatives."
            )
        variances = eigenvalues[is_nonzero]
        if (variances < 0).any():
            warn(
                "V_restricted − V_full is not positive definite, so this test of IIA is unreliable."
            )
        components = (eigenvectors.T @ self.difference)[is_nonzero]
        statistic = float((components**2 / variances).sum())
        # A negative statistic is reported as it is, with the p-value 1.
        return replace(chi2_test(title, max(statistic, 0), len(variances)), statistic=statistic)


def _remaining_alternatives(coding: Coding, dropped: list[Any]) -> list[Any]:
    labels = plain_labels(coding.alternatives.labels)
    remaining = [label for label in labels if label not in dropped]
    are_known_and_distinct = len(remaining) + len(dropped) == len(labels)
    loses_base = bool(coding.z_names) and labels[coding.alternatives.base] not in remaining
    if not dropped or not are_known_and_distinct or len(remaining) < 2 or loses_base:
        raise SurveyError(
            f"Drop some of {listed(labels, 10)}, leaving two or more. To drop the base, fit the "
            "model with another base=."
        )
    return remaining


def _restricted_less_full(state: FittedState, remaining: list[Any]) -> _Contrast:
    """Fit the model on the remaining alternatives, and compare it with the full fit."""
    sample, coding, full = state.sample, state.coding, state.maximum
    columns = Columns(sample.data)
    remains = locate(plain_labels(coding.alternatives.labels), remaining) >= 0
    rows = remains[coding.alternative_codes(columns, sample.grouping)]
    coded = coding.encode(columns, sample.grouping)
    likelihood = ConditionalLikelihood.of(sample, coding, coded).among(rows)
    has_a_choice = (likelihood.n_chosen > 0) & (likelihood.n_chosen < np.diff(likelihood.starts))
    weights = np.where(has_a_choice, sample.weights, 0.0)
    if not weights.any():
        raise SurveyError(f"No case chose among {listed(remaining, 10)}. Drop other alternatives.")
    # The terms of the dropped alternatives are bound to be omitted, so that is no news.
    restricted = find_maximum(
        likelihood, weights, coding.names, SearchOptions(), warn_of_omitted=False
    )

    if sample.has_single_choices:
        # In expectation a case counts by its chance of choosing one of these, whatever it chose.
        weights = sample.weights * _chance_of_choosing(state, rows)
        likelihood = replace(likelihood, n_chosen=np.ones_like(likelihood.n_chosen))
    centring, directions = np.linalg.inv(likelihood.uncentring), restricted.space.centred_directions
    information = directions.T @ likelihood.evaluate(centring @ full.params, weights).information
    restricted_covariance = inverse(information @ directions)
    # This turns the full estimate into free coefficients of the restricted model that give the
    # same probabilities among the remaining alternatives.
    projection = restricted_covariance @ information @ centring
    full_covariance = projection @ full.covariance @ projection.T
    se = np.sqrt(np.diag(restricted_covariance))
    return _Contrast(
        difference=(restricted.theta - projection @ full.params) / se,
        covariance=(restricted_covariance - full_covariance) / np.outer(se, se),
    )


def _chance_of_choosing(state: FittedState, rows: Mask) -> Floats:
    """Each case's fitted probability of choosing one of the marked rows."""
    grouping = state.sample.grouping
    utilities = Utilities.of(state.coding, Columns(state.sample.data), grouping)
    probabilities = choice_probabilities(utilities.at(state.maximum.params), grouping)
    return np.add.reduceat(probabilities * rows, grouping.starts[:-1])


def _have_same_sample(first: FittedState, second: FittedState) -> bool:
    """Whether the cases have the same labels, sizes, weights and choices, in any order of rows."""
    one, other = first.sample.grouping, second.sample.grouping
    return (
        np.array_equal(one.cases.labels.to_numpy(), other.cases.labels.to_numpy())
        and np.array_equal(one.sizes, other.sizes)
        and np.array_equal(first.sample.weights, second.sample.weights)
        and np.array_equal(_hashed_choices(first), _hashed_choices(second))
    )


def _hashed_choices(state: FittedState) -> Any:
    """A hash of what each case chose. In clogit only the index tells a case's rows apart."""
    sample, grouping = state.sample, state.sample.grouping
    if state.coding.variables.alternative is None:
        identities = sample.data.index.to_flat_index().to_numpy()[grouping.rows]
    else:
        identities = state.coding.alternative_codes(Columns(sample.data), grouping)
    return np.add.reduceat(pd.util.hash_array(identities) * sample.chosen, grouping.starts[:-1])


def _require_true_likelihood(test: str, *states: FittedState) -> None:
    if any(state.vce != "oim" for state in states):
        raise SurveyError(
            f"{test} needs a true likelihood, and a fit with sampling weights, a design or robust "
            "errors has none. Use wald_test()."
        )
