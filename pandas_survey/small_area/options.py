"""The options of the small-area verbs, and the checks that need no data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from pandas_survey.errors import SurveyError, check_count, check_fraction, check_option, check_seed
from pandas_survey.frame.names import Name, Names

FayHerriotMethod = Literal["reml", "ml", "fh", "pr", "adjusted_reml", "iterated", "unweighted"]
MultivariateMethod = Literal["reml", "ml", "pr"]
MseMethod = Literal["analytic", "jackknife", "bootstrap"]
IntervalMethod = Literal["normal", "bootstrap"]
Transform = Literal["log", "arcsine", "logit"]
BenchmarkMethod = Literal["ratio", "difference"]

EXACT_COVARIATE_METHODS = ("reml", "ml", "fh", "pr", "adjusted_reml")
MEASUREMENT_ERROR_METHODS = ("iterated", "unweighted")


@dataclass(frozen=True, kw_only=True)
class FayHerriotOptions:
    """The keyword arguments of `fay_herriot()`, as the user gave them."""

    sampling_variance: Name | None
    se: Name | None
    effective_size: Name | None
    area: Names | None
    x_variance: Mapping[Any, Name] | None
    fit_on: Any
    neighbours: Any
    time: Name | None
    sampling_correlation: Any
    method: FayHerriotMethod | None
    mse: MseMethod | None
    ci: IntervalMethod
    transform: Transform | None
    n_replicates: int
    seed: int | None
    conf_level: float

    def check(self) -> None:
        check_fraction("conf_level", self.conf_level)
        check_option("transform", self.transform, (None, "log", "arcsine", "logit"))
        check_option("mse", self.mse, (None, "analytic", "jackknife", "bootstrap"))
        check_option("ci", self.ci, ("normal", "bootstrap"))
        check_count("n_replicates", self.n_replicates, 2)
        check_seed(self.seed)
        if self.x_variance is None:
            check_option("method", self.method, (None, *EXACT_COVARIATE_METHODS))
        else:
            check_option(
                "With x_variance=, method",
                self.method,
                (None, *MEASUREMENT_ERROR_METHODS, "adjusted_reml"),
            )

    @property
    def method_or_default(self) -> FayHerriotMethod:
        return self.method or ("reml" if self.x_variance is None else "iterated")

    @property
    def mse_or_default(self) -> MseMethod:
        by_moments = self.method_or_default in MEASUREMENT_ERROR_METHODS
        return self.mse or ("jackknife" if by_moments else "analytic")


def sampling_error_column(sampling_variance: Name | None, se: Name | None) -> Name:
    """Whichever of the two columns was named."""
    if (sampling_variance is None) == (se is None):
        raise SurveyError(
            "Name exactly one column of sampling errors: sampling_variance= if it holds "
            "variances, or se= if it holds standard errors."
        )
    return se if sampling_variance is None else sampling_variance


def require_variance_for_each(items: Any, sampling_variance: Any, *, what: str) -> None:
    """Refuse anything but two lists of the same length, which is 2 or more."""
    are_lists = isinstance(items, list | tuple) and isinstance(sampling_variance, list | tuple)
    if not are_lists or len(items) < 2 or len(items) != len(sampling_variance):
        raise SurveyError(f"List two or more {what}, and a sampling_variance column for each.")
