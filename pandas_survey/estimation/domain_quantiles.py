"""The quantiles of some variables in each domain, and what their variances are made from."""

from functools import partial

import numpy as np

from pandas_survey.design.replicate_totals import in_batches
from pandas_survey.design.weights import refuse_missing_replicates
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.order import SortedVariable
from pandas_survey.estimation.shares_at_quantiles import shares_at
from pandas_survey.estimation.spread_quantiles import FEWEST_TIED, SpreadQuantiles
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.estimation.tabulator import Tabulator
from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Floats, Numbers


class DomainQuantiles:
    """Every flat array here is in the table's order: by domain, then variable, then level."""

    def __init__(self, domains: Domains, names: list[Name], q: Floats) -> None:
        columns = domains.in_memory()
        self.domains = domains
        self._names, self._q = names, q
        self._shape = len(domains), len(names), len(q)
        self._weights = domains.weights(columns)
        self._variables = [
            SortedVariable(columns.numbers(name), domains.codes(columns), len(domains))
            for name in names
        ]
        self.levels = np.tile(q, len(domains) * len(names))  # (estimates,)
        self.estimate = self.at(self.levels)  # (estimates,)

    def at(self, levels: Floats) -> Floats:
        """The quantiles at other levels, one for each estimate. NaN outside 0 to 1."""
        return self._under((self._weights,), levels)[0]

    def deviations(self) -> Floats:
        """θ_r − θ, (estimates, replicates), from the quantiles under each replicate."""
        columns, design = self.domains.in_memory(), self.domains.design
        replicated = np.empty((len(self.estimate), len(design.replicate_columns)))
        in_batches(columns, design.replicate_columns, partial(self._fill_batch, replicated))
        refuse_missing_replicates(columns, design, np.where(np.isnan(replicated), 0, replicated))
        return replicated - self.estimate[:, None]

    def share_below(self, *, strictly: bool = False) -> Statistic:
        """The share of each domain at or below its quantile, which is taken as fixed."""
        quantiles = self.estimate.reshape(self._shape)
        return shares_at(self.domains, self._names, self._q, quantiles, strictly=strictly)

    def tied_weight(self) -> Floats:
        """The weight of the rows that tie at each quantile, or 0 if they are too few for a tie."""
        tied_weight, estimates = np.zeros(self._shape), self.estimate.reshape(self._shape)
        for j, variable in enumerate(self._variables):
            counts, weight = variable.ties(self._weights, estimates[:, j])
            tied_weight[:, j] = np.where(counts >= FEWEST_TIED, weight, 0)
        return tied_weight.ravel()

    def _under(self, weight_columns: tuple[Numbers, ...], levels: Floats) -> Floats:
        """(weights, estimates)."""
        levels = levels.reshape(self._shape)
        by_variable = [
            variable.quantiles(weight_columns, levels[:, j])
            for j, variable in enumerate(self._variables)
        ]
        return np.stack(by_variable, axis=2).reshape(len(weight_columns), -1)

    def _fill_batch(
        self, replicated: Floats, batch: list[int], weight_columns: tuple[Numbers, ...]
    ) -> None:
        replicated[:, batch] = self._under(weight_columns, self.levels).T


class TableQuantiles:
    """The quantiles of a whole table: those of the groups, and then any overall ones."""

    def __init__(
        self, tabulator: Tabulator, parts: list[DomainQuantiles | SpreadQuantiles]
    ) -> None:
        self._tabulator, self._parts = tabulator, parts
        self.domain_sets = tabulator.domain_sets
        self.levels = np.concatenate([part.levels for part in parts])
        self.estimate = np.concatenate([part.estimate for part in parts])

    def at(self, levels: Floats) -> Floats:
        ends = np.cumsum([len(part.levels) for part in self._parts])
        pairs = zip(self._parts, np.split(levels, ends[:-1]), strict=True)
        return np.concatenate([part.at(its_levels) for part, its_levels in pairs])

    def share_below(self, *, strictly: bool = False) -> Statistic:
        return self._tabulator.joined([part.share_below(strictly=strictly) for part in self._parts])

    def tied_weight(self) -> Floats:
        return np.concatenate([part.tied_weight() for part in self._parts])
