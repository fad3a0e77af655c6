"""The log, logit and arcsine scales, and the way back from them."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pandas_survey.errors import SurveyError, warn
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.small_area.areas import Areas
from pandas_survey.small_area.estimates import AreaEstimates
from pandas_survey.small_area.options import Transform

_TAIL = 9  # standard deviations, past which the normal density is taken as 0
_QUADRATURE_NODES = 64
_MOST_ARCSINE_BIAS = 0.04  # by the leading term; the whole bias is then about 5%


@dataclass(frozen=True)
class DirectEstimates:
    values: Floats  # (areas,) NaN where there is none
    variances: Floats  # (areas,) NaN where the estimate cannot be used
    effective_sizes: Floats | None = None  # (areas,) if they were given in place of the variances


@dataclass(frozen=True)
class _Moments:
    mean: Floats  # (areas,)
    variance: Floats  # (areas,)


def to_model_scale(
    direct: DirectEstimates, transform: Transform | None, areas: Areas
) -> DirectEstimates:
    """Transform the estimates y, and their variances ψ by the delta method.

    log y has the variance ψ/y². arcsin √y has ψ/(4y(1 − y)), which is 1/(4n) at effective size n.
    logit y has ψ/(y(1 − y))².
    """
    y = np.where(np.isnan(direct.variances), np.nan, direct.values)
    if transform is None:
        return DirectEstimates(y, direct.variances)
    if transform == "log":
        _refuse_outside(areas, y <= 0, transform, "above 0. Set the others to NaN.")
        return DirectEstimates(np.log(y), direct.variances / y**2)
    if direct.effective_sizes is None:
        rule = "between 0 and 1. To allow exactly 0 or 1, give effective_size="
        rule += " in place of the variances, with transform='logit'."
        _refuse_outside(areas, (y <= 0) | (y >= 1), transform, rule)
        if transform == "logit":
            return DirectEstimates(special.logit(y), direct.variances / (y * (1 - y)) ** 2)
        variances = direct.variances / (4 * y * (1 - y))
    else:
        _refuse_outside(areas, (y < 0) | (y > 1), transform, "from 0 to 1.")
        variances = 1 / (4 * direct.effective_sizes)
    _warn_of_arcsine_bias(y, sizes=1 / (4 * variances))
    return DirectEstimates(np.arcsin(np.sqrt(y)), variances)


def log_jacobian(direct: DirectEstimates, transform: Transform | None, fitted: Mask) -> float:
    """Σ log g′(y) over the `fitted` areas, which makes a likelihood of g(y) one of y.

    The arcsine's slope is infinite at 0 and 1. Such an estimate stands for the half case next to
    it, at effective size n, so it gets the mean slope from 0 to 1/(2n).
    """
    y = direct.values[fitted]
    if transform is None:
        return 0.0
    if transform == "log":
        return float(-np.log(y).sum())
    is_inside = (y > 0) & (y < 1)
    logs = np.log(y[is_inside] * (1 - y[is_inside]))
    if transform == "logit":
        return float(-logs.sum())
    total = -(np.log(2) + logs / 2).sum()
    if direct.effective_sizes is not None:
        width = np.minimum(0.5 / direct.effective_sizes[fitted][~is_inside], 1)
        total += np.log(np.arcsin(np.sqrt(width)) / width).sum()
    return float(total)


def _warn_of_arcsine_bias(y: Floats, *, sizes: Floats) -> None:
    """arcsin √y is biased away from the middle, by (1 − 2p)/(4np) of p for the rarer outcome."""
    used = ~np.isnan(y)
    if not used.any():
        return
    mean, size = y[used].mean(), np.median(sizes[used])
    rarer = min(mean, 1 - mean)
    if 1 - 2 * rarer > _MOST_ARCSINE_BIAS * 4 * size * rarer:
        warn(
            f"The direct estimates average {mean:.3g} at a median effective size of {size:.3g}. "
            "With so few cases in an area, the arcsine scale underestimates the rarer outcome by "
            "about 5% or more. Use the binomial model: transform='logit' with effective_size=."
        )


def _refuse_outside(areas: Areas, outside: Mask, transform: Transform, rule: str) -> None:
    if outside.any():
        raise SurveyError(
            f"The direct estimate of {areas.named(outside)} cannot go on the {transform} scale. "
            f"Direct estimates must be {rule}"
        )


def from_model_scale(
    modelled: AreaEstimates, transform: Transform | None, *, g1: Floats
) -> AreaEstimates:
    """Bring estimates θ back to the scale of the data.

    The estimate is the mean of the back-transformed N(θ, g₁), which removes the bias of
    transforming θ alone. The MSE is the variance of the back-transformed N(θ, mse).
    """
    if transform is None:
        return modelled
    theta, mse = modelled.estimate, modelled.mse
    if transform == "log":
        return AreaEstimates(
            estimate=np.exp(theta + g1 / 2),
            mse=np.exp(2 * theta + mse) * np.expm1(mse),
            ci_low=np.exp(modelled.ci_low),
            ci_high=np.exp(modelled.ci_high),
        )
    moments = _expit_moments if transform == "logit" else _proportion_moments
    back = special.expit if transform == "logit" else _proportion
    estimate = moments(theta, g1).mean
    return AreaEstimates(
        estimate=estimate,
        mse=moments(theta, mse).variance,
        # Both limits can be clipped to the same end, and the mean must still lie between them.
        ci_low=np.minimum(back(modelled.ci_low), estimate),
        ci_high=np.maximum(back(modelled.ci_high), estimate),
    )


def _expit_moments(theta: Floats, variance: Floats) -> _Moments:
    """The moments of expit Z for Z ~ N(θ, variance), by the trapezoid rule.

    Its error falls exponentially once the step is well below the width of expit's rise.
    """
    sd = np.sqrt(variance)
    z = np.linspace(-_TAIL, _TAIL, 32 * int(np.clip(np.ceil(sd.max(initial=0)), 1, 30)) + 1)
    weights = special.softmax(-z * z / 2)
    centre = special.expit(theta)
    shift, squares = np.zeros(len(theta)), np.zeros(len(theta))
    for node, weight in zip(z, weights, strict=True):
        deviation = special.expit(theta + sd * node) - centre
        shift += weight * deviation
        squares += weight * deviation**2
    return _Moments(centre + shift, squares - shift**2)


def _proportion(angle: Floats) -> Floats:
    """sin² of an angle that is held to [0, π/2], because sin² turns back beyond."""
    return np.sin(np.clip(angle, 0, np.pi / 2)) ** 2


def _proportion_moments(theta: Floats, variance: Floats) -> _Moments:
    """The moments of `_proportion(Z)` for Z ~ N(θ, variance).

    Gauss–Legendre quadrature covers (0, π/2). The two tails are point masses at 0 and 1.
    """
    sd = np.sqrt(np.maximum(variance, 1e-300))
    z_low = np.clip(-theta / sd, -_TAIL, _TAIL)
    z_high = np.clip((np.pi / 2 - theta) / sd, -_TAIL, _TAIL)
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)
    z = (z_low + z_high)[:, None] / 2 + np.outer(z_high - z_low, nodes) / 2
    mass = np.outer(z_high - z_low, weights) / 2 * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    values = np.sin(theta[:, None] + sd[:, None] * z) ** 2
    mass_at_0 = special.ndtr(-theta / sd)
    mass_at_1 = special.ndtr((theta - np.pi / 2) / sd)
    mean = (mass * values).sum(axis=1) + mass_at_1
    squares_inside = (mass * (values - mean[:, None]) ** 2).sum(axis=1)
    return _Moments(mean, squares_inside + mass_at_0 * mean**2 + mass_at_1 * (1 - mean) ** 2)
