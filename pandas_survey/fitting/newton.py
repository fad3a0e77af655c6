"""Newton's method with step halving, for many problems of one shape at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pandas_survey.frame.progress import progress
from pandas_survey.kernels.types import Floats, Ints, Mask

# For b problems: the objective (b,), its gradient (b, p), and the information (b, p, p), which is
# minus the Hessian. It is a plain tuple, so that the parts of a data set add item by item.
Evaluation = tuple[Floats, Floats, Floats]
# Takes the parameters (b, p), and the numbers of the problems that they belong to (b,).
Objective = Callable[[Floats, Ints], Evaluation]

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
    solver: Callable[[Floats, Floats], Floats] | None = None,
    what: str | None = None,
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

    A `solver` takes the place of `solve`, for an information that is held in another form.
    With `what`, a long search shows a progress bar of that name, which counts the iterations.
    """
    search = _Search(objective, start, tolerance * np.asarray(scale))
    count = len(search.params)
    active, converged, last_gain = np.arange(count), np.zeros(count, dtype=bool), np.zeros(count)
    history = [float(search.value[0])]
    iterations = iter(range(max_iterations + 1))  # with no length, since few are ever needed
    for iteration in progress(iterations, what) if what else iterations:
        active = search.finite_among(active)
        step = (solver or solve)(search.information[active], search.gradient[active])
        gain, limit = np.abs(np.sum(step * search.gradient[active], axis=1)), search.limit[active]
        is_done = gain <= limit
        if last_step and exact:  # convergence is quadratic, so the next gain is gain³/last_gain²
            is_done |= gain**3 <= 1e-4 * limit * last_gain[active] ** 2
        last_gain[active] = gain
        converged[active[is_done]] = True
        if last_step:
            search.params[active[is_done]] += step[is_done]
        active, step = active[~is_done], step[~is_done]
        if not len(active) or iteration == max_iterations:
            break
        if reach is not None:
            step = _shortened(step, reach, longest=1.5**iteration)
        active = np.setdiff1d(active, search.advance(active, step))
        if 0 in active:
            history.append(float(search.value[0]))
    return Maxima(
        search.params, search.value, search.gradient, search.information, converged, history
    )


class _Search:
    """Where each problem stands. The arrays are shaped as in `Maxima`."""

    def __init__(self, objective: Objective, start: Floats, limit: Floats) -> None:
        self.objective, self.params = objective, np.array(start, dtype=float)
        self.limit = np.broadcast_to(limit, len(start))  # the gain that is too small to pursue
        evaluation = objective(self.params, np.arange(len(start)))
        self.value, self.gradient, self.information = (np.array(part) for part in evaluation)

    def finite_among(self, problems: Ints) -> Ints:
        is_finite = _is_finite(
            self.value[problems], self.gradient[problems], self.information[problems]
        )
        return problems[is_finite]

    def advance(self, problems: Ints, step: Floats) -> Ints:
        """Take each step, halved until the objective does not fall. Gives those that cannot."""
        for _ in range(_HALVINGS):
            trial, current = self.params[problems] + step, self.value[problems]
            value, gradient, information = self.objective(trial, problems)
            floor = current - _ROUNDING * np.abs(current) - self.limit[problems]
            is_better = _is_finite(value, gradient, information) & (value >= floor)
            improved = problems[is_better]
            self.params[improved] = trial[is_better]
            self.value[improved] = value[is_better]
            self.gradient[improved] = gradient[is_better]
            self.information[improved] = information[is_better]
            problems, step = problems[~is_better], step[~is_better] / 2
            if not len(problems):
                break
        return problems


def _shortened(step: Floats, metric: Floats, longest: float) -> Floats:
    """Each step s, cut back until √(s′ · metric · s) ≤ longest."""
    length = np.sqrt(np.abs(np.sum(step @ metric * step, axis=1)))
    return step / np.maximum(length / longest, 1)[:, None]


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


def solve_uphill(information: Floats, right: Floats) -> Floats:
    """As `solve`, for an objective that is not concave everywhere.

    Where H is not positive definite its eigenvalues lose their signs, so the step goes uphill. The
    search can still end at a saddle, which the caller must rule out.
    """
    steps = np.empty_like(right)
    for problem, matrix in enumerate(information):
        if not is_positive_definite(matrix):
            size = np.sqrt(np.abs(np.diag(matrix)))
            size = np.where(size > 0, size, 1.0)
            values, vectors = np.linalg.eigh(matrix / np.outer(size, size))
            matrix = (vectors * np.abs(values)) @ vectors.T * np.outer(size, size)
        steps[problem] = solve(matrix[None], right[problem, None])[0]
    return steps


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


def _is_finite(value: Floats, gradient: Floats, information: Floats) -> Mask:
    return np.isfinite(value) & np.isfinite(gradient).all(1) & np.isfinite(information).all((1, 2))
