"""The replicate formula, scale · Σ rscales_r (θ_r − θ)², and the totals that feed it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from pandas_survey.design.description import Center, Design
from pandas_survey.design.weights import NO_REPLICATES
from pandas_survey.errors import SurveyError, check_option
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.totals import LANES, replicate_changes
from pandas_survey.kernels.types import Floats, Ints, Mask, Numbers
from pandas_survey.variance.result import Variance

VarianceMethod = Literal["taylor", "replicates"]
ONES = np.zeros(0)  # as the numerator or denominator of a kernel


def uses_replicates(design: Design, variance: VarianceMethod | None) -> bool:
    check_option("variance", variance, (None, "taylor", "replicates"))
    if variance == "replicates" and not design.replicates:
        raise SurveyError(NO_REPLICATES)
    return bool(design.replicates) and variance != "taylor"


def undefined_in_some(deviations: Floats) -> Mask:
    return np.isnan(deviations.sum(axis=1))


def replicated(design: Design, deviations: Floats, *, full: bool = False) -> Variance:
    """`replicate_variance` with the design's constants."""
    replicates = design.replicates
    assert replicates is not None
    factors = replicates.scale * np.array(replicates.rscales)
    dof = design.dof or replicates.dof
    return replicate_variance(deviations, factors, design.center, dof, full=full)


def replicate_variance(
    deviations: Floats, factors: Floats, center: Center, dof: float, *, full: bool
) -> Variance:
    """The variance from θ_r − θ, (estimates, replicates), which it overwrites.

    A NaN marks a replicate in which the estimate is undefined. It is left out and the others are
    scaled up to stand for it, so the variance does not shrink. The caller must warn of it.
    """
    undefined = np.isnan(deviations)
    deviations[undefined] = 0
    with np.errstate(all="ignore"):
        if center == "replicates":
            counted = ~undefined & (factors > 0)
            deviations -= (deviations.sum(axis=1, where=counted) / counted.sum(axis=1))[:, None]
            deviations[undefined] = 0
        deviations *= np.sqrt(factors)
        gaps = np.flatnonzero(undefined.any(axis=1))
        deviations[gaps] *= np.sqrt(factors.sum() / (~undefined[gaps] @ factors))[:, None]
    variance = np.einsum("er,er->e", deviations, deviations)
    covariance = None
    if full:
        covariance = deviations @ deviations.T
        if len(gaps):
            covariance[gaps] *= _overlap_factors(deviations, undefined, gaps)
            covariance[:, gaps] = covariance[gaps].T
    return Variance(variance, np.full(len(variance), float(dof)), covariance)


def _overlap_factors(deviations: Floats, undefined: Mask, gaps: Ints) -> Floats:
    """Turns sums of products over the replicates that two estimates share into covariances.

    Their correlation there is multiplied by each one's own standard error. The result is
    (estimates with gaps, all estimates).
    """
    squares = deviations**2
    variance = squares.sum(axis=1)
    shared = (squares[gaps] @ ~undefined.T) * (~undefined[gaps] @ squares.T)
    return np.sqrt(np.outer(variance[gaps], variance) / np.where(shared > 0, shared, np.inf))


def total_changes(
    columns: Columns,
    names: Sequence[Name],
    weights: Floats,
    domains: Ints,
    centre: Floats,
    y: Floats = ONES,
    x: Floats = ONES,
) -> Floats:
    """How Σw(y − centre·x) and Σwx change in each replicate: (2, domains, replicates)."""

    def run(batch: list[int], arrays: tuple[Numbers, ...]) -> None:
        out = np.zeros((len(centre), 2, LANES))
        padded = arrays + arrays[:1] * (LANES - len(batch))
        replicate_changes(domains, y, x, centre, weights, padded, out)
        for span in spans(len(centre), 2048):  # transposed in pieces that stay in the cache
            found[:, batch, span] = out[span, :, : len(batch)].transpose(1, 2, 0)

    found = np.empty((2, len(names), len(centre)))
    in_batches(columns, names, run)
    return found.transpose(0, 2, 1)


def in_batches(
    columns: Columns, names: Sequence[Name], run: Callable[[list[int], tuple[Numbers, ...]], None]
) -> None:
    """`run(positions, arrays)` for up to LANES columns of one dtype at a time, in threads.

    Each column is read where it lies. Only those that need converting are copied, batch by batch.
    """
    by_dtype = defaultdict(list)
    for r, name in enumerate(names):
        by_dtype[columns.series(name).dtype].append(r)

    def read(batch: list[int]) -> None:
        arrays = [columns.stored(names[r]) for r in batch]
        if len({array.dtype for array in arrays}) > 1:
            arrays = [array.astype(np.float64) for array in arrays]
        run(batch, tuple(arrays))

    batches = [same[span] for same in by_dtype.values() for span in spans(len(same), LANES)]
    in_threads(read, batches, work=len(columns) * len(names))
