"""The distribution function by domain."""

from functools import partial
from typing import Any, get_args

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_option, shown
from pandas_survey.estimation.bins import Bins, blocks_of, floats_for, shares_below
from pandas_survey.estimation.domains import Domains, refuse_reserved
from pandas_survey.estimation.request import Request, variables_of
from pandas_survey.estimation.shared_pass import SharedPass
from pandas_survey.estimation.statistic import Statistic, stacked
from pandas_survey.estimation.tabulator import Tabulator
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import Name, Names
from pandas_survey.frame.source import Source
from pandas_survey.frame.values import as_floats, thresholds_for
from pandas_survey.kernels.types import Floats
from pandas_survey.variance.intervals import ProportionInterval


def cdf(
    source: Source, names: Names, at: Any, request: Request, *, ci: ProportionInterval
) -> pd.DataFrame:
    """Σw·1[y ≤ a]/Σw of each column, at each point a."""
    check_option("ci", ci, get_args(ProportionInterval))
    points = checked_points(at)
    tabulator = Tabulator.of_each(source, request, names)
    domains, variables = tabulator.domains, variables_of(names, source.frame)
    refuse_reserved(domains.by, reserved=("at",))
    require_memory(
        len(variables) * floats_for(domains, len(points)),
        f"{len(domains):,} domains at {len(points):,} points",
        "Give fewer points in at=.",
    )
    return tabulator.tabulate(partial(_distributions, variables, points), ci=ci)


def _distributions(variables: list[Name], points: Floats, domains: Domains) -> Statistic:
    shared, parts = SharedPass(domains), []
    for name in variables:
        limits = thresholds_for(points, domains.source.frame, name)
        for block in blocks_of(domains, len(points)):
            bins = Bins.between(domains, name, np.tile(limits[block], (len(domains), 1)))
            parts.append(shares_below(bins, shared, at=points[block]))
    return stacked(parts)


def checked_points(at: Any) -> Floats:
    message = f"at={shown(at)} must be one or more different numbers, such as [10, 20]."
    try:
        points = np.atleast_1d(np.asarray(at))
    except ValueError:
        raise SurveyError(message) from None
    if points.dtype.kind not in "iuf" or points.ndim != 1 or not len(points):
        raise SurveyError(message)
    if np.isnan(points).any() or len(np.unique(points)) < len(points):
        raise SurveyError(message)
    return as_floats(points)
