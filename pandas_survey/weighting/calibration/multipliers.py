"""Solves the calibration equations for λ, in the full sample and in every replicate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from pandas_survey.design.description import Design, Step
from pandas_survey.errors import SurveyError
from pandas_survey.fitting.newton import maximise
from pandas_survey.frame.rank import independent_columns
from pandas_survey.kernels.calibration import LINEAR, LOGIT, RAKING, dual_terms, ratios
from pandas_survey.kernels.sparse import parts
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.types import Floats, Ints, Mask, Numbers, Sparse
from pandas_survey.weighting.calibration.auxiliary import Auxiliary
from pandas_survey.weighting.passes import replicate_advice, weight_title

Distance = tuple[int, float, float]  # the kernel's method, and the bounds on g
Weights = Callable[[int], Numbers]  # by index: 0 is the full sample

MOST_TOTALS = 3_000  # in several margins; one margin may have any number
_MET = 1e-8  # of Σ|wx|
_HELD_AT_ONCE = 8_000_000  # entries of Newton's matrices


def distance_of(step: Step) -> Distance:
    low, high = step.options["bounds"] or (None, None)
    method = {"linear": LINEAR, "raking": RAKING, "logit": LOGIT}[step.options["method"]]
    return method, -np.inf if low is None else float(low), np.inf if high is None else float(high)


@dataclass(frozen=True)
class Problem:
    design: Design
    auxiliary: Auxiliary
    distance: Distance
    over_rows: Callable[[Callable[[Sparse, Weights], Any]], Any]  # adds up a function of x and w

    def solve(self, sizes: Floats) -> Floats:
        """λ for each weight, (weights, variables), given Σ|wx| of the same shape."""
        targets, margins = self.auxiliary.totals, self.auxiliary.margins
        self._check_categories(sizes)
        if len(margins) == 1 and self.auxiliary.categorical:
            return self._ratio_adjustment(sizes)
        if len(targets) > MOST_TOTALS:
            raise SurveyError(
                f"{len(targets):,} totals in several margins are past the limit of "
                f"{MOST_TOTALS:,}. Calibrate regions apart, or post-stratify on one margin."
            )
        found = np.zeros(sizes.shape)
        gram = self._terms(found[:1], np.zeros(1, int))[2][0]
        keep = independent_columns(gram)  # margins repeat the grand total, and may repeat more
        batches = spans(len(found) - 1, max(_HELD_AT_ONCE // len(targets) ** 2, 1))
        for which in [np.zeros(1, int), *(np.arange(1, len(found))[span] for span in batches)]:
            found[which] = self._newton(which, found[0], keep)
            totals = self._totals(found[which], which)
            with np.errstate(invalid="ignore"):
                missed = ~(np.abs(totals - targets) <= _MET * (sizes[which] + np.abs(targets)))
            if missed.any():
                first = int(missed.any(axis=1).argmax())
                self._refuse(int(which[first]), missed[first], keep, totals[first])
        return found

    def _check_categories(self, sizes: Floats) -> None:
        targets = self.auxiliary.totals
        for r, variable in np.argwhere((sizes == 0) & (targets != 0))[:1]:
            raise SurveyError(
                f"There is a target for {self.auxiliary.name(variable)}, but no weighted row in "
                f"{weight_title(self.design, r)}. Merge the category with another."
                + replicate_advice(r)
            )
        counts = np.array([bool(m.labels) for m in self.auxiliary.margins for _ in m.totals], bool)
        for variable in np.flatnonzero(counts & (targets == 0) & (sizes[0] != 0))[:1]:
            raise SurveyError(
                f"The target for {self.auxiliary.name(variable)} is 0, but the sample has such "
                "rows. Merge the category with another, or filter the rows out first."
            )

    def _ratio_adjustment(self, sizes: Floats) -> Floats:
        """One margin: every distance gives the ratio of target to total. Returns its λ."""
        method, low, high = self.distance
        totals = self._totals(np.zeros(sizes.shape), np.arange(len(sizes)))
        with np.errstate(all="ignore"):
            g = np.where(sizes == 0, 1, self.auxiliary.totals / totals)
            wrong = ~((g > max(low, 0)) & (g < high))
            for r in np.flatnonzero(wrong.any(axis=1))[:1]:
                self._refuse(r, wrong[r], wrong[r], totals[r])
        if method != LOGIT:
            return g - 1 if method == LINEAR else np.log(g)
        odds = (g - low) / (high - g) * (high - 1) / (1 - low)
        return np.log(odds) * (1 - low) * (high - 1) / (high - low)

    def _newton(self, which: Ints, start: Floats, keep: Mask) -> Floats:
        targets = self.auxiliary.totals

        def widened(params: Floats) -> Floats:
            multipliers = np.zeros((len(params), len(keep)))
            multipliers[:, keep] = params
            return multipliers

        def dual(params: Floats, active: Ints) -> tuple[Floats, Floats, Floats]:
            integral, totals, slopes = self._terms(widened(params), which[active])
            gaps = (targets - totals)[:, keep]
            return params @ targets[keep] - integral, gaps, slopes[:, keep][:, :, keep]

        starts = np.tile(start[keep], (len(which), 1))
        scale = self.over_rows(lambda _, weights: float(np.abs(weights(0)).sum()))
        with np.errstate(all="ignore"):
            found = maximise(dual, starts, tolerance=1e-15, scale=scale, last_step=True)
        return widened(found.params)

    def _terms(self, multipliers: Floats, which: Ints) -> tuple[Floats, Floats, Floats]:
        distance, (count, width) = self.distance, multipliers.shape

        def reduce(x: Sparse, weights: Weights) -> tuple[Floats, Floats, Floats]:
            matrix, totals, slopes = (
                parts(x),
                np.zeros((count, width)),
                np.zeros((count, width, width)),
            )

            def run(b: int) -> float:
                w = weights(which[b])
                return dual_terms(matrix, w, multipliers[b], distance, totals[b], slopes[b])

            return np.array(in_threads(run, range(count), work=x.nnz * count)), totals, slopes

        integral, totals, slopes = self.over_rows(reduce)
        return integral, totals, slopes + slopes.transpose(0, 2, 1)

    def _totals(self, multipliers: Floats, which: Ints) -> Floats:
        distance = self.distance

        def reduce(x: Sparse, weights: Weights) -> Floats:
            across = x.T

            def run(b: int) -> Floats:
                w, g = weights(which[b]), ratios(x @ multipliers[b], distance)
                return across @ (w * np.where(w != 0, g, 0))

            return np.stack(in_threads(run, range(len(which)), work=x.nnz * len(which)))

        return self.over_rows(reduce)

    def _refuse(self, index: int, missed: Mask, keep: Mask, totals: Floats) -> NoReturn:
        variable = int(missed.argmax())
        name, target = self.auxiliary.name(variable), self.auxiliary.totals[variable]
        where, (_, low, high) = weight_title(self.design, index), self.distance
        if not (missed & keep).any():
            raise SurveyError(
                f"The margins disagree: in {where}, the other targets fix {name} at "
                f"{totals[variable]:,.10g}, and its own is {target:,.10g}. Correct the targets, or "
                "merge sparse categories."
            )
        if np.isfinite(low) or np.isfinite(high):
            raise SurveyError(
                f"No weights within bounds=({low:g}, {high:g}) meet the target for {name} in "
                f"{where}. Widen the bounds, or merge sparse categories." + replicate_advice(index)
            )
        raise SurveyError(
            f"Calibration did not converge in {where}: no positive weights were found that meet "
            f"the target for {name}. Check it, or merge sparse categories."
            + replicate_advice(index)
        )
