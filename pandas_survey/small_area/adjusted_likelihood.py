"""Li and Lahiri's adjusted likelihood for σ², when covariates are measured with error."""

import numpy as np

from pandas_survey.errors import SurveyError
from pandas_survey.frame.progress import progress
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.small_area.matrices import gram
from pandas_survey.small_area.measurement_error import ModifiedLeastSquares
from pandas_survey.small_area.model import AreaData, Parameters

_MAX_ITERATIONS = 2000
_TOLERANCE = 1e-9  # on the relative change in σ² and in each weight


class AdjustedLikelihood(ModifiedLeastSquares):
    """β is that of modified least squares, at the weights w = 1/V, and σ² is positive.

    σ² solves Σw²r² − Σw + Σw·h + 2/σ² = 0, for the residuals r = y − x′β and the leverages h. With
    exact covariates, that is where σ² times the restricted likelihood has its peak.
    """

    def __init__(self, data: AreaData) -> None:
        super().__init__(data, iterated=True)

    def fit(self) -> Parameters:
        """Fisher scoring, whose steps are shortened whenever they overshoot."""
        data = self.data
        start = self._solve(self._sums(np.ones((1, len(data))), None), None)
        sigma2 = start.sigma2[0] + np.median(data.sampling_variance) / np.sqrt(len(data))
        weights = 1 / data.total_variances(Parameters(start.beta, np.array([sigma2])))[0]
        beta, length, previous = start.beta, 1.0, np.zeros(len(data))
        for _ in range(_MAX_ITERATIONS):
            sums = self._sums(weights[None], None)
            aim = self._solve(sums, None).beta
            growth = self._scored(sigma2, aim[0], weights, sums.gram[0]) / sigma2
            target = Parameters(aim, np.array([sigma2 * growth]))
            changes = np.log(data.total_variances(target)[0] * weights)
            if max(np.abs(changes).max(), abs(growth - 1)) < _TOLERANCE:
                return target
            if changes @ previous < -(previous @ previous) / 2:
                length /= 2
            elif changes @ previous > 0:
                length = min(1.0, length * 1.2)
            beta, sigma2, previous = beta + length * (aim - beta), sigma2 * growth**length, changes
            weights = 1 / data.total_variances(Parameters(beta, np.array([sigma2])))[0]
        raise SurveyError(
            f"The adjusted likelihood did not settle in {_MAX_ITERATIONS} iterations, as when a "
            "covariate is mostly noise. Drop that covariate, or use method='unweighted' with "
            "ci='normal'."
        )

    def fit_without_each(self, dropped: Ints, full_fit: Parameters) -> Parameters:
        rows = np.arange(len(self.data))
        subsets = (self.data.take(np.delete(rows, area)) for area in progress(dropped, "jackknife"))
        return Parameters.stacked([AdjustedLikelihood(subset).fit() for subset in subsets])

    def _scored(self, sigma2: float, beta: Floats, weights: Floats, products: Floats) -> float:
        """The positive root s of score − Σw²(s − σ²) + 2/s. `products` is Σw·xx′ on the basis."""
        weighted = weights * (self.data.direct - self.data.covariates @ beta)
        spent = np.trace(np.linalg.solve(products, gram(self.basis, weights**2)))
        information = weights @ weights
        plain = sigma2 + (weighted @ weighted - weights.sum() + spent) / information
        larger = (abs(plain) + np.sqrt(plain**2 + 8 / information)) / 2
        return float(larger if plain > 0 else 2 / information / larger)
