"""Paben's bias and stability of variance estimators."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, SurveyWarning, check_count, warn
from pandas_survey.estimation.domains import RESULT_COLUMNS
from pandas_survey.frame.progress import progress
from pandas_survey.kernels.types import Floats, Ints, Mask

FrameFunction = Callable[[pd.DataFrame], pd.DataFrame]


def compare_variance_methods(
    population: pd.DataFrame,
    draw: Callable[[pd.DataFrame, int], pd.DataFrame],
    estimate: FrameFunction,
    *,
    methods: Mapping[str, FrameFunction] | None = None,
    n_samples: int = 100,
    seed: int = 0,
) -> pd.DataFrame:
    """Measure the bias and stability of variance methods, over repeated samples of a population.

    Let M be the mean squared error of the estimates about the population's value, and V a sample's
    estimated variance. As in Paben's study, bias is √mean(V)/√M − 1 and stability is
    √mean((V − M)²)/M. For both, nearer to 0 is better.

    Parameters
    ----------
    population : DataFrame
        The whole population, with no design.
    draw : callable
        Takes the population and a seed, and returns a sample with its design declared.
    estimate : callable
        Takes a frame with a design, and returns a table of estimates. On the population, with
        weights of 1, it gives the true values.
    methods : dict, optional
        Maps each method's name to a function that prepares a sample for it. The default is Paben's
        four: "taylor", "brr", "fay" (Fay's method at 0.5) and "jk2" (the paired jackknife).
    n_samples : int, default 100
        The number of samples to draw.
    seed : int, default 0
        The seed from which each sample's own seed is derived.

    Returns
    -------
    DataFrame
        A row for each estimate and method, with the estimate's labels, `method`, `bias`,
        `stability`, `root_mse`, the mean `n`, and `samples`. That counts the samples in which every
        method gave the estimate a standard error. The others are left out for all methods, with
        one warning in place of each sample's own.

    Examples
    --------
    >>> from pandas_survey import datasets, studies
    >>> def draw(population, seed):
    ...     return population.sample(30, random_state=seed).survey.design()
    >>> def growth(sample):
    ...     return sample.survey.ratio("api00", "api99")
    >>> methods = {"taylor": lambda sample: sample, "jk1": lambda sample: sample.survey.jackknife()}
    >>> population = datasets.schools("population")[["api00", "api99"]]
    >>> table = studies.compare_variance_methods(
    ...     population, draw, growth, methods=methods, n_samples=20
    ... )
    >>> table[["method", "bias", "stability", "samples"]].round(3)
       method   bias  stability  samples
    0  taylor -0.078      0.356       20
    1     jk1 -0.079      0.356       20
    """
    check_count("n_samples", n_samples, 2)
    if methods is None:
        methods = {"taylor": _taylor, "brr": _brr, "fay": _fay, "jk2": _paired_jackknife}
    if not methods:
        raise SurveyError("methods= is empty. Name at least one method.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SurveyWarning)
        truth = estimate(population.survey.design())
        labels = truth[[name for name in truth.columns if name not in RESULT_COLUMNS]]
        runs = []
        sample_seeds = np.random.SeedSequence(seed).generate_state(n_samples)
        for sample_seed in progress(sample_seeds, "samples"):
            sample = draw(population, int(sample_seed))
            runs.append(
                [_aligned(estimate(prepare(sample)), labels) for prepare in methods.values()]
            )
    results = _SampleResults.from_runs(runs)
    if n_incomplete := int((results.usable_counts < n_samples).sum()):
        warn(
            f"{n_incomplete} of {len(truth)} estimates had no standard error in some samples, "
            "which are left out for them. The column 'samples' counts those that remain."
        )
    table = labels.loc[labels.index.repeat(len(methods))].reset_index(drop=True)
    table["method"] = list(methods) * len(truth)
    return table.assign(**results.measures(truth["estimate"].to_numpy()))


def _taylor(sample: pd.DataFrame) -> pd.DataFrame:
    return sample


def _brr(sample: pd.DataFrame) -> pd.DataFrame:
    return sample.survey.brr()


def _fay(sample: pd.DataFrame) -> pd.DataFrame:
    return sample.survey.brr(fay=0.5)


def _paired_jackknife(sample: pd.DataFrame) -> pd.DataFrame:
    return sample.survey.jackknife(kind="jk2")


def _aligned(table: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    """A sample's estimate, se and n for each of the population's domains; NaN if it lacks one."""
    return labels.merge(table, how="left", on=list(labels.columns))[["estimate", "se", "n"]]


@dataclass(frozen=True, kw_only=True)
class _SampleResults:
    estimate: Floats  # (samples, domains, methods)
    se: Floats  # (samples, domains, methods)
    n: Floats  # (samples, domains, methods)

    @classmethod
    def from_runs(cls, runs: list[list[pd.DataFrame]]) -> "_SampleResults":
        """From an `_aligned` table for each sample and method."""
        estimate, se, n = np.array(runs, dtype=float).transpose(3, 0, 2, 1)
        return cls(estimate=estimate, se=se, n=n)

    @property
    def usable(self) -> Mask:
        """(samples, domains, 1): whether every method gave a standard error."""
        return np.isnan(self.se).sum(axis=2, keepdims=True) == 0

    @property
    def usable_counts(self) -> Ints:
        """(domains, 1): the number of usable samples."""
        return self.usable.sum(axis=0)

    def measures(self, truth: Floats) -> dict[str, Floats]:
        """The table's columns, with the methods in turn within each domain."""
        mse = self._mean((self.estimate - truth[:, None]) ** 2)
        variance = self.se**2
        with np.errstate(all="ignore"):  # a constant is estimated without error
            bias = np.sqrt(self._mean(variance) / mse) - 1
            stability = np.sqrt(self._mean((variance - mse) ** 2)) / mse
        return {
            "bias": bias.ravel(),
            "stability": stability.ravel(),
            "root_mse": np.sqrt(mse).ravel(),
            "n": self._mean(self.n).ravel(),
            "samples": np.repeat(self.usable_counts, self.se.shape[2]),
        }

    def _mean(self, values: Floats) -> Floats:
        """The mean over usable samples, (domains, methods). It is NaN with fewer than two."""
        counts = np.where(self.usable_counts > 1, self.usable_counts, np.nan)
        return np.where(self.usable, values, 0).sum(axis=0) / counts
