"""Finds which coefficients are free, and maximises the likelihood over them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.choice.likelihood import Cases
from pandas_survey.errors import SurveyError, did_you_mean, listed, warn
from pandas_survey.fitting.newton import Maxima, Objective, inverse, maximise
from pandas_survey.fitting.refit import flat_terms, refit
from pandas_survey.frame.rank import independent_columns
from pandas_survey.inference.equations import linear_equations
from pandas_survey.kernels.types import Floats, Ints, Mask

TOLERANCE = 1e-14


@dataclass(frozen=True)
class Space:
    """The centred columns' coefficients are `fixed` + `directions` · θ; θ are the `free` ones."""

    fixed: Floats  # (P,)
    directions: Floats  # (P, free)
    free: Mask  # (P,)
    omitted: list[str]
    moves: Floats  # (P, free): `directions` for the columns as they were given

    def params(self, theta: Floats) -> Floats:
        return self.fixed + theta @ self.directions.T


@dataclass(frozen=True)
class Maximum:
    cases: Cases
    weights: Floats
    space: Space
    theta: Floats
    llf: float
    llnull: float  # with all coefficients 0 and no offset
    gradient: Floats  # in θ, as is the information
    information: Floats
    history: list[float]

    @property
    def params(self) -> Floats:
        return self.cases.uncentring @ self.space.fixed + self.space.moves @ self.theta

    @property
    def covariance(self) -> Floats:
        """The model-based covariance of all coefficients."""
        return self.space.moves @ inverse(self.information) @ self.space.moves.T

    @property
    def bread(self) -> Floats:
        """The coefficients move as Σ w · `scores` · bread."""
        return self.space.directions @ inverse(self.information) @ self.space.moves.T

    def scores(self) -> Floats:
        """Each case's unweighted score, (cases, P)."""
        found = np.zeros((len(self.weights), len(self.params)))
        self.cases.terms(self.space.params(self.theta), self.weights, found)
        return found

    def deviations(self, weights: Callable[[int], Floats], count: int, unit: float) -> Floats:
        """How the coefficients move under other weights, (count, P); NaN where no fit exists."""
        objective = _objective(self.cases, self.space, weights)
        with np.errstate(all="ignore"):
            found = refit(objective, self.theta, self.information, count, unit, exact=True)
        return (found - self.theta) @ self.space.moves.T


def find_maximum(
    cases: Cases,
    weights: Floats,
    names: list[str],
    constraints: str | Sequence[str] | None,
    collinear: bool,
    start: Any,
    tolerance: float,
    max_iterations: int,
    *,
    subset: bool,
) -> Maximum:
    """In a `subset` of the alternatives, terms that it cannot estimate are omitted unannounced."""
    plain = replace(cases, offset=np.zeros(0))
    at_zero = plain.terms(np.zeros(len(names)), np.abs(weights))
    space = _space(cases, at_zero[2], names, constraints, collinear, subset)
    known = at_zero if not len(cases.offset) and (weights >= 0).all() else None
    objective = _objective(cases, space, lambda _: weights, known)
    free = [name for name, is_free in zip(names, space.free, strict=True) if is_free]

    reference = space.directions.T @ at_zero[2] @ space.directions
    reach = reference / (25 * np.abs(weights) @ cases.picks)  # utilities move by about 5

    def climb(theta: Floats, tolerance: float, steps: int) -> Maxima:
        unit = np.abs(weights).mean()
        with np.errstate(all="ignore"):
            return maximise(
                objective, theta, tolerance=tolerance, scale=unit, max_iterations=steps, reach=reach
            )

    theta = np.linalg.solve(cases.uncentring, _start(start, names))[space.free]
    found = climb(theta[None], tolerance, max_iterations)
    # A loose tolerance, or few iterations, would stop before a flat direction shows.
    far = (
        found
        if found.converged[0] and tolerance <= TOLERANCE
        else climb(found.params, TOLERANCE, 100)
    )
    if far.converged[0] and (flat := flat_terms(far.information[0], reference, free)):
        raise SurveyError(
            f"The terms {listed(flat)} predict some choices perfectly (separation), so their "
            "coefficients are infinite. Drop them, merge categories, or fix them with constraints=."
        )
    if not found.converged[0]:
        raise SurveyError(
            f"The fit did not converge in {len(found.history) - 1} iterations (log-likelihood "
            f"{found.value[0]:.6g}). Raise max_iterations=, or change start=."
        )
    reached = found.params[0], float(found.value[0]), at_zero[0], found.gradient[0]
    return Maximum(cases, weights, space, *reached, found.information[0], found.history)


