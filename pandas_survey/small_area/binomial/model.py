"""The fitted binomial model: its estimates of any areas, and its parametric bootstrap."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pandas_survey.errors import SurveyError, counted, warn
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.binomial.likelihood import BinomialEstimator, BinomialParameters
from pandas_survey.small_area.binomial.posterior import Counts
from pandas_survey.small_area.binomial.prediction import BinomialPrediction
from pandas_survey.small_area.binomial.separation import separated_areas
from pandas_survey.small_area.bootstrap import Draw, bootstrap_estimates, bootstrap_mse
from pandas_survey.small_area.estimates import AreaEstimates
from pandas_survey.small_area.matrices import Matrix
from pandas_survey.small_area.options import FayHerriotOptions
from pandas_survey.variance.intervals import t_multiplier

_MOST_VARIANCE = 0.25
_MOST_TRIALS = 1e18  # numpy counts trials in 64 bits


@dataclass(frozen=True)
class BinomialModel:
    """Every `x` here is on the basis that is orthonormal in the sampled areas."""

    estimator: BinomialEstimator
    parameters: BinomialParameters
    options: FayHerriotOptions

    def estimates(self, x: Matrix, sizes: Floats, prediction: BinomialPrediction) -> AreaEstimates:
        """With the MSE and interval that were asked for. `sizes` is 0 where there is no sample."""
        options, count = self.options, len(sizes)
        z = t_multiplier(options.conf_level, np.inf)
        estimates, simulator = prediction.with_interval(-z, z), _Simulator(self, x, sizes)
        if options.ci == "bootstrap":
            pivots = bootstrap_estimates(
                simulator,
                np.zeros(2 * count),
                np.ones(2 * count),
                n_replicates=options.n_replicates,
                seed=options.seed,
                conf_level=options.conf_level,
            )
            estimates = prediction.with_interval(pivots.ci_low[:count], pivots.ci_high[:count])
            mse = pivots.mse
        elif options.mse == "bootstrap":
            mse = bootstrap_mse(simulator, n_replicates=options.n_replicates, seed=options.seed)
        if simulator.failures:
            warn(
                f"The model had no finite estimate in {counted(simulator.failures, 'draw')} of the "
                "bootstrap, which were drawn again, so its errors may be too small. There are few "
                "cases for so many terms: merge categories, or use fewer terms."
            )
        if options.mse == "bootstrap":
            return replace(estimates, mse=mse[count:])
        if vague := int((estimates.mse > _MOST_VARIANCE).sum()):
            warn(
                f"The analytic MSE of {counted(vague, 'area')} is above 0.25, the most that a "
                "proportion can vary, so the data say almost nothing about them. Check the "
                "effective sizes and the covariates."
            )
        return estimates


@dataclass
class _Simulator:
    """A draw has the errors of the areas' logits, and then those of their proportions."""

    model: BinomialModel
    x: Matrix
    sizes: Floats  # positive for all of the fit's sampled areas, in order, or for none
    failures: int = 0

    def draw(self, rng: np.random.Generator) -> Draw:
        while self.failures <= self.model.options.n_replicates:
            if (draw := self._attempt(rng)) is not None:
                return draw
            self.failures += 1
        raise SurveyError(
            "The model has no finite estimate in most draws of the bootstrap, because there are "
            "few cases for so many terms. Merge categories, or leave out mse= and ci=."
        )

    def _attempt(self, rng: np.random.Generator) -> Draw | None:
        estimator, fitted = self.model.estimator, self.model.parameters
        sigma, sizes = np.sqrt(fitted.sigma2), estimator.counts.sizes
        sampled = rng.normal(estimator.x @ fitted.beta, sigma)
        counts = Counts(draw_proportions(rng, special.expit(sampled), sizes), sizes)
        if separated_areas(estimator.x, counts).any():
            return None
        try:
            refit = replace(estimator, counts=counts).refit(fitted)
        except SurveyError:
            return None
        truth, direct = rng.normal(self.x @ fitted.beta, sigma), np.zeros(len(self.sizes))
        if (is_sampled := self.sizes > 0).any():
            truth[is_sampled], direct[is_sampled] = sampled, counts.proportions
        found = BinomialPrediction.of(self.x, Counts(direct, self.sizes), refit)
        return Draw(
            errors=np.concatenate([truth - found.logit, special.expit(truth) - found.proportion]),
            variance=np.concatenate([found.logit_mse, found.mse]),
        )


def draw_proportions(rng: np.random.Generator, p: Floats, sizes: Floats) -> Floats:
    """Proportions with the mean p and the variance p(1 − p)/n, whether or not n is whole.

    The number of trials is one of the whole numbers beside n, so that its reciprocal averages 1/n.
    No proportion varies more than one trial does, so an n below 1 is drawn as 1.
    """
    n = np.clip(sizes, 1, _MOST_TRIALS)
    below = np.floor(n)
    trials = below.astype(np.int64) + (rng.random(len(n)) < (n - below) * (below + 1) / n)
    return rng.binomial(trials, p) / trials
