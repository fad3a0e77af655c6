"""Rader and Lumley's design-based log-rank test."""

from functools import partial

import numpy as np

from pandas_survey.design.weights import weights_of
from pandas_survey.errors import SurveyError, check_flag, shown
from pandas_survey.estimation.domains import Domains
from pandas_survey.fitting.newton import is_positive_definite
from pandas_survey.fitting.refit import FLAT
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.grouping import By
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.names import Name, one_name
from pandas_survey.frame.rank import independent_columns
from pandas_survey.frame.where import Where
from pandas_survey.inference.lone_groups import lie_in_one_psu
from pandas_survey.inference.sandwich import CodedScores, design_covariance
from pandas_survey.inference.tests import HypothesisTest
from pandas_survey.inference.wald import wald_test
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.survival.follow_up import FollowUp, RiskSets, times_of
from pandas_survey.survival.partial_likelihood import PartialLikelihood
from pandas_survey.variance.replicate_formula import VarianceMethod, uses_replicates

_ROUNDING = 1e-9  # in a score, which is of the order of 1


def logrank(
    columns: Columns,
    time: Name,
    *,
    event: Name,
    by: By,
    start: Name | None,
    where: Where,
    variance: VarianceMethod | None,
    adjusted: bool,
) -> HypothesisTest:
    """U′V⁻¹U, where U totals the Cox scores of the groups at β = 0, and V is its covariance."""
    check_flag("adjusted", adjusted)
    time = one_name(time, columns.frame)
    domains = Domains(columns, by, where, [time, one_name(event, columns.frame)])
    columns = domains.in_memory()
    follow_up = FollowUp.read(columns, times_of(columns, time), event, start)
    codes, weights = domains.codes(domains.in_memory()), domains.weights(columns)
    used = (codes >= 0) & (weights != 0) & follow_up.complete
    follow_up.check(columns, used, time, start)
    present, groups = np.unique(codes[used], return_inverse=True)
    if (df := len(present) - 1) < 1:
        raise SurveyError(
            "The log-rank test compares two groups or more, and by= gives fewer in the rows that "
            "have a time and a weight. Check by= and where=."
        )
    require_memory(10.0 * len(groups) * df, f"A test of {df + 1:,} groups", "Merge groups.")
    _refuse_lone_groups(domains, np.where(used, codes, -1), variance)
    follow_up, weights = follow_up.take(used), weights[used]
    follow_up.require_events(event)
    x = ModelMatrix.of(1.0 * (groups[:, None] == np.arange(df + 1)))
    likelihood = PartialLikelihood(x, RiskSets.of(follow_up), is_efron=True)
    sweep = likelihood.sweep(np.zeros(df + 1), weights, with_means=True)
    if np.isnan(sweep.value):
        raise SurveyError(
            "Negative weights leave no weight at risk at some event, so there is no test. "
            "Calibrate with bounds that keep the weights positive."
        )
    scores = likelihood.logrank_scores(sweep)
    if (is_apart := np.abs(scores).max(axis=0) < _ROUNDING).any():
        raise SurveyError(
            f"No event sets {groups_named(domains.labels.iloc[present], is_apart)} apart from "
            "another group that is at risk at the same time. Leave it out with where=."
        )
    scores = scores[:, 1:]
    covariance, dof = design_covariance(
        domains.source,
        domains.design,
        variance,
        scores=CodedScores(ModelMatrix.of(scores), used),
        bread=np.eye(df),
        deviations=partial(_changes, domains, used, scores),
    )
    total, statistic = weights @ scores, np.nan
    if not np.isnan(covariance).any():  # else the variance layer has said why
        if dof < df or not independent_columns(covariance).all():
            raise SurveyError(
                f"The design cannot compare {shown(time)} in {df + 1} groups: their scores have a "
                f"singular covariance, on {dof:g} degrees of freedom. Merge groups."
            )
        weighted = weights[:, None] * scores
        if not is_positive_definite(covariance - FLAT * weighted.T @ weighted):
            raise SurveyError(
                f"The groups' curves of {shown(time)} have no sampling error, as in a census or "
                "when calibration fixes them, so there is no test. Test the frame before "
                "calibration."
            )
        statistic = total @ np.linalg.solve(covariance, total)
    title = f"Log-rank test of {time} by {', '.join(map(str, domains.by))}"
    limit = dof if adjusted else np.inf
    return wald_test(title, statistic, df, dof=limit, design_dof=dof, adjusted=adjusted)


def _refuse_lone_groups(domains: Domains, codes: Ints, variance: VarianceMethod | None) -> None:
    by_replicates = uses_replicates(domains.design, variance)
    is_lone = lie_in_one_psu(
        domains.in_memory(), domains.design, codes, by_replicates=by_replicates
    )
    if is_lone.any():
        raise SurveyError(
            f"The rows of {groups_named(domains.labels.iloc[: len(is_lone)], is_lone)} lie in one "
            "PSU, so the error of their curve cannot be estimated. Merge that group with another."
        )


def _changes(domains: Domains, used: Mask, scores: Floats) -> Floats:
    """How each replicate changes the totals of the scores, (replicates, groups − 1)."""
    columns = domains.in_memory()
    weights = domains.weights(columns)
    return np.array(
        [
            (weights_of(Columns(columns.frame), name) - weights)[used] @ scores
            for name in domains.design.replicate_columns
        ]
    )
