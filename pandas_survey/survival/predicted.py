"""The design-based variance of the survival that a Cox model predicts."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pandas_survey.design.linearised import Linearised, Scores, SideBySide
from pandas_survey.errors import warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.inference.lone_groups import lie_in_one_psu
from pandas_survey.inference.model_variance import WeightedFit
from pandas_survey.inference.sandwich import CodedScores, design_covariance
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.survival.follow_up import just_after
from pandas_survey.survival.model import CoxModel
from pandas_survey.variance.on_replicates import variance_on_replicates

_FIX = "Give fewer rows, or fewer times in at=."


@dataclass(frozen=True, eq=False)
class PredictedSurvival:
    """exp(−H) for some complete rows and times, where H = Λ(t) · exp(x′β)."""

    model: CoxModel
    fit: WeightedFit
    x: ModelMatrix
    strata: Ints  # (rows,)
    times: Floats

    def variance(self) -> Floats:
        """(rows, times)."""
        variance = self._by_taylor() if self.fit.refits is None else self._on_replicates()
        model, sample = self.model, self.model.sample
        assert isinstance(sample.source, Columns)
        codes = np.full(len(model.used), -1)
        codes[model.used] = 0 if model.strata is None else model.strata
        lone = lie_in_one_psu(
            sample.source, sample.design, codes, by_replicates=sample.by_replicates
        )[self.strata]
        if lone.any():
            warn(
                "A group of strata= lies in one PSU, so its survival has no standard error. Merge "
                "it with another."
            )
        return np.where(lone[:, None], np.nan, np.maximum(variance, 0))

    def _cumulative(self, params: Floats, weights: Floats) -> Floats:
        baseline = self.model.baseline(params, weights)
        return baseline.cumulative(self.strata, self.x @ params, self.times)

    def _on_replicates(self) -> Floats:
        """Each replicate has its own β and Λ."""
        model, sample, count = self.model, self.model.sample, len(self.x) * len(self.times)
        names, refits = sample.design.replicate_columns, self.fit.refits
        assert refits is not None
        require_memory(3.0 * count * len(names), "Survival on every replicate", _FIX)
        survival = np.exp(-self._cumulative(self.fit.params, model.weights)).ravel()
        deviations = np.full((count, len(names)), np.nan)
        for r in np.flatnonzero(~np.isnan(refits).any(axis=1)):
            cumulative = self._cumulative(refits[r], model.replicate_weights(names[r]))
            deviations[:, r] = np.nan_to_num(np.exp(-cumulative).ravel() - survival)
        no_slopes = sparse.csr_array((1, count))
        linear = Linearised(self.fit.scores, no_slopes, np.zeros(1, int), np.zeros(count, int))
        result = variance_on_replicates(
            sample.source, sample.design, linear, deviations, full=False
        )
        variance = result.variance
        for unknown in result.unknown:
            variance = np.where(unknown.estimates & (survival < 1), np.nan, variance)
        return variance.reshape(len(self.x), len(self.times))

    def _by_taylor(self) -> Floats:
        """dH = r · (dΛ + (Λx − m)′dβ), where dΛ is at a fixed β, and m = Σ h x̄ is −∂Λ/∂β."""
        model, likelihood, params = self.model, self.model.likelihood, self.fit.params
        count, times = len(params), len(self.times)
        asked, place = np.unique(self.strata, return_inverse=True)
        floats = 8 * len(model.weights) * times + 6 * (count + len(asked) * times) ** 2
        require_memory(float(floats + 4 * len(self.x) * count), "The variance of survival", _FIX)
        own = np.zeros(len(model.weights), int) if model.strata is None else model.strata
        own_place, is_asked = np.searchsorted(asked, own) % len(asked), np.isin(own, asked)
        sweep, rows = likelihood.sweep(params, model.weights), likelihood.rows
        scores = np.zeros((times, len(own)))
        for j, time in enumerate(just_after(self.times)):
            scores[j, rows] = likelihood.hazard_scores(time, sweep)
        covariance = self._covariance(scores * is_asked, own_place, len(asked))

        baseline, eta = model.baseline(params, model.weights), self.x @ params
        hazards = baseline.cumulative(self.strata, baseline.origin[self.strata], self.times)
        x, variance = self.x.toarray() - model.centre, np.empty(hazards.shape)
        for j, time in enumerate(just_after(self.times)):
            shares = (model.weights * is_asked)[rows] * likelihood.hazard_shares(time, sweep)
            means = likelihood.x.totals_by(own_place[rows], len(asked), shares)
            slopes, column = hazards[:, [j]] * x - means[place], count + j * len(asked) + place
            mixed = slopes @ covariance[:count, :count] + 2 * covariance[column, :count]
            variance[:, j] = (mixed * slopes).sum(axis=1) + covariance[column, column]
        risk = baseline.risk(self.strata, eta)[:, None]
        return (risk * np.exp(-risk * hazards)) ** 2 * variance

    def _covariance(self, scores: Floats, places: Ints, count: int) -> Floats:
        """That of β, and then of each time's Λ in `count` strata, given (times, rows) scores."""
        width, sample, fit = len(scores) * count, self.model.sample, self.fit
        codes = (np.arange(len(scores))[:, None] * count + places).astype(np.int32)
        each = sparse.csr_array(sparse.identity(width))
        matrix = ModelMatrix(scores[:0], codes, scores, each)
        parts: list[Scores] = [fit.scores, CodedScores(matrix, self.model.used)]
        return design_covariance(
            sample.source,
            sample.design,
            "taylor",
            scores=SideBySide(parts, [len(fit.bread), width]),
            bread=sparse.block_diag([sparse.csr_array(fit.bread), each]).toarray(),
            deviations=fit.deviations,
        )[0]
