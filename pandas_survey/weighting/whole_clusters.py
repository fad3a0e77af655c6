"""Notices a step that kept or lost whole clusters of rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.units import knows_units
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats, Mask

_TOO_UNLIKELY = 1e-5


@dataclass(frozen=True)
class Outcomes:
    is_kept: Mask  # (rows,)
    chances_of_loss: Floats  # (rows,) had rows gone one by one; 0 for a row that is not at risk


@dataclass(frozen=True)
class ClusterOutcomes:
    """Each field is (clusters,), and counts only the rows at risk."""

    rows: Floats
    kept: Floats
    log_chance_all_kept: Floats
    log_chance_all_lost: Floats

    @classmethod
    def of(
        cls, source: Source, key: list[Name], outcomes: Callable[[Columns], Outcomes]
    ) -> "ClusterOutcomes":
        return cls(*source.add(_by_cluster, key, outcomes, len(source.labels(key, ids=True))))

    @property
    def is_split(self) -> Mask:
        return (self.kept > 0) & (self.kept < self.rows)

    @property
    def are_whole(self) -> bool:
        """Whether no cluster is split, where rows that go one by one would surely split one."""
        unsplit = np.logaddexp(self.log_chance_all_kept, self.log_chance_all_lost)[self.rows > 1]
        return not self.is_split.any() and bool(unsplit.sum() < np.log(_TOO_UNLIKELY))


def declared_clusters(source: Source, design: Design) -> list[list[Name]]:
    """The keys of the PSUs and of the second-stage units, where the frame has them."""
    if not design.psu or not knows_units(source, design):
        return []
    return [design.psu_key, [*design.psu_key, *design.ssu]] if design.ssu else [design.psu_key]


def _by_cluster(
    columns: Columns, key: list[Name], outcomes: Callable[[Columns], Outcomes], count: int
) -> Floats:
    found, cluster_of = outcomes(columns), columns.key(key, ids=True).codes
    # A row that got its weight by sharing may have no cluster.
    rows = (cluster_of >= 0) & (found.chances_of_loss > 0) & (found.chances_of_loss < 1)
    lost = found.chances_of_loss[rows]
    values = np.ones(len(lost)), found.is_kept[rows], np.log1p(-lost), np.log(lost)
    return np.array([np.bincount(cluster_of[rows], each, count) for each in values], dtype=float)
