"""What an estimator of β and σ² offers, and which one each `method=` names."""

from typing import Protocol

from pandas_survey.kernels.types import Ints
from pandas_survey.small_area.adjusted_likelihood import AdjustedLikelihood
from pandas_survey.small_area.measurement_error import ModifiedLeastSquares
from pandas_survey.small_area.model import AreaData, ParameterFit, Parameters
from pandas_survey.small_area.options import MEASUREMENT_ERROR_METHODS, FayHerriotMethod
from pandas_survey.small_area.variance_component import ExactCovariateEstimator


class ParameterEstimator(Protocol):
    def fit(self) -> Parameters:
        """The parameters alone, with no warning, as the bootstrap needs them."""

    def fit_with_covariance(self) -> ParameterFit:
        """The fit that is reported to the user."""

    def fit_without_each(self, dropped: Ints, full_fit: Parameters) -> Parameters:
        """One fit for each of the `dropped` areas, on all areas but that one."""


def estimator_for(data: AreaData, method: FayHerriotMethod) -> ParameterEstimator:
    """The method's estimator on `data`, in which every area has a direct estimate."""
    if method == "adjusted_reml" and len(data.errors.positions):
        return AdjustedLikelihood(data)
    if method in MEASUREMENT_ERROR_METHODS:
        return ModifiedLeastSquares(data, iterated=method == "iterated")
    return ExactCovariateEstimator(data, method)
