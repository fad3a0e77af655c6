"""Tests that compare two conditional logits."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pandas_survey.choice.effects import Utilities
from pandas_survey.choice.maximum import TOLERANCE, find_maximum
from pandas_survey.choice.sample import Grouping
from pandas_survey.errors import SurveyError, listed, warn
from pandas_survey.fitting.newton import inverse
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import locate, plain_label, plain_labels
from pandas_survey.inference.tests import HypothesisTest, chi2_test

if TYPE_CHECKING:
    from pandas_survey.choice.result import ChoiceFit


def likelihood_ratio(first: ChoiceFit, second: ChoiceFit) -> HypothesisTest:
    if not isinstance(second, type(first)):
        raise SurveyError("lr_test() compares two results of asclogit() or clogit().")
    _require_likelihood("The likelihood-ratio test", first, second)
    if not all(map(np.array_equal, _sample_of(first), _sample_of(second))):
        raise SurveyError(
            f"The models were fitted on different samples ({first.nobs:,} and {second.nobs:,} "
            "rows), choices or weights. Fit both with where=the_larger_model.sample."
        )
    small, large = sorted([first, second], key=lambda fit: fit.rank)
    statistic = 2 * (large.llf - small.llf)
    if small.rank == large.rank or statistic < -1e-6:
        raise SurveyError("Neither model nests the other. Compare them by aic or bic.")
    return chi2_test("Likelihood-ratio test", max(statistic, 0), large.rank - small.rank)


def hausman_mcfadden(fit: ChoiceFit, drop: Any) -> HypothesisTest:
    """(b_r − b)′(V_r − V)⁻(b_r − b), over what the remaining alternatives can estimate.

    Both informations are the expected ones at the full estimate, which keeps V_r − V positive
    semi-definite. With each fit's own, the noise in that matrix rivals the matrix itself, and the
    test rejects far too many true models.
    """
    _require_likelihood("The Hausman–McFadden test", fit)
    if fit._model.constraints is not None:
        raise SurveyError(
            "The Hausman–McFadden test is for models with no constraints=. Drop them."
        )
    labels = plain_labels(fit.alternatives.iloc[:, :1])
    dropped = [plain_label(one) for one in (drop if pd.api.types.is_list_like(drop) else [drop])]
    kept = [label for label in labels if label not in dropped]
    base_kept = labels[fit._coding.base] in kept or not fit._coding.z_columns
    if not dropped or len(kept) + len(dropped) != len(labels) or len(kept) < 2 or not base_kept:
        raise SurveyError(
            f"Drop some of {listed(labels, 10)}, leaving two or more. To drop the base, fit the "
            "model with another base=."
        )
    columns, coding = Columns(fit._data), fit._coding
    grouping = Grouping.of(columns, coding.case, fit._used)
    is_kept = (locate(labels, kept) >= 0)[coding.alternatives_of(columns, grouping)]
    cases = coding.cases(columns, grouping, fit._chosen).among(is_kept)
    weights = fit._weights * ((cases.picks > 0) & (cases.picks < np.diff(cases.starts)))
    if not weights.any():
        raise SurveyError(f"No case chose among {listed(kept, 10)}. Drop other alternatives.")
    params, names = fit._coefficients.values, list(fit._coefficients.names)
    restricted = find_maximum(cases, weights, names, None, False, None, TOLERANCE, 100, subset=True)

    # In the restricted model's free coefficients, the full estimate gives the same utilities.
    centring, directions = np.linalg.inv(cases.uncentring), restricted.space.directions
    if fit._chosen.sum() == len(weights):
        # In expectation a case counts by its chance of choosing one of these, whatever it chose.
        utilities = Utilities.of(coding, columns, grouping)
        chances = utilities.shares(utilities(params)) * is_kept
        weights = fit._weights * np.add.reduceat(chances, grouping.starts[:-1])
        cases = replace(cases, picks=np.ones_like(cases.picks))
    information = directions.T @ cases.terms(centring @ params, weights)[2]
    restricted_covariance = inverse(information @ directions)
    projection = restricted_covariance @ information @ centring
    unit = np.sqrt(np.diag(restricted_covariance))
    gap = (restricted.theta - projection @ params) / unit
    spread = restricted_covariance - projection @ fit._model_covariance @ projection.T
    values, vectors = np.linalg.eigh(spread / np.outer(unit, unit))
    counted = np.abs(values) > 1e-10
    if not counted.any():
        raise SurveyError("Leaving these alternatives out loses no information. There is no test.")
    if (values[counted] < 0).any():
        warn("V_restricted − V_full is not positive definite, so this test of IIA is unreliable.")
    statistic = float(((vectors.T @ gap)[counted] ** 2 / values[counted]).sum())
    found = chi2_test(
        f"Hausman-McFadden test of IIA, without {listed(dropped)}",
        max(statistic, 0),
        int(counted.sum()),
    )
    return replace(found, statistic=statistic)


def _sample_of(fit: ChoiceFit) -> list[Any]:
    """Each case's label, size and weight, and what it chose, whatever the order of the rows."""
    columns, coding = Columns(fit._data), fit._coding
    grouping = Grouping.of(columns, coding.case, fit._used)
    rows = pd.util.hash_array(fit._data.index.to_flat_index().to_numpy()[grouping.rows])
    if coding.alternative is not None:
        rows = pd.util.hash_array(coding.alternatives_of(columns, grouping))
    chosen = np.add.reduceat(rows * fit._chosen, grouping.starts[:-1])
    return [grouping.cases.labels.to_numpy(), np.diff(grouping.starts), fit._weights, chosen]


def _require_likelihood(test: str, *fits: ChoiceFit) -> None:
    if any(fit.vce != "oim" for fit in fits):
        raise SurveyError(
            f"{test} needs a true likelihood, which sampling weights, a design and robust errors "
            "give up. Use wald_test()."
        )
