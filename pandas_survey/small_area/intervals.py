"""The Fay–Herriot model's bootstrap intervals.

They rest on the adjusted likelihood, whatever the fit's method. Data drawn at σ² = 0 would have no
area effects, and the intervals would be as short as the normal ones that they are to replace.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.bootstrap import bootstrap_estimates
from pandas_survey.small_area.estimates import AreaEstimates
from pandas_survey.small_area.estimators import estimator_for
from pandas_survey.small_area.model import AreaData, Parameters, best_prediction
from pandas_survey.small_area.options import FayHerriotOptions
from pandas_survey.small_area.simulation import AreaSimulator

_HELD_AT_ONCE = 100_000  # refits × areas
_BISECTIONS = 36


@dataclass(frozen=True)
class Refits:
    """The bootstrap's fits, which give an interval to any area that has no direct estimate."""

    drawn_from: Parameters
    fits: Parameters
    conf_level: float

    def limits(self, data: AreaData) -> Floats:
        """(2, areas). Given a refit, such an area's pivot is normal, so it needs no draws."""
        limits = np.empty((2, len(data)))
        tails = (1 - self.conf_level) / 2, (1 + self.conf_level) / 2
        for span in spans(len(data), max(_HELD_AT_ONCE // len(self.fits.sigma2), 1)):
            areas = data.take(np.arange(*span.indices(len(data))))
            fit, refits = best_prediction(areas, self.drawn_from), best_prediction(areas, self.fits)
            means = (fit.estimate - refits.estimate) / np.sqrt(refits.g1)
            variances = self.drawn_from.sigma2[0] + areas.errors.variance_added(self.fits.beta)
            sds = np.sqrt(variances / refits.g1)
            quantiles = np.array([_mixture_quantile(means, sds, tail) for tail in tails])
            limits[:, span] = fit.estimate + quantiles * np.sqrt(fit.g1)
        return limits


@dataclass(frozen=True)
class BootstrapIntervals:
    limits: Floats  # (2, areas)
    refits: Refits


def bootstrap_intervals(data: AreaData, options: FayHerriotOptions) -> BootstrapIntervals:
    """The intervals of all areas, on the model's scale."""
    is_missing = np.isnan(data.sampling_variance)
    rows = np.flatnonzero(~is_missing)
    # In an order of their own, the areas get the same draws however the frame is sorted.
    rows = rows[np.lexsort((data.direct[rows], data.sampling_variance[rows]))]
    sampled = data.take(rows)
    parameters = estimator_for(sampled.fitted, "adjusted_reml").fit()
    prediction = best_prediction(sampled, parameters)
    simulator = AreaSimulator(sampled, parameters, "adjusted_reml")
    drawn = bootstrap_estimates(
        simulator,
        prediction.estimate[0],
        prediction.g1[0],
        n_replicates=options.n_replicates,
        seed=options.seed,
        conf_level=options.conf_level,
    )
    refits = Refits(parameters, Parameters.stacked(simulator.refits), options.conf_level)
    limits = np.empty((2, len(data)))
    limits[:, rows] = drawn.ci_low, drawn.ci_high
    limits[:, is_missing] = refits.limits(data.take(np.flatnonzero(is_missing)))
    return BootstrapIntervals(limits, refits)


def with_limits(modelled: AreaEstimates, limits: Floats) -> AreaEstimates:
    """Replace the intervals. One that misses the method's own estimate is stretched to it."""
    return replace(
        modelled,
        ci_low=np.minimum(limits[0], modelled.estimate),
        ci_high=np.maximum(limits[1], modelled.estimate),
    )


def _mixture_quantile(means: Floats, sds: Floats, probability: float) -> Floats:
    """The quantile of an equal mixture of the normal distributions in each column."""
    each = means + special.ndtri(probability) * sds
    low, high = each.min(axis=0), each.max(axis=0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_below = special.ndtr((middle - means) / sds).mean(axis=0) < probability
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return (low + high) / 2
