"""Finds which coefficients are free, once constraints hold and collinear terms are omitted."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pandas_survey.errors import SurveyError, listed, warn
from pandas_survey.frame.rank import FAR_POWERS, independent_columns
from pandas_survey.inference.equations import linear_equations
from pandas_survey.kernels.types import Floats, Mask

Constraints = str | Sequence[str] | None


@dataclass(frozen=True, kw_only=True)
class ParameterSpace:
    """All P coefficients as a linear function of θ, the free ones.

    A likelihood may centre its columns, for accuracy. So there are two functions: one gives the
    coefficients of the centred columns, and the other those that are reported.
    """

    is_free: Mask  # (P,)
    omitted: list[str]  # the terms that are held at 0 as collinear
    centred_origin: Floats  # (P,)
    centred_directions: Floats  # (P, free)
    reported_origin: Floats  # (P,)
    reported_directions: Floats  # (P, free)

    def centred(self, theta: Floats) -> Floats:
        return self.centred_origin + theta @ self.centred_directions.T

    def reported(self, theta: Floats) -> Floats:
        return self.reported_origin + self.reported_directions @ theta

    def free_names(self, names: Sequence[str]) -> list[str]:
        return _marked(names, self.is_free)


def parameter_space(
    information: Floats,
    names: list[str],
    *,
    n_x: int,
    uncentring: Floats,
    constraints: Constraints,
    keep_collinear: bool,
    warn_of_omitted: bool,
) -> ParameterSpace:
    """Solve the constraints Rb = r, and b = 0 for each omitted term, for the free coefficients.

    `information` is that of the centred columns, of which the first `n_x` are the formula's.
    `uncentring` turns their coefficients into the reported ones, to which the constraints apply.
    """
    count = len(names)
    matrix, values = np.zeros((0, count)), np.zeros(0)
    if constraints is not None:
        matrix, values = linear_equations(constraints, names)
    is_omitted = np.zeros(count, dtype=bool)
    if not keep_collinear:
        is_constrained = np.count_nonzero(matrix, axis=0) > 0
        is_omitted = _collinear_terms(
            information, names, n_x, is_constrained=is_constrained, announce=warn_of_omitted
        )
    matrix = np.vstack([matrix, np.eye(count)[is_omitted]])
    values = np.append(values, np.zeros(is_omitted.sum()))

    is_free = ~independent_columns(matrix.T @ matrix)
    centred_matrix = matrix @ uncentring
    origin, directions = _solve(centred_matrix, values, is_free)
    if not np.allclose(centred_matrix @ origin, values, rtol=1e-9, atol=1e-12):
        raise SurveyError(f"The constraints {constraints!r} contradict each other. Remove one.")
    _require_identified(directions.T @ information @ directions, _marked(names, is_free))
    return ParameterSpace(
        is_free=is_free,
        omitted=_marked(names, is_omitted),
        centred_origin=origin,
        centred_directions=directions,
        reported_origin=uncentring @ origin,
        reported_directions=_product_with_exact_zeros(uncentring, directions),
    )


def _collinear_terms(
    information: Floats, names: list[str], n_x: int, *, is_constrained: Mask, announce: bool
) -> Mask:
    """The terms to omit: those that cancel out of the likelihood, or follow from earlier ones."""
    is_omitted = ~independent_columns(information)
    cancels = (np.diag(information) <= 0) & (np.arange(len(names)) < n_x)
    cancelling = (
        f"The terms {listed(_marked(names, cancels))} do not vary within any case, so they cancel "
        "out. Drop them, or in asclogit() move them to casevars=."
    )
    if is_omitted.all():
        raise SurveyError(cancelling)
    if constrained := _marked(names, is_omitted & is_constrained):
        raise SurveyError(
            f"constraints= names {listed(constrained)}, which would be omitted as collinear. "
            "Keep it with collinear=True."
        )
    if announce and cancels.any():
        warn(f"{cancelling} They are omitted.")
    if announce and (aliased := _marked(names, is_omitted & ~cancels)):
        advice = f" {FAR_POWERS}" if re.search(r"\*\*|pow|poly|\D[2-4]$", aliased[-1]) else ""
        warn(f"The terms {listed(aliased)} are collinear with others, and are omitted.{advice}")
    return is_omitted


def _solve(matrix: Floats, values: Floats, is_free: Mask) -> tuple[Floats, Floats]:
    """The origin and directions for which b = origin + directions · θ meets matrix · b = values."""
    is_bound = ~is_free
    right_sides = np.column_stack([values, -matrix[:, is_free]])
    solution = np.linalg.lstsq(matrix[:, is_bound], right_sides, rcond=None)[0]
    origin = np.zeros(len(is_free))
    origin[is_bound] = solution[:, 0]
    slopes = solution[:, 1:]
    directions = np.eye(len(is_free))[:, is_free]
    directions[is_bound] = np.where(np.abs(slopes) > 1e-14, slopes, 0)
    return origin, directions


def _require_identified(information: Floats, free_names: list[str]) -> None:
    if not free_names:
        raise SurveyError(
            "The constraints fix every coefficient, so there is nothing to estimate. Remove one."
        )
    if unidentified := _marked(free_names, ~independent_columns(information)):
        raise SurveyError(
            f"The terms {listed(unidentified)} are collinear, and no constraint "
            "identifies them. Add one, or let collinear=False omit them."
        )


def _product_with_exact_zeros(first: Floats, second: Floats) -> Floats:
    """first · second, less its rounding noise, so that a fixed coefficient's error is exactly 0."""
    product = first @ second
    product[np.abs(product) < 1e-12 * (np.abs(first) @ np.abs(second))] = 0
    return product


def _marked(names: Sequence[str], marks: Mask) -> list[str]:
    return [name for name, is_marked in zip(names, marks, strict=True) if is_marked]
