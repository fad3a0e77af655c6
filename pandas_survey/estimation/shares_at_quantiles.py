"""The share of each domain at or below its quantiles, on which their variances rest."""

from dataclasses import dataclass, replace

import numpy as np

from pandas_survey.design.replicate_totals import ONES
from pandas_survey.errors import counted
from pandas_survey.estimation.bins import (
    Bins,
    blocks_of,
    floats_for,
    is_worth_binning,
    shares_below,
)
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.ratios import ratio_statistics
from pandas_survey.estimation.reductions import RatioRows
from pandas_survey.estimation.shared_pass import SharedPass
from pandas_survey.estimation.statistic import Statistic, stacked
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import Name
from pandas_survey.kernels.quantiles import are_below
from pandas_survey.kernels.types import Floats


@dataclass(frozen=True)
class _Below:
    """Whether each value is at or below its domain's limit."""

    name: Name
    limits: Floats  # (domains,)

    def rows(self, domains: Domains, columns: Columns) -> RatioRows:
        codes = domains.codes(columns)
        return RatioRows(codes, are_below(columns.numbers(self.name), codes, self.limits), ONES)


def shares_at(
    domains: Domains, names: list[Name], q: Floats, quantiles: Floats, *, strictly: bool
) -> Statistic:
    """The shares at or below (domains, variables, levels) quantiles, which are taken as fixed."""
    limits = np.nextafter(quantiles, -np.inf) if strictly else quantiles
    is_binned = is_worth_binning(domains, len(q))
    require_memory(
        len(names) * (floats_for(domains, len(q)) if is_binned else 2.0 * len(q) * len(domains)),
        f"{len(q):,} quantiles in {counted(len(domains), 'domain')}",
        "Give fewer levels in q=.",
    )
    if is_binned:
        shared = SharedPass(domains)
        return stacked(
            [
                shares_below(Bins.between(domains, name, limits[:, j, block]), shared, q=q[block])
                for j, name in enumerate(names)
                for block in blocks_of(domains, len(q))
            ]
        )
    measures = [
        (name, _Below(name, limits[:, j, k])) for j, name in enumerate(names) for k in range(len(q))
    ]
    shares = zip(ratio_statistics(domains, measures), np.tile(q, len(names)), strict=True)
    return stacked([replace(share, labels=share.labels.assign(q=level)) for share, level in shares])
