"""The response distributions and the links of generalised linear models."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from pandas_survey.errors import check_option
from pandas_survey.kernels import glm as kernel
from pandas_survey.kernels.types import Floats, Mask


@dataclass(frozen=True)
class Link:
    """The function g of η = g(μ), where μ is the mean and η the linear predictor."""

    name: str
    code: int  # what the kernel calls it
    linear: Callable[[Floats], Floats]  # η from μ
    mean: Callable[[Floats], Floats]  # μ from η
    slope: Callable[[Floats], Floats]  # dμ/dη from η
    curvature: Callable[[Floats], Floats]  # d²μ/dη² from η


def _reciprocal_slope(eta: Floats) -> Floats:
    return -1 / eta**2


def _logistic_density(eta: Floats) -> Floats:
    return special.expit(eta) * special.expit(-eta)


def _normal_density(eta: Floats) -> Floats:
    return np.exp(-eta * eta / 2) / (2 * np.pi) ** 0.5


def _reciprocal_curvature(eta: Floats) -> Floats:
    return 2 / eta**3


def _logistic_curvature(eta: Floats) -> Floats:
    return -np.tanh(eta / 2) * _logistic_density(eta)


def _normal_curvature(eta: Floats) -> Floats:
    return -eta * _normal_density(eta)


IDENTITY = Link("identity", kernel.IDENTITY, np.positive, np.positive, np.ones_like, np.zeros_like)
LOG = Link("log", kernel.LOG, np.log, np.exp, np.exp, np.exp)
INVERSE = Link(
    "inverse",
    kernel.INVERSE,
    np.reciprocal,
    np.reciprocal,
    _reciprocal_slope,
    _reciprocal_curvature,
)
LOGIT = Link(
    "logit", kernel.LOGIT, special.logit, special.expit, _logistic_density, _logistic_curvature
)
PROBIT = Link(
    "probit", kernel.PROBIT, special.ndtri, special.ndtr, _normal_density, _normal_curvature
)


@dataclass(frozen=True)
class Distribution:
    """What a model assumes of its response."""

    name: str
    code: int  # what the kernel calls it
    links: tuple[Link, ...]  # the first is the canonical one, and the default
    has_dispersion: bool  # whether the variance has a scale that the mean does not set
    allowed: str  # the response's range, in the words of a message
    is_outside: Callable[[Floats], Mask]  # marks the responses that are not in that range


def _is_not_a_proportion(y: Floats) -> Mask:
    return (y < 0) | (y > 1)


def _is_negative(y: Floats) -> Mask:
    return y < 0


def _is_not_positive(y: Floats) -> Mask:
    return y <= 0


GAUSSIAN = Distribution(
    name="gaussian",
    code=kernel.GAUSSIAN,
    links=(IDENTITY, LOG),
    has_dispersion=True,
    allowed="a number",
    is_outside=np.isnan,
)
BINOMIAL = Distribution(
    name="binomial",
    code=kernel.BINOMIAL,
    links=(LOGIT, PROBIT, LOG),
    has_dispersion=False,
    allowed="from 0 to 1",
    is_outside=_is_not_a_proportion,
)
POISSON = Distribution(
    name="poisson",
    code=kernel.POISSON,
    links=(LOG,),
    has_dispersion=False,
    allowed="0 or more",
    is_outside=_is_negative,
)
GAMMA = Distribution(
    name="gamma",
    code=kernel.GAMMA,
    links=(INVERSE, LOG, IDENTITY),
    has_dispersion=True,
    allowed="above 0",
    is_outside=_is_not_positive,
)
_DISTRIBUTIONS = {each.name: each for each in (GAUSSIAN, BINOMIAL, POISSON, GAMMA)}


@dataclass(frozen=True)
class Family:
    """A distribution with one of its links.

    Records are compared by name, since a pickled fit holds copies of them.
    """

    distribution: Distribution
    link: Link

    @property
    def name(self) -> str:
        return self.distribution.name

    @property
    def codes(self) -> tuple[int, int]:
        """The distribution and the link, as the kernel takes them."""
        return self.distribution.code, self.link.code

    @property
    def is_linear(self) -> bool:
        """Whether the fit is least squares."""
        return self.name == "gaussian" and self.link.name == "identity"

    @property
    def is_canonical(self) -> bool:
        """Whether the observed information is the expected one."""
        return self.link.name == self.distribution.links[0].name

    @property
    def needs_positive_eta(self) -> bool:
        """Whether the link itself does not keep the mean in the distribution's range."""
        return self.name == "gamma" and self.link.name != "log"

    @property
    def needs_negative_eta(self) -> bool:
        """Whether the link lets a probability pass 1."""
        return self.name == "binomial" and self.link.name == "log"

    @property
    def can_separate(self) -> bool:
        """Whether a response can lie where the mean arrives only at an infinite η."""
        return self.name != "gamma" and self.link.name != "identity"

    def row_terms(self, eta: Floats, y: Floats) -> "RowTerms":
        if self.is_linear:
            residuals = y - eta
            return RowTerms(residuals**2 / -2, residuals, np.broadcast_to(1.0, len(y)))
        return RowTerms(*kernel.row_terms(eta, y, *self.codes))

    def deviances(self, eta: Floats, y: Floats) -> Floats:
        """Twice each row's loss of log-likelihood against the mean y, unweighted."""
        if self.name == "binomial":
            saturated = special.xlogy(y, y) + special.xlogy(1 - y, 1 - y)
        elif self.name == "poisson":
            saturated = special.xlogy(y, y) - y
        elif self.name == "gamma":
            saturated = -1 - np.log(y)
        else:
            saturated = np.zeros(len(y))
        return 2 * (saturated - self.row_terms(eta, y).value)


@dataclass(frozen=True)
class RowTerms:
    """Each row's part in the quasi-likelihood, unweighted. Every field is (rows,)."""

    value: Floats  # the log-likelihood, less the part that the response alone sets
    slope: Floats  # its derivative in η
    information: Floats  # minus its expected second derivative in η

    @property
    def pearson(self) -> Floats:
        """The squared Pearson residuals, (y − μ)²/V(μ)."""
        return self.slope**2 / self.information


def family_of(name: str, link: str | None) -> Family:
    """The family that `family=` and `link=` ask for."""
    check_option("family", name, _DISTRIBUTIONS)
    distribution = _DISTRIBUTIONS[name]
    links = {each.name: each for each in distribution.links}
    check_option("link", link, [None, *links])
    return Family(distribution, distribution.links[0] if link is None else links[link])
