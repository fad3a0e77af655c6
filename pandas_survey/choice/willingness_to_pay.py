"""Prices a choice model's terms in units of its cost term."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pandas_survey.errors import SurveyError, did_you_mean
from pandas_survey.inference.fit import Coefficients


def priced_in(
    coefficients: Coefficients, cost: str, terms: str | Sequence[str] | None
) -> Coefficients:
    """The ratios r = −b/c of the terms' coefficients b to the cost's, c, by the delta method.

    The derivatives are ∂r/∂b = −1/c and ∂r/∂c = −r/c.
    """
    names = list(coefficients.names)
    if terms is None:
        terms = [name for name in names if name != cost]
    priced = [terms] if isinstance(terms, str) else list(terms)
    cost_position = _position(cost, names)
    positions = [_position(name, names) for name in priced]
    cost_coefficient = coefficients.values[cost_position]
    if cost_coefficient == 0:
        raise SurveyError(
            f"The coefficient of {cost!r} is 0, so nothing can be priced in it. Name a cost whose "
            "coefficient was estimated."
        )
    ratios = -coefficients.values[positions] / cost_coefficient
    identity = np.eye(len(names))
    gradients = -(identity[positions] + np.outer(ratios, identity[cost_position]))
    gradients /= cost_coefficient
    covariance = gradients @ coefficients.covariance @ gradients.T
    return replace(
        coefficients, names=priced, values=ratios, covariance=covariance, blind_spots=None
    )


def _position(name: str, names: list[str]) -> int:
    if name not in names:
        raise SurveyError(f"The model has no coefficient {name!r}. {did_you_mean(name, names)}")
    return names.index(name)
