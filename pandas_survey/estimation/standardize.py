"""Direct standardisation: a domain's estimates by class, averaged with fixed shares."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pandas_survey.design.linearised import Linearised
from pandas_survey.errors import SurveyError, collected_warnings, listed, warn
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.estimation.uncertainty import variance_of
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named
from pandas_survey.variance.replicate_formula import VarianceMethod
from pandas_survey.weighting.calibration.targets import Margin


def standardized(
    domains: Domains, statistic: Statistic, standard: Margin, method: VarianceMethod | None
) -> Statistic:
    """`statistic` is by `domains`, whose last keys are the standard's columns."""
    table = Columns(domains.labels)
    classes = standard.categories(table)
    if (classes < 0).any():
        raise SurveyError(
            f"standardize= has no share for {groups_named(domains.labels, classes < 0)}. It has "
            f"{listed(standard.labels or [])}: add the class, or leave it out with where=."
        )
    outer = table.key(domains.by[: -len(standard.columns)])
    width = len(statistic.estimate) // len(domains)
    inner = np.arange(len(statistic.estimate))
    target = outer.codes[statistic.domain] * width + inner % width
    shares = (np.array(standard.totals) / sum(standard.totals))[classes[statistic.domain]]
    mix = sparse.csr_array((shares, (target, inner)), shape=(len(outer) * width, len(inner)))
    first = np.unique(target, return_index=True)[1]
    labels = statistic.labels.iloc[first].drop(columns=standard.columns).reset_index(drop=True)
    if (lacking := np.abs(mix.sum(axis=1) - 1) > 1e-9).any():
        warn(
            f"Some classes of {standard.title} have no rows in {groups_named(labels, lacking)}, "
            "which cannot be standardised. Use wider classes."
        )
    with collected_warnings():
        alone = np.isnan(variance_of(domains, statistic, method).variance) & (statistic.n > 0)
    if (alone := alone & domains.design.declared).any():
        warn(
            f"The class {groups_named(statistic.labels, alone)} lies in one PSU, so the "
            "standardised estimate has no standard error. Use wider classes."
        )
    linear = statistic.linear
    merged = np.full(linear.owner.max() + 2, -1)
    merged[linear.rows_of] = linear.rows_of[first][target]
    return replace(
        statistic,
        labels=labels,
        single=np.bincount(target, alone) > 0,
        domain=np.arange(len(first)) // width,
        # Dividing by the shares' own sum keeps a proportion of 1 exactly 1.
        estimate=np.where(lacking, np.nan, mix @ statistic.estimate / (mix @ np.ones(len(inner)))),
        n=np.bincount(target, statistic.n),
        weight=np.bincount(target, statistic.weight),
        simple_variance=mix.power(2) @ np.nan_to_num(statistic.simple_variance, posinf=0),
        linear=Linearised(
            linear.scores,
            (linear.combine @ mix.T).tocsr(),
            merged[linear.owner],
            linear.rows_of[first],
        ),
        deviations=lambda: mix @ statistic.deviations(),
    )
