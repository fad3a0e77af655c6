"""The distribution of tastes over which willingness to pay is averaged."""

from functools import partial

import numpy as np

from pandas_survey.choice.marginal_utilities import MarginalUtility
from pandas_survey.choice.mixed.mixing import Mixing
from pandas_survey.choice.willingness_to_pay import Tastes
from pandas_survey.errors import SurveyError, listed
from pandas_survey.inference.coefficients import Coefficients
from pandas_survey.inference.delta import jacobian
from pandas_survey.kernels.types import Floats, Mask

_NODES = 48  # of Gauss and Hermite's rule, which is then exact to rounding for a log-normal cost


def tastes_for(coefficients: Coefficients, mixing: Mixing, cost: MarginalUtility) -> list[Tastes]:
    """The tastes in the rows whose cost has no random taste, and in those of each that it has.

    The ratio is linear in the other tastes, so it needs only their means given the cost's.
    """
    places, sd = mixing.places[cost.positions], np.diag(mixing.factor(coefficients.values))
    is_random = (places >= 0) & (sd[places] != 0)
    places, is_held = places[is_random], cost.multipliers[:, is_random] != 0
    if normal := [mixing.terms[place] for place in places if not mixing.signs[place]]:
        raise SurveyError(
            f"The taste for {listed(normal)} is normal, so it comes arbitrarily near 0, and "
            "willingness to pay has no mean. Make it 'negative_lognormal', or take it out of "
            "random=."
        )
    if (is_held.sum(axis=1) > 1).any():
        raise SurveyError(
            f"The cost has the random tastes {listed([mixing.terms[place] for place in places])} "
            "in one alternative, and willingness to pay allows one. Take the others out of random=."
        )
    tastes = [_tastes(coefficients, mixing, None, ~is_held.any(axis=1))]
    for place, rows in zip(places, is_held.T, strict=True):
        tastes.append(_tastes(coefficients, mixing, int(place), rows))
    return [each for each in tastes if each.rows.any()]


def _tastes(coefficients: Coefficients, mixing: Mixing, given: int | None, rows: Mask) -> Tastes:
    nodes, weights = np.polynomial.hermite_e.hermegauss(1 if given is None else _NODES)
    means = partial(_conditional_means, mixing, given, nodes)
    slopes = jacobian(lambda params: means(params).ravel(), coefficients.values, coefficients.se)
    return Tastes(
        rows=rows,
        probabilities=weights / weights.sum(),
        values=means(coefficients.values),
        jacobian=slopes.reshape(len(nodes), len(mixing.coefficients), -1),
    )


def _conditional_means(mixing: Mixing, given: int | None, nodes: Floats, params: Floats) -> Floats:
    """Each coefficient's mean, (nodes, P), when one taste's standard normal is at each node."""
    means = np.tile(mixing.means(params), (len(nodes), 1))
    if given is None:
        return means
    loadings = mixing.correlations(params)[given] * np.diag(mixing.factor(params))
    shifts, own = np.outer(nodes, loadings), means[:, mixing.positions]
    means[:, mixing.positions] = np.where(
        mixing.signs == 0, own + shifts, own * np.exp(shifts - loadings**2 / 2)
    )
    return means
