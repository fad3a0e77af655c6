"""The verbs of ``df.survey``: each is a signature, a docstring and one call.

A verb imports its method when it is first called, so that importing the package loads neither
numba, scipy nor formulaic.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from pandas_survey.accessor.choice import ChoiceVerbs
from pandas_survey.accessor.design import DesignVerbs
from pandas_survey.accessor.estimation import EstimationVerbs
from pandas_survey.accessor.mixlogit import MixlogitVerbs
from pandas_survey.accessor.nlogit import NlogitVerbs
from pandas_survey.accessor.regression import RegressionVerbs
from pandas_survey.accessor.sampling import SamplingVerbs
from pandas_survey.accessor.small_area import SmallAreaVerbs
from pandas_survey.accessor.survival import SurvivalVerbs
from pandas_survey.accessor.unit_level import UnitLevelVerbs
from pandas_survey.accessor.weighting import WeightingVerbs

if TYPE_CHECKING:
    from pandas_survey.inference.summary import Summary


@pd.api.extensions.register_dataframe_accessor("survey")
class SurveyAccessor(
    DesignVerbs,
    SamplingVerbs,
    WeightingVerbs,
    EstimationVerbs,
    RegressionVerbs,
    SurvivalVerbs,
    SmallAreaVerbs,
    UnitLevelVerbs,
    ChoiceVerbs,
    NlogitVerbs,
    MixlogitVerbs,
):
    """Complex-survey statistics on a DataFrame, reached as ``df.survey``.

    Start with `design`, which returns a frame that carries its design. Weighting verbs return such
    frames too, estimates return tidy tables, and models return result objects. No verb changes the
    frame that it is called on. Printing ``df.survey`` shows the design, or how to declare one.

    Editors and mypy cannot see an accessor that pandas adds at run time. ``SurveyAccessor(df)`` is
    the same as ``df.survey``, and gives them the verbs to complete and check.

    Parameters
    ----------
    frame : DataFrame
        The frame that the verbs work on. pandas passes it when you write ``df.survey``.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> schools = datasets.schools("stratified").survey.design("pw", strata="stype", fpc="fpc")
    >>> schools.survey.mean("api00")[["variable", "estimate", "se"]].round(1)
      variable  estimate   se
    0    api00     662.3  9.4
    >>> from pandas_survey import SurveyAccessor
    >>> SurveyAccessor(schools).glm("api00 ~ meals").nobs
    200
    """

    def __repr__(self) -> str:
        return repr(self._overview())

    def _repr_html_(self) -> str:
        return self._overview()._repr_html_()

    def _overview(self) -> Summary:
        from pandas_survey.accessor.overview import overview

        return overview(self._frame, self.describe)
