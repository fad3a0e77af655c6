"""The small way to add a model: write a `RegressionModel`, and call `fit_model` from its verb.

A model here has a numeric response and one coefficient for each column of the model matrix, and
its rows are in memory. One that needs more calls the same two steps itself, as `glm()` does:
`model_sample` before its fit, and `guarded_coefficients` after it.
"""

import contextlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from pandas_survey.design.weights import current_weights, weights_of
from pandas_survey.errors import SurveyError, check_fraction
from pandas_survey.fitting.refit import LEAST_INFORMATION, whitening_of
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import response_values
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.names import Name
from pandas_survey.frame.progress import progress
from pandas_survey.frame.rank import aliases_in
from pandas_survey.frame.where import Where
from pandas_survey.inference.contract import NO_ESTIMATE, in_shape
from pandas_survey.inference.formula_fit import FormulaFit
from pandas_survey.inference.model_sample import ModelSample, model_sample
from pandas_survey.inference.model_variance import WeightedFit, guarded_coefficients
from pandas_survey.inference.sandwich import CodedScores
from pandas_survey.kernels.types import Floats
from pandas_survey.variance.replicate_formula import VarianceMethod


@dataclass(frozen=True)
class Influence:
    """The derivative of the coefficients in each row's weight, as the product scores · bread."""

    scores: ModelMatrix  # (rows, k): often `x.scaled(residuals)`, or else `ModelMatrix.of(array)`
    bread: Floats  # (k, terms)


class RegressionModel(ABC):
    """What the author of a model writes.

    `x` is (rows, terms), of full rank, and `y` and `weights` are (rows,). They hold just the rows
    that are used, with no missing value, and are read-only. A replicate gives some rows the weight
    0, and calibration can make a weight negative.

    `x` holds its factors as codes. It offers `x @ params`, `vector @ x` and `x.gram(weights)`.
    """

    title = "Survey-weighted model"  # the first line of the summary

    @abstractmethod
    def fit(self, x: ModelMatrix, y: Floats, weights: Floats) -> Floats:
        """The coefficients, (terms,). It is called for the weight, and again for each replicate.

        Where there is no fit, raise a SurveyError that says why. The user sees it if the full
        sample has none. A replicate with none is left out, with a warning.
        """

    @abstractmethod
    def influence(self, x: ModelMatrix, y: Floats, weights: Floats, params: Floats) -> Influence:
        """The derivative of the coefficients in each row's weight.

        For coefficients that solve Σ w u(β) = 0, the scores are u, and the bread is the transpose
        of (−Σ w ∂u/∂β)⁻¹.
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
        x = sample.matrix
        assert x is not None
        self.weights = _read_only(current_weights(columns, sample.design)[self.used])
        centred, uncentring = _centred(x, sample.encoder.names)
        aliases = aliases_in(centred.gram(np.ones(len(x))), uncentring)
        self.encoder, x = sample.encoder.omitting(aliases), x.select(aliases.keep)
        self.x = ModelMatrix(
            _read_only(x.numeric), _read_only(x.codes), _read_only(x.values), x.table
        )
        y = response_values(sample.rows.variables.response, columns, self.used)
        self.y = _read_only(y[self.used])
        self.centred, self.uncentring = _centred(x, self.encoder.names)
        self.whitening = whitening_of(self.centred.gram(np.abs(self.weights)))

    def weighted_fit(self) -> WeightedFit:
        params = self._fit(self.weights)
        influence = self._influence(params)
        return WeightedFit(
            names=self.encoder.names,
            params=params,
            scores=CodedScores(influence.scores, self.used),
            bread=influence.scores.table @ influence.bread,
            refits=self._refits() if self.sample.by_replicates else None,
            simple_covariance=self._simple_covariance(params, influence),
            uncentring=np.eye(len(params)),
        )

    def _influence(self, params: Floats) -> Influence:
        given = self.model.influence(self.x, self.y, self.weights, params)
        scores = given.scores
        for part in (scores.numeric, scores.values):
            self._checked(part.T, (len(self.x), len(part)), "scores")
        return Influence(
            scores, self._checked(given.bread, (scores.shape[1], len(params)), "bread values")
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
        for number in progress(range(len(names)), "replicate fits"):
            weights = self._replicate_weights(names[number])
            # When a category drops out, a solver may return an arbitrary number and no error.
            gram = self.whitening.T @ self.centred.gram(np.abs(weights)) @ self.whitening
            if np.linalg.eigvalsh(gram)[0] > LEAST_INFORMATION:
                with contextlib.suppress(*NO_ESTIMATE):
                    refits[number] = self._fit(weights)
        return refits

    def _replicate_weights(self, name: Name) -> Floats:
        # A fresh view of the frame, so that the checked replicates do not pile up in memory.
        return _read_only(weights_of(Columns(self.sample.source.frame), name)[self.used])

    def _simple_covariance(self, params: Floats, influence: Influence) -> Floats:
        """(X′WX)⁻¹, scaled to the average size of Σ w² z z′ for the influence values z.

        That sum itself is no reference: it too is 0 for a category that the model fits exactly.
        """
        whitening = self.uncentring @ self.whitening
        root = np.linalg.inv(self.whitening) @ np.linalg.inv(self.uncentring)  # R′R = X′|W|X
        whitened = influence.bread @ root.T
        squares = np.abs(influence.scores.quadratic(whitened @ whitened.T))
        dispersion = self.weights**2 @ squares / len(params)
        rounding_error = 1e-20 * np.sum((root @ params) ** 2)
        return whitening @ whitening.T * (dispersion + rounding_error)


def _centred(x: ModelMatrix, names: list[str]) -> tuple[ModelMatrix, Floats]:
    """X · U and U, which takes the first row from all, so that a far origin costs no digits."""
    uncentring = np.eye(len(names))
    if "Intercept" not in names:
        return x, uncentring
    centre = x.take(slice(1)).toarray()[0] * x.is_numeric
    centre[names.index("Intercept")] = 0
    uncentring[names.index("Intercept")] -= centre
    return x.centred(centre), uncentring


def _read_only(values: Any) -> Any:
    view = values.view()
    view.flags.writeable = False
    return view
