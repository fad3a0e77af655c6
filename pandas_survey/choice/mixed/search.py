"""Finds the mixed logit's maximum among positive standard deviations, or at their boundary."""

from dataclasses import dataclass, replace

import numpy as np

from pandas_survey.choice.maximum import Maximum
from pandas_survey.choice.mixed.likelihood import MixedLikelihood
from pandas_survey.choice.mixed.mixing import Mixing
from pandas_survey.choice.search import SearchOptions
from pandas_survey.choice.wider_search import WiderSearch
from pandas_survey.errors import SurveyError, listed
from pandas_survey.fitting.newton import Maxima, inverse, is_positive_definite
from pandas_survey.kernels.types import Floats, Mask

_ROUGH_DRAWS = 64
_ROUGH = SearchOptions(tolerance=0.1, max_iterations=20)
_NEAR_ZERO = 1.5  # standard errors, within which simulation noise may be all that holds an sd up


@dataclass(frozen=True, kw_only=True)
class MixedMaximum(Maximum):
    """A maximum whose reported spreads are not linear in θ. `space` has their tangent."""

    mixing: Mixing
    at_boundary: Mask  # (all,) the standard deviations that were estimated at 0

    @property
    def rank(self) -> int:
        """A standard deviation that ended at 0 was still estimated."""
        return len(self.theta) + int(self.at_boundary.sum())

    def deviations(self, thetas: Floats) -> Floats:
        """A replicate may end at −σ, which is the same distribution as σ."""
        deviations, count = super().deviations(thetas), len(self.mixing.coefficients)
        spreads = [self.mixing.reported_spreads(self.space.centred(theta)) for theta in thetas]
        deviations[:, count:] = spreads - self.mixing.reported_spreads(
            self.space.centred(self.theta)
        )
        return deviations