def _objective(
    cases: Cases,
    space: Space,
    weights: Callable[[int], Floats],
    at_zero: tuple[float, Floats, Floats] | None = None,
) -> Objective:
    def one(theta: Floats, which: int) -> tuple[float, Floats, Floats]:
        params, across = space.params(theta), space.directions
        known = at_zero if not params.any() else None
        value, score, information = known or cases.terms(params, weights(which))
        return value, score @ across, across.T @ information @ across

    def objective(thetas: Floats, which: Ints) -> tuple[Floats, Floats, Floats]:
        values, scores, informations = zip(*map(one, thetas, which), strict=True)
        return np.array(values), np.array(scores), np.array(informations)

    return objective


def _space(
    cases: Cases,
    gram: Floats,
    names: list[str],
    constraints: str | Sequence[str] | None,
    collinear: bool,
    subset: bool,
) -> Space:
    labels, count = np.array(names, dtype=object), len(names)
    matrix, values = np.zeros((0, count)), np.zeros(0)
    if constraints is not None:
        matrix, values = linear_equations(constraints, names)
    omitted = np.zeros(count, dtype=bool)
    if not collinear:
        omitted = ~independent_columns(gram)
        constant = (np.diag(gram) <= 0) & (np.arange(count) < cases.x.shape[1])
        cancelling = (
            f"The terms {listed(labels[constant])} do not vary within any case, so they cancel "
            "out. Drop them, or in asclogit() move them to casevars=."
        )
        if omitted.all():
            raise SurveyError(cancelling)
        if (named := omitted & matrix.any(axis=0)).any():
            raise SurveyError(
                f"constraints= names {listed(labels[named])}, which would be omitted as collinear. "
                "Keep it with collinear=True."
            )
        if constant.any() and not subset:
            warn(f"{cancelling} They are omitted.")
        if (aliased := omitted & ~constant).any() and not subset:
            warn(f"The terms {listed(labels[aliased])} are collinear with others, and are omitted.")
    matrix, values = (
        np.vstack([matrix, np.eye(count)[omitted]]),
        np.append(values, omitted[omitted] * 0),
    )
    bound = independent_columns(matrix.T @ matrix)
    matrix = matrix @ cases.uncentring
    solved = np.linalg.lstsq(
        matrix[:, bound], np.column_stack([values, -matrix[:, ~bound]]), rcond=None
    )[0]
    fixed, directions = np.zeros(count), np.eye(count)[:, ~bound]
    fixed[bound], directions[bound] = solved[:, 0], solved[:, 1:] * (np.abs(solved[:, 1:]) > 1e-14)
    if not np.allclose(matrix @ fixed, values, rtol=1e-9, atol=1e-12):
        raise SurveyError(f"The constraints {constraints!r} contradict each other. Remove one.")
    if bound.all():
        raise SurveyError("The constraints fix every coefficient, so there is nothing to estimate.")
    if not (keep := independent_columns(directions.T @ gram @ directions)).all():
        raise SurveyError(
            f"The terms {listed(labels[~bound][~keep])} are collinear, and no constraint "
            "identifies them. Add one, or let collinear=False omit them."
        )
    moves = cases.uncentring @ directions
    moves[np.abs(moves) < 1e-12 * (np.abs(cases.uncentring) @ np.abs(directions))] = 0
    return Space(fixed, directions, ~bound, list(labels[omitted]), moves)


def _start(start: Any, names: list[str]) -> Floats:
    if isinstance(start, Mapping | pd.Series):
        for name in set(start.keys()) - set(names):
            raise SurveyError(f"start= names {name!r}. {did_you_mean(name, names)}")
        start = [start.get(name, 0.0) for name in names]
    try:
        values = np.zeros(len(names)) if start is None else np.array(start, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise SurveyError(f"start= must be {len(names)} finite numbers, or {{coefficient: value}}.")
    return values
