"""The record of a fitted choice model, from which everything after the fit is computed."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.choice.coding import Coding
from pandas_survey.choice.maximum import Maximum
from pandas_survey.choice.sample import EstimationSample
from pandas_survey.choice.utilities import ChoiceRule, Utilities, choice_probabilities
from pandas_survey.kernels.types import Floats


@dataclass(frozen=True, kw_only=True)
class FittedState:
    """What was fitted, on which rows, and where it ended.

    It is picklable. It holds the model's columns but not their matrices, which are coded again
    when they are needed.
    """

    sample: EstimationSample
    coding: Coding
    maximum: Maximum
    vce: str  # how the standard errors were estimated
    n_clusters: int | None
    constraints: str | None  # as the summary prints them
    rule: ChoiceRule | None = None  # None for the conditional logit

    def probabilities(self, utilities: Utilities, params: Floats) -> Floats:
        """Each row's probability, if its case chooses one."""
        if self.rule is None:
            return choice_probabilities(utilities.at(params), utilities.grouping)
        return np.exp(self.rule.log_probabilities(utilities, params))
