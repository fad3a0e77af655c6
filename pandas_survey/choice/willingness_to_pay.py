"""Prices a choice model's terms in units of its cost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pandas_survey.choice.marginal_utilities import (
    MarginalUtilities,
    MarginalUtility,
    in_frame_order,
)
from pandas_survey.choice.state import FittedState
from pandas_survey.errors import SurveyError
from pandas_survey.inference.coefficients import Coefficients
from pandas_survey.kernels.types import Floats, Mask


@dataclass(frozen=True, kw_only=True)
class Tastes:
    """The distribution of the utility's P coefficients in some rows, as the points of a rule."""

    rows: Mask  # (rows,), or (1,) for all or none
    probabilities: Floats  # (points,)
    values: Floats  # (points, P)
    jacobian: Floats | None = None  # (points, P, parameters); None if they are the parameters


def mean_prices(
    state: FittedState,
    coefficients: Coefficients,
    cost: str,
    terms: str | Sequence[str] | None,
    tastes_for: Callable[[MarginalUtility], list[Tastes]] | None = None,
) -> Coefficients:
    """The mean of −(∂u/∂term)/(∂u/∂cost) over rows and tastes, with errors by the delta method.

    A case's weight is shared by its rows. Rows whose utility does not hold the cost have no price,
    and are left out. Tastes are fixed, unless `tastes_for` gives others for the cost.
    """
    utilities = MarginalUtilities(state, coefficients.to_written)
    of_cost, names = utilities.of_cost(cost), utilities.names
    if terms is None:
        terms = [name for place, name in enumerate(names) if place not in of_cost.positions]
    priced = [terms] if isinstance(terms, str) else list(terms)
    fixed = coefficients.values[None, : len(names)]
    tastes = [Tastes(rows=np.ones(1, bool), probabilities=np.ones(1), values=fixed)]
    if tastes_for is not None:
        tastes = tastes_for(of_cost)
    has_cost = np.asarray(of_cost.multipliers.any(axis=1) | bool(of_cost.offset))
    _require_one_sign(cost, of_cost, tastes, has_cost)

    values, gradients = np.zeros(len(priced)), np.zeros((len(priced), len(coefficients.values)))
    for place, name in enumerate(priced):
        of_term = utilities.of_attribute(name, by_row=len(has_cost) > 1)
        weights = has_cost.astype(float)
        if len(has_cost) > 1 or len(of_term.multipliers) > 1:
            weights = weights * _row_weights(state) * (1 if of_term.rows is None else of_term.rows)
        if not weights.any():
            values[place] = gradients[place] = np.nan
            continue
        for each in tastes:
            value, gradient = _mean_ratio(
                of_term, of_cost, each, each.rows * weights / weights.sum()
            )
            values[place] += value
            gradients[place, : len(gradient)] += gradient
    covariance = gradients @ coefficients.covariance @ gradients.T
    return Coefficients(
        priced, values, covariance, dof=coefficients.dof, conf_level=coefficients.conf_level
    )


def _mean_ratio(
    term: MarginalUtility, cost: MarginalUtility, tastes: Tastes, weights: Floats
) -> tuple[float, Floats]:
    """Σ weight · r for r = −b/c, and its gradient, from ∂r/∂b = −1/c and ∂r/∂c = −r/c."""
    total, gradient = 0.0, np.zeros(tastes.values.shape)
    for probability, point, slopes in zip(
        tastes.probabilities, tastes.values, gradient, strict=True
    ):
        by_term = -probability * weights / np.where(weights != 0, cost.at(point), 1)
        ratios = by_term * term.at(point)
        by_cost = -ratios / np.where(weights != 0, cost.at(point), 1)
        total += ratios.sum()
        slopes[term.positions] += (by_term[:, None] * term.multipliers).sum(axis=0)
        slopes[cost.positions] += (by_cost[:, None] * cost.multipliers).sum(axis=0)
    if tastes.jacobian is None:
        return total, gradient[0]
    return total, np.tensordot(gradient, tastes.jacobian)


def _require_one_sign(
    cost: str, of_cost: MarginalUtility, tastes: list[Tastes], has_cost: Mask
) -> None:
    signs: set[float] = set()
    for each in tastes:
        for point in each.values:
            signs.update(np.unique(np.sign(of_cost.at(point)[each.rows & has_cost])))
    if signs <= {0}:
        raise SurveyError(
            f"The coefficient of {cost!r} is 0, so nothing can be priced in it. Name a cost whose "
            "coefficient was estimated."
        )
    if len(signs) > 1:
        raise SurveyError(
            f"Utility falls with {cost!r} for some people or alternatives and not for others, so "
            "willingness to pay has no mean. Let the cost enter through one term that keeps its "
            f"sign, such as np.log({cost}) or I({cost} / income)."
        )


def _row_weights(state: FittedState) -> Floats:
    grouping = state.sample.grouping
    shares = np.repeat(state.sample.weights / grouping.sizes, grouping.sizes)
    return in_frame_order(shares, grouping.rows)
