"""Estimates β and σ² of the binomial model.

β maximises the marginal likelihood l at each σ². "ml" takes the σ² that maximises that profile,
"reml" adds −½ log|X′WX| to it, where W = −∂²l/∂η², and "adjusted_reml" adds log σ² as well.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pandas_survey.errors import SurveyError
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.binomial.posterior import Counts, Posterior
from pandas_survey.small_area.matrices import Matrix, gram, quadratic

_MOST_STEPS = 200
_LARGEST_SIGMA2 = 200.0
_LONGEST_STEP = 5.0  # in any area's logit
_STARTS = (0.01, 0.5)  # of σ², since the likelihood can have two peaks where sizes differ greatly
_TOLERANCE = 1e-14  # of a squared step, in standard errors
_NOT_CONVERGED = (
    "The binomial model did not converge. Check the effective sizes, look for covariates with "
    "extreme values, or use fewer terms."
)


@dataclass(frozen=True, kw_only=True)
class BinomialParameters:
    """The estimates, and the inverse of their information in three parts."""

    beta: Floats  # (p,)
    sigma2: float
    covariance_given_sigma2: Floats  # (p, p) (X′WX)⁻¹
    beta_by_sigma2: Floats  # (p,) how the best β moves with σ²
    sigma2_variance: float
    log_likelihood: float  # less the saturated one

    @property
    def covariance(self) -> Floats:
        """Cov(β). At the boundary σ² = 0 it is that of the logistic regression."""
        drift = np.outer(self.beta_by_sigma2, self.beta_by_sigma2) * self.sigma2_variance
        return self.covariance_given_sigma2 + drift * (self.sigma2 > 0)


class _Point:
    """The criterion at one β and σ², with Newton's step in β and the profile's slope in σ²."""

    def __init__(self, x: Matrix, counts: Counts, method: str, beta: Floats, sigma2: float) -> None:
        self.beta, self.sigma2 = beta, sigma2
        posterior = Posterior(counts, x @ beta, sigma2)
        slopes, self.log_likelihood = posterior.derivatives(), posterior.log_likelihood()
        information = gram(x, slopes.information)
        try:
            self.inverse = np.linalg.inv(information)
        except np.linalg.LinAlgError:
            raise SurveyError(_NOT_CONVERGED) from None
        score, mixed = slopes.eta @ x, slopes.eta_sigma2 @ x
        self.step, self.drift = self.inverse @ score, self.inverse @ mixed
        self.reach = np.abs(x @ self.step).max()
        self.decrement = abs(score @ self.step) if self.reach > 1e-11 else 0.0
        self.criterion = self.log_likelihood
        self.slope = slopes.sigma2.sum() + mixed @ self.step
        self.curvature = -slopes.sigma2_sigma2.sum() - mixed @ self.drift
        self.normal_curvature = slopes.information @ slopes.information / 2
        if method != "ml":
            change = slopes.information_sigma2 + slopes.information_eta * (x @ self.drift)
            self.criterion -= np.linalg.slogdet(information)[1] / 2
            self.slope -= quadratic(x, self.inverse) @ change / 2
        if method == "adjusted_reml" and sigma2 > 0:
            self.criterion += np.log(sigma2)
            self.slope += 1 / sigma2
            self.curvature += 1 / sigma2**2
        if not np.isfinite(self.slope + self.reach):
            raise SurveyError(_NOT_CONVERGED)

    @property
    def sigma2_decrement(self) -> float:
        return float(self.slope**2 / max(self.curvature, self.normal_curvature))

    def parameters(self) -> BinomialParameters:
        is_peak = self.sigma2 > 0 and self.curvature > 0
        return BinomialParameters(
            beta=self.beta + self.step,
            sigma2=float(self.sigma2),
            covariance_given_sigma2=self.inverse,
            beta_by_sigma2=self.drift,
            sigma2_variance=1 / (self.curvature if is_peak else self.normal_curvature),
            log_likelihood=self.log_likelihood,
        )


@dataclass(frozen=True)
class BinomialEstimator:
    x: Matrix  # (sampled areas, p) with orthonormal columns
    counts: Counts
    method: str

    def fit(self) -> BinomialParameters:
        """The highest of the peaks that are found from several starts."""
        y, n = self.counts.proportions, self.counts.sizes
        pooled = np.average(y, weights=np.minimum(n, 100))
        beta = special.logit(np.clip((n * y + pooled) / (n + 1), 1e-12, 1 - 1e-12)) @ self.x
        peaks = [self._climb(beta, sigma2) for sigma2 in _STARTS]
        if self.method != "adjusted_reml" and all(peak.sigma2 > 0 for peak in peaks):
            boundary = self._best_beta(peaks[0].beta, 0.0, exactly=False)
            if boundary.slope <= 0:
                peaks.append(self._best_beta(boundary.beta, 0.0, exactly=True))
        return peaks[np.argmax([peak.criterion for peak in peaks])].parameters()

    def refit(self, near: BinomialParameters) -> BinomialParameters:
        """The peak that is found from an earlier fit, to the precision that a bootstrap needs."""
        return self._climb(near.beta, near.sigma2, tolerance=1e-5).parameters()

    def _climb(self, beta: Floats, sigma2: float, tolerance: float = _TOLERANCE) -> _Point:
        """The root of the profile's slope, by secant steps that are kept inside a bracket."""
        low, high, previous = -np.inf, np.inf, None
        for _ in range(_MOST_STEPS):
            point = self._best_beta(beta, sigma2, exactly=False)
            low, high = (sigma2, high) if point.slope > 0 else (low, sigma2)
            is_pinned = high == 0 or high - low < 1e-9 * sigma2
            if is_pinned or point.sigma2_decrement < tolerance:
                if point.decrement < tolerance:
                    return point
                return self._best_beta(point.beta + point.step, sigma2, exactly=True)
            if low >= _LARGEST_SIGMA2:
                other = "" if self.method == "ml" else " method='ml' needs fewer areas with cases."
                raise SurveyError(
                    "The binomial model did not converge: the area variance sigma2 grows without "
                    "limit, as it does when almost every direct estimate is 0 or 1. Merge areas, "
                    f"or use fewer terms.{other}"
                )
            sigma2 = self._next_sigma2(point, previous, low, high)
            move = point.drift * (sigma2 - point.sigma2)
            beta = point.beta + point.step + move / max(1, np.abs(self.x @ move).max())
            previous = point
        raise SurveyError(_NOT_CONVERGED)

    def _next_sigma2(
        self, point: _Point, previous: _Point | None, low: float, high: float
    ) -> float:
        sigma2, curvature = point.sigma2, point.curvature
        if previous is not None and point.sigma2_decrement < 1e-2:
            curvature = (previous.slope - point.slope) / (sigma2 - previous.sigma2)
        elif point.slope > 0 and curvature > 2 * point.normal_curvature:
            curvature /= 2  # far below the peak, Newton's steps fall short
        proposal = sigma2 + point.slope / curvature if curvature > 0 else point.slope * np.inf
        proposal = min(proposal, 4 * sigma2 + 0.5, _LARGEST_SIGMA2)
        if max(low, 0) < proposal < high:
            return float(proposal)
        if low > 0:
            return float(np.sqrt(low * high)) if high < np.inf else 2 * low
        is_near_zero = sigma2**2 * point.normal_curvature < 4
        if low < 0 and is_near_zero and self.method != "adjusted_reml":
            return 0.0
        return high / 3

    def _best_beta(self, beta: Floats, sigma2: float, *, exactly: bool) -> _Point:
        """Newton's method on a concave function. Unless `exactly`, until σ² has far more to go."""
        point = _Point(self.x, self.counts, self.method, beta, sigma2)
        for _ in range(_MOST_STEPS):
            enough = 0 if exactly else 1e-3 * min(point.sigma2_decrement, 1)
            if point.decrement <= max(enough, _TOLERANCE / 100):
                return point
            step = point.step * min(1, _LONGEST_STEP / point.reach)
            for _ in range(40):
                trial = _Point(self.x, self.counts, self.method, point.beta + step, sigma2)
                if point.reach < 0.1 or trial.log_likelihood >= point.log_likelihood:
                    break
                step = step / 2
            if point.decrement < 1e-10 and trial.decrement >= point.decrement:
                return point  # all that is left is the quadrature's rounding
            point = trial
        raise SurveyError(_NOT_CONVERGED)
