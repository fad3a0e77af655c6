"""Random changes in the units' weights, with mean 0 and the covariance of the stage's formula."""

from typing import Protocol

import numpy as np
from scipy import sparse

from pandas_survey.design.generators.units import Units
from pandas_survey.design.unequal import Draw
from pandas_survey.errors import warn
from pandas_survey.kernels.types import Floats, Sparse

_ROUNDING = 1e-9  # an eigenvalue this small against the largest


class RandomChanges(Protocol):
    variances: Floats  # (units,) of each one's change

    def changes(self, rng: np.random.Generator) -> Floats:
        """Each unit's factor less 1."""


def random_signs(rng: np.random.Generator, count: int) -> Floats:
    return 2.0 * rng.integers(2, size=count) - 1


class RaoWu:
    """n − 1 draws with replacement in each stratum, rescaled for the fpc."""

    def __init__(self, units: Units) -> None:
        sizes, stratum_of_draw = units.strata.sizes, units.stratum[units.rank > 0]
        self._first_unit, self._choices = units.starts[stratum_of_draw], sizes[stratum_of_draw]
        self._stretch = (sizes / np.maximum(sizes - 1, 1))[units.stratum]
        self._root_fpc = units.root_fpc
        self.variances = units.root_fpc**2

    def changes(self, rng: np.random.Generator) -> Floats:
        drawn = self._first_unit + (rng.random(len(self._choices)) * self._choices).astype(int)
        times_drawn = np.bincount(drawn, minlength=len(self._stretch))
        return self._root_fpc * (self._stretch * times_drawn - 1)


class RandomSigns:
    """The generalised bootstrap: a square root of the formula's matrix, times random signs."""

    def __init__(self, units: Units) -> None:
        strata, self._stratum = units.strata, units.stratum
        factors, relative = strata.square_factors[units.stratum], units.relative_factors
        self._roots, self._centre_shares = np.sqrt(factors * relative), strata.centre_shares
        shares = self._centre_shares[units.stratum]
        self.variances = factors * (relative * (1 - 2 * shares) + shares)
        self._joint_root = None if strata.joint_form is None else _root_of_joint_form(units)
        if self._joint_root is not None:
            self.variances += self._joint_root.power(2).sum(axis=1)

    def changes(self, rng: np.random.Generator) -> Floats:
        signs = random_signs(rng, len(self._roots))
        moves = self._roots * signs
        sums = np.bincount(self._stratum, moves, len(self._centre_shares))
        changes = moves - (sums * self._centre_shares)[self._stratum]
        return changes if self._joint_root is None else changes + self._joint_root @ signs


def _root_of_joint_form(units: Units) -> Sparse:
    """The symmetric root, stratum by stratum, as (declared units, declared units)."""
    strata, at_hand = units.strata, np.flatnonzero(units.at_hand >= 0)
    assert strata.joint_form is not None
    entries = np.ones(len(at_hand)), (units.at_hand[at_hand], at_hand)
    to_declared = sparse.csr_array(entries, shape=(len(units), len(units.at_hand)))
    form = sparse.csr_array(to_declared @ strata.joint_form @ to_declared.T)
    is_joint, is_indefinite = strata.drawn(Draw.JOINT), np.zeros(len(strata.sizes), dtype=bool)
    roots = []
    for stratum in np.flatnonzero(strata.sizes):
        start, size = units.starts[stratum], strata.sizes[stratum]
        if not is_joint[stratum]:
            roots.append(sparse.coo_array((size, size)))
            continue
        values, vectors = np.linalg.eigh(form[start : start + size, start : start + size].toarray())
        rounding = _ROUNDING * np.abs(values).max()
        is_indefinite[stratum] = values[0] < -rounding
        sizes = np.sqrt(np.where(values > rounding, values, 0))
        roots.append(sparse.coo_array((vectors * sizes) @ vectors.T))
    if is_indefinite.any():
        warn(
            f"The joint probabilities of {strata.named(is_indefinite)} give some totals a negative "
            "variance, which no replicates can do. These leave the negative terms out, and so "
            "overstate variances. variance='taylor' gives the unbiased ones."
        )
    return sparse.csr_array(sparse.block_diag(roots))
