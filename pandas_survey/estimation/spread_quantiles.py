"""What `DomainQuantiles` gives, for rows that no one process holds."""

from operator import methodcaller

import numpy as np

from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.shares_at_quantiles import shares_at
from pandas_survey.estimation.spread_order import SpreadOrder, Variable
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Floats

FEWEST_TIED = 3  # rows


def variable_in(domains: Domains, name: Name) -> Variable:
    return Variable(methodcaller("numbers", name), domains.codes, len(domains))


class SpreadQuantiles:
    """Every flat array here is in the table's order: by domain, then variable, then level."""

    def __init__(self, domains: Domains, names: list[Name], q: Floats) -> None:
        self.domains = domains
        self._names, self._q = names, q
        self._shape = len(domains), len(names), len(q)
        self._variables = [variable_in(domains, name) for name in names]
        self._orders = self._orders_under([domains.design.weight])
        self.levels = np.tile(q, len(domains) * len(names))  # (estimates,)
        self.estimate = self.at(self.levels)  # (estimates,)

    def at(self, levels: Floats) -> Floats:
        """The quantiles at other levels, one for each estimate. NaN outside 0 to 1."""
        return self._quantiles(self._orders, levels)[0]

    def deviations(self) -> Floats:
        """θ_r − θ, (estimates, replicates), from the quantiles under each replicate."""
        orders = self._orders_under(self.domains.design.replicate_columns)
        return self._quantiles(orders, self.levels).T - self.estimate[:, None]

    def share_below(self, *, strictly: bool = False) -> Statistic:
        """The share of each domain at or below its quantile, which is taken as fixed."""
        quantiles = self.estimate.reshape(self._shape)
        return shares_at(self.domains, self._names, self._q, quantiles, strictly=strictly)

    def tied_weight(self) -> Floats:
        """The weight of the rows that tie at each quantile, or 0 if they are too few for a tie."""
        cutoffs = self.estimate.reshape(self._shape)
        rows, weight = self.domains.source.add(_ties, self.domains, self._variables, cutoffs)
        return np.where(rows >= FEWEST_TIED, weight, 0).ravel()

    def _orders_under(self, weights: list[Name]) -> list[SpreadOrder]:
        return [SpreadOrder(self.domains.source, variable, weights) for variable in self._variables]

    def _quantiles(self, orders: list[SpreadOrder], levels: Floats) -> Floats:
        """(weights, estimates)."""
        levels = levels.reshape(self._shape)
        by_variable = [order.quantiles(levels[:, j]) for j, order in enumerate(orders)]
        return np.stack(by_variable, axis=2).reshape(len(by_variable[0]), -1)


def _ties(columns: Columns, domains: Domains, variables: list[Variable], cutoffs: Floats) -> Floats:
    """The number of weighted rows at each cutoff, and their weight."""
    ties = np.zeros((2, *cutoffs.shape))
    for j, variable in enumerate(variables):
        rows = variable.rows(columns)
        weights = domains.weights(columns)[rows.positions]
        for k, by_domain in enumerate(cutoffs[:, j].T):
            tied = weights * (rows.values == by_domain[rows.domains])
            ties[:, :, j, k] = [
                np.bincount(rows.domains, t, len(domains)) for t in (tied != 0, tied)
            ]
    return ties
