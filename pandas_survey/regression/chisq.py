"""Rao and Scott's second-order test of independence."""

import numpy as np

from pandas_survey.design.checks import checked_design
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import SurveyError, shown
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.proportions import Categories, share_statistic
from pandas_survey.estimation.uncertainty import variance_of
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, as_names
from pandas_survey.frame.rank import independent_columns
from pandas_survey.frame.where import Where, where_mask
from pandas_survey.inference.tests import HypothesisTest, f_test
from pandas_survey.kernels.types import Mask
from pandas_survey.variance.replicate_formula import VarianceMethod


def weighted_rows(columns: Columns, where: Where) -> Mask:
    """The rows that count in a test, so that a category with no weight is not one."""
    weighted = current_weights(columns, checked_design(columns)) != 0
    return weighted & where_mask(columns.frame, where)


def chisq(
    columns: Columns, row: Name, column: Name, where: Where, variance: VarianceMethod | None
) -> HypothesisTest:
    """F = X²/tr Δ on d = (tr Δ)²/tr Δ² and d · dof, with Δ the interactions' design effects."""
    domains = Domains(columns, None, weighted_rows(columns, where))
    categories = Categories(domains, as_names([row, column], columns.frame), only_inside=True)
    if min(categories.shape) < 2:
        name = categories.names[int(np.argmin(categories.shape))]
        raise SurveyError(
            f"{shown(name)} has one value in these rows, so there is nothing to test."
        )
    statistic = share_statistic(categories, "cell share")
    found = variance_of(domains, statistic, variance, full=True)
    assert found.covariance is not None
    p, (rows, width) = statistic.estimate, categories.shape
    if (p < 0).any():
        raise SurveyError("Negative weights make a cell's share negative. Calibrate with bounds=.")
    table = p.reshape(rows, width)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0))
    pearson = ((table - expected) ** 2 / expected).sum()
    contrasts = np.kron((np.eye(rows) - 1 / rows)[:, 1:], (np.eye(width) - 1 / width)[:, 1:])
    scaled = contrasts / np.where(p > 0, p, np.inf)[:, None]
    if not independent_columns(contrasts.T @ scaled).all():
        raise SurveyError(
            f"The table of {shown(row)} by {shown(column)} has too many empty cells to test. Merge "
            "categories."
        )
    effects = np.linalg.solve(contrasts.T @ scaled, scaled.T @ found.covariance @ scaled)
    df = float(np.trace(effects) ** 2 / np.sum(effects * effects.T))
    title = f"Rao-Scott test of {row} by {column}"
    return f_test(title, pearson / np.trace(effects), df, df * float(found.dof[0]))
