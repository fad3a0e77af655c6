"""The estimates that are smooth in totals, from a verb's arguments to its table."""

from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from pandas_survey.design.replicate_totals import ONES
from pandas_survey.errors import SurveyError, check_flag, check_fraction, check_option, listed, warn
from pandas_survey.estimation.domains import Domains, refuse_reserved
from pandas_survey.estimation.proportions import Categories, proportion_statistic, share_statistic
from pandas_survey.estimation.ratios import Measure, ratio_statistic
from pandas_survey.estimation.standardize import standardized
from pandas_survey.estimation.statistic import Statistic, stacked
from pandas_survey.estimation.table import tidy
from pandas_survey.estimation.uncertainty import variance_of
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.frame.source import Source
from pandas_survey.frame.where import Where
from pandas_survey.variance.intervals import ProportionInterval, proportion_interval
from pandas_survey.variance.replicate_formula import VarianceMethod
from pandas_survey.weighting.calibration.targets import Margin, margins_of

Share = Literal["cell", "row", "column"]
DesignEffect = bool | Literal["replace"]


@dataclass(frozen=True)
class Request:
    """The options that all these estimates share."""

    by: Names | None = None
    where: Where = None
    conf_level: float = 0.95
    deff: DesignEffect = False
    variance: VarianceMethod | None = None
    covariance: bool = False
    standardize: Any = None

    def __post_init__(self) -> None:
        check_fraction("conf_level", self.conf_level)
        check_flag("covariance", self.covariance)
        check_option("variance", self.variance, (None, *get_args(VarianceMethod)))
        if isinstance(self.deff, str):
            check_option("deff", self.deff, (True, False, "replace"))
        else:
            check_flag("deff", self.deff)


def variables_of(names: Names, frame: Any) -> list[Name]:
    if not (found := as_names(names, frame)):
        raise SurveyError("Name at least one column to estimate.")
    return found


def values_of(name: Name, denominator: Name | None = None) -> Measure:
    return lambda c: (c.numbers(name), ONES if denominator is None else c.numbers(denominator))


def mean(source: Source, names: Names, request: Request, *, is_total: bool = False) -> pd.DataFrame:
    domains, standard = _domains(source, request)
    parts = [
        ratio_statistic(domains, name, values_of(name), is_total=is_total)
        for name in variables_of(names, source.frame)
    ]
    return _table(domains, stacked(parts), request, standard)


def ratio(source: Source, numerator: Names, denominator: Names, request: Request) -> pd.DataFrame:
    domains, standard = _domains(source, request)
    parts = [
        ratio_statistic(domains, f"{above}/{below}", values_of(above, below))
        for above in variables_of(numerator, source.frame)
        for below in variables_of(denominator, source.frame)
    ]
    return _table(domains, stacked(parts), request, standard)


def proportion(
    source: Source, column: Names, ci: ProportionInterval, request: Request
) -> pd.DataFrame:
    check_option("ci", ci, get_args(ProportionInterval))
    domains, standard = _domains(source, request)
    names = variables_of(column, source.frame)
    parts = [proportion_statistic(domains, name, plain=len(names) > 1) for name in names]
    return _table(domains, stacked(parts), request, standard, ci)


def crosstab(
    source: Source, row: Name, column: Name, share: Share, ci: ProportionInterval, request: Request
) -> pd.DataFrame:
    check_option("share", share, get_args(Share))
    check_option("ci", ci, get_args(ProportionInterval))
    by = as_names(request.by, source.frame)
    axes = as_names([*by, one_name(row, source.frame), column], source.frame)[-2:]
    refuse_reserved(axes)
    given = {"cell": [], "row": axes[:1], "column": axes[1:]}[share]
    domains, _ = _domains(source, replace(request, by=[*by, *given]))
    categories = Categories(domains, [name for name in axes if name not in given])
    statistic = share_statistic(categories, f"{share} share")
    labels = statistic.labels.copy()
    for axis, name in enumerate(categories.names):
        labels[name] = categories.labels(axis)
    statistic = replace(statistic, labels=labels[[*by, *axes, "variable"]])
    if share == "column":
        cells = np.arange(len(labels)) % categories.count
        outer = Columns(domains.labels).key(by).codes[statistic.domain]
        statistic = statistic.take(np.lexsort((statistic.domain, cells, outer)))
    return _table(domains, statistic, request, None, ci)


def _domains(source: Source, request: Request) -> tuple[Domains, Margin | None]:
    if request.standardize is None:
        return Domains(source, request.by, request.where), None
    standard, *others = margins_of(request.standardize, source.frame, "standardize=")
    if others or not standard.labels or request.deff:
        raise SurveyError(
            "standardize= takes one column (or a tuple of them) and its standard population, "
            "{'age_group': {class: share}}, and has no design effect."
        )
    by = as_names(request.by, source.frame)
    if both := [name for name in by if name in standard.columns]:
        raise SurveyError(f"{listed(both)} is in both by= and standardize=. Keep it in one.")
    domains = Domains(source, [*by, *standard.columns], request.where)
    fix = "Standardising needs every row's class: leave these out with where=."
    domains.source.add(
        lambda c: c.require_key(
            standard.columns,
            (domains.weights(c) != 0) & (True if c.domain is None else c.domain),
            fix,
        )
    )
    return domains, standard


def _table(
    domains: Domains,
    statistic: Statistic,
    request: Request,
    standard: Margin | None,
    ci: ProportionInterval | None = None,
) -> pd.DataFrame:
    if standard:
        statistic = standardized(domains, statistic, standard, request.variance)
    found = variance_of(domains, statistic, request.variance, full=request.covariance)
    estimate, n, interval, deff = statistic.estimate, statistic.n, None, None
    if ci:
        se = np.sqrt(found.variance)
        interval = proportion_interval(ci, estimate, se, found.dof, n, request.conf_level)
    if request.deff:
        with np.errstate(all="ignore"):
            has_fpc = domains.design.has_fpc and request.deff != "replace"
            unsampled = 1 - n / statistic.weight if has_fpc else np.ones(len(n))
            simple = statistic.simple_variance * unsampled
            deff = found.variance / np.where(simple > 0, simple, np.nan)
        if (unsampled <= 0).any():
            warn(
                f"There is no design effect for {groups_named(statistic.labels, unsampled <= 0)}: "
                "with an fpc, the weights must add up to more than the sample size."
            )
    labels, level = statistic.labels, request.conf_level
    return tidy(labels, estimate, found, n, level, interval=interval, deff=deff)
