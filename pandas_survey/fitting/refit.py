"""Notices estimates that run off to infinity, and fits a model again under other weights."""

from collections.abc import Sequence

import numpy as np

from pandas_survey.fitting.newton import Objective, maximise
from pandas_survey.frame.progress import progress
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats, Ints

_AT_ONCE = 100  # replicates
FLAT = 1e-8  # a variance or information this small against its reference is 0


def flat_terms(information: Floats, reference: Floats, names: Sequence[str]) -> list[str]:
    """The terms along which the information has all but vanished, against that at the start.

    Under separation Newton's method walks along such a direction until the gain is below its
    tolerance, so convergence alone does not show that a maximum exists.
    """
    if not np.isfinite(information).all():
        return list(names)
    whitening = whitening_of(reference)
    values, vectors = np.linalg.eigh(whitening.T @ information @ whitening)
    directions = (
        np.abs(whitening @ vectors[:, values < FLAT]) * np.sqrt(np.diag(reference))[:, None]
    )
    involved = (directions > 0.05 * directions.max(axis=0)).any(axis=1)
    return [name for name, flat in zip(names, involved, strict=True) if flat]


def refit(
    objective: Objective, params: Floats, information: Floats, count: int, scale: float, exact: bool
) -> Floats:
    """The maxima of `count` reweighted problems, from the full fit; NaN where none exists."""
    found, whitening = np.tile(params, (count, 1)), whitening_of(information)
    for span in progress(spans(count, _AT_ONCE), "replicate fits"):

        def batch(
            params: Floats, which: Ints, first: int = span.start
        ) -> tuple[Floats, Floats, Floats]:
            return objective(params, first + which)

        fits = maximise(
            batch,
            found[span],
            tolerance=1e-9 if exact else 1e-12,
            scale=scale,
            last_step=True,
            exact=exact,
        )
        finite = np.where(fits.converged[:, None, None], fits.information, 0)
        exists = np.linalg.eigvalsh(whitening.T @ finite @ whitening)[:, 0] > 1e-6
        found[span] = np.where(exists[:, None], fits.params, np.nan)
    return found


def whitening_of(information: Floats) -> Floats:
    size = np.sqrt(np.diag(information))
    factor = np.linalg.cholesky(information / np.outer(size, size))
    return np.linalg.inv(factor).T / size[:, None]
