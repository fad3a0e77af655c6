"""What a choice model's likelihood provides, and the record of its maximum."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pandas_survey.choice.parameter_space import ParameterSpace
from pandas_survey.fitting.newton import inverse, solve_uphill
from pandas_survey.fitting.refit import refit
from pandas_survey.kernels.types import Floats, Ints, Sparse

# The number of a replicate, from 0 -> the weight of each case in it, (cases,)
ReplicateWeights = Callable[[int], Floats]


@dataclass(frozen=True)
class Evaluation:
    """A weighted log-likelihood and its derivatives at one point."""

    llf: float
    score: Floats  # (P,)
    information: Floats  # (P, P), minus the exact Hessian


@dataclass(frozen=True)
class CaseScores:
    """Each case's unweighted score, as `by_cell` · `table`, so that factors stay sparse."""

    by_cell: Sparse  # (cases, cells); zeros are stored, as the variance layer needs
    table: Sparse  # (cells, P)


class Likelihood(Protocol):
    """A log-likelihood that is a weighted sum over cases. Standard errors need no more."""

    def evaluate(self, params: Floats, weights: Floats) -> Evaluation:
        """Evaluate it at the coefficients of its own, centred columns."""

    def case_scores(self, params: Floats) -> CaseScores:
        """The cases' own scores, at the same coefficients."""


@dataclass(frozen=True, kw_only=True)
class Maximum:
    """Where a likelihood is highest. It holds no data, so a result can keep it at no cost."""

    space: ParameterSpace
    theta: Floats  # (free,) the free coefficients of the centred columns
    llf: float
    llnull: float  # with all coefficients 0 and no offset
    gradient: Floats  # (free,)
    information: Floats  # (free, free)
    history: list[float]  # the log-likelihood at the start and after each iteration
    is_concave: bool = True  # whether the likelihood is so everywhere

    @property
    def params(self) -> Floats:
        """The reported coefficients, (P,)."""
        return self.space.reported(self.theta)

    @property
    def rank(self) -> int:
        return len(self.theta)

    @property
    def covariance(self) -> Floats:
        """The model-based covariance of the reported coefficients, (P, P)."""
        directions = self.space.reported_directions
        return directions @ inverse(self.information) @ directions.T

    @property
    def bread(self) -> Floats:
        """(P, P): the reported coefficients move as Σ w · score · bread, over the cases."""
        space = self.space
        return space.centred_directions @ inverse(self.information) @ space.reported_directions.T

    def deviations(self, thetas: Floats) -> Floats:
        """The reported coefficients at each row of `thetas`, less those at the maximum."""
        return (thetas - self.theta) @ self.space.reported_directions.T


@dataclass(frozen=True)
class FreeObjective:
    """A likelihood as a function of θ, in the batched form that Newton's method takes."""

    likelihood: Likelihood
    space: ParameterSpace
    weights: Floats | ReplicateWeights  # the same for every problem, or by its number
    at_zero: Evaluation | None = None  # if it is at hand, the usual start costs no pass over rows

    def __call__(self, thetas: Floats, problems: Ints) -> tuple[Floats, Floats, Floats]:
        directions = self.space.centred_directions
        llfs, scores, informations = [], [], []
        for theta, problem in zip(thetas, problems, strict=True):
            evaluation = self._evaluate(self.space.centred(theta), problem)
            llfs.append(evaluation.llf)
            scores.append(evaluation.score @ directions)
            informations.append(directions.T @ evaluation.information @ directions)
        return np.array(llfs), np.array(scores), np.array(informations)

    def _evaluate(self, params: Floats, problem: int) -> Evaluation:
        if self.at_zero is not None and not params.any():
            return self.at_zero
        weights = self.weights(problem) if callable(self.weights) else self.weights
        return self.likelihood.evaluate(params, weights)


def replicate_deviations(
    likelihood: Likelihood,
    maximum: Maximum,
    weights: ReplicateWeights,
    *,
    n_replicates: int,
    mean_weight: float,
) -> Floats:
    """Each replicate's coefficients less the full fit's, (replicates, P); NaN if it has no fit."""
    objective = FreeObjective(likelihood, maximum.space, weights)
    with np.errstate(all="ignore"):
        thetas = refit(
            objective,
            maximum.theta,
            maximum.information,
            n_replicates,
            mean_weight,
            exact=True,
            solver=None if maximum.is_concave else solve_uphill,
        )
    return maximum.deviations(thetas)
