"""The posterior of each area's logit θ ~ N(η, σ²), given a count n·y ~ Binomial(n, expit θ).

The quadrature adapts to each area. A Gauss–Legendre rule runs from the posterior's mode, on each
side, to where the density has all but vanished. Unlike Gauss–Hermite, it suits the lopsided
posterior of a count of 0. An area with no sample has n = 0.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from pandas_survey.kernels.types import Floats, Mask

_LOG_DROP = 32.0  # the rule ends where the log density is this far below its peak
_NODES_PER_SIDE = 24  # for each 1.5 of σ, since expit gets steeper on the scale of the effect
_MOST_MULTIPLES = 8
_WEAK = 0.01  # below this ratio of the data's information to the prior's, the effect barely moves


@dataclass(frozen=True)
class Counts:
    proportions: Floats  # (areas,) y, which is 0 where there is no sample
    sizes: Floats  # (areas,) n, which is 0 where there is no sample

    def take(self, rows: Mask) -> "Counts":
        return Counts(self.proportions[rows], self.sizes[rows])

    def saturated_log_likelihood(self) -> float:
        """The binomial log-likelihood at p = y, with gamma functions for factorials."""
        y, n = self.proportions, self.sizes
        ways = -special.betaln(n * y + 1, n * (1 - y) + 1) - np.log1p(n)
        return float(np.sum(ways - n * (special.entr(y) + special.entr(1 - y))))


@dataclass(frozen=True)
class Derivatives:
    """Of each area's marginal log-likelihood. All are (areas,)."""

    eta: Floats
    information: Floats  # minus the second derivative in η
    sigma2: Floats
    eta_sigma2: Floats
    sigma2_sigma2: Floats
    information_eta: Floats
    information_sigma2: Floats


@dataclass(frozen=True)
class Moments:
    """A posterior mean and variance, and the mean's derivatives. All are (areas,)."""

    mean: Floats
    variance: Floats
    by_eta: Floats
    by_sigma2: Floats


class Posterior:
    """Nodes and masses for each area's standardised effect u = (θ − η)/σ.

    Areas whose mode is positive are mirrored (θ to −θ, y to 1 − y), so that a proportion near 1
    keeps its digits. `_sign` mirrors the results back.
    """

    def __init__(self, counts: Counts, eta: Floats, sigma2: float) -> None:
        n, y = counts.sizes, counts.proportions
        is_mirrored = eta + sigma2 * n * (y - 0.5) > 0
        self._sign = np.where(is_mirrored, -1.0, 1.0)
        self._n, self._y, self._eta = n, np.where(is_mirrored, 1 - y, y), self._sign * eta
        self._sigma2, self._sigma = sigma2, np.sqrt(sigma2)
        self._mode = _mode(self._y, n * sigma2, self._eta)
        self._effect = (self._mode - self._eta) / (self._sigma or 1)
        p = special.expit(self._mode)
        self._is_weak = sigma2 * n * p * (1 - p) < _WEAK
        if sigma2 == 0:
            self._offsets = np.zeros((len(n), 1))
            mass = np.ones((len(n), 1))
        else:
            self._offsets, mass = _rule(p[:, None], n[:, None], self._sigma)
        self._total = mass.sum(axis=1)
        self._mass = mass / self._total[:, None]

    def log_likelihood(self) -> float:
        """The marginal log-likelihood, less the saturated one."""
        y = np.minimum(self._y, 1 - self._y)
        theta = np.where(self._y > 0.5, -self._mode, self._mode)
        gap = np.minimum(theta - special.logit(np.where(y > 0, y, 0.5)), 700)
        divergence = np.where(y > 0, _divergence(y, gap), np.logaddexp(0, theta))
        return float(np.sum(np.log(self._total) - self._n * divergence - self._effect**2 / 2))

    def derivatives(self) -> Derivatives:
        """Those in σ² follow from those in η, since ∂L/∂σ² = ½ ∂²L/∂η² for a normal mixture."""
        by_eta = np.empty((4, len(self._n)))
        if self._is_weak.any():
            by_eta[:, self._is_weak] = self._from_residuals(self._is_weak)
        if not self._is_weak.all():
            by_eta[:, ~self._is_weak] = self._from_effects(~self._is_weak)
        first, second, third, fourth = by_eta
        first, third = self._sign * first, self._sign * third
        mixed = third / 2 + first * second
        second_by_sigma2 = fourth / 2 + second**2 + first * third
        return Derivatives(
            eta=first,
            information=-second,
            sigma2=(second + first**2) / 2,
            eta_sigma2=mixed,
            sigma2_sigma2=second_by_sigma2 / 2 + first * mixed,
            information_eta=-third,
            information_sigma2=-second_by_sigma2,
        )

    def logit(self) -> Moments:
        """The moments of θ, whose mean is η + σ² ∂l/∂η."""
        slopes, shift = self.derivatives(), _mean(self._mass, self._offsets)
        spread = _mean(self._mass, (self._offsets - shift[:, None]) ** 2)
        return Moments(
            mean=self._sign * (self._mode + self._sigma * shift),
            variance=self._sigma2 * spread,
            by_eta=spread if self._sigma2 else np.ones(len(spread)),
            by_sigma2=slopes.eta + self._sigma2 * slopes.eta_sigma2,
        )

    def proportion(self) -> Moments:
        """The moments of p = expit θ."""
        mass, n = self._mass, self._n[:, None]
        p = special.expit(self._mode[:, None] + self._sigma * self._offsets)
        mean = _mean(mass, p)
        deviation, slope, residual = p - mean[:, None], p * (1 - p), n * (self._y[:, None] - p)
        by_eta = _mean(mass, slope + deviation * residual)
        bend = slope * (1 - 2 * p + 2 * residual) + deviation * (residual**2 - n * slope)
        by_sigma2 = _mean(mass, bend) / 2
        if self._sigma2:
            u, weak = self._effect[:, None] + self._offsets, self._is_weak
            by_eta = np.where(weak, by_eta, _mean(mass, deviation * u) / self._sigma)
            by_sigma2 = np.where(weak, by_sigma2, _mean(mass, deviation * u**2) / 2 / self._sigma2)
        return Moments(
            mean=np.where(self._sign > 0, mean, 1 - mean),
            variance=_mean(mass, deviation**2),
            by_eta=by_eta,
            by_sigma2=self._sign * by_sigma2,
        )

    def _from_effects(self, rows: Mask) -> list[Floats]:
        """Four derivatives in η, from the cumulants of u. They keep their digits for a huge n."""
        mass, offsets = self._mass[rows], self._offsets[rows]
        shift = _mean(mass, offsets)
        centred = offsets - shift[:, None]
        squares = centred * centred
        weighted = mass * squares
        variance = weighted.sum(axis=1)
        return [
            (self._effect[rows] + shift) / self._sigma,
            (variance - 1) / self._sigma2,
            _mean(weighted, centred) / self._sigma**3,
            (_mean(weighted, squares) - 3 * variance**2) / self._sigma2**2,
        ]

    def _from_residuals(self, rows: Mask) -> list[Floats]:
        """The same from the residuals n(y − p), which keep their digits as σ² goes to 0."""
        mass, n = self._mass[rows], self._n[rows, None]
        p = special.expit(self._mode[rows, None] + self._sigma * self._offsets[rows])
        residual, w = n * (self._y[rows, None] - p), n * p * (1 - p)
        first = _mean(mass, residual)
        c, skew = residual - first[:, None], w * (1 - 2 * p)
        c2 = c * c
        second = _mean(mass, c2 - w)
        fourth = c2 * (c2 - 6 * w) - 4 * c * skew + w * (3 * w - 1 + 6 * p * (1 - p))
        third = c * (c2 - 3 * w) - skew
        return [first, second, _mean(mass, third), _mean(mass, fourth) - 3 * second**2]


