"""Estimates that are smooth functions of totals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from pandas_survey.design.linearised import Linearised
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse

ROUNDING = 1e-11  # a sum this small against the size of its terms is 0


@dataclass(frozen=True)
class Statistic:
    labels: pd.DataFrame  # (estimates, label columns)
    domain: Ints  # (estimates,)
    estimate: Floats  # (estimates,), NaN where undefined
    n: Floats
    weight: Floats  # Σw of the rows used
    simple_variance: Floats  # under simple random sampling with replacement
    linear: Linearised
    deviations: Callable[[], Floats]  # θ_r − θ, (estimates, replicates); NaN where undefined
    is_total: bool = False
    single: Mask | None = None  # estimates known to rest on a part that lies in one PSU

    def take(self, order: Ints) -> "Statistic":
        """The estimates at these positions."""
        if np.array_equal(order, np.arange(len(self.estimate))):
            return self
        linear = self.linear
        combine = linear.combine.tocsc()[:, order].tocsr()
        return Statistic(
            self.labels.iloc[order].reset_index(drop=True),
            self.domain[order],
            self.estimate[order],
            self.n[order],
            self.weight[order],
            self.simple_variance[order],
            replace(linear, combine=combine, rows_of=linear.rows_of[order]),
            lambda: self.deviations()[order],
            self.is_total,
        )


def stacked(parts: Sequence[Statistic]) -> Statistic:
    """Several statistics on the same domains as one, domain by domain."""
    if len(parts) == 1:
        return parts[0]
    linears = [part.linear for part in parts]
    firsts = np.cumsum([0, *(linear.owner.max() + 1 for linear in linears)])
    pairs = list(zip(linears, firsts, strict=False))
    scorers = [linear.scores for linear in linears]

    def scores(columns: Columns) -> Sparse:
        return sparse.hstack([scorer(columns) for scorer in scorers], format="csr")

    def joined(field: str) -> Floats:
        return np.concatenate([getattr(part, field) for part in parts])

    domain = np.concatenate([part.domain for part in parts])
    return Statistic(
        pd.concat([part.labels for part in parts], ignore_index=True),
        domain,
        joined("estimate"),
        joined("n"),
        joined("weight"),
        joined("simple_variance"),
        Linearised(
            scores,
            sparse.csr_array(sparse.block_diag([linear.combine for linear in linears])),
            np.concatenate([np.where(lin.owner < 0, -1, lin.owner + at) for lin, at in pairs]),
            np.concatenate([linear.rows_of + at for linear, at in pairs]),
        ),
        lambda: np.concatenate([part.deviations() for part in parts]),
        parts[0].is_total,
    ).take(np.argsort(domain, kind="stable"))


def diagonal(values: Floats) -> Sparse:
    count = len(values)
    return sparse.csr_array((values, np.arange(count), np.arange(count + 1)), shape=(count, count))
