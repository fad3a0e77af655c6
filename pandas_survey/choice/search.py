"""Maximises the conditional likelihood, and refuses a model that has no maximum."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.choice.likelihood import ConditionalLikelihood
from pandas_survey.choice.maximum import Evaluation, FreeObjective, Maximum
from pandas_survey.choice.parameter_space import Constraints, parameter_space
from pandas_survey.errors import (
    SurveyError,
    check_count,
    check_flag,
    check_positive,
    did_you_mean,
    listed,
)
from pandas_survey.fitting.newton import Maxima, maximise
from pandas_survey.fitting.refit import flat_terms
from pandas_survey.kernels.types import Floats

_TOLERANCE = 1e-14
_MAX_ITERATIONS = 100
_FIRST_STEP = 5  # about how far the first step may move the utilities


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """The arguments that say where, and how long, to look for the maximum."""

    constraints: Constraints = None
    collinear: bool = False
    start: Any = None
    tolerance: float = _TOLERANCE
    max_iterations: int = _MAX_ITERATIONS

    def check(self) -> None:
        check_positive("tolerance", self.tolerance)
        check_count("max_iterations", self.max_iterations, 0)
        check_flag("collinear", self.collinear)


def null_evaluation(likelihood: ConditionalLikelihood, weights: Floats, count: int) -> Evaluation:
    """The likelihood where all rows of a case are equally likely, at which collinearity is judged.

    Calibrated weights can be negative, and would make that information indefinite.
    """
    return replace(likelihood, offset=np.zeros(0)).evaluate(np.zeros(count), np.abs(weights))


def find_maximum(
    likelihood: ConditionalLikelihood,
    weights: Floats,
    names: list[str],
    options: SearchOptions,
    *,
    warn_of_omitted: bool = True,
) -> Maximum:
    """Maximise over the free coefficients by Newton's method."""
    null = null_evaluation(likelihood, weights, len(names))
    space = parameter_space(
        null.information,
        names,
        n_x=likelihood.x.shape[1],
        uncentring=likelihood.uncentring,
        constraints=options.constraints,
        keep_collinear=options.collinear,
        warn_of_omitted=warn_of_omitted,
    )
    null_is_model_at_zero = not len(likelihood.offset) and (weights >= 0).all()
    null_information = space.centred_directions.T @ null.information @ space.centred_directions
    newton = _Newton(
        FreeObjective(likelihood, space, weights, null if null_is_model_at_zero else None),
        mean_weight=np.abs(weights).mean(),
        reach=null_information / (_FIRST_STEP**2 * np.abs(weights) @ likelihood.n_chosen),
    )
    start = np.linalg.solve(likelihood.uncentring, start_values(options.start, names))
    end = newton.run(start[space.is_free], options.tolerance, options.max_iterations)

    # A loose tolerance, or few iterations, would stop before a flat direction shows.
    is_thorough = end.converged[0] and options.tolerance <= _TOLERANCE
    thorough_end = end if is_thorough else newton.run(end.params[0], _TOLERANCE, _MAX_ITERATIONS)
    refuse_separation(thorough_end, null_information, space.free_names(names))
    require_convergence(end)
    return Maximum(
        space=space,
        theta=end.params[0],
        llf=float(end.value[0]),
        llnull=null.llf,
        gradient=end.gradient[0],
        information=end.information[0],
        history=end.history,
    )


@dataclass(frozen=True)
class _Newton:
    """Newton's method on one problem, which is row 0 of each array that it returns."""

    objective: FreeObjective
    mean_weight: float
    reach: Floats  # (free, free): limits the first steps, as `maximise` describes

    def run(self, theta: Floats, tolerance: float, max_iterations: int) -> Maxima:
        with np.errstate(all="ignore"):
            return maximise(
                self.objective,
                theta[None],
                tolerance=tolerance,
                scale=self.mean_weight,
                max_iterations=max_iterations,
                reach=self.reach,
                what="fitting",
            )


def refuse_separation(end: Maxima, null_information: Floats, free_names: list[str]) -> None:
    if end.converged[0] and (terms := flat_terms(end.information[0], null_information, free_names)):
        raise SurveyError(
            f"The terms {listed(terms)} predict some choices perfectly (separation), so their "
            "coefficients are infinite. Drop them, merge categories, or fix them with constraints=."
        )


def require_convergence(end: Maxima) -> None:
    if not end.converged[0]:
        raise SurveyError(
            f"The fit did not converge in {len(end.history) - 1} iterations (log-likelihood "
            f"{end.value[0]:.6g}). Raise max_iterations=, or change start=."
        )


def start_values(start: Any, names: list[str], defaults: Floats | None = None) -> Floats:
    """`start=` as one value for each coefficient. The others start at `defaults`, or at 0."""
    defaults = np.zeros(len(names)) if defaults is None else defaults
    if start is None:
        return defaults
    if isinstance(start, Mapping | pd.Series):
        unknown = [name for name, _ in start.items() if name not in names]
        if unknown:
            hint = did_you_mean(unknown[0], names)
            raise SurveyError(f"start= names {unknown[0]!r}, which is not a coefficient. {hint}")
        start = [start.get(name, default) for name, default in zip(names, defaults, strict=True)]
    message = f"start= must be {len(names)} finite numbers, or {{coefficient: value}}."
    try:
        values = np.array(start, dtype=float)
    except (TypeError, ValueError):
        raise SurveyError(message) from None
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise SurveyError(message)
    return values
