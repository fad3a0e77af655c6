"""Compares the means of groups: what the t test, the rank tests and a summary table share."""

from dataclasses import replace
from functools import partial
from operator import methodcaller

import numpy as np
from scipy import sparse

from pandas_survey.design.lonely_strata import has_lonely_strata
from pandas_survey.errors import SurveyError, shown, warn
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.ratios import ColumnMeasure, ratio_statistic
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.estimation.uncertainty import variance_of
from pandas_survey.estimation.weighted_rows import Values, keeps_no_row, weighted_rows
from pandas_survey.fitting.newton import is_positive_definite
from pandas_survey.fitting.refit import FLAT
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.grouping import By, are_columns, groupers_of
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.names import Name
from pandas_survey.frame.rank import independent_columns
from pandas_survey.frame.source import Source
from pandas_survey.frame.where import Where
from pandas_survey.inference.few_psus import warn_of_few_psus
from pandas_survey.inference.tests import HypothesisTest
from pandas_survey.inference.wald import wald_statistic, wald_test
from pandas_survey.kernels.types import Floats, Mask, Sparse
from pandas_survey.variance.bell_mccaffrey import Correction
from pandas_survey.variance.on_replicates import variance_on_replicates
from pandas_survey.variance.replicate_formula import VarianceMethod, uses_replicates
from pandas_survey.variance.result import Variance
from pandas_survey.variance.taylor import taylor
from pandas_survey.variance.unit_information import RowInformation

_LAST_DIGIT = 1e-15  # of a mean


def groups_with_values(
    source: Source, column: Name, values: Values, *, by: By, where: Where
) -> Domains:
    """The groups that hold a weighted row with a value."""
    keys = [key for key in groupers_of(by, source) if are_columns([key])]
    used = weighted_rows(source, where, values, [column, *keys])
    if keeps_no_row(source, used):
        raise SurveyError(f"No weighted row of the domain has a value of {shown(column)}.")
    return Domains(source, by, used)


def means_test(
    source: Source, column: Name, *, by: By, where: Where, variance: VarianceMethod | None
) -> HypothesisTest:
    """The adjusted Wald test that a column has the same mean in each group."""
    values = methodcaller("numbers", column)
    domains = groups_with_values(source, column, values, by=by, where=where)
    if len(domains) < 2:
        raise SurveyError(f"Only one group has values of {shown(column)}.")
    means = ratio_statistic(domains, column, ColumnMeasure(column))
    return equality_test(f"Wald test of {column}", column, domains, means, variance, adjusted=True)


def equality_test(
    title: str,
    column: Name,
    domains: Domains,
    means: Statistic,
    method: VarianceMethod | None,
    *,
    adjusted: bool,
) -> HypothesisTest:
    """The test that a regression on the groups would give, or NaN with a warning."""
    joint = joint_variance(domains, means, method)
    assert joint.covariance is not None
    count, design_dof = len(domains) - 1, float(joint.dof[0])
    contrasts = np.column_stack([-np.ones(count), np.eye(count)])
    covariance, statistic = contrasts @ joint.covariance @ contrasts.T, np.nan
    if np.isnan(covariance).any():
        pass  # the variance layer has said why
    elif design_dof <= count:
        warn(
            f"The design has too few degrees of freedom to compare {shown(column)} in "
            f"{count + 1} groups, so there is no test. Merge groups."
        )
    elif is_rounding(covariance, contrasts, means) or not independent_columns(covariance).all():
        warn(
            f"The values of {shown(column)} do not vary enough within the groups, or calibration "
            "fixes them, so there is no test. Merge groups, or use chisq() before any calibration."
        )
    else:
        statistic = wald_statistic(contrasts @ means.estimate, covariance)
    dof = design_dof - count
    return wald_test(title, statistic, count, dof=dof, design_dof=design_dof, adjusted=adjusted)


def is_rounding(covariance: Floats, contrasts: Floats, means: Statistic) -> bool:
    """Whether the variance of some combination of the means' contrasts is only rounding error."""
    assert means.simple_variance is not None
    noise = (
        FLAT * np.abs(np.nan_to_num(means.simple_variance)) + (_LAST_DIGIT * means.estimate) ** 2
    )
    return not is_positive_definite(covariance - (contrasts * noise) @ contrasts.T)


def guarded_contrast(
    column: Name,
    domains: Domains,
    means: Statistic,
    signs: Floats,
    joint: Variance,
    method: VarianceMethod | None,
    *,
    dof: float,
) -> tuple[float, float]:
    """What `method` adds to the variance of signs · means, and its dof, as in glm()."""
    source, design, count = domains.source, domains.design, len(domains)
    table = sparse.csr_array(np.eye(count))
    roots = [partial(_indicators, domains, table)]
    information = RowInformation(partial(_has_group, domains), roots, table)
    if method == "bell_mccaffrey":
        correction = Correction.of(source, design, means.linear, information, joint)
        return float(correction.added(signs[None])[0, 0]), float(correction.dof(signs[None])[0])
    warn_of_few_psus(
        source,
        design,
        means.linear,
        joint,
        information,
        names=[str(column)],
        slopes=(signs / means.weight)[:, None],
        dof=dof,
        has_error=np.ones(1, bool),
    )
    return 0.0, dof


def _has_group(domains: Domains, columns: Columns) -> Mask:
    return domains.codes(columns) >= 0


def _indicators(domains: Domains, table: Sparse, columns: Columns, rows: slice) -> ModelMatrix:
    codes = domains.codes(columns)
    codes = codes[codes >= 0][None, rows]
    return ModelMatrix(np.zeros((0, codes.size)), codes, np.ones(codes.shape), table)


def joint_variance(domains: Domains, means: Statistic, method: VarianceMethod | None) -> Variance:
    """The means' covariance, with dof and lonely strata counted over all groups as in glm()."""
    per_group = variance_of(domains, means, method, full=True)
    if len(domains) == 1 or np.isnan(per_group.variance).any():
        return per_group
    one_set_of_rows = np.zeros(len(domains), int)
    linear = replace(means.linear, owner=one_set_of_rows, rows_of=one_set_of_rows)
    if not uses_replicates(domains.design, method):
        return taylor(domains.source, domains.design, linear, full=True)
    if not has_lonely_strata(domains.design):
        return per_group
    deviations = means.deviations()
    return variance_on_replicates(domains.source, domains.design, linear, deviations, full=True)
