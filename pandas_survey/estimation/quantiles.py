"""`quantile()`, from its arguments to its table, with Woodruff's interval or with replicates."""

from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from pandas_survey.design.weights import NO_REPLICATES
from pandas_survey.errors import SurveyError, check_option, warn
from pandas_survey.estimation.domain_quantiles import DomainQuantiles, TableQuantiles
from pandas_survey.estimation.request import Request, variables_of
from pandas_survey.estimation.spread_quantiles import SpreadQuantiles
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.estimation.tabulator import Tabulator
from pandas_survey.estimation.woodruff import warn_of_ties, woodruff_table
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Names
from pandas_survey.frame.source import Source
from pandas_survey.frame.values import as_floats
from pandas_survey.kernels.types import Floats
from pandas_survey.variance.replicate_formula import uncorrected, uses_replicates

QuantileInterval = Literal["woodruff", "replicates"]


def quantile(
    source: Source, names: Names, q: Any, request: Request, *, ci: QuantileInterval
) -> pd.DataFrame:
    """The smallest value of each column whose weighted CDF reaches each q."""
    check_option("ci", ci, get_args(QuantileInterval))
    tabulator = Tabulator.of_each(source, request, names)
    design = tabulator.domains.design
    if ci == "replicates" and not uses_replicates(design, uncorrected(request.variance)):
        fix = f"Leave out variance={request.variance!r}." if design.replicates else NO_REPLICATES
        raise SurveyError(f"ci='replicates' cannot go with Taylor variance. {fix}")
    levels = checked_levels(q)
    variables = variables_of(names, source.frame)
    finder = DomainQuantiles if isinstance(source, Columns) else SpreadQuantiles
    parts = [finder(domains, variables, levels) for domains in tabulator.domain_sets]
    if ci == "woodruff":
        quantiles = TableQuantiles(tabulator, parts)
        return woodruff_table(quantiles, quantiles.share_below(), request)
    if design.replicates and design.replicates.method.startswith("jk"):
        warn("The jackknife is not consistent for quantiles. Use ci='woodruff' with it.")
    table = tabulator.table(*(_on_replicates(part, part.share_below()) for part in parts))
    warn_of_ties(table[[*tabulator.by, "variable", "q"]], is_tied=table["se"].to_numpy() == 0)
    return table


def checked_levels(q: Any) -> Floats:
    message = f"q={q!r} must be one or more different numbers from 0 to 1, such as 0.5."
    try:
        levels = as_floats(np.atleast_1d(q))
    except (TypeError, ValueError):
        raise SurveyError(message) from None
    if isinstance(q, bool | str) or levels.ndim != 1 or not len(levels):
        raise SurveyError(message)
    if not ((levels >= 0) & (levels <= 1)).all() or len(set(levels)) < len(levels):
        raise SurveyError(message)
    return levels


def _on_replicates(quantiles: DomainQuantiles | SpreadQuantiles, share: Statistic) -> Statistic:
    """The quantiles themselves, which use the same rows as the shares below them."""
    return replace(
        share,
        estimate=quantiles.estimate,
        deviations=quantiles.deviations,
        needs_replicates=True,
        # A quantile is one of the values, so one that no replicate moves has a variance of just 0.
        simple_variance=np.zeros(len(quantiles.estimate)),
    )
