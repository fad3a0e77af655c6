"""The options of `nested_error()`, and the combinations that are refused."""

import math
from dataclasses import dataclass
from typing import Literal

from pandas_survey.errors import (
    SurveyError,
    check_count,
    check_flag,
    check_fraction,
    check_option,
    check_seed,
    is_real,
    shown,
)
from pandas_survey.frame.names import Name, Names
from pandas_survey.small_area.bootstrap import require_replicates_for
from pandas_survey.small_area.options import IntervalMethod
from pandas_survey.small_area.units.transforms import HIGHEST_POWER

UnitTransform = Literal["log", "boxcox"]
UnitMseMethod = Literal["analytic", "bootstrap"]


@dataclass(frozen=True, kw_only=True)
class NestedErrorOptions:
    area: Names
    size: Name | None
    transform: UnitTransform | None
    shift: float
    power: float | None
    weighted: bool
    mse: UnitMseMethod | None
    ci: IntervalMethod
    n_replicates: int
    seed: int | None
    conf_level: float

    @property
    def mse_or_default(self) -> UnitMseMethod:
        return self.mse or ("bootstrap" if self.transform else "analytic")

    def check(self) -> None:
        check_option("transform", self.transform, (None, "log", "boxcox"))
        check_option("mse", self.mse, (None, "analytic", "bootstrap"))
        check_option("ci", self.ci, ("normal", "bootstrap"))
        check_flag("weighted", self.weighted)
        check_count("n_replicates", self.n_replicates, 2)
        check_seed(self.seed)
        check_fraction("conf_level", self.conf_level)
        if self.ci == "bootstrap":
            require_replicates_for(self.conf_level, self.n_replicates)
        self._check_transform()

    def _check_transform(self) -> None:
        if not is_real(self.shift) or not math.isfinite(self.shift):
            raise SurveyError(f"shift={shown(self.shift)} must be a finite number.")
        if self.shift and self.transform is None:
            raise SurveyError("shift= goes with transform='log' or 'boxcox'. Give one of them.")
        if self.power is not None:
            if self.transform != "boxcox":
                raise SurveyError("power= goes with transform='boxcox'. Give that too.")
            if not is_real(self.power) or not 0 <= self.power <= HIGHEST_POWER:
                raise SurveyError(
                    f"power={shown(self.power)} must be a number from 0 to 2. Below 0, the model "
                    "gives every area an infinite mean."
                )
        if self.transform and self.size is not None:
            raise SurveyError(
                "transform= cannot go with size=, since the mean of a transformed model does not "
                "follow from the covariates' means. Give a census of units, and leave size= out."
            )
        if self.transform and self.mse == "analytic":
            raise SurveyError("There is no mse='analytic' under transform=. Use mse='bootstrap'.")
