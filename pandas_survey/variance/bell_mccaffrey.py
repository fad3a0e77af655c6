"""Turns a Taylor variance into Bell and McCaffrey's, with Satterthwaite's degrees of freedom.

Only the first stage's sum of squares is corrected, so every other term of the Taylor variance
stays in. `working_model` has the arithmetic.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Linearised
from pandas_survey.errors import SurveyError
from pandas_survey.fitting.refit import whitening_of
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.source import Source
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats
from pandas_survey.variance.result import Variance
from pandas_survey.variance.unit_information import FirstStageUnits, RowInformation
from pandas_survey.variance.working_model import WorkingModel

_BLOCK = 400_000  # entries of one of the many arrays that are held at a time
_COPIES = 14  # of a model's units × coefficients² numbers, at the peak
_MOST_WORK = 2e9  # contrasts times the numbers that each takes, which is a few minutes


def check_correctable(source: Source, design: Design, *, width: int = 1, count: int = 1) -> None:
    """Refuse what has no correction: `count` problems at once, of `width` coefficients each."""
    option = "variance='bell_mccaffrey'"
    if not design.declared or design.hides_units:
        raise SurveyError(
            f"{option} needs the strata and PSUs, which this design does not know. Declare "
            "strata= and psu=, or leave out variance=."
        )
    if not design.psu and not design.links and not isinstance(source, Columns):
        raise SurveyError(
            f"{option} keeps numbers for each PSU, and here each row of a Dask frame is one. Use a "
            "pandas frame, such as the one that compute() gives, or leave out variance=."
        )
    linked = [stage.unequal for stage in design.links.stages] if design.links else []
    has_pairs = design.probabilities is not None and design.probabilities.labels is not None
    if has_pairs or any(unequal and unequal.joint_form is not None for unequal in linked):
        raise SurveyError(
            f"{option} corrects a sum of squares, and joint probabilities give another formula. "
            "Leave out joint= for Brewer's approximation, or leave out variance=."
        )
    units = (
        sum(design.stratum_level.counts) if not design.links else design.links.stages[0].sizes.sum()
    )
    require_memory(
        float(units) * max(_COPIES * width**2, 3 * count),
        f"{option} for {width * count:,} estimates on {units:,} PSUs",
        "Use fewer terms or domains, or leave out variance=.",
    )


def corrected_estimates(
    source: Source,
    design: Design,
    linear: Linearised,
    taylor: Variance,
    *,
    denominators: Linearised,
    is_total: bool,
) -> Variance:
    """For estimates that each have one equation, whose derivative is the total of a denominator.

    A total has no leverage. Its denominator only tells which units hold its weight.
    """
    count, full = len(taylor.variance), taylor.covariance is not None
    check_correctable(source, design, count=count if full else 1)
    units = FirstStageUnits(source, design, linear)
    sizes = units.totals_of(denominators.scores)
    spreads = units.squared_weights(denominators.scores)
    combine, slopes = units.combine.tocsc(), denominators.combine.tocsc()
    gain, first, dof = np.zeros((3, count))
    plain_parts, corrected_parts = [], []
    for span in spans(count, max(_BLOCK // max(units.count, 1), 1)):
        # Denominators of both signs would give shares far outside 0 to 1, which shrink the error.
        information = np.abs((sizes @ slopes[:, span]).toarray().T)
        shares = divide_or_zero(information, information.sum(axis=1, keepdims=True)) * (
            not is_total
        )
        spread = (spreads @ slopes[:, span].power(2)).toarray().T
        spread = divide_or_zero(spread, spread.sum(axis=1, keepdims=True))
        model = WorkingModel.of(
            units.groups,
            (units.table.totals @ combine[:, span]).toarray().T[..., None],
            shares[..., None, None],
            np.abs(spread)[..., None, None],
        )
        plain, corrected = model.deviations(corrected=False), model.deviations(corrected=True)
        plain, corrected = plain[..., 0], corrected[..., 0]
        first[span] = (corrected**2).sum(axis=1)
        gain[span] = first[span] - (plain**2).sum(axis=1)
        dof[span] = _first_stage_dof(model, np.ones((len(plain), 1)))
        if full:
            plain_parts.append(plain)
            corrected_parts.append(corrected)
    variance, covariance = np.maximum(taylor.variance + gain, 0), None
    if full:
        plain, corrected = np.vstack(plain_parts), np.vstack(corrected_parts)
        covariance = taylor.covariance + corrected @ corrected.T - plain @ plain.T
        np.fill_diagonal(covariance, variance)
    dof = _with_other_terms(dof, divide_or_zero(first, variance), taylor.dof)
    return replace(taylor, variance=variance, covariance=covariance, dof=dof)


@dataclass(frozen=True)
class Correction:
    """What the correction adds to the covariance of a model's p coefficients, and their dof."""

    model: WorkingModel
    basis: Floats  # (p, p): the coefficients move as basis · the working model's totals
    gain: Floats  # (p, p) in the working model's coordinates, as are the next two
    first_stage: Floats  # (p, p) the corrected sum of squares
    whole: Floats  # (p, p) that, and the other terms of the Taylor variance
    design_dof: float

    @classmethod
    def of(
        cls,
        source: Source,
        design: Design,
        linear: Linearised,
        information: RowInformation,
        taylor: Variance,
    ) -> "Correction":
        """From the coefficients' linearisation, and their Taylor covariance."""
        assert taylor.covariance is not None
        width = len(taylor.covariance)
        check_correctable(source, design, width=width)
        units = FirstStageUnits(source, design, linear)
        parts, spread = (units.grams(information, width, power) for power in (1, 2))
        basis = whitening_of(parts.sum(axis=0))
        inverse = np.linalg.inv(basis)
        totals = units.table.totals @ (units.combine @ inverse.T)
        parts, spread = basis.T @ parts @ basis, basis.T @ spread @ basis
        spread /= np.trace(spread.sum(axis=0))
        model = WorkingModel.of(units.groups, totals[None], parts[None], spread[None])
        plain, corrected = model.deviations(corrected=False)[0], model.deviations(corrected=True)[0]
        first_stage = corrected.T @ corrected
        gain = first_stage - plain.T @ plain
        whole = inverse @ taylor.covariance @ inverse.T + gain
        return cls(model, basis, gain, first_stage, whole, float(taylor.dof[0]))

    def transformed(self, matrix: Floats) -> "Correction":
        """The same for the coefficients matrix · β."""
        return replace(self, basis=matrix @ self.basis)

    def added(self, gradients: Floats) -> Floats:
        """What to add to the Taylor covariance of functions of the coefficients, (functions, p)."""
        contrasts = gradients @ self.basis
        return contrasts @ self.gain @ contrasts.T

    def dof(self, gradients: Floats | ModelMatrix) -> Floats:
        """The dof of each function of the coefficients."""
        require_memory(4.0 * len(gradients) * len(self.basis), "Their dof", "Ask for fewer rows.")
        contrasts, position = np.unique(
            np.nan_to_num(gradients @ self.basis), axis=0, return_inverse=True
        )
        dof = self._in_blocks(_first_stage_dof, contrasts)
        first, whole = (
            (contrasts @ matrix * contrasts).sum(axis=1)
            for matrix in (self.first_stage, self.whole)
        )
        dof = _with_other_terms(dof, divide_or_zero(first, whole), self.design_dof)
        return dof[position.ravel()]

    def joint_dof(self, matrix: Floats) -> float:
        """The d of Hotelling's T² for q independent restrictions, (q, p).

        1/d is the mean of 1/dof over all combinations of them that have a working variance of 1,
        so it does not depend on how a factor is coded. It is a polynomial of degree four, whose
        mean follows from its values along the axes and the diagonals between them.
        """
        count = len(matrix)
        if count == 1:
            return float(self.dof(matrix)[0])
        contrasts = matrix @ self.basis
        axes = whitening_of(contrasts @ self.model.spread[0] @ contrasts.T).T @ contrasts
        diagonals = [a + sign * b for a, b in combinations(axes, 2) for sign in (1, -1)]
        noise = 1 / self._in_blocks(WorkingModel.expected_dof, np.vstack([axes, diagonals]))
        mean = ((4 - count) * noise[:count].sum() + 2 * noise[count:].sum()) / (count * (count + 2))
        # Rounding must not take a balanced design's d below q.
        return round(float(1 / max(mean, 1 / self.design_dof)), 10) if self.design_dof > 0 else 0.0

    def _in_blocks(
        self, function: Callable[[WorkingModel, Floats], Floats], contrasts: Floats
    ) -> Floats:
        size = max(self.model.size, 1)
        if len(contrasts) * size > _MOST_WORK:
            raise SurveyError(
                f"Satterthwaite's dof of {len(contrasts):,} combinations of the coefficients would "
                "take too long on so many PSUs. Ask for fewer at a time, or fit with dof=."
            )
        dof = np.empty(len(contrasts))
        for span in spans(len(contrasts), max(_BLOCK // size, 1)):
            dof[span] = function(self.model, contrasts[span])
        return dof


def _first_stage_dof(model: WorkingModel, contrasts: Floats) -> Floats:
    """The working model knows of weights and leverage, and only the data of a stratum's spread."""
    return np.minimum(model.expected_dof(contrasts), model.observed_dof(contrasts))


def _with_other_terms(dof: Floats, share: Floats, design_dof: Floats | float) -> Floats:
    """Satterthwaite's rule for the first stage's `share` of a variance, and the rest of it."""
    share = np.clip(np.nan_to_num(share), 0, 1)
    with np.errstate(all="ignore"):
        combined = 1 / (share**2 / dof + (1 - share) ** 2 / design_dof)
    return np.where(np.asarray(design_dof) > 0, np.minimum(combined, design_dof), design_dof)
