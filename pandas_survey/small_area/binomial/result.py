"""The result of `fay_herriot()` under the binomial model."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pandas_survey.frame.columns import Columns
from pandas_survey.inference.conf_level import with_conf_level
from pandas_survey.inference.summary import Summary
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.areas import covariates_of_new_areas
from pandas_survey.small_area.binomial.model import BinomialModel
from pandas_survey.small_area.binomial.posterior import Counts
from pandas_survey.small_area.binomial.prediction import BinomialPrediction
from pandas_survey.small_area.result import FayHerriotFit


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class BinomialFit(FayHerriotFit):
    """A `FayHerriotFit` of the binomial logit-normal model. `llf` is its marginal likelihood's."""

    _binomial: BinomialModel
    _to_basis: Floats  # (p, p) takes covariates to the model's orthonormal basis

    def predictions(self, data: pd.DataFrame) -> pd.DataFrame:
        """Estimate new areas as the fit estimates those with no sample."""
        x = covariates_of_new_areas(Columns(data), self._encoder)
        if isinstance(x, np.ndarray):
            x = x @ self._to_basis
        else:
            x = replace(x, table=x.table @ self._to_basis)
        no_sample = np.zeros(len(data))
        prediction = BinomialPrediction.of(
            x, Counts(no_sample, no_sample), self._binomial.parameters
        )
        estimates = self._binomial.estimates(x, no_sample, prediction)
        table = pd.DataFrame(estimates.columns(), index=data.index)
        return with_conf_level(table, self._coefficients.conf_level)

    def summary(self) -> Summary:
        """Describe the model, its coefficients and how well it fits."""
        return replace(super().summary(), title="Binomial logit-normal model")
