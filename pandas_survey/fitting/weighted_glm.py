"""Fits a weighted generalised linear model, for glm() and for response propensities."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.weights import refuse_missing_replicates
from pandas_survey.errors import SurveyError, listed
from pandas_survey.fitting.boundary import check_curvature, refuse_boundary
from pandas_survey.fitting.families import Family
from pandas_survey.fitting.glm_likelihood import Dispersion, GlmLikelihood, Rows
from pandas_survey.fitting.near_refit import NearRefit, suits
from pandas_survey.fitting.newton import Evaluation, Maxima, Objective, inverse, maximise, solve
from pandas_survey.fitting.refit import REPLICATES_AT_ONCE, Quadratic, flat_terms, refit
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.rank import Aliases, aliases_in
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats, Ints

_MOST_DOUBLINGS = 60
_ENTRIES_AT_ONCE = 8_000_000  # of the information matrices of a batch of replicates
_ROWS_IN_A_BATCH = 16_000_000  # rows times replicates


@dataclass(frozen=True)
class Solution:
    """A fit on the centred columns. `GlmLikelihood.uncentring` carries it to the given ones."""

    params: Floats  # (terms,)
    information: Floats  # (terms, terms), the expected one
    bread: Floats  # (terms, terms), its inverse: the parameters move as Σ w · scores · bread
    dispersion: Dispersion  # times `bread`, about a simple random sample's covariance


class WeightedGLM:
    """Solves Σ w x (y − μ) μ′/V(μ) = 0 by Newton's method, under the weight or its replicates."""

    def __init__(
        self,
        source: Source,
        design: Design,
        rows: Callable[[Columns], Rows],
        names: list[str],
        family: Family,
    ) -> None:
        self.source, self.design, self.names, self.family = source, design, names, family
        self.likelihood = GlmLikelihood(source, design, rows, names, family)

    def aliases(self) -> Aliases:
        """The columns that the others explain. The model must be made again without them."""
        return aliases_in(self.likelihood.cross_products.gram, self.likelihood.uncentring)

    def fit(self) -> Solution:
        """The maximum under the design's weight. It is refused if there is none."""
        start = self._start()
        with np.errstate(all="ignore"):
            maximum = self._maximise(start[None], self.likelihood.dispersion(start).for_search)
            params = maximum.params[0]
            information = self.likelihood.expected_information(params)
        if self.family.needs_negative_eta and np.isfinite(maximum.value[0]):
            refuse_boundary(self.likelihood, params)
        self._refuse_failure(maximum)
        self._refuse_separation(information)
        if self.family.needs_negative_eta:
            check_curvature(self.likelihood, params, information)
        dispersion = self.likelihood.dispersion(params)
        return Solution(params, information, inverse(information), dispersion)

    def refit(self, solution: Solution) -> Floats:
        """The centred parameters, (replicates, terms); NaN where a replicate has no fit."""
        objective: Objective = functools.partial(self._replicate_objective, solution.params)
        if self.family.is_linear:
            objective = Quadratic(objective, solution.params)
        scale, shortcut = solution.dispersion.for_search, None
        if suits(self.likelihood):
            shortcut = NearRefit(self.likelihood, solution.params, solution.information, scale)
        with np.errstate(all="ignore"):
            return refit(
                objective,
                solution.params,
                solution.information,
                count=len(self.design.replicate_columns),
                scale=scale,
                at_once=self._replicates_at_once(),
                exact=self.family.is_canonical,
                shortcut=shortcut,
            )

    def limits(self) -> Floats:
        """The given columns' parameters, (1 + replicates, terms), for predictions alone.

        Under separation they are far enough out that the predictions have reached their limits.
        A row is NaN if its fit did not converge.
        """
        start = self._start()
        scale = self.likelihood.dispersion(start).for_search
        with np.errstate(all="ignore"):
            maxima = self._maximise(start[None], scale)
            if replicates := len(self.design.replicate_columns):
                maxima = self._maximise(np.tile(maxima.params[0], (1 + replicates, 1)), scale)
        params = np.where(maxima.converged[:, None], maxima.params, np.nan)
        return params @ self.likelihood.uncentring.T

    def _replicates_at_once(self) -> int:
        """Few enough for memory, and for the progress bar to move. On Dask a batch costs passes."""
        most = _ENTRIES_AT_ONCE // len(self.names) ** 2
        if isinstance(self.source, Columns):
            most = min(most, _ROWS_IN_A_BATCH // self.likelihood.n)
        return int(np.clip(most, 2, REPLICATES_AT_ONCE))

    def _maximise(self, starts: Floats, scale: float) -> Maxima:
        objective = self.likelihood.objective
        return maximise(
            objective, starts, tolerance=1e-13, scale=scale, last_step=True, what="fitting"
        )

    def _replicate_objective(self, start: Floats, params: Floats, replicates: Ints) -> Evaluation:
        value, score, information = self.likelihood.objective(params, replicates + 1)
        if (params == start).all():  # at the full fit, only a weight can make a value not finite
            values = np.zeros(len(self.design.replicate_columns))
            values[replicates] = value
            refuse_missing_replicates(self.source, self.design, values)
        return value, score, information

    def _eta_of_mean(self) -> Floats:
        """The linear predictor that gives the response's mean."""
        mean, link = self.likelihood.mean_y, self.family.link
        with np.errstate(all="ignore"):
            eta = link.linear(np.array(mean))
        if not np.isfinite(eta):
            raise SurveyError(
                f"The response has the mean {mean:g}, which link={link.name!r} cannot reach. "
                "Check that it varies in this domain."
            )
        return eta

    def _start(self) -> Floats:
        """The parameters that come nearest to predicting the mean for everyone."""
        eta, sums = self._eta_of_mean(), self.likelihood.cross_products
        for_constant = solve(sums.gram[None], sums.with_constant[None])[0]
        for_offset = sums.with_offset
        if for_offset.any():
            for_offset = solve(sums.gram[None], for_offset[None])[0]
        start = eta * for_constant - for_offset
        if self.family.needs_positive_eta or self.family.needs_negative_eta:
            # Every row's mean must be valid, for which an offset may need a level further from 0.
            for doublings in range(1, _MOST_DOUBLINGS + 1):
                if self.likelihood.is_defined_at(start):
                    break
                start = eta * 2**doublings * for_constant - for_offset
        return start

    def _refuse_failure(self, maximum: Maxima) -> None:
        if not np.isfinite(maximum.value[0]):
            raise SurveyError(
                f"No valid starting values exist for link={self.family.link.name!r}. Include the "
                "intercept, check the offset, or use another link."
            )
        if not maximum.converged[0]:
            raise SurveyError(
                f"The fit did not converge in {len(maximum.history) - 1} iterations. Look for "
                "outliers, check the offset, or use another link."
            )

    def _refuse_separation(self, information: Floats) -> None:
        """Compare the information with that of a model that predicts the mean for everyone."""
        if not self.family.can_separate:
            return
        eta, mean = np.array([self._eta_of_mean()]), np.array([self.likelihood.mean_y])
        per_row = self.family.row_terms(eta, mean).information[0]
        null_information = self.likelihood.cross_products.gram * per_row
        if terms := flat_terms(information, null_information, self.names):
            slopes = [term for term in terms if term != "Intercept"]
            raise SurveyError(
                f"The terms {listed(slopes or terms)} predict some responses perfectly "
                "(separation), so their coefficients are infinite. Merge categories, or drop "
                "those terms."
            )
