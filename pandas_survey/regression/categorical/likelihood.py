"""Maximises a category model's weighted likelihood, under the weight and under each replicate."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pandas_survey.design.weights import weights_of
from pandas_survey.errors import SurveyError, listed
from pandas_survey.fitting.newton import Evaluation, maximise
from pandas_survey.fitting.refit import flat_terms, refit
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.names import Name
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.regression.categorical.models import CategoryModel, Multinomial

_FEWEST_ROWS_IN_A_TASK, _MOST_TASKS = 32_768, 8
_REPLICATES_AT_ONCE = 4
_FIRST_STEP = 10.0  # in a row's η, so that a rare level is not thrown to where all is flat


@dataclass(frozen=True)
class Maximum:
    params: Floats  # (p,)
    information: Floats  # (p, p), the observed one
    value: float


def centre_of(x: ModelMatrix, terms: list[str]) -> Floats:
    """What to take from each column, so that a far origin costs no digits."""
    is_slope = np.array([term != "Intercept" for term in terms])
    return np.ones(len(x)) @ x / len(x) * (x.is_numeric & is_slope & ~is_slope.all())


def require_room(model: CategoryModel, x: ModelMatrix) -> None:
    """Allow for the rows' scores, and for the informations that tasks hold at once."""
    copies = model.equations if isinstance(model, Multinomial) else 1
    per_row = copies * (len(x.numeric) + len(x.codes)) + model.equations
    require_memory(
        4.0 * len(x) * per_row + 4.0 * _MOST_TASKS * (copies * x.table.shape[0]) ** 2,
        f"A model of {len(model.categories)} categories and {len(model.terms):,} terms",
        "Merge categories, or use fewer terms.",
    )


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Σ w log P(y | x) over the `used` rows of a frame. It is concave for positive weights."""

    model: CategoryModel
    columns: Columns
    used: Mask
    x: ModelMatrix  # (used rows, terms), centred
    y: Ints
    weights: Floats

    def evaluate(self, params: Floats, weights: Floats) -> Evaluation:
        rows = len(self.y)
        tasks = spans(rows, max(_FEWEST_ROWS_IN_A_TASK, -(-rows // _MOST_TASKS)))
        parts = in_threads(functools.partial(self._evaluate_span, params, weights), tasks)
        value, gradient, information = (
            functools.reduce(np.add, part) for part in zip(*parts, strict=True)
        )
        return value, gradient, information

    def maximum(self) -> Maximum:
        """It is refused if there is none."""
        totals = self._totals(self.weights)
        if (totals <= 0).any():
            raise SurveyError(
                f"The weights of the category {self.model.categories[totals.argmin()]!r} do not "
                "add up to a positive total. Merge it with another, or calibrate with bounds."
            )
        start = self.model.start(totals)
        found = maximise(
            self._objective,
            start[None],
            tolerance=1e-13,
            scale=self._scale,
            last_step=True,
            reach=self._reach(),
            what="fitting",
        )
        params = found.params[0]
        value, _, information = self.evaluate(params, self.weights)
        self._refuse_separation(information, self.evaluate(start, np.abs(self.weights))[2])
        if not found.converged[0]:
            raise SurveyError(
                f"The fit did not converge in {len(found.history) - 1} iterations. Look for "
                "outliers, merge rare categories, or use fewer terms."
            )
        return Maximum(params, information, float(value))

    def refits(self, maximum: Maximum, replicates: Sequence[Name]) -> Floats:
        """(replicates, p), each from the full fit; NaN where a replicate has no maximum."""
        with np.errstate(all="ignore"):
            return refit(
                functools.partial(self._replicate_objective, replicates),
                maximum.params,
                maximum.information,
                count=len(replicates),
                scale=self._scale,
                exact=True,
                at_once=_REPLICATES_AT_ONCE,
            )

    @property
    def _scale(self) -> float:
        return float(np.abs(self.weights).mean())

    def _totals(self, weights: Floats) -> Floats:
        return np.bincount(self.y, weights, len(self.model.categories))

    def _evaluate_span(self, params: Floats, weights: Floats, span: slice) -> Evaluation:
        with np.errstate(all="ignore"):
            return self.model.evaluate(self.x, self.y, weights, params, span)

    def _objective(self, params: Floats, _: Ints) -> Evaluation:
        value, gradient, information = self.evaluate(params[0], self.weights)
        return np.array([value]), gradient[None], information[None]

    def _replicate_objective(self, names: Sequence[Name], params: Floats, own: Ints) -> Evaluation:
        parts = [self._on_replicate(names[r], at) for r, at in zip(own, params, strict=True)]
        value, gradient, information = (np.array(part) for part in zip(*parts, strict=True))
        return value, gradient, information

    def _on_replicate(self, name: Name, params: Floats) -> Evaluation:
        # A fresh view of the frame, so that the checked replicates do not pile up in memory.
        weights = weights_of(Columns(self.columns.frame), name)[self.used]
        value, gradient, information = self.evaluate(params, weights)
        has_every_category = (self._totals(weights) > 0).all()
        return np.where(has_every_category, value, np.nan), gradient, information

    def _reach(self) -> Floats:
        """A metric in which each parameter counts by about the most that it moves any row's η."""
        x, table = self.x, abs(self.x.table)
        largest = np.full(table.shape[0], np.abs(x.values).max(initial=0))
        largest[: len(x.numeric)] = np.maximum(x.numeric.max(axis=1), -x.numeric.min(axis=1))
        of_terms = (table.T @ largest) / ((table > 0).T @ np.ones(len(largest)))
        uses = abs(self.model.expansion).T
        sizes = uses @ np.tile(of_terms, self.model.equations) / uses.sum(axis=1)
        return np.diag((sizes / _FIRST_STEP) ** 2)

    def _refuse_separation(self, information: Floats, with_no_slopes: Floats) -> None:
        if not (terms := flat_terms(information, with_no_slopes, self.model.names)):
            return
        slopes = [term for term in terms if not term.endswith(":Intercept")]
        negative = " Negative weights can do this too." if self.weights.min() < 0 else ""
        raise SurveyError(
            f"The terms {listed(slopes or terms)} predict or rule out some responses perfectly "
            "(separation), as when a level never meets a category, so their coefficients are "
            f"infinite.{negative} Merge categories, drop those terms, or look in them for a value "
            "that is thousands of times the others."
        )
