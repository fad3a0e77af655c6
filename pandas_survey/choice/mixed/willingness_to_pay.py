"""The population's mean willingness to pay, where tastes vary."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pandas_survey.choice.mixed.mixing import Mixing
from pandas_survey.errors import SurveyError, did_you_mean
from pandas_survey.inference.delta import jacobian
from pandas_survey.inference.fit import Coefficients
from pandas_survey.kernels.types import Floats


def mean_prices(
    coefficients: Coefficients, mixing: Mixing, cost: str, terms: str | Sequence[str] | None
) -> Coefficients:
    """E[−b/c] for each term's taste b and the cost's, c, with errors by the delta method."""
    names, params = mixing.coefficients, coefficients.values
    if terms is None:
        terms = [name for name in names if name != cost]
    priced = [terms] if isinstance(terms, str) else list(terms)
    for name in (cost, *priced):
        if name not in names:
            raise SurveyError(f"The model has no taste {name!r}. {did_you_mean(name, names)}")
    ratios = _MeanRatios(mixing, names.index(cost), [names.index(name) for name in priced])
    if not ratios.cost_sign:
        if cost in mixing.terms and params[list(coefficients.names).index(f"{cost}:sd")] != 0:
            raise SurveyError(
                f"The taste for {cost!r} is normal, so it comes arbitrarily near 0, and "
                "willingness to pay has no mean. Make it 'negative_lognormal', or take it out of "
                "random=."
            )
        if params[ratios.cost] == 0:
            raise SurveyError(
                f"The coefficient of {cost!r} is 0, so nothing can be priced in it. Name a cost "
                "whose coefficient was estimated."
            )
    gradients = jacobian(ratios, params, coefficients.se)
    covariance = gradients @ coefficients.covariance @ gradients.T
    return Coefficients(
        priced, ratios(params), covariance, coefficients.dof, coefficients.conf_level
    )


@dataclass(frozen=True)
class _MeanRatios:
    """E[−b/c] as a function of the reported parameters.

    For c = ±exp(η), dividing by c tilts the normals: E[b/c] = E[1/c] · E[b], where the latter has
    each location less its covariance with η.
    """

    mixing: Mixing
    cost: int
    priced: list[int]

    @property
    def cost_sign(self) -> float:
        place = self.mixing.places[self.cost]
        return float(self.mixing.signs[place]) if place >= 0 else 0.0

    def __call__(self, params: Floats) -> Floats:
        mixing = self.mixing
        if not self.cost_sign:
            return -mixing.means(params)[self.priced] / params[self.cost]
        place, tilted = mixing.places[self.cost], params.copy()
        covariances = mixing.covariance(params)[place]
        tilted[mixing.positions] -= covariances
        mean_inverse = self.cost_sign * np.exp(covariances[place] / 2 - params[self.cost])
        return -mixing.means(tilted)[self.priced] * mean_inverse
