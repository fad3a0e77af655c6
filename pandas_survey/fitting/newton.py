"""Newton's method with step halving, for many problems of one shape at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pandas_survey.kernels.types import Floats, Ints, Mask

# (params (b, p), which of the problems they belong to (b,))
#     -> objective (b,), gradient (b, p), information = minus the Hessian (b, p, p)
Objective = Callable[[Floats, Ints], tuple[Floats, Floats, Floats]]

_HALVINGS = 40
_ROUNDING = 1e-11  # a fall in the objective of this relative size is noise


@dataclass(frozen=True)
class Maxima:
    """Where each problem ended. The caller must act on `converged`."""

    params: Floats  # (problems, p)
    value: Floats  # (problems,)
    gradient: Floats  # (problems, p)
    information: Floats  # (problems, p, p)
    converged: Mask  # (problems,)
    history: list[float]  # the first problem's objective at the start and after each step


def maximise(
    objective: Objective,
    start: Floats,
    *,
    tolerance: float = 1e-16,
    scale: float | Floats = 1.0,
    max_iterations: int = 100,
    last_step: bool = False,
    exact: bool = False,
    reach: Floats | None = None,
) -> Maxima:
    """Maximise from each row of `start`, until g′H⁻¹g ≤ tolerance · scale.

    g′H⁻¹g is twice the gain that one more step would bring, whatever the units of the parameters.
    `scale` is the objective's own unit, such as the mean weight. With `last_step`, that one more
    step is added to `params` without evaluating the objective again, which squares the error for
    free: replicate fits, which need nothing else, can then use a loose tolerance. If the
    information is the `exact` Hessian, the gain after that step can be foreseen from the last two,
    and it is enough that it be far below the tolerance.

    Far from the maximum H can all but vanish, and the step be too long to halve back. `reach` is a
    matrix M that holds the first step to s′Ms ≤ 1; later ones may be longer.
    """
    params = np.array(start, dtype=float)
    limit = np.broadcast_to(tolerance * np.asarray(scale), len(params))
    active = np.arange(len(params))
    value, gradient, information = (np.array(part) for part in objective(params, active))
    converged = np.zeros(len(params), dtype=bool)
    previous, history = np.zeros(len(params)), [float(value[0])]
    for iteration in range(max_iterations + 1):
        active = active[_finite(value[active], gradient[active], information[active])]
        step = solve(information[active], gradient[active])
        gain = np.abs(np.sum(step * gradient[active], axis=1))
        done = gain <= limit[active]
        if last_step and exact:
            done |= gain**3 <= 1e-4 * limit[active] * previous[active] ** 2
        previous[active] = gain
        converged[active[done]] = True
        if last_step:
            params[active[done]] += step[done]
        active, step = active[~done], step[~done]
        if not len(active) or iteration == max_iterations:
            break
        if reach is not None:
            length = np.sqrt(np.abs(np.sum(step @ reach * step, axis=1)))
            step /= np.maximum(length / 1.5**iteration, 1)[:, None]
        waiting = active
        for _ in range(_HALVINGS):
            trial = params[waiting] + step
            found = objective(trial, waiting)
            floor = value[waiting] - _ROUNDING * np.abs(value[waiting]) - limit[waiting]
            better = _finite(*found) & (found[0] >= floor)
            moved = waiting[better]
            params[moved] = trial[better]
            value[moved], gradient[moved], information[moved] = (part[better] for part in found)
            waiting, step = waiting[~better], step[~better] / 2
            if not len(waiting):
                break
        active = np.setdiff1d(active, waiting)
        if 0 in active:
            history.append(float(value[0]))
    return Maxima(params, value, gradient, information, converged, history)


def solve(information: Floats, right: Floats) -> Floats:
    """H⁻¹g for a stack of problems, scaled to a unit diagonal.

    A ridge at the level of rounding keeps a singular H solvable: where g points outside its range
    the step is huge, so the problem cannot pass for converged.
    """
    size = np.sqrt(np.abs(np.diagonal(information, axis1=1, axis2=2)))
    size = np.where(size > 0, size, 1.0)
    scaled = information / size[:, :, None] / size[:, None, :]
    diagonal = np.arange(size.shape[1])
    scaled[:, diagonal, diagonal] += 1e-13
    return np.linalg.solve(scaled, (right / size)[:, :, None])[:, :, 0] / size


def inverse(information: Floats) -> Floats:
    """H⁻¹ of one positive definite matrix, whatever the units of its columns."""
    size = np.sqrt(np.diag(information))
    inverted = np.linalg.inv(information / np.outer(size, size)) / np.outer(size, size)
    return (inverted + inverted.T) / 2


def is_positive_definite(matrix: Floats) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def _finite(value: Floats, gradient: Floats, information: Floats) -> Mask:
    return np.isfinite(value) & np.isfinite(gradient).all(1) & np.isfinite(information).all((1, 2))
