"""Posterior means of the areas' proportions, with their analytic mean squared errors."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.binomial.likelihood import BinomialParameters
from pandas_survey.small_area.binomial.posterior import Counts, Moments, Posterior
from pandas_survey.small_area.estimates import AreaEstimates
from pandas_survey.small_area.matrices import Matrix, quadratic


@dataclass(frozen=True)
class BinomialPrediction:
    """All are (areas,)."""

    proportion: Floats
    mse: Floats
    logit: Floats
    logit_mse: Floats
    gamma: Floats  # the share of σ² that the area's own sample removes

    @classmethod
    def of(cls, x: Matrix, counts: Counts, parameters: BinomialParameters) -> "BinomialPrediction":
        posterior = Posterior(counts, x @ parameters.beta, parameters.sigma2)
        proportion, logit = posterior.proportion(), posterior.logit()
        return cls(
            proportion=proportion.mean,
            mse=_mse(proportion, x, parameters),
            logit=logit.mean,
            logit_mse=_mse(logit, x, parameters),
            gamma=np.where(counts.sizes > 0, np.maximum(1 - logit.by_eta, 0), 0),
        )

    def with_interval(self, low: Floats | float, high: Floats | float) -> AreaEstimates:
        """The limits are `low` and `high` standard errors from the estimate, on the logit scale."""
        se = np.sqrt(self.logit_mse)
        return AreaEstimates(
            estimate=self.proportion,
            mse=self.mse,
            # At a low level, a skewed posterior's mean can lie outside its central interval.
            ci_low=np.minimum(special.expit(self.logit + low * se), self.proportion),
            ci_high=np.maximum(special.expit(self.logit + high * se), self.proportion),
        )


def _mse(moments: Moments, x: Matrix, parameters: BinomialParameters) -> Floats:
    """Kass and Steffey's: the posterior variance, plus the delta method's for β and σ²."""
    from_beta = moments.by_eta**2 * quadratic(x, parameters.covariance_given_sigma2)
    by_sigma2 = moments.by_sigma2 + moments.by_eta * (x @ parameters.beta_by_sigma2)
    return moments.variance + from_beta + by_sigma2**2 * parameters.sigma2_variance
