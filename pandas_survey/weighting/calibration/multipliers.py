"""Solves the calibration equations for λ, in the full sample and in every replicate."""

import functools
import itertools
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NoReturn, Protocol

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.errors import SurveyError
from pandas_survey.fitting.newton import Evaluation, maximise
from pandas_survey.frame.progress import progress
from pandas_survey.frame.rank import independent_columns
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.weighting.calibration.auxiliary import Auxiliary
from pandas_survey.weighting.calibration.distance import Distance
from pandas_survey.weighting.calibration.rows import DualTerms, Sizes, WeightedRows
from pandas_survey.weighting.calibration.slopes import SlopeLayout
from pandas_survey.weighting.passes import replicate_advice, weight_title

MOST_TOTALS = 3_000  # in several margins; one margin may have any number
_MET = 1e-8  # of Σ|wx|
_EXACT = 1e-13  # of Σ|wx|: one more step would change only the rounding
_NEAR = 1e-3  # of Σ|wx|: the step that closes such gaps leaves the slopes all but the same
_FLAT = 1e-8  # a mean slope of g below this is that of weights at their limit
_HELD_AT_ONCE = 8_000_000  # entries of Newton's matrices


class Parts(Protocol):
    def add(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function(rows, *arguments)`, added up over the `WeightedRows` of all parts."""


@dataclass(frozen=True)
class Problem:
    design: Design
    auxiliary: Auxiliary
    distance: Distance
    rows: Parts
    passes_are_dear: bool = False  # whether reading the rows costs more than computing on them
    own_targets: Floats | None = None  # (weights, variables), if each weight has its own

    @functools.cached_property
    def targets(self) -> Floats:
        """(weights, variables)."""
        if self.own_targets is not None:
            return self.own_targets
        totals = self.auxiliary.totals
        return np.broadcast_to(totals, (len(self.design.weight_columns), len(totals)))

    def solve(self, sizes: Sizes) -> Floats:
        """λ for each weight, (weights, variables)."""
        targets = self.auxiliary.totals
        self._check_categories(sizes.totals)
        if len(self.auxiliary.margins) == 1 and self.auxiliary.categorical:
            return self._ratio_adjustment(sizes.totals)
        if len(targets) > MOST_TOTALS:
            raise SurveyError(
                f"{len(targets):,} totals in several margins are past the limit of "
                f"{MOST_TOTALS:,}. Calibrate regions apart, or post-stratify on one margin."
            )
        with closing(_passes()) as passes:
            return self._newton(sizes, passes)

    def _newton(self, sizes: Sizes, passes: Iterator[int]) -> Floats:
        multipliers = np.zeros(sizes.totals.shape)
        first, *later = self._batches(len(multipliers))
        dual = _Dual(self, sizes, first, passes)
        for numbers in [first, *later]:
            multipliers[numbers] = dual.maximum(numbers, multipliers[0])
            if dual.has_met_exactly():
                multipliers[numbers] = dual.last_tried
            else:
                self._require_met(multipliers[numbers], numbers, sizes, dual.keep)
            if self.distance.has_asymptote:
                dual.require_finite_maximum()
        return multipliers

    def _require_met(self, multipliers: Floats, numbers: Ints, sizes: Sizes, keep: Mask) -> None:
        totals, targets = self._totals(multipliers, numbers), self.targets[numbers]
        # A target that the others fix need agree with them only to the digits in which it came.
        given = np.abs(targets) + ~keep * np.abs(self.auxiliary.offsets)
        with np.errstate(invalid="ignore"):
            missed = ~(np.abs(totals - targets) <= _MET * (sizes.totals[numbers] + given))
        if missed.any():
            place = int(missed.any(axis=1).argmax())
            self._refuse(int(numbers[place]), missed[place], keep, totals[place])

    def _batches(self, count: int) -> list[Ints]:
        """The weights that are solved together. Later batches start from the full sample's λ."""
        entries = len(self.auxiliary.totals) * SlopeLayout(self.auxiliary.exclusive).columns
        at_once = max(_HELD_AT_ONCE // entries, 1)
        first, numbers = at_once if self.passes_are_dear else 1, np.arange(count)
        later = numbers[first:]
        return [numbers[:first], *(later[span] for span in spans(len(later), at_once))]

    def _check_categories(self, sizes: Floats) -> None:
        targets, margins = self.targets, self.auxiliary.margins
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
        if (wiped_out := is_count & (targets[0] == 0) & (sizes[0] != 0)).any():
            raise SurveyError(
                f"The target for {self.auxiliary.name(int(wiped_out.argmax()))} is 0, but the "
                "sample has such rows. Merge the category with another, or filter the rows out "
                "first."
            )

    def _ratio_adjustment(self, sizes: Floats) -> Floats:
        """One margin: every distance gives the ratio of target to total. Returns its λ."""
        totals = self._totals(np.zeros(sizes.shape), np.arange(len(sizes)))
        with np.errstate(all="ignore"):
            ratio = np.where(sizes == 0, 1, self.targets / totals)
            missed = ~((ratio > max(self.distance.low, 0)) & (ratio < self.distance.high))
        if missed.any():
            number = int(missed.any(axis=1).argmax())
            self._refuse(number, missed[number], missed[number], totals[number])
        multipliers = self.distance.inverse(ratio)
        if self.distance.has_asymptote:
            slopes = self.distance.slopes(multipliers.ravel()).reshape(ratio.shape)
            for number, variable in np.argwhere(slopes < _FLAT * np.minimum(ratio, 1)):
                self.refuse_edge(number, variable)
        return multipliers

    def _totals(self, multipliers: Floats, numbers: Ints) -> Floats:
        terms = self.rows.add(WeightedRows.dual_terms, multipliers, numbers, self.distance, None)
        return terms.totals

    def refuse_edge(self, number: int, variable: int) -> NoReturn:
        low, high = self.distance.low, self.distance.high
        limit, fix = "positive weights allow", "Check it, or filter out the rows that it excludes."
        if np.isfinite(high):
            limit, fix = f"bounds=({low:g}, {high:g}) allow", "Check it, or widen the bounds."
        raise SurveyError(
            f"The target for {self.auxiliary.name(variable)} lies at the very edge of what {limit} "
            f"in {weight_title(self.design, number)}, so calibration can approach it but never "
            f"meet it. {fix}{replicate_advice(number)}"
        )

    def _refuse(self, number: int, missed: Mask, keep: Mask, totals: Floats) -> NoReturn:
        variable = int(missed.argmax())
        name, target = self.auxiliary.name(variable), self.targets[number, variable]
        where, low, high = weight_title(self.design, number), self.distance.low, self.distance.high
        if not (missed & keep).any():
            offset = self.auxiliary.offsets[variable]
            raise SurveyError(
                f"The margins disagree: in {where}, the other targets fix {name} at "
                f"{totals[variable] + offset:,.10g}, and its own is {target + offset:,.10g}. "
                "Correct the targets, or merge sparse categories."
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


def _passes() -> Generator[int, None, None]:
    """Counts passes on a progress bar, which goes when this is closed."""
    yield from progress(itertools.count(), "calibration passes")


def _level(targets: Floats, totals: Floats, sizes: Floats) -> float:
    """About how far the targets scale all weights down, as shares do. It is at most 1."""
    tells = (np.abs(totals) > sizes / 2) & (targets != 0)
    return min(float((np.abs(targets[tells]) / sizes[tells]).max()), 1.0) if tells.any() else 1.0


class _Dual:
    """λ′·targets − Σ w ∫g(x′λ), whose maximum meets the targets. Each evaluation is a pass.

    The slopes are half of a pass's work, so in memory earlier ones stand in where they are nearly
    the same: the full sample's in a replicate's first step, and a weight's own once it is near its
    targets. They never do twice running, unless g is a straight line, whose slopes do not change.
    The totals are always exact.
    """

    def __init__(self, problem: Problem, sizes: Sizes, first: Ints, passes: Iterator[int]) -> None:
        self.problem, self.sizes, self.width = problem, sizes, len(problem.auxiliary.totals)
        self.numbers, self.passes = first, passes
        self.layout = SlopeLayout(problem.auxiliary.exclusive)
        at_zero = self._terms(np.zeros((len(first), self.width)), first, with_slopes=True)
        # Margins repeat the grand total, and may repeat more.
        self.keep = independent_columns(self.layout.whole(at_zero.slopes[0]))
        self.at_start: DualTerms | None = at_zero
        self.start_information = at_zero.slopes[:1].copy()
        self.level = _level(problem.targets[0], at_zero.totals[0], sizes.totals[0])
        self.full_information = self.information = np.zeros(0)
        self.last_tried = self.last_gaps = np.zeros(0)  # λ, and the targets less its totals
        self.may_reuse = np.zeros(0, dtype=bool)

    def maximum(self, numbers: Ints, start: Floats) -> Floats:
        """λ for these weights. The first call is for the `first`, and starts from 0."""
        count, shape = len(numbers), (self.width, self.layout.columns)
        self.numbers, self.information = numbers, np.empty((count, *shape))
        self.last_tried, self.last_gaps = np.empty((2, count, self.width))
        problem = self.problem
        borrows = numbers[0] > 0 and not (problem.passes_are_dear or problem.distance.is_straight)
        self.may_reuse = np.full(count, borrows)
        if borrows:
            self.information[:] = self.full_information
        starts = np.tile(start, (count, 1))
        with np.errstate(all="ignore"):
            maxima = maximise(
                self._evaluate,
                starts,
                tolerance=1e-15,
                scale=self.sizes.weight * self.level,
                last_step=True,
                solver=functools.partial(self.layout.solve, self.keep),
            )
        if numbers[0] == 0:
            self.full_information = maxima.information[0].copy()
        return maxima.params

    def has_met_exactly(self) -> bool:
        """Whether the last λ that was tried needs neither another step nor a pass to check it."""
        allowed = _EXACT * self.level * self.sizes.totals[self.numbers]
        return bool((np.abs(self.last_gaps) <= allowed).all())

    def require_finite_maximum(self) -> None:
        """Refuse targets that the totals reach only as λ runs off to infinity.

        The gaps then close too, so they do not tell. But g has gone flat in every row that the
        runaway direction moves.
        """
        is_flat, _ = self._flattest(np.arange(len(self.numbers)), self.start_information)
        for place in np.flatnonzero(is_flat):
            # A replicate may merely lack those rows, which its own starting matrix shows.
            numbers = self.numbers[[place]]
            start = self._terms(np.zeros((1, self.width)), numbers, with_slopes=True).slopes
            is_still_flat, direction = self._flattest(np.array([place]), start)
            if is_still_flat[0]:
                reach = np.abs(direction[0]) * self.sizes.totals[numbers[0]]
                involved = np.flatnonzero(reach >= 0.01 * reach.max())
                self.problem.refuse_edge(int(numbers[0]), int(involved[-1]))

    @np.errstate(all="ignore")
    def _flattest(self, places: Ints, start: Floats) -> tuple[Mask, Floats]:
        """Whether the slopes have vanished in some direction, beside those at the `start`.

        The direction comes second. One step of inverse iteration from λ finds it.
        """
        layout, information = self.layout, self.information[places]
        direction = layout.solve(
            self.keep, information, layout.times(start, self.last_tried[places])
        )
        now = (direction * layout.times(information, direction)).sum(axis=1)
        before = (direction * layout.times(start, direction)).sum(axis=1)
        has_overflowed = ~np.isfinite(now + before)
        is_flat = has_overflowed | (np.abs(now) < _FLAT * self.level * before)
        return is_flat, np.where(has_overflowed[:, None], self.last_tried[places], direction)

    def _evaluate(self, multipliers: Floats, active: Ints) -> Evaluation:
        numbers, is_fresh = self.numbers[active], not self.may_reuse[active].all()
        distance, targets = self.problem.distance, self.problem.targets[numbers]
        terms = self.at_start or self._terms(multipliers, numbers, with_slopes=is_fresh)
        self.at_start, gaps = None, targets - terms.totals
        self.last_tried[active], self.last_gaps[active] = multipliers, gaps
        if is_fresh:
            self.information[active] = terms.slopes
        is_near = (np.abs(gaps) <= _NEAR * self.sizes.totals[numbers]).all(axis=1)
        saves_work = is_fresh and distance.is_smooth and not self.problem.passes_are_dear
        self.may_reuse[active] = distance.is_straight | (is_near & saves_work)
        value = (multipliers * targets).sum(axis=1) - terms.integral
        return value, gaps, self.information[active]

    def _terms(self, multipliers: Floats, numbers: Ints, *, with_slopes: bool) -> DualTerms:
        next(self.passes)
        rows, distance = self.problem.rows, self.problem.distance
        layout = self.layout if with_slopes else None
        return rows.add(WeightedRows.dual_terms, multipliers, numbers, distance, layout)
