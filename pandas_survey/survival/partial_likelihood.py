"""Cox's weighted partial likelihood, and its derivatives in the coefficients and in the weights."""

import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pandas_survey.fitting.newton import Evaluation
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.kernels.survival import sweep_risk_sets, total_while_at_risk
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.survival.follow_up import RiskSets


@dataclass(frozen=True)
class Sweep:
    """One pass through the risk sets. `sweep_risk_sets` defines h, f, R and z̄."""

    value: float  # the log partial likelihood
    risk: Floats  # (rows,) exp(x′β − shift)
    shift: Floats  # (strata with events,) the largest x′β of each
    hazards: Floats  # (5, sets) Σh, Σfh, Σh/D, Σh/R and Σfh/R
    expected: Floats  # (rows,) the number of events that the model expects of each
    products: Floats  # (Z, Z) the lower triangle of Σ hR z̄z̄′
    means: Floats  # (3, sets or 0, Z)

    @property
    def hazard(self) -> Floats:
        return self.hazards[0]


class PartialLikelihood:
    """Σ w x′β over the events, less (D/m) Σ_j log(Σ_at risk w·r − (j/m) Σ_tied w·r) at each time.

    Here r = exp(x′β), m events of the total weight D are tied, and j runs from 0 to m − 1. That is
    Efron's form, and Breslow's has no j/m. The count m is that of the rows given, also where a
    replicate gives some of them no weight, so the likelihood is smooth in the weights.

    It keeps the rows that are at risk at some event, in the order `rows`. Weights are given, and
    scores returned, for all rows in their own order.
    """

    def __init__(self, x: ModelMatrix, sets: RiskSets, *, is_efron: bool) -> None:
        at_risk = np.flatnonzero(sets.first < sets.last)
        self.rows = at_risk[np.argsort(sets.last[at_risk])]
        self.sets, self.x, self._is_efron = sets, x.take(self.rows), is_efron
        self._first, self._last = sets.first[self.rows], sets.last[self.rows]
        self._is_event = sets.is_event[self.rows]
        self._events = np.flatnonzero(self._is_event)
        self._own_set = self._last[self._events] - 1
        self._by_first = np.argsort(self._first, kind="stable")
        self._is_fresh = np.diff(sets.strata, prepend=-1) != 0
        self._stratum = np.cumsum(self._is_fresh)[self._first] - 1
        self._stratum_starts = np.flatnonzero(np.diff(self._stratum, prepend=-1))

    def evaluate(self, params: Floats, weights: Floats) -> tuple[float, Floats, Floats]:
        """The value, the gradient and the information."""
        sweep, weights, table = self.sweep(params, weights), weights[self.rows], self.x.table
        products = sweep.products + np.tril(sweep.products, -1).T
        with np.errstate(all="ignore"):
            gradient = (weights * (self._is_event - sweep.expected)) @ self.x
            information = self.x.gram(weights * sweep.expected) - table.T @ (table.T @ products).T
        return sweep.value, gradient, information

    def sweep(self, params: Floats, weights: Floats, *, with_means: bool = False) -> Sweep:
        with np.errstate(all="ignore"):
            return self._sweep(self.x @ params, weights, with_means=with_means)

    def _sweep(self, eta: Floats, weights: Floats, *, with_means: bool) -> Sweep:
        x, weights, width = self.x, weights[self.rows], self.x.table.shape[0]
        hazards, products = np.zeros((5, len(self.sets))), np.zeros((width, width))
        means = np.zeros((3, len(self.sets) if with_means else 0, width))
        with np.errstate(all="ignore"):  # a step that goes too far gives NaN, and is halved
            shift = np.maximum.reduceat(eta, self._stratum_starts)
            eta = eta - shift[self._stratum]
            risk = np.exp(eta)
            log_total = sweep_risk_sets(
                *(x.numeric, x.codes, x.values, weights, weights * risk, self._is_event),
                *(self._first, self._last, self._by_first, self._is_efron),
                *(hazards, products, means),
            )
            exposure = self._exposure(hazards[0], hazards[1])
            value = float((weights * self._is_event) @ eta - log_total)
            return Sweep(value, risk, shift, hazards, risk * exposure, products, means)

    def scores(self, sweep: Sweep) -> Floats:
        """The gradient's derivative in each weight, (rows, Z), from a sweep with means.

        These are the score residuals, δ(z − z̄) − r Σ h (z − z̄).
        """
        scores = self._while_at_risk(sweep.means[1])
        scores[self._events] -= sweep.means[2].take(self._own_set, axis=0)
        scores *= sweep.risk[:, None]
        return self._completed(scores, sweep, sweep.expected)

    def scores_in(self, block: slice, eta: Floats, weights: Floats) -> Floats:
        """The scores in a run of Z's columns, given x′β in the order `rows`."""
        x, width, narrow = self.x, block.stop - block.start, copy.copy(self)
        is_inside = (x.codes >= block.start) & (x.codes < block.stop)
        codes = np.where(is_inside, x.codes - block.start, 0).astype(x.codes.dtype)
        table = sparse.csr_array(np.eye(width))
        narrow.x = ModelMatrix(x.numeric[block], codes, x.values * is_inside, table)
        return narrow.scores(narrow._sweep(eta, weights, with_means=True))

    def hazard_shares(self, time: float, sweep: Sweep) -> Floats:
        """r Σ h/R up to a time for each of `rows`: how much its being at risk lowers Σh."""
        hazards = sweep.hazards * (self.sets.times <= time)
        return sweep.risk * self._exposure(hazards[3], hazards[4])

    def hazard_scores(self, time: float, sweep: Sweep) -> Floats:
        """The derivative, in the weight of each of `rows`, of its stratum's Σh up to a time."""
        scores = -self.hazard_shares(time, sweep)
        scores[self._events] += (sweep.hazards[2] * (self.sets.times <= time))[self._own_set]
        return scores

    def logrank_scores(self, sweep: Sweep) -> Floats:
        """Rader's scores at β = 0: tied events share one z̄, and stay at risk for all its hazard."""
        scores = self._while_at_risk(sweep.means[0] * sweep.hazard[:, None])
        return self._completed(scores, sweep, self._while_at_risk(sweep.hazard[:, None])[:, 0])

    def _completed(self, scores: Floats, sweep: Sweep, expected: Floats) -> Floats:
        """r Σ h z̄ plus the other terms, for all rows."""
        x = self.x
        residuals: Floats = self._is_event.astype(float) - expected
        scores[self._events] -= sweep.means[0].take(self._own_set, axis=0)
        scores[:, : len(x.numeric)] += (x.numeric * residuals).T
        for codes, values in zip(x.codes, x.values, strict=True):
            scores[np.arange(len(x)), codes] += values * residuals
        of_all_rows = np.zeros((len(self.sets.first), scores.shape[1]))
        of_all_rows[self.rows] = scores
        return of_all_rows

    def _exposure(self, by_set: Floats, missed: Floats) -> Floats:
        """Each row's total while at risk, less what an event misses of its own set."""
        exposure = self._while_at_risk(by_set[:, None])[:, 0]
        exposure[self._events] -= missed[self._own_set]
        return exposure

    def _while_at_risk(self, by_set: Floats) -> Floats:
        totals = np.empty((len(self.rows), by_set.shape[1]))
        total_while_at_risk(by_set, self._is_fresh, self._first, self._last, totals)
        return totals


@dataclass(frozen=True, eq=False)
class UnderWeights:
    """The likelihood as Newton's method takes it, for one problem."""

    likelihood: PartialLikelihood
    weights: Floats

    def __call__(self, params: Floats, problems: Ints) -> Evaluation:
        value, gradient, information = self.likelihood.evaluate(params[0], self.weights)
        return np.array([value]), gradient[None], information[None]