def _mean(mass: Floats, values: Floats) -> Floats:
    return np.einsum("ij,ij->i", mass, values)


def _divergence(p: Floats, shift: Floats) -> Floats:
    """Kullback and Leibler's, from p to the proportion whose logit is greater by `shift`."""
    return np.log1p(p * np.expm1(shift)) - p * shift


def _mode(y: Floats, pull: Floats, eta: Floats) -> Floats:
    """The root of θ − η = pull · (y − expit θ), which is known not to be positive.

    The equation is convex there, so Newton's steps from above never overshoot.
    """
    theta = np.minimum(0, np.maximum(eta, special.logit(y)))
    while True:
        p = special.expit(theta)
        step = (theta - eta - pull * (y - p)) / (1 + pull * p * (1 - p))
        theta = theta - step
        if not (step > 1e-9 * (1 - theta)).any():
            return theta


def _rule(p: Floats, n: Floats, sigma: float) -> tuple[Floats, Floats]:
    """Offsets of u from its mode, where the proportion is p, and their masses before scaling."""
    widest = np.sqrt(2 * _LOG_DROP)
    ends = np.array([-widest, widest]) / np.sqrt(1 + sigma**2 * n * p * (1 - p))
    for _ in range(100):  # Newton on a convex function: after one step it stays outside the root
        excess = n * _divergence(p, sigma * ends) + ends**2 / 2 - _LOG_DROP
        if not (np.abs(excess) > 3).any():
            break
        growth = np.expm1(sigma * ends)
        slope = ends + n * sigma * p * (1 - p) * growth / (1 + p * growth)
        ends = np.clip(ends - excess / slope, -widest, widest)
    nodes, weights = _legendre(_NODES_PER_SIDE * min(int(sigma / 1.5) + 1, _MOST_MULTIPLES))
    offsets = (ends[:, :, None] * nodes).reshape(len(p), 2 * len(nodes))
    widths = (np.abs(ends)[:, :, None] * weights).reshape(offsets.shape)
    density = np.exp(-n * _divergence(p, sigma * offsets) - offsets * offsets / 2)
    return offsets, widths * density / np.sqrt(2 * np.pi)


@cache
def _legendre(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