class MixedSearch:
    """Newton's method, first on a few draws.

    The true likelihood is the same at σ and −σ, and the simulated one nearly so. A search that
    ends at −σ goes on from σ, so that the estimate does not depend on the path. Where the true
    maximum is at 0, simulation noise moves it a little to either side; there σ is held at 0.
    """

    def __init__(self, search: WiderSearch, likelihood: MixedLikelihood) -> None:
        self.search, self.likelihood, self.mixing = search, likelihood, likelihood.mixing
        self.count = len(self.mixing.coefficients)
        self.at_boundary = np.zeros(len(search.names), bool)

    def maximum(self, theta: Floats, fix: str) -> MixedMaximum:
        end = self._climb(self._rough(theta))
        while end.converged[0] and (is_zero := self._ends_at_zero(end)).any():
            self._hold_at_zero(is_zero)
            end = self._climb(end.params[0, ~is_zero])
        if end.converged[0]:
            self.search.maximum(self.search.thorough(self.likelihood, end), fix)
        elif self.search.problem.search.max_iterations >= SearchOptions().max_iterations:
            raise SurveyError(
                f"The fit did not converge in {len(end.history) - 1} iterations (log-likelihood "
                f"{end.value[0]:.6g}), so the likelihood may have no maximum. {fix}"
            )
        return self._reported(self.search.maximum(end, fix))

    def _rough(self, theta: Floats) -> Floats:
        draws = self.likelihood.draws
        if draws.count < 3 * _ROUGH_DRAWS or self.search.problem.search.start is not None:
            return theta
        rough = replace(self.likelihood, draws=draws.first(_ROUGH_DRAWS))
        end = self.search.climb(rough, theta, _ROUGH)
        is_sound = end.converged[0] and not self.search.flat_terms(end)
        return self._reflected(end.params[0]) if is_sound else theta

    def _climb(self, theta: Floats) -> Maxima:
        """Climb, and again from the mirror image while a standard deviation is newly negative."""
        end, has_flipped = self.search.climb(self.likelihood, theta), np.zeros(len(theta), bool)
        while end.converged[0]:
            is_negative = self._is_own_sd & (end.params[0] < 0)
            if not (is_negative & ~has_flipped).any():
                break
            has_flipped |= is_negative
            end = self.search.climb(self.likelihood, self._reflected(end.params[0]))
        return end

    @property
    def _is_own_sd(self) -> Mask:
        """The free parameters that scale entries of L's diagonal, and move nothing else."""
        space, is_diagonal = self.search.space, np.zeros(len(self.search.names), bool)
        is_diagonal[self.count : self.count + len(self.mixing.signs)] = True
        is_scaled = is_diagonal & (space.centred_origin == 0)
        is_scaled &= np.count_nonzero(space.centred_directions, axis=1) == 1
        return ~space.centred_directions[~is_scaled].any(axis=0)

    def _reflected(self, theta: Floats) -> Floats:
        """θ with the sign changed in each column of L whose diagonal is negative."""
        if not self.mixing.correlated:
            return np.where(self._is_own_sd, np.abs(theta), theta)
        params = self.search.space.centred(theta)
        factor = self.mixing.factor(params)
        params[self.count :] = np.where(np.diag(factor) < 0, -factor, factor)[self.mixing.entries]
        return params[self.search.space.is_free]

    def _ends_at_zero(self, end: Maxima) -> Mask:
        """The standard deviations with no maximum above 0, or near 0 and concave there."""
        theta, space, people = end.params[0], self.search.space, self.search.problem.sample
        if not is_positive_definite(end.information[0]):
            return np.zeros(len(theta), bool)
        mean_weight = np.abs(people.weights / people.frequencies).mean()
        se = np.sqrt(np.diag(inverse(end.information[0])) * mean_weight)
        is_zero = self._is_own_sd & (theta <= 0)
        for place in np.flatnonzero(self._is_own_sd & ~is_zero & (theta < _NEAR_ZERO * se)):
            at_zero = space.centred(np.where(np.arange(len(theta)) == place, 0, theta))
            evaluation = self.likelihood.evaluate(at_zero, people.weights)
            direction = space.centred_directions[:, place]
            is_close = end.value[0] - evaluation.llf < mean_weight * _NEAR_ZERO**2 / 2
            is_zero[place] = is_close and direction @ evaluation.information @ direction > 0
        return is_zero

    def _hold_at_zero(self, is_zero: Mask) -> None:
        search, space, kept = self.search, self.search.space, ~is_zero
        self.at_boundary |= space.centred_directions[:, is_zero].any(axis=1)
        names = listed([search.names[place] for place in np.flatnonzero(self.at_boundary)])
        if self.mixing.correlated:
            raise SurveyError(
                f"The tastes' covariance is estimated as singular, at {names}: that taste does "
                "not vary, or follows exactly from others. Take it out of random=, or use "
                "correlated=False."
            )
        if not kept.any():
            raise SurveyError(
                f"{names} is estimated at 0, and the constraints fix all else. Remove one of them."
            )
        held = replace(
            space,
            is_free=space.is_free & ~self.at_boundary,
            centred_directions=space.centred_directions[:, kept],
            reported_directions=space.reported_directions[:, kept],
        )
        self.search = replace(search, space=held, reference=search.reference[np.ix_(kept, kept)])

    def _reported(self, maximum: Maximum) -> MixedMaximum:
        space, mixing, spreads = maximum.space, self.mixing, slice(self.count, None)
        searched = space.centred(maximum.theta)
        if mixing.correlated:
            directions, origin = space.reported_directions.copy(), space.reported_origin.copy()
            directions[spreads] = mixing.spread_jacobian(searched) @ directions[spreads]
            origin[spreads] = (
                mixing.reported_spreads(searched) - directions[spreads] @ maximum.theta
            )
            space = replace(space, reported_directions=directions, reported_origin=origin)
        elif (is_negative := searched[spreads] < 0).any():
            names = [mixing.spread_names[place] for place in np.flatnonzero(is_negative)]
            raise SurveyError(
                f"Under constraints=, {listed(names)} is negative, which no standard deviation "
                "is. Change the constraints."
            )
        fields = vars(replace(maximum, space=space))
        return MixedMaximum(**fields, mixing=mixing, at_boundary=self.at_boundary)
