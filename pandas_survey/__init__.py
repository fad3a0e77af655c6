"""Complex-survey statistics as a pandas accessor. Importing it registers ``df.survey``."""

import importlib as _importlib
from typing import TYPE_CHECKING

from pandas_survey.accessor import SurveyAccessor
from pandas_survey.accessor.sampling import sample_size
from pandas_survey.accessor.waves import stack
from pandas_survey.distributed.hook import register_with_dask as _register_with_dask
from pandas_survey.errors import SurveyError, SurveyWarning
from pandas_survey.kernels.threads import set_threads

if TYPE_CHECKING:
    from pandas_survey import datasets as datasets
    from pandas_survey import plotting as plotting
    from pandas_survey import studies as studies
    from pandas_survey import tables as tables
    from pandas_survey.choice.mixed.result import MixedLogitFit
    from pandas_survey.choice.nested.result import NestedLogitFit
    from pandas_survey.choice.result import ChoiceFit
    from pandas_survey.estimation.describe import DesignSummary
    from pandas_survey.inference.summary import Summary
    from pandas_survey.inference.tests import HypothesisTest
    from pandas_survey.regression.categorical.results import MlogitFit, OlogitFit
    from pandas_survey.regression.result import GlmFit
    from pandas_survey.regression.ttest import TTest
    from pandas_survey.small_area.multivariate_result import MultivariateFit
    from pandas_survey.small_area.result import FayHerriotFit
    from pandas_survey.small_area.units.result import NestedErrorFit
    from pandas_survey.survival.result import CoxFit
    from pandas_survey.tables._table import Table

__all__ = [
    "ChoiceFit",
    "CoxFit",
    "DesignSummary",
    "FayHerriotFit",
    "GlmFit",
    "HypothesisTest",
    "MixedLogitFit",
    "MlogitFit",
    "MultivariateFit",
    "NestedErrorFit",
    "NestedLogitFit",
    "OlogitFit",
    "Summary",
    "SurveyAccessor",
    "SurveyError",
    "SurveyWarning",
    "TTest",
    "Table",
    "sample_size",
    "set_threads",
    "stack",
]
__version__ = "0.3.0"

# These modules load numba, scipy or formulaic, so each is imported when its class is asked for.
_MODULE_OF_RESULT = {
    "ChoiceFit": "choice.result",
    "NestedLogitFit": "choice.nested.result",
    "CoxFit": "survival.result",
    "DesignSummary": "estimation.describe",
    "FayHerriotFit": "small_area.result",
    "GlmFit": "regression.result",
    "HypothesisTest": "inference.tests",
    "MixedLogitFit": "choice.mixed.result",
    "MlogitFit": "regression.categorical.results",
    "MultivariateFit": "small_area.multivariate_result",
    "NestedErrorFit": "small_area.units.result",
    "OlogitFit": "regression.categorical.results",
    "Summary": "inference.summary",
    "TTest": "regression.ttest",
    "Table": "tables._table",
}
_SUBMODULES = ("datasets", "plotting", "studies", "tables")

if not TYPE_CHECKING:  # a type checker that saw __getattr__ would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return _importlib.import_module(f"{__name__}.{name}")
        if name not in _MODULE_OF_RESULT:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_importlib.import_module(f"{__name__}.{_MODULE_OF_RESULT[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_SUBMODULES})


_register_with_dask()
