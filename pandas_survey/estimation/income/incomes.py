"""The incomes of all domains at once, and the statistic that a measure of them gives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from pandas_survey.errors import warn
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.influence import from_influence
from pandas_survey.estimation.order import sort_within_domains
from pandas_survey.estimation.recomputing import recomputed_deviations
from pandas_survey.estimation.statistic import Statistic, stacked
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name
from pandas_survey.kernels.codes import rows_by_group
from pandas_survey.kernels.types import Floats, Ints, Mask


@dataclass(frozen=True)
class Incomes:
    """The rows that have an income and a domain, sorted once: by domain, then by income."""

    name: Name
    rows: Ints  # (used rows,) positions in the frame
    values: Floats  # (used rows,)
    starts: Ints  # (domains + 1,) where each domain begins

    @classmethod
    def of(cls, domains: Domains, name: Name) -> "Incomes":
        columns = domains.in_memory()
        values = columns.numbers(name)
        codes = np.where(np.isnan(values), np.int32(-1), domains.codes(columns))
        rows, starts = rows_by_group(codes, len(domains))
        sorted_values = sort_within_domains(values, rows, starts)
        return cls(name, rows, sorted_values, starts)

    def totals(self, by_row: Floats) -> Floats:
        """Each domain's sum."""
        has_rows = np.diff(self.starts) > 0
        totals = np.zeros(len(has_rows))
        totals[has_rows] = np.add.reduceat(by_row, self.starts[:-1][has_rows])
        return totals

    def positive_totals(self, by_row: Floats) -> Floats:
        """Each domain's sum, or NaN unless it is above 0 by more than rounding."""
        return positive_or_nan(self.totals(by_row), self.totals(np.abs(by_row)))

    def by_row(self, by_domain: Floats) -> Floats:
        """Each row's own domain's value."""
        return np.repeat(by_domain, np.diff(self.starts), axis=0)


class IncomeMeasure(Protocol):
    """Some estimates in every domain. `weights` are those of `incomes.rows`."""

    def estimates(self, incomes: Incomes, weights: Floats) -> Floats:
        """(domains, estimates in each), not finite where undefined."""

    def influences(self, incomes: Incomes, weights: Floats) -> list[Floats]:
        """For each of a domain's estimates, its derivative in each row's weight."""


def income_statistic(domains: Domains, incomes: Incomes, measure: IncomeMeasure) -> Statistic:
    """The measure's estimates, domain by domain."""
    all_weights = domains.weights(domains.in_memory())
    weights = all_weights[incomes.rows].astype(float, copy=False)
    by_domain = checked_estimates(domains, incomes, measure)
    with np.errstate(all="ignore"):
        influences = measure.influences(incomes, weights)
    deviations = income_deviations(domains, incomes, measure, by_domain)
    parts = []
    for estimates, slopes in zip(by_domain.T, influences, strict=True):
        # Rows of an undefined estimate still count in n and the degrees of freedom.
        influence = np.full(len(all_weights), np.nan)
        influence[incomes.rows] = np.where(np.isfinite(slopes), slopes, 0)
        parts.append(
            from_influence(
                domains,
                incomes.name,
                estimate=estimates,
                influence=influence,
                deviations=deviations,
            )
        )
    return replace(stacked(parts), deviations=deviations)  # one pass serves all the parts


def checked_estimates(domains: Domains, incomes: Incomes, measure: IncomeMeasure) -> Floats:
    """(domains, estimates in each), with a warning for a domain that has weight but no income."""
    weights = domains.weights(domains.in_memory())
    by_domain = _estimates(incomes, measure, weights).reshape(len(domains), -1)
    if (is_undefined := np.isnan(by_domain).any(axis=1)).any():
        has_weight = incomes.totals(weights[incomes.rows]) > 0
        warn_of_no_income(domains, incomes.name, is_undefined & has_weight)
    return by_domain


def income_deviations(
    domains: Domains, incomes: Incomes, measure: IncomeMeasure, estimate: Floats
) -> Callable[[], Floats]:
    under = partial(_estimates, incomes, measure)
    return partial(recomputed_deviations, domains, under, estimate.ravel(), is_thread_safe=True)


def positive_or_nan(totals: Floats, magnitudes: Floats) -> Floats:
    return np.where(totals > 1e-12 * magnitudes, totals, np.nan)


def warn_of_no_income(domains: Domains, name: Name, lacks_income: Mask) -> None:
    if lacks_income.any():
        warn(
            f"In {groups_named(domains.labels_for(name), lacks_income)} the total income "
            "(for 's80s20', that of the poorest fifth) is not above 0, so nothing can be measured "
            "against it. Keep the positive incomes with where=."
        )


def _estimates(incomes: Incomes, measure: IncomeMeasure, all_weights: Floats) -> Floats:
    weights = all_weights.take(incomes.rows).astype(float, copy=False)
    with np.errstate(all="ignore"):
        estimates = measure.estimates(incomes, weights).ravel()
    return np.where(np.isfinite(estimates), estimates, np.nan)
