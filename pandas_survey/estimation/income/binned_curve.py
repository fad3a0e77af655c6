"""A Lorenz curve at many levels. Between two cut-offs, each influence is linear in income."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.estimation.bins import Bins, by_domain_linearised
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.income.curve import LorenzCurve
from pandas_survey.estimation.income.incomes import Incomes, checked_estimates, income_deviations
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.sparse import from_slots
from pandas_survey.kernels.types import Floats, Sparse


@dataclass(frozen=True)
class _BinScores:
    """Two columns for each cell: 1, and the income less its domain's mean."""

    bins: Bins
    means: Floats  # (domains,)

    def __call__(self, columns: Columns) -> Sparse:
        cells, count = self.bins.cells(columns), self.bins.count
        slots = np.where(cells < 0, -1, 2 * cells + np.arange(2, dtype=np.int32)[:, None])
        centred = columns.numbers(self.bins.name) - self.means[cells // count]
        values = np.stack([np.ones(len(cells)), centred])
        return from_slots(slots, values, 2 * count * len(self.means))


def binned_curve(domains: Domains, incomes: Incomes, curve: LorenzCurve) -> Statistic:
    """With b = 1[y ≤ ξ] and the mean μ, the influence is ((q − b)ξ + (b − L)(μ + (y − μ)))/Σwy."""
    weights = domains.weights(domains.in_memory())[incomes.rows]
    estimate, q = checked_estimates(domains, incomes, curve), curve.levels
    with np.errstate(all="ignore"):
        ordinates = curve.ordinates(incomes, weights)
        bins = Bins.between(domains, incomes.name, ordinates.cutoffs)
        means = np.nan_to_num(ordinates.total / incomes.totals(weights))
        on_income: Floats = bins.is_below - ordinates.shares[:, None]
        on_one = (q - bins.is_below) * ordinates.cutoffs[:, None] + on_income * means[:, None, None]
        slopes = np.stack([on_one, on_income], axis=2) / ordinates.total[:, None, None, None]
    slopes = np.where(np.isfinite(slopes) & (q > 0) & (q < 1), slopes, 0)
    linear = by_domain_linearised(_BinScores(bins, means), slopes.reshape(len(domains), -1, len(q)))
    return Statistic(
        labels=domains.labels_for(incomes.name, repeats=len(q)),
        domain=linear.rows_of,
        estimate=estimate.ravel(),
        n=incomes.totals((weights != 0) * 1.0)[linear.rows_of],
        linear=linear,
        deviations=income_deviations(domains, incomes, curve, estimate),
    )
