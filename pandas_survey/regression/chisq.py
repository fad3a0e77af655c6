"""Rao and Scott's second-order test of independence."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pandas_survey.errors import SurveyError, listed, shown, warn
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.one_psu import in_one_psu
from pandas_survey.estimation.proportions import Categories, share_statistic
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.estimation.uncertainty import variance_of
from pandas_survey.estimation.weighted_rows import weighted_rows
from pandas_survey.fitting.refit import FLAT
from pandas_survey.frame.names import Name, as_names
from pandas_survey.frame.rank import independent_columns
from pandas_survey.frame.source import Source
from pandas_survey.frame.where import Where
from pandas_survey.inference.tests import HypothesisTest, f_test
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.variance.replicate_formula import VarianceMethod, uses_replicates
from pandas_survey.variance.result import Variance
from pandas_survey.variance.taylor import taylor

_SUSPICIOUS = 0.5  # a design effect within a category that makes its PSUs worth counting


def chisq(
    source: Source, row: Name, column: Name, *, where: Where, variance: VarianceMethod | None
) -> HypothesisTest:
    """F = X²/tr Δ on d = (tr Δ)²/tr Δ² and d · dof, with Δ the interactions' design effects."""
    names = as_names([row, column], source.frame)
    domains = Domains(source, None, weighted_rows(source, where, needed=names))
    categories = Categories(domains, names, only_inside=True)
    if min(categories.shape) < 2:
        name = categories.names[int(np.argmin(categories.shape))]
        raise SurveyError(
            f"{shown(name)} has one value in these rows, so there is nothing to test."
        )
    cells = share_statistic(categories, "cell share", n_category=True)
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
    title = f"Rao-Scott test of {row} by {column}"
    if np.isnan(effects).any() or _has_lone_category(categories, cells, cell_variance, variance):
        return f_test(title, np.nan, np.nan, np.nan)  # a warning has said why
    if abs(np.trace(effects)) * cells.n[0] <= FLAT * len(effects):
        raise SurveyError(
            f"The table of {shown(row)} by {shown(column)} has no sampling error, as in a census "
            "or when the weights were calibrated to its cells, so there is no test. Test the frame "
            "before calibration."
        )
    df = float(np.trace(effects) ** 2 / np.sum(effects * effects.T))
    statistic = _pearson(cell_shares) / np.trace(effects)
    return f_test(title, statistic, df, df * float(cell_variance.dof[0]))


def _has_lone_category(
    categories: Categories, cells: Statistic, variance: Variance, method: VarianceMethod | None
) -> bool:
    """Whether a category lies in one PSU, where its shares seem to have no error. It warns."""
    assert variance.covariance is not None
    positions = np.indices(categories.shape).reshape(2, -1)
    for axis, (name, category) in enumerate(zip(categories.names, positions, strict=True)):
        if not _has_steady_shares(cells, variance.covariance, category):
            continue
        if (is_lone := _lie_in_one_psu(categories.domains, cells, category, method)).any():
            lone = categories.labels(axis)[is_lone[category]].drop_duplicates()
            warn(
                f"The rows with {listed(lone)} in column {shown(name)} lie in one PSU, so their "
                "error cannot be estimated and there is no test. Merge that category with another."
            )
            return True
    return False


def _has_steady_shares(cells: Statistic, covariance: Floats, category: Ints) -> bool:
    """Whether the shares within some category vary much less than in a simple sample."""
    assert cells.n_category is not None
    for inside in np.argsort(category, kind="stable").reshape(category.max() + 1, -1):
        size = cells.estimate[inside].sum()
        shares = cells.estimate[inside] / size
        slopes = (np.eye(len(inside)) - shares[:, None]) / size
        variance = np.trace(slopes @ covariance[np.ix_(inside, inside)] @ slopes.T)
        if variance * cells.n_category[inside].sum() <= _SUSPICIOUS * (1 - shares @ shares):
            return True
    return False


def _lie_in_one_psu(
    domains: Domains, cells: Statistic, category: Ints, method: VarianceMethod | None
) -> Mask:
    """Which categories do, given each cell's."""
    each, first_cells = np.unique(category, return_index=True)
    owner = np.append(category, -1)  # the last score only marks the domain
    no_slopes = sparse.csr_array((len(owner), len(each)))
    linear = replace(cells.linear, combine=no_slopes, owner=owner, rows_of=each)
    groups = replace(
        cells.take(first_cells),
        domain=each,
        n=np.bincount(category, cells.n_category).astype(float),
        linear=linear,
        simple_variance=None,
    )
    if on_replicates := uses_replicates(domains.design, method):
        variance = Variance(np.zeros(len(each)), np.zeros(len(each)))
    else:
        variance = taylor(domains.source, domains.design, linear)
    return in_one_psu(domains, groups, variance, on_replicates=on_replicates)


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
