"""Lohr's table of empirical mean squared errors when a covariate has sampling error."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, SurveyWarning, check_count
from pandas_survey.frame.progress import progress
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.estimators import estimator_for
from pandas_survey.small_area.model import AreaData, CovariateErrors, best_prediction
from pandas_survey.small_area.options import FayHerriotMethod

_AREAS = 50
_ERROR_VARIANCE = 3.0  # of the covariate, in the areas where it is noisy
_NEARLY_EXACT = 1e-8  # the multivariate model needs a positive sampling variance


@dataclass(frozen=True, kw_only=True)
class _Sample:
    """One simulated set of areas. Every field is (areas,)."""

    truth: Floats
    direct: Floats
    sampling_variance: Floats
    true_x: Floats
    observed_x: Floats
    x_variance: Floats


def compare_small_area_models(
    *, percents: Sequence[int] = (0, 20, 50, 80, 100), n_samples: int = 1_500, seed: int = 0
) -> pd.DataFrame:
    """Repeat Lohr's simulation of six small-area estimators, when a covariate has sampling error.

    Each sample has 50 areas with X ~ N(5, 9), Y = 1 + 3X + v, var(v) = 4, and a direct estimate of
    variance ψ ~ Gamma(5, 2). In a given percent of them X is seen with the error variance c = 3.

    Parameters
    ----------
    percents : sequence of int, default (0, 20, 50, 80, 100)
        The percentages of areas with a noisy covariate. Each is simulated in turn.
    n_samples : int, default 1500
        The number of samples for each percentage. The defaults take some minutes.
    seed : int, default 0
        The same seed gives the same table.

    Returns
    -------
    DataFrame
        A row for each `percent` and `c`, with the empirical MSE in those areas of:

        - `direct`: the direct estimate.
        - `fh`, `fh_no_x`, `substitution`: Fay–Herriot by REML on the true X, on no covariate, and
          on the noisy X as if it were exact.
        - `measurement_error`: Ybarra and Lohr's model.
        - `multivariate`: the multivariate model of X and Y.

    Examples
    --------
    >>> from pandas_survey import studies
    >>> table = studies.compare_small_area_models(percents=[50], n_samples=5)
    >>> table[["c", "direct", "fh", "substitution", "measurement_error"]].round(1)
         c  direct   fh  substitution  measurement_error
    0  0.0     9.6  3.1           4.4                4.1
    1  3.0     8.1  4.1           6.0                5.8
    """
    check_count("n_samples", n_samples)
    if not len(percents) or not all(0 <= percent <= 100 for percent in percents):
        raise SurveyError(f"percents={percents!r} must list numbers from 0 to 100.")
    rng = np.random.default_rng(seed)
    rows = []
    for percent in percents:
        is_noisy = np.arange(_AREAS) < round(_AREAS * percent / 100)
        x_variance = np.where(is_noisy, _ERROR_VARIANCE, 0.0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SurveyWarning)  # a variance of 0 is part of the method
            runs = [
                _squared_errors(_draw_sample(rng, x_variance))
                for _ in progress(range(n_samples), f"{percent}% noisy")
            ]
        estimators = list(runs[0])
        mse_by_area = np.mean([list(run.values()) for run in runs], axis=0)  # (estimators, areas)
        for c in np.unique(x_variance):
            mse = mse_by_area[:, x_variance == c].mean(axis=1)
            rows.append({"percent": percent, "c": c, **dict(zip(estimators, mse, strict=True))})
    return pd.DataFrame(rows)


def _draw_sample(rng: np.random.Generator, x_variance: Floats) -> _Sample:
    # A seed must keep giving the same table, so the order of these draws must not change.
    true_x = rng.normal(5, 3, _AREAS)
    sampling_variance = rng.gamma(5, 2, _AREAS)
    truth = 1 + 3 * true_x + rng.normal(0, 2, _AREAS)
    direct = rng.normal(truth, np.sqrt(sampling_variance))
    observed_x = rng.normal(true_x, np.sqrt(x_variance))
    return _Sample(
        truth=truth,
        direct=direct,
        sampling_variance=sampling_variance,
        true_x=true_x,
        observed_x=observed_x,
        x_variance=x_variance,
    )


def _squared_errors(sample: _Sample) -> dict[str, Floats]:
    """Each estimator's squared error in each area."""
    exact = CovariateErrors.none(_AREAS)
    noisy = CovariateErrors(positions=np.array([1]), covariances=sample.x_variance[:, None, None])
    estimates = {
        "direct": sample.direct,
        "fh": _fay_herriot(sample, [sample.true_x], exact, "reml"),
        "fh_no_x": _fay_herriot(sample, [], exact, "reml"),
        "substitution": _fay_herriot(sample, [sample.observed_x], exact, "reml"),
        "measurement_error": _fay_herriot(sample, [sample.observed_x], noisy, "iterated"),
        "multivariate": _multivariate(sample),
    }
    return {name: (estimate - sample.truth) ** 2 for name, estimate in estimates.items()}


def _fay_herriot(
    sample: _Sample, covariates: list[Floats], errors: CovariateErrors, method: FayHerriotMethod
) -> Floats:
    """The estimates alone. The verb would also estimate their MSEs, which takes far longer."""
    data = AreaData(
        direct=sample.direct,
        sampling_variance=sample.sampling_variance,
        covariates=np.column_stack([np.ones(_AREAS), *covariates]),
        errors=errors,
    )
    return best_prediction(data, estimator_for(data, method).fit()).estimate[0]


def _multivariate(sample: _Sample) -> Floats:
    areas = pd.DataFrame(
        {
            "x": sample.observed_x,
            "y": sample.direct,
            "c": np.maximum(sample.x_variance, _NEARLY_EXACT),
            "psi": sample.sampling_variance,
        }
    )
    fit = areas.survey.multivariate_fay_herriot(["x ~ 1", "y ~ 1"], sampling_variance=["c", "psi"])
    return fit.predict()["y"].to_numpy()
