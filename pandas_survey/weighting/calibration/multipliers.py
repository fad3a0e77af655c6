"""Solves the calibration equations for λ, in the full sample and in every replicate."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn, Protocol

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.errors import SurveyError
from pandas_survey.fitting.newton import maximise
from pandas_survey.frame.rank import independent_columns
from pandas_survey.kernels.calibration import LINEAR, LOGIT, RAKING, dual_terms, ratios
from pandas_survey.kernels.sparse import csr_parts
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.types import Floats, Ints, Mask, Numbers, Sparse
from pandas_survey.weighting.calibration.auxiliary import Auxiliary
from pandas_survey.weighting.passes import replicate_advice, weight_title

MOST_TOTALS = 3_000  # in several margins; one margin may have any number
_MET = 1e-8  # of Σ|wx|
_HELD_AT_ONCE = 8_000_000  # entries of Newton's matrices
_FULL_SAMPLE = np.zeros(1, int)


@dataclass(frozen=True)
class Distance:
    """The function g that gives the ratio of new weight to old, and the bounds on it."""

    method: int  # the kernel's code
    low: float
    high: float

    @classmethod
    def of(cls, method: str, bounds: list[float | None] | None) -> "Distance":
        low, high = bounds or (None, None)
        return cls(
            method={"linear": LINEAR, "raking": RAKING, "logit": LOGIT}[method],
            low=-np.inf if low is None else float(low),
            high=np.inf if high is None else float(high),
        )

    @property
    def for_kernels(self) -> tuple[int, float, float]:
        return self.method, self.low, self.high

    def ratios(self, linear: Floats) -> Floats:
        return ratios(linear, self.for_kernels)

    def inverse(self, ratio: Floats) -> Floats:
        """The u at which g(u) is this ratio, which lies inside the bounds."""
        if self.method != LOGIT:
            return ratio - 1 if self.method == LINEAR else np.log(ratio)
        low, high = self.low, self.high
        odds = (ratio - low) / (high - ratio) * (high - 1) / (1 - low)
        return np.log(odds) * (1 - low) * (high - 1) / (high - low)


@dataclass(frozen=True)
class DualTerms:
    """With u = x′λ, for several weights at once."""

    integral: Floats  # (weights,) Σ w ∫g(u)
    totals: Floats  # (weights, variables) Σ w g(u) x
    slopes: Floats  # (weights, variables, variables) Σ w g′(u) xx′

    def __add__(self, other: "DualTerms") -> "DualTerms":
        integral, totals = self.integral + other.integral, self.totals + other.totals
        return DualTerms(integral, totals, self.slopes + other.slopes)


class Parts(Protocol):
    def add(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function(rows, *arguments)`, added up over the `WeightedRows` of all parts."""


