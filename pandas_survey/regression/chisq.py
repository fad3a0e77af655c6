"""Rao and Scott's second-order test of independence."""

import numpy as np

from pandas_survey.errors import SurveyError, shown
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.proportions import Categories, share_statistic
from pandas_survey.estimation.uncertainty import variance_of
from pandas_survey.estimation.weighted_rows import weighted_rows
from pandas_survey.frame.names import Name, as_names
from pandas_survey.frame.rank import independent_columns
from pandas_survey.frame.source import Source
from pandas_survey.frame.where import Where
from pandas_survey.inference.tests import HypothesisTest, f_test
from pandas_survey.kernels.types import Floats
from pandas_survey.variance.replicate_formula import VarianceMethod


def chisq(
    source: Source, row: Name, column: Name, *, where: Where, variance: VarianceMethod | None
) -> HypothesisTest:
    """F = X²/tr Δ on d = (tr Δ)²/tr Δ² and d · dof, with Δ the interactions' design effects."""
    domains = Domains(source, None, weighted_rows(source, where))
    categories = Categories(domains, as_names([row, column], source.frame), only_inside=True)
    if min(categories.shape) < 2:
        name = categories.names[int(np.argmin(categories.shape))]
        raise SurveyError(
            f"{shown(name)} has one value in these rows, so there is nothing to test."
        )
    cells = share_statistic(categories, "cell share")
    cell_variance = variance_of(domains, cells, variance, full=True)
    assert cell_variance.covariance is not None
    cell_shares = cells.estimate.reshape(categories.shape)
    if (cell_shares < 0).any():
        raise SurveyError("Negative weights make a cell's share negative. Calibrate with bounds=.")
    effects = _design_effects(cell_shares, cell_variance.covariance)
    if effects is None:
        raise SurveyError(
            f"The table of {shown(row)} by {shown(column)} has too many empty cells to test. Merge "
            "categories."
        )
    df = float(np.trace(effects) ** 2 / np.sum(effects * effects.T))
    return f_test(
        f"Rao-Scott test of {row} by {column}",
        statistic=_pearson(cell_shares) / np.trace(effects),
        df=df,
        df_denom=df * float(cell_variance.dof[0]),
    )


def _pearson(cell_shares: Floats) -> float:
    """Pearson's X² over the sample size, which cancels against that in Δ."""
    expected = np.outer(cell_shares.sum(axis=1), cell_shares.sum(axis=0))
    return ((cell_shares - expected) ** 2 / expected).sum()


def _design_effects(cell_shares: Floats, covariance: Floats) -> Floats | None:
    """Δ = (C′D⁻¹C)⁻¹ C′D⁻¹VD⁻¹C, or None if empty cells leave it undefined.

    C holds the interaction contrasts, D is the diagonal matrix of the cells' shares, and V is
    their covariance. An empty cell has 0 in D⁻¹.
    """
    rows, columns = cell_shares.shape
    contrasts = np.kron(_centred_indicators(rows), _centred_indicators(columns))
    scaled = contrasts / np.where(cell_shares > 0, cell_shares, np.inf).reshape(-1, 1)
    simple_covariance = contrasts.T @ scaled
    if not independent_columns(simple_covariance).all():
        return None
    return np.linalg.solve(simple_covariance, scaled.T @ covariance @ scaled)


def _centred_indicators(levels: int) -> Floats:
    """A column for each level but the first, (levels, levels − 1)."""
    return (np.eye(levels) - 1 / levels)[:, 1:]
