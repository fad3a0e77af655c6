"""Notices estimates that run off to infinity, and fits a model again under other weights."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from pandas_survey.fitting.newton import Evaluation, Objective, maximise
from pandas_survey.frame.progress import progress
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats, Ints

FLAT = 1e-8  # a variance or information this small against its reference is 0
LEAST_INFORMATION = 1e-6  # the share of the full sample's that a replicate needs for a fit
REPLICATES_AT_ONCE = 100
_LEAST_PART = 0.05  # of a direction's largest component, for a term to be named as part of it


def flat_terms(information: Floats, reference: Floats, names: Sequence[str]) -> list[str]:
    """The terms along which the information has all but vanished, against that at the start.

    Under separation Newton's method walks along such a direction until the gain is below its
    tolerance, so convergence alone does not show that a maximum exists.
    """
    if not np.isfinite(information).all():
        return list(names)
    whitening = whitening_of(reference)
    ratios, directions = np.linalg.eigh(whitening.T @ information @ whitening)
    flat_directions = whitening @ directions[:, ratios < FLAT]
    components = np.abs(flat_directions) * np.sqrt(np.diag(reference))[:, None]
    is_involved = (components > _LEAST_PART * components.max(axis=0)).any(axis=1)
    return [name for name, involved in zip(names, is_involved, strict=True) if involved]


def refit(
    objective: Objective,
    params: Floats,
    information: Floats,
    count: int,
    scale: float,
    exact: bool,
    at_once: int = REPLICATES_AT_ONCE,
    shortcut: Callable[[Ints], Floats] | None = None,
    solver: Callable[[Floats, Floats], Floats] | None = None,
) -> Floats:
    """The maxima of `count` reweighted problems, (count, p); NaN where none exists.

    Each starts from the full fit, which `params` and `information` describe. `scale`, `exact` and
    `solver` are as in `maximise`. A `shortcut` is tried first, and gives NaN for what it leaves.
    """
    refits, whitening = np.tile(params, (count, 1)), whitening_of(information)
    for span in progress(spans(count, at_once), "replicate fits"):
        problems = np.arange(count)[span]
        if shortcut:
            refits[span] = shortcut(problems)
            if not len(problems := problems[np.isnan(refits[span, 0])]):
                continue
        maxima = maximise(
            functools.partial(_renumbered, problems, objective),
            np.tile(params, (len(problems), 1)),
            tolerance=1e-9 if exact else 1e-12,
            scale=scale,
            last_step=True,
            exact=exact,
            solver=solver,
        )
        at_maxima = np.where(maxima.converged[:, None, None], maxima.information, 0)
        least_share = np.linalg.eigvalsh(whitening.T @ at_maxima @ whitening)[:, 0]
        refits[problems] = np.where(least_share[:, None] > LEAST_INFORMATION, maxima.params, np.nan)
    return refits


class Quadratic:
    """A quadratic objective, which reads the data once for each batch of problems, at `start`."""

    def __init__(self, objective: Objective, start: Floats) -> None:
        self.objective, self.start = objective, start
        self.batch: Ints = np.zeros(0, int)  # sorted
        self.at_start: Evaluation

    def __call__(self, params: Floats, problems: Ints) -> Evaluation:
        if not np.isin(problems, self.batch).all():
            self.batch = problems
            self.at_start = self.objective(np.tile(self.start, (len(problems), 1)), problems)
        places, step = np.searchsorted(self.batch, problems), params - self.start
        value, gradient, information = (part[places] for part in self.at_start)
        change = (information @ step[:, :, None])[:, :, 0]
        return value + (step * (gradient - change / 2)).sum(axis=1), gradient - change, information


def _renumbered(batch: Ints, objective: Objective, params: Floats, problems: Ints) -> Evaluation:
    """The objective of a batch, whose problem j is problem `batch[j]` of all."""
    return objective(params, batch[problems])


def whitening_of(information: Floats) -> Floats:
    """A matrix W with W′ · information · W = I, whatever the units of the columns."""
    size = np.sqrt(np.diag(information))
    factor = np.linalg.cholesky(information / np.outer(size, size))
    return np.linalg.inv(factor).T / size[:, None]
