"""Rao and Scott's second-order test that a column's categories have given shares."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pandas_survey.errors import SurveyError, listed, shown, warn
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.proportions import Categories, cell_rows, share_statistic
from pandas_survey.estimation.ratios import total_deviations
from pandas_survey.estimation.reductions import deviations_of
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.estimation.uncertainty import variance_of
from pandas_survey.estimation.weighted_rows import weighted_rows
from pandas_survey.frame.names import Name, one_name
from pandas_survey.frame.numbers import is_number
from pandas_survey.frame.source import Source
from pandas_survey.frame.values import printed_label
from pandas_survey.frame.where import Where
from pandas_survey.inference.tests import HypothesisTest, chi2_test
from pandas_survey.kernels.types import Floats
from pandas_survey.variance.replicate_formula import VarianceMethod

_NEGLIGIBLE = 1e-8  # a variance this small against that of a simple sample is rounding


def goodness_of_fit(
    source: Source, name: Name, expected: Any, *, where: Where, variance: VarianceMethod | None
) -> HypothesisTest:
    """X² · tr V/tr V² as chi-squared on (tr V)²/tr V².

    X² is the sum of the squares of Pearson's residuals, and V is their covariance.
    """
    name = one_name(name, source.frame)
    null_shares = _checked_shares(expected)
    domains = Domains(source, None, weighted_rows(source, where, needed=[name]))
    categories = Categories(domains, [name], only_inside=True)
    observed = [printed_label(value) for value in categories.labels(0).tolist()]
    if unlisted := [value for value in observed if value not in null_shares]:
        raise SurveyError(
            f"Column {shown(name)} has {listed(unlisted)}, for which expected= has no share. Add "
            "them to expected=, or leave their rows out with where=."
        )
    if absent := [value for value in null_shares if value not in observed]:
        warn(
            f"No weighted row of the domain has {listed(absent)} in column {shown(name)}, so the "
            "test takes that share as exactly 0. Check the spelling, or merge categories."
        )
    shares = share_statistic(categories, name)
    if (shares.estimate < 0).any():
        raise SurveyError(
            f"Negative weights make a share of {shown(name)} negative. Calibrate with bounds=."
        )
    in_order = np.array([null_shares[value] for value in observed + absent])
    residuals = _pearson_residuals(categories, shares, in_order)
    # The residuals also move with Σw, so only the shares can tell that calibration fixed them.
    share_variance = variance_of(domains, shares, variance).variance.sum()
    title = f"Rao-Scott goodness-of-fit test of {name}"
    if np.isnan(share_variance):  # the variance layer has said why
        return chi2_test(title, np.nan, np.nan)
    if share_variance <= _NEGLIGIBLE / shares.n[0]:
        raise SurveyError(
            f"The shares of {shown(name)} have no sampling error, because it has one value in "
            "these rows or the weights were calibrated to it. Test another column, or the frame "
            "before calibration."
        )
    covariance = variance_of(domains, residuals, variance, full=True).covariance
    assert covariance is not None
    trace, square_trace = np.trace(covariance), np.sum(covariance**2)
    pearson = residuals.estimate @ residuals.estimate
    return chi2_test(title, pearson * trace / square_trace, float(trace**2 / square_trace))


def _checked_shares(expected: Any) -> dict[Any, float]:
    """The shares under the null hypothesis, scaled to add up to 1."""
    if not isinstance(expected, Mapping | pd.Series) or len(expected) < 2:
        raise SurveyError(
            "expected= must give two or more categories a share each, as in "
            "expected={'f': 0.51, 'm': 0.49}."
        )
    sizes = {printed_label(key): size for key, size in expected.items()}
    if len(sizes) < len(expected):
        raise SurveyError("expected= lists a category twice. Give each one share.")
    if bad := [key for key, size in sizes.items() if not (is_number(size) and 0 < size < np.inf)]:
        raise SurveyError(
            f"expected= must be a number above 0 for {listed(bad)}. Merge a category that has no "
            "share with another."
        )
    total = sum(map(float, sizes.values()))
    return {key: float(size) / total for key, size in sizes.items()}


def _pearson_residuals(categories: Categories, shares: Statistic, null: Floats) -> Statistic:
    """(O − E)/√E, where O = N·p̂ and E = N·p, over the square root of the sample's N = Σw.

    `null` holds p for the categories of `shares`, and then for those that have no rows.
    """
    assert shares.weight is not None
    count = categories.count
    estimated = np.append(shares.estimate, np.zeros(len(null) - count))
    # (observed categories, residuals): the derivatives in each O, which also moves N.
    slopes = (np.eye(count, len(null)) - (estimated + null) / 2) / np.sqrt(null) / shares.weight[0]
    no_slope = np.zeros(len(null))  # for the domain's indicator, which only marks the rows used
    alike = shares.take(np.zeros(len(null), dtype=int))
    return replace(
        alike,
        estimate=(estimated - null) / np.sqrt(null),
        linear=replace(alike.linear, combine=sparse.csr_array(np.vstack([slopes, no_slope]))),
        deviations=partial(_deviations, categories, slopes),
    )


def _deviations(categories: Categories, slopes: Floats) -> Floats:
    read, no_centre = partial(cell_rows, categories), np.zeros(categories.count)
    return slopes.T @ deviations_of(categories.domains, read, no_centre, total_deviations)
