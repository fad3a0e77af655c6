"""Margins over a column that interacts with no other, whose values only shift every row's η.

A margin is a smooth function of the shift. So it is computed at a few shifts, the nodes, and
interpolated to any number of levels, with an error that is checked to be near rounding.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from pandas_survey.fitting.families import Link
from pandas_survey.fitting.glm_likelihood import Rows
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.regression.averages import Averages, Directions, Weighting

_NODE_COUNTS = (2, 6, 9, 12, 16, 20, 26, 34, 48, 64, 96)
_TOLERANCE = 1e-12  # of the size of a level's predictions
_CHECKED_ETAS = 64


@dataclass(frozen=True)
class Nodes:
    """μ(η + shifts) is μ(η + nodes) · mixing, and likewise the slope of μ."""

    nodes: Floats
    mixing: Floats  # (nodes, shifts)

    @classmethod
    def of(cls, link: Link, eta: Floats, shifts: Floats) -> "Nodes":
        """The fewest Chebyshev nodes that are enough, or else the shifts themselves."""
        middle, radius = (shifts.max() + shifts.min()) / 2, np.ptp(shifts) / 2
        if link.name == "log" or radius == 0:
            return cls(np.array([middle]), np.exp(shifts - middle)[None])
        spread = eta[:: len(eta) // _CHECKED_ETAS + 1]
        checked = np.append(np.linspace(eta.min(), eta.max(), _CHECKED_ETAS), spread)
        for count in _NODE_COUNTS:
            if count >= len(shifts):
                break
            points = chebyshev.chebpts1(count)
            at_nodes = chebyshev.chebvander(points, count - 1)
            at_shifts = chebyshev.chebvander((shifts - middle) / radius, count - 1)
            trial = cls(middle + radius * points, np.linalg.solve(at_nodes.T, at_shifts.T))
            if trial._is_accurate(link, checked[:, None], shifts):
                return trial
        return cls(shifts, np.eye(len(shifts)))

    def _is_accurate(self, link: Link, eta: Floats, shifts: Floats) -> bool:
        for function in (link.mean, link.slope):
            exact = function(eta + shifts)
            error = np.abs(function(eta + self.nodes) @ self.mixing - exact)
            if not (error <= _TOLERANCE * np.abs(exact).max(axis=0)).all():
                return False
        return True


@dataclass(frozen=True)
class ShiftedRows:
    """The fit's rows at each level: `base`, with one row of `steps` added to every x."""

    link: Link
    base: Rows
    steps: Floats  # (levels, terms), 0 for a level that needs omitted terms
    needs_omitted: Mask  # (levels,)

    def averages(self, weighting: Weighting) -> Averages:
        weights, eta = weighting.weights, self.base.eta(weighting.params)
        at = Nodes.of(self.link, eta, self.steps @ weighting.params)
        directions = Directions(len(eta))
        means, gradients, slope_totals = [], [], []
        for node in at.nodes:
            values, slopes = self.link.mean(eta + node), weights * self.link.slope(eta + node)
            means.append(weights @ values / weights.sum())
            directions.add(values, means[-1])
            gradients.append(slopes @ self.base.x)
            slope_totals.append(slopes.sum())
        through_steps = (np.array(slope_totals) @ at.mixing)[:, None] * self.steps
        replicated = [self._means(refit, shares) for refit, shares in weighting.replicates()]
        return Averages(
            means=np.array(means) @ at.mixing,
            gradients=at.mixing.T @ np.array(gradients) + through_steps,
            basis=directions.basis,
            loadings=directions.loadings() @ at.mixing,
            replicated=np.reshape(replicated, (-1, len(self.steps))),
            needs_omitted=self.needs_omitted,
        )

    def _means(self, params: Floats, shares: Floats) -> Floats:
        if np.isnan(params).any():
            return np.full(len(self.steps), np.nan)
        eta = self.base.eta(params)
        at = Nodes.of(self.link, eta, self.steps @ params)
        return np.array([shares @ self.link.mean(eta + node) for node in at.nodes]) @ at.mixing
