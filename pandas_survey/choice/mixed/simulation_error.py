"""Measures how much of a mixed logit's answer is due to its draws."""

from dataclasses import replace

import numpy as np

from pandas_survey.choice.maximum import Maximum
from pandas_survey.choice.mixed.draws import CELLS, Draws
from pandas_survey.choice.mixed.likelihood import MixedLikelihood
from pandas_survey.errors import warn
from pandas_survey.inference.coefficients import Coefficients
from pandas_survey.kernels.types import Floats

_MOST_MOVE = 0.5  # standard errors
_ENOUGH_DRAWS = 500
_PEOPLE_CHECKED = 1000


def warn_of_simulation_error(
    likelihood: MixedLikelihood,
    maximum: Maximum,
    coefficients: Coefficients,
    *,
    weights: Floats,
    seed: int | None,
) -> None:
    """Warn if other draws would move an estimate by much of its standard error."""
    se, count = coefficients.se, likelihood.draws.count
    moves = moves_on_fresh_draws(likelihood, maximum, weights, seed) / np.where(se > 0, se, np.nan)
    if not (moves > _MOST_MOVE).any():
        return
    worst = int(np.nanargmax(moves))
    fix = f"Fit again with n_draws={min(max(8 * count, _ENOUGH_DRAWS), CELLS)}."
    warn(
        f"The estimates depend on the {count:,} draws: fresh ones would move "
        f"{coefficients.names[worst]!r} by about {moves[worst]:.1f} of its standard errors or "
        "more, and those leave out the error of simulation. "
        + (fix if count < CELLS else "Use fewer terms in random=.")
    )


def moves_on_fresh_draws(
    likelihood: MixedLikelihood, maximum: Maximum, weights: Floats, seed: int | None
) -> Floats:
    """How far each reported estimate would move, by one Newton step on other draws.

    People's draws are independent, so the changes in their scores give the step's standard
    deviation, which is steadier than one step and needs only some of the people. Few draws also
    bias every seed alike. Then the fresh draws are more, and the step itself counts too.
    """
    draws, params = likelihood.draws, maximum.space.centred(maximum.theta)
    is_few = draws.count < _ENOUGH_DRAWS
    stride = 1 if is_few else max(len(weights) // _PEOPLE_CHECKED, 1)
    checked = np.arange(len(weights)) % stride == 0
    fresh = Draws.of(
        len(draws.cells),
        min(4 * draws.count, _ENOUGH_DRAWS) if is_few else draws.count,
        len(weights),
        None if seed is None else seed + 1,
    )
    changes = replace(likelihood, draws=fresh).scores_of(params, checked)
    changes -= likelihood.scores_of(params, checked)
    steps = changes @ maximum.bread
    spread = np.sqrt(weights[checked] ** 2 @ steps**2 * (weights @ weights))
    spread /= np.linalg.norm(weights[checked])
    if not is_few:
        return spread
    # Chance alone makes a step of twice its standard deviation, so only the rest is surely bias.
    return np.maximum(spread, np.abs(weights @ steps) - 2 * spread)
