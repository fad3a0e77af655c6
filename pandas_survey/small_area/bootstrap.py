"""The parametric bootstrap of any small-area model: mean squared errors, and intervals.

The intervals are Chatterjee, Lahiri and Li's, from the quantiles of the pivot (θ − θ̂)/√variance.
The variance is g₁. Where σ² can be estimated as 0 it should be g₁ + g₂, which stays positive.
"""

from dataclasses import dataclass
from math import ceil
from typing import Protocol

import numpy as np

from pandas_survey.errors import SurveyError
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.progress import progress
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.estimates import AreaEstimates


@dataclass(frozen=True, kw_only=True)
class Draw:
    """One data set from the fitted model, refitted. It covers areas with no sample too."""

    errors: Floats  # (rows,) the drawn truth θ less the refit's estimate θ̂
    variance: Floats | None = None  # (rows,) of the pivot, by the refit; only intervals need it


class Simulator(Protocol):
    def draw(self, rng: np.random.Generator) -> Draw:
        """Draw true values and data from the fitted model, and fit it again."""


def bootstrap_mse(model: Simulator, *, n_replicates: int, seed: int | None) -> Floats:
    """The mean squared error of each row, with no bias correction."""
    rng = np.random.default_rng(seed)
    squares = (model.draw(rng).errors ** 2 for _ in progress(range(n_replicates), "bootstrap"))
    return np.asarray(sum(squares)) / n_replicates


def bootstrap_estimates(
    model: Simulator,
    estimate: Floats,
    variance: Floats,
    *,
    n_replicates: int,
    seed: int | None,
    conf_level: float,
) -> AreaEstimates:
    """`estimate` with its bootstrap MSE and interval. `variance` is the pivot's, by the fit.

    A draw whose variance is 0 takes the fit's. A row whose fitted variance is 0 is not scaled.
    """
    require_replicates_for(conf_level, n_replicates)
    require_memory(float(n_replicates) * len(estimate), "The bootstrap", "Use fewer replicates.")
    rng, is_scaled = np.random.default_rng(seed), variance > 0
    variance = np.where(is_scaled, variance, 1.0)
    pivots, squares = np.empty((n_replicates, len(estimate))), np.zeros(len(estimate))
    for replicate in progress(range(n_replicates), "bootstrap"):
        draw = model.draw(rng)
        assert draw.variance is not None
        squares += draw.errors**2
        scale = np.sqrt(np.where(is_scaled & (draw.variance > 0), draw.variance, variance))
        pivots[replicate] = draw.errors / scale
    # The k-th of B draws has k/(B + 1) of the distribution below it, which is Weibull's rule.
    tails = [(1 - conf_level) / 2, (1 + conf_level) / 2]
    quantiles = np.quantile(pivots, tails, axis=0, method="weibull", overwrite_input=True)
    low, high = estimate + quantiles * np.sqrt(variance)
    return AreaEstimates(estimate, squares / n_replicates, ci_low=low, ci_high=high)


def require_replicates_for(conf_level: float, n_replicates: int) -> None:
    """Refuse a level whose limits lie beyond the most extreme draws."""
    needed = ceil(2 / (1 - conf_level) - 1 - 1e-9)
    if n_replicates < needed:
        raise SurveyError(
            f"ci='bootstrap' at conf_level={conf_level:g} needs n_replicates={needed} or more, "
            f"not {n_replicates}. Raise it."
        )
