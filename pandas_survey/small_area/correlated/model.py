"""The model y = Xβ + u + e, in which Cov(u) = G(θ) is any `Effects`, and V = G + Cov(e).

θ holds variances and then ρ. A row with no direct estimate has 0 in its row and column of V⁻¹.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import optimize

from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.small_area.bootstrap import Draw
from pandas_survey.small_area.matrices import Matrix

RHO_LIMIT = 0.999
_STEEPEST = 1e-3  # of the deviance for each observation, at a point that counts as converged


@dataclass(frozen=True)
class Solved:
    log_determinant: float  # of V
    gram: Floats  # X′V⁻¹X
    weighted: Floats  # V⁻¹y


@dataclass(frozen=True)
class Smoothed:
    effects: Floats  # GV⁻¹(y − Xβ)
    g2: Floats  # what estimating β adds to the MSE


@dataclass(frozen=True, kw_only=True)
class MseTerms:
    """What estimating θ adds to the MSE. Gₖ is ∂G/∂θₖ, and B is I − GV⁻¹."""

    information: Floats  # (k, k) ½tr(PGₖPGₗ)
    ml_score_bias: Floats  # (k,) −½tr(Cov(β)X′V⁻¹GₖV⁻¹X)
    g1_gradient: Floats  # (k, rows) diag(BGₖB′)
    g3: Floats  # (k, k, rows) diag(BGₖV⁻¹GₗB′)
    curvature: Floats | float = 0.0  # (k, k, rows) diag(BGₖₗB′)


@dataclass(frozen=True)
class Shrinkage:
    g1: Floats  # (rows,) the MSE if all parameters were known
    gamma: Floats  # (rows,) the weight on the row's own direct estimate


class Effects(Protocol):
    is_sampled: Mask
    starts: list[Floats]
    lowest_rho: float

    def solve(self, theta: Floats, x: Matrix, y: Floats) -> Solved: ...

    def smooth(
        self, theta: Floats, x: Matrix, residuals: Floats, covariance: Floats
    ) -> Smoothed: ...

    def shrinkage(self, theta: Floats) -> Shrinkage: ...

    def variances(self, theta: Floats) -> Floats:
        """The diagonal of G."""

    def mse_terms(self, theta: Floats, x: Matrix, covariance: Floats) -> MseTerms: ...

    def draw_effects(self, theta: Floats, rng: np.random.Generator) -> Floats: ...

    def draw_errors(self, rng: np.random.Generator) -> Floats: ...


@dataclass(frozen=True, kw_only=True)
class Solution:
    """The regression and the predictions at one θ."""

    theta: Floats
    beta: Floats
    covariance: Floats
    deviance: float  # −2 log-likelihood, without its constant
    estimate: Floats
    g2: Floats  # what estimating β adds to the MSE


@dataclass(frozen=True)
class CorrelatedModel:
    """Data whose variances are of the order of 1, with 0 for a missing direct estimate."""

    effects: Effects
    x: Matrix
    y: Floats
    is_reml: bool

    def at(self, theta: Floats) -> Solution:
        solved = self.effects.solve(theta, self.x, self.y)
        covariance = np.linalg.inv(solved.gram)
        beta = covariance @ (solved.weighted @ self.x)
        synthetic = self.x @ beta
        smoothed = self.effects.smooth(theta, self.x, self.y - synthetic, covariance)
        return Solution(
            theta=theta,
            beta=beta,
            covariance=covariance,
            deviance=self._deviance(solved, beta),
            estimate=synthetic + smoothed.effects,
            g2=smoothed.g2,
        )

    def objective(self, theta: Floats) -> float:
        solved = self.effects.solve(theta, self.x, self.y)
        deviance = self._deviance(solved, np.linalg.solve(solved.gram, solved.weighted @ self.x))
        restriction = np.linalg.slogdet(solved.gram)[1] if self.is_reml else 0.0
        return float((deviance + restriction) / self.effects.is_sampled.sum())

    def _deviance(self, solved: Solved, beta: Floats) -> float:
        return float(solved.log_determinant + (self.y - self.x @ beta) @ solved.weighted)

    def maximum(self, *, tolerance: float = 1e-8) -> "Maximum":
        """Climb from the best start, and from the next two if that ends on a boundary."""
        starts = sorted(self.effects.starts, key=self.objective)
        low = np.append(np.zeros(len(starts[0]) - 1), self.effects.lowest_rho)
        high = np.append(np.full(len(low) - 1, np.inf), RHO_LIMIT)
        climbs = []
        for start in starts[:3]:
            found = optimize.minimize(
                self.objective,
                start,
                method="L-BFGS-B",
                jac="3-point" if tolerance < 1e-6 else "2-point",
                bounds=optimize.Bounds(low, high),
                options={"ftol": 1e-15, "gtol": tolerance},
            )
            climbs.append(found)
            if found.success and ((low < found.x) & (found.x < high)).all():
                break
        best = min(climbs, key=lambda climb: climb.fun)
        theta = best.x.copy()
        step = np.clip(theta - best.jac, low, high) - theta
        if theta[-2] == 0:  # ρ is the correlation of effects that do not vary
            theta[-1] = 0
        return Maximum(self.at(theta), bool(best.success or np.abs(step).max() < _STEEPEST))


@dataclass(frozen=True)
class Maximum:
    solution: Solution
    has_converged: bool


@dataclass
class CorrelatedSimulator:
    """Draws from a fitted model. The errors do not depend on β, so it is taken as 0."""

    model: CorrelatedModel
    theta: Floats
    needs_variance: bool
    n_unconverged: int = 0

    def draw(self, rng: np.random.Generator) -> Draw:
        effects = self.model.effects
        truth = effects.draw_effects(self.theta, rng)
        y = np.where(effects.is_sampled, truth + effects.draw_errors(rng), 0)
        found = CorrelatedModel(effects, self.model.x, y, self.model.is_reml).maximum(
            tolerance=1e-4
        )
        self.n_unconverged += not found.has_converged
        refit = found.solution
        variance = effects.shrinkage(refit.theta).g1 + refit.g2 if self.needs_variance else None
        return Draw(errors=truth - refit.estimate, variance=variance)
