"""How a small-area model's estimates compare with the direct ones."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.estimates import AreaEstimates


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Direct and model estimates on one scale, with an entry for each row of `estimates`."""

    direct: Floats
    sampling_variance: Floats  # NaN where there is no direct estimate to use
    modelled: AreaEstimates


@dataclass(frozen=True, kw_only=True)
class AreaChecks:
    """What `diagnostics` and `goodness_of_fit()` report."""

    columns: dict[str, Floats]
    statistic: float  # Brown's Σ(direct − estimate)²/(ψ + mse)
    n_direct: int  # the terms of that sum

    @classmethod
    def of(
        cls, reported: Comparison, *, residuals: Floats, on_model_scale: Comparison | None = None
    ) -> "AreaChecks":
        """`residuals` are standardised. Brown's test is on the model's scale, if that differs."""
        tested = on_model_scale or reported
        with np.errstate(all="ignore"):  # a direct estimate of 0 has no finite CV
            direct_cv = np.sqrt(reported.sampling_variance) / np.abs(reported.direct)
            cv_gain = 1 - reported.modelled.columns()["cv"] / direct_cv
        squares = (tested.direct - tested.modelled.estimate) ** 2
        terms = squares / (tested.sampling_variance + tested.modelled.mse)
        return cls(
            columns={"residual": residuals, "direct_cv": direct_cv, "cv_gain": cv_gain},
            statistic=float(np.nansum(terms)),
            n_direct=int(np.count_nonzero(~np.isnan(terms))),
        )
