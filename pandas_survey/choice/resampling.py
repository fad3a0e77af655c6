"""The clusters of a choice model that has no design, and Stata's two ways to resample them."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.choice.sample import EstimationSample
from pandas_survey.choice.weights import WHOLE_CASES, Sampling
from pandas_survey.errors import SurveyError, listed
from pandas_survey.frame.keys import compact
from pandas_survey.kernels.types import Floats, Ints

_MOST_JACKKNIFED = 20_000  # clusters; each takes a fit


@dataclass(frozen=True)
class Clusters:
    """The independent units: those of `cluster=`, or else the cases.

    Without `cluster=`, a case of frequency weight f stands for f copies, each a cluster.
    """

    codes: Ints  # (cases,)
    frequencies: Floats  # (clusters,) the number of copies of each
    weights: Floats  # (cases,)
    weights_per_copy: Floats  # (cases,)

    @classmethod
    def of(cls, sampling: Sampling, sample: EstimationSample) -> "Clusters":
        columns, grouping, names = sampling.columns, sample.grouping, sampling.cluster
        if names:
            columns.require_key(names, grouping.used, "Every case needs a cluster.", ids=True)
            key = columns.key(names, ids=True)
            case_codes = grouping.per_case(key.codes, tuple(names), WHOLE_CASES)
            codes, present = compact(case_codes, len(key))
            frequencies = np.ones(len(present))
        else:
            codes, frequencies = np.arange(len(grouping.cases)), sample.frequencies
        if frequencies.sum() < 2:
            raise SurveyError(
                f"{listed(names) or 'The sample'} has one cluster, and standard errors need two or "
                "more. Use finer clusters, or more cases."
            )
        return cls(codes, frequencies, sample.weights, sample.weights / frequencies[codes])

    @property
    def count(self) -> int:
        """G, the number of clusters, copies included."""
        return int(self.frequencies.sum())


class Jackknife:
    """Each replicate leaves out one cluster, and has the factor (G − 1)/G.

    The f copies of a cluster give the same replicate, so it is fitted once and counts f times.
    """

    def __init__(self, clusters: Clusters) -> None:
        if len(clusters.frequencies) > _MOST_JACKKNIFED:
            raise SurveyError(
                f"A jackknife of {len(clusters.frequencies):,} clusters is past the limit of "
                f"{_MOST_JACKKNIFED:,}. Use vce='robust' or 'bootstrap'."
            )
        self.clusters = clusters
        self.factors = clusters.frequencies * (clusters.count - 1) / clusters.count
        self.dof = clusters.count - 1.0

    def weights(self, replicate: int) -> Floats:
        clusters = self.clusters
        return clusters.weights - clusters.weights_per_copy * (clusters.codes == replicate)


class Bootstrap:
    """Each of R replicates draws G clusters with replacement, and has the factor 1/(R − 1)."""

    def __init__(self, clusters: Clusters, n_replicates: int, seed: int | None) -> None:
        self.clusters = clusters
        self.factors = np.full(n_replicates, 1 / (n_replicates - 1))
        self.dof = np.inf
        # A replicate's weights are drawn again at each Newton step, not stored, so each replicate
        # has a seed of its own.
        self._seeds = np.random.SeedSequence(seed).spawn(n_replicates)

    def weights(self, replicate: int) -> Floats:
        clusters, count = self.clusters, self.clusters.count
        generator = np.random.default_rng(self._seeds[replicate])
        times_drawn = generator.multinomial(count, clusters.frequencies / count)
        return clusters.weights_per_copy * times_drawn[clusters.codes]
