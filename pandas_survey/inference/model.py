"""The small way to add a model: write a `RegressionModel`, and call `fit_model` from its verb.

A model here has a numeric response and one coefficient for each column of the model matrix, and
its rows are in memory. One that needs more calls the same two steps itself, as `glm()` does:
`model_sample` before its fit, and `guarded_coefficients` after it.
"""

import contextlib
from abc import ABC, abstractmethod

import numpy as np

from pandas_survey.design.linearised import ScoresInMemory
from pandas_survey.design.weights import current_weights, weights_of
from pandas_survey.errors import SurveyError, check_fraction
from pandas_survey.fitting.refit import LEAST_INFORMATION
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import response_values, without_aliases
from pandas_survey.frame.names import Name
from pandas_survey.frame.progress import progress
from pandas_survey.frame.where import Where
from pandas_survey.inference.contract import NO_ESTIMATE, in_shape
from pandas_survey.inference.formula_fit import FormulaFit
from pandas_survey.inference.model_sample import ModelSample, model_sample
from pandas_survey.inference.model_variance import WeightedFit, guarded_coefficients
from pandas_survey.kernels.types import Floats
from pandas_survey.variance.replicate_formula import VarianceMethod


class RegressionModel(ABC):
    """What the author of a model writes.

    `x` is (rows, terms), of full rank, and `y` and `weights` are (rows,). They hold just the rows
    that are used, with no missing value, and are read-only. A replicate gives some rows the weight
    0, and calibration can make a weight negative.
    """

    title = "Survey-weighted model"  # the first line of the summary

    @abstractmethod
    def fit(self, x: Floats, y: Floats, weights: Floats) -> Floats:
        """The coefficients, (terms,). It is called for the weight, and again for each replicate.

        Where there is no fit, raise a SurveyError that says why. The user sees it if the full
        sample has none. A replicate with none is left out, with a warning.
        """

    @abstractmethod
    def influence(self, x: Floats, y: Floats, weights: Floats, params: Floats) -> Floats:
        """The derivative of the coefficients in each row's weight, (rows, terms).

        For coefficients that solve Σ w u(β) = 0, row i has (−Σ w ∂u/∂β)⁻¹ u_i.
        """


def fit_model(
    model: RegressionModel,
    columns: Columns,
    formula: str,
    *,
    where: Where = None,
    variance: VarianceMethod | None = None,
    conf_level: float = 0.95,
) -> FormulaFit:
    """Fit a model on a frame's design. The options are those of `glm()`; `llf` is NaN."""
    check_fraction("conf_level", conf_level)
    sample = model_sample(columns, formula, where=where, variance=variance)
    fitter = _Fitter(model, sample)
    fit = fitter.weighted_fit()
    return FormulaFit(
        _title=model.title,
        _formula=formula,
        _encoder=fitter.encoder,
        _coefficients=guarded_coefficients(sample, fit, conf_level),
        _omitted=fitter.encoder.omitted,
        _refits=fit.refits,
        _incomplete=sample.incomplete,
        nobs=sample.nobs,
        llf=np.nan,
    )


class _Fitter:
    """Hands a model its arrays, and checks what it gives back."""

    def __init__(self, model: RegressionModel, sample: ModelSample) -> None:
        columns = sample.source
        assert isinstance(columns, Columns)
        self.model, self.sample, self.used = model, sample, sample.rows.used(columns)
        every_column = sample.encoder.matrix(columns, self.used)
        every_row = np.ones(sample.nobs, dtype=bool)
        self.encoder, x = without_aliases(sample.encoder, every_column, every_row)
        y = response_values(sample.rows.variables.response, columns, self.used)
        self.x, self.y = _read_only(x), _read_only(y[self.used])
        self.weights = _read_only(current_weights(columns, sample.design)[self.used])
        # R′R = X′|W|X. Taking R from X itself keeps the digits of columns with a far origin.
        weighted_x = x * np.sqrt(np.abs(self.weights))[:, None]
        self.root: Floats = np.asarray(np.linalg.qr(weighted_x, mode="r"))
        self.whitening = np.linalg.inv(self.root)

    def weighted_fit(self) -> WeightedFit:
        params = self._fit(self.weights)
        influence = self.model.influence(self.x, self.y, self.weights, params)
        influence = self._checked(influence, self.x.shape, "influence values")
        identity = np.eye(len(params))
        return WeightedFit(
            names=self.encoder.names,
            params=params,
            scores=ScoresInMemory(influence, self.used),
            bread=identity,
            refits=self._refits() if self.sample.by_replicates else None,
            simple_covariance=self._simple_covariance(params, influence),
            uncentring=identity,
        )

    def _fit(self, weights: Floats) -> Floats:
        params = self.model.fit(self.x, self.y, weights)
        return self._checked(params, self.x.shape[1:], "coefficients")

    def _checked(self, values: Floats, shape: tuple[int, ...], what: str) -> Floats:
        values = in_shape(values, shape, author=self.model, what=what)
        if not np.isfinite(values).all():
            raise SurveyError(
                f"The model has no fit on these rows: its {what} are not finite. Look for "
                "outliers, or use fewer terms."
            )
        return values

    def _refits(self) -> Floats:
        """The coefficients under each replicate, (replicates, terms); NaN where there is no fit."""
        names = self.sample.design.replicate_columns
        refits = np.full((len(names), self.x.shape[1]), np.nan)
        whitened = self.x @ self.whitening
        for number in progress(range(len(names)), "replicate fits"):
            weights = self._replicate_weights(names[number])
            # When a category drops out, a solver may return an arbitrary number and no error.
            gram = whitened.T @ (whitened * np.abs(weights)[:, None])
            if np.linalg.eigvalsh(gram)[0] > LEAST_INFORMATION:
                with contextlib.suppress(*NO_ESTIMATE):
                    refits[number] = self._fit(weights)
        return refits

    def _replicate_weights(self, name: Name) -> Floats:
        # A fresh view of the frame, so that the checked replicates do not pile up in memory.
        return _read_only(weights_of(Columns(self.sample.source.frame), name)[self.used])

    def _simple_covariance(self, params: Floats, influence: Floats) -> Floats:
        """(X′WX)⁻¹, scaled to the average size of Σ w² z z′ for the influence values z.

        That sum itself is no reference: it too is 0 for a category that the model fits exactly.
        """
        whitened = (influence * self.weights[:, None]) @ self.root.T
        dispersion = np.sum(whitened**2) / len(params)
        rounding_error = 1e-20 * np.sum((self.root @ params) ** 2)
        return self.whitening @ self.whitening.T * (dispersion + rounding_error)


def _read_only(values: Floats) -> Floats:
    view = values.view()
    view.flags.writeable = False
    return view
