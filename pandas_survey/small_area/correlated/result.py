"""The result of `fay_herriot()` with `neighbours` or `time`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from pandas_survey.errors import SurveyError
from pandas_survey.small_area.result import FayHerriotFit


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CorrelatedFit(FayHerriotFit):
    """A Fay–Herriot fit whose effects are correlated in space or in time."""

    def predictions(self, data: pd.DataFrame) -> pd.DataFrame:
        """Refuse new rows, whose effects are correlated with those of the fit."""
        raise SurveyError(
            "With neighbours= or time=, a new row borrows from the fitted ones. Add it to the "
            "frame with NaN as its direct estimate, and fit again."
        )

    def _likelihood_facts(self) -> list[tuple[str, Any]]:
        if self.time_sigma2 is None:
            return [("rho, in space", self.rho), *super()._likelihood_facts()]
        facts = [("time_sigma2", self.time_sigma2), ("rho, in time", self.rho)]
        return [*facts, *super()._likelihood_facts()]

    def _parameter_count(self) -> int:
        return len(self.params) + (2 if self.time_sigma2 is None else 3)