@dataclass(frozen=True)
class WeightedRows:
    """Rows, or cells, with their calibration variables."""

    x: Sparse
    weights: Callable[[int], Numbers]  # by number: 0 is the full sample's

    def add(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(self, *arguments)

    def absolute_weight(self) -> float:
        return float(np.abs(self.weights(0)).sum())

    def absolute_totals(self, count: int) -> Floats:
        absolute = abs(self.x)
        return np.stack([np.abs(self.weights(number)) @ absolute for number in range(count)])

    def count_not_positive(self, multipliers: Floats, distance: Distance) -> int:
        is_not_positive = distance.ratios(self.x @ multipliers) <= 0
        return int(np.count_nonzero(is_not_positive & (self.weights(0) != 0)))

    def dual_terms(self, multipliers: Floats, numbers: Ints, distance: Distance) -> DualTerms:
        count, width = multipliers.shape
        matrix, totals, half = (
            csr_parts(self.x),
            np.zeros((count, width)),
            np.zeros((count, width, width)),
        )

        def add_weight(k: int) -> float:
            weights, outputs = self.weights(numbers[k]), (totals[k], half[k])
            return dual_terms(matrix, weights, multipliers[k], distance.for_kernels, *outputs)

        integral = np.array(in_threads(add_weight, range(count), work=self.x.nnz * count))
        return DualTerms(integral, totals, half + half.transpose(0, 2, 1))

    def new_totals(self, multipliers: Floats, numbers: Ints, distance: Distance) -> Floats:
        transposed = self.x.T

        def totals_under(k: int) -> Floats:
            weights, ratio = self.weights(numbers[k]), distance.ratios(self.x @ multipliers[k])
            return transposed @ (weights * np.where(weights != 0, ratio, 0))

        return np.stack(
            in_threads(totals_under, range(len(numbers)), work=self.x.nnz * len(numbers))
        )


@dataclass(frozen=True)
class Problem:
    design: Design
    auxiliary: Auxiliary
    distance: Distance
    rows: Parts

    def solve(self, sizes: Floats) -> Floats:
        """λ for each weight, (weights, variables), given Σ|wx| of the same shape."""
        targets = self.auxiliary.totals
        self._check_categories(sizes)
        if len(self.auxiliary.margins) == 1 and self.auxiliary.categorical:
            return self._ratio_adjustment(sizes)
        if len(targets) > MOST_TOTALS:
            raise SurveyError(
                f"{len(targets):,} totals in several margins are past the limit of "
                f"{MOST_TOTALS:,}. Calibrate regions apart, or post-stratify on one margin."
            )
        multipliers = np.zeros(sizes.shape)
        # Margins repeat the grand total, and may repeat more.
        keep = independent_columns(self._terms(multipliers[:1], _FULL_SAMPLE).slopes[0])
        replicates, at_once = np.arange(1, len(sizes)), max(_HELD_AT_ONCE // len(targets) ** 2, 1)
        for numbers in [
            _FULL_SAMPLE,
            *(replicates[span] for span in spans(len(replicates), at_once)),
        ]:
            multipliers[numbers] = self._newton(numbers, multipliers[0], keep)
            totals = self._totals(multipliers[numbers], numbers)
            with np.errstate(invalid="ignore"):
                missed = ~(np.abs(totals - targets) <= _MET * (sizes[numbers] + np.abs(targets)))
            if missed.any():
                first = int(missed.any(axis=1).argmax())
                self._refuse(int(numbers[first]), missed[first], keep, totals[first])
        return multipliers

    def _check_categories(self, sizes: Floats) -> None:
        targets, margins = self.auxiliary.totals, self.auxiliary.margins
        if (unreachable := (sizes == 0) & (targets != 0)).any():
            number, variable = np.argwhere(unreachable)[0]
            raise SurveyError(
                f"There is a target for {self.auxiliary.name(variable)}, but no weighted row in "
                f"{weight_title(self.design, number)}. Merge the category with another."
                + replicate_advice(number)
            )
        is_count = np.array(
            [bool(margin.labels) for margin in margins for _ in margin.totals], bool
        )
        if (wiped_out := is_count & (targets == 0) & (sizes[0] != 0)).any():
            raise SurveyError(
                f"The target for {self.auxiliary.name(int(wiped_out.argmax()))} is 0, but the "
                "sample has such rows. Merge the category with another, or filter the rows out "
                "first."
            )

    def _ratio_adjustment(self, sizes: Floats) -> Floats:
        """One margin: every distance gives the ratio of target to total. Returns its λ."""
        totals = self._totals(np.zeros(sizes.shape), np.arange(len(sizes)))
        with np.errstate(all="ignore"):
            ratio = np.where(sizes == 0, 1, self.auxiliary.totals / totals)
            missed = ~((ratio > max(self.distance.low, 0)) & (ratio < self.distance.high))
        if missed.any():
            number = int(missed.any(axis=1).argmax())
            self._refuse(number, missed[number], missed[number], totals[number])
        return self.distance.inverse(ratio)

    def _newton(self, numbers: Ints, start: Floats, keep: Mask) -> Floats:
        dual = functools.partial(self._dual, numbers, keep)
        starts = np.tile(start[keep], (len(numbers), 1))
        scale = self.rows.add(WeightedRows.absolute_weight)
        with np.errstate(all="ignore"):
            maxima = maximise(dual, starts, tolerance=1e-15, scale=scale, last_step=True)
        return _with_zeros(maxima.params, keep)

    def _dual(
        self, numbers: Ints, keep: Mask, params: Floats, active: Ints
    ) -> tuple[Floats, Floats, Floats]:
        """λ′·targets − Σ w ∫g(x′λ), with its gradient and information."""
        targets, terms = (
            self.auxiliary.totals,
            self._terms(_with_zeros(params, keep), numbers[active]),
        )
        gradient, information = (targets - terms.totals)[:, keep], terms.slopes[:, keep][:, :, keep]
        return params @ targets[keep] - terms.integral, gradient, information

    def _terms(self, multipliers: Floats, numbers: Ints) -> DualTerms:
        return self.rows.add(WeightedRows.dual_terms, multipliers, numbers, self.distance)

    def _totals(self, multipliers: Floats, numbers: Ints) -> Floats:
        return self.rows.add(WeightedRows.new_totals, multipliers, numbers, self.distance)

    def _refuse(self, number: int, missed: Mask, keep: Mask, totals: Floats) -> NoReturn:
        variable = int(missed.argmax())
        name, target = self.auxiliary.name(variable), self.auxiliary.totals[variable]
        where, low, high = weight_title(self.design, number), self.distance.low, self.distance.high
        if not (missed & keep).any():
            raise SurveyError(
                f"The margins disagree: in {where}, the other targets fix {name} at "
                f"{totals[variable]:,.10g}, and its own is {target:,.10g}. Correct the targets, or "
                "merge sparse categories."
            )
        if np.isfinite(low) or np.isfinite(high):
            raise SurveyError(
                f"No weights within bounds=({low:g}, {high:g}) meet the target for {name} in "
                f"{where}. Widen the bounds, or merge sparse categories.{replicate_advice(number)}"
            )
        raise SurveyError(
            f"Calibration did not converge in {where}: there seem to be no positive weights that "
            f"meet the target for {name}. Check it, or merge sparse categories."
            + replicate_advice(number)
        )


def _with_zeros(params: Floats, keep: Mask) -> Floats:
    multipliers = np.zeros((len(params), len(keep)))
    multipliers[:, keep] = params
    return multipliers
