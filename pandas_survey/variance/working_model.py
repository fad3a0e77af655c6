"""Bell and McCaffrey's correction and Satterthwaite's dof, from small matrices for each unit.

A unit has a total u of the scores and a part J of the information, in coordinates in which all the
J add up to the identity. In the working model the rows are independent, and u has the covariance
Ω, the information added up under squared weights. The Taylor formula squares

    d = (u − ū) − (J − J̄) · Σu,

where a bar is the stratum's mean. The second term is what fitting takes away. Each d is multiplied
by the matrix that restores the covariance of the first term, so that the formula is unbiased in the
working model. Where one stratum holds all the rows, Σd is 0 and centring changes nothing. The
covariance to restore is then that of u itself, which gives the estimator that is known as CR2.

Arrays start with an axis of separate problems, such as the means of several domains.
"""

from dataclasses import dataclass

import numpy as np

from pandas_survey.design.strata import Strata
from pandas_survey.design.unit_totals import UnitTable
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.types import Floats, Ints

_LEAST_SPREAD = 1e-9  # of a unit's largest eigenvalue; less is rounding
_LEAST_LEFT = 1e-6  # a direction that keeps less of its variance is fitted exactly


@dataclass(frozen=True)
class EqualStrata:
    """The strata that have the same number of units, so that they fill an array."""

    units: Ints  # (strata, size) rows of the table of units, and −1 for a unit not at hand
    root_factors: Floats  # (strata, size) the roots of the Taylor formula's factors
    centre_shares: Floats  # (strata,) 1/size, or 0 where squares are taken about 0

    def of(self, values: Floats) -> Floats:
        """(problems, strata, size, ...) from (problems, units, ...)."""
        arranged = values[:, self.units]
        arranged[:, self.units < 0] = 0
        return arranged


def strata_by_size(strata: Strata, table: UnitTable) -> list[EqualStrata]:
    """The strata whose units give a variance."""
    order = np.argsort(table.strata, kind="stable")
    starts = np.searchsorted(table.strata[order], np.arange(len(strata.sizes) + 1))
    relative, groups = np.append(table.relative(), 1), []
    for size in np.unique(strata.sizes[strata.varies]):
        chosen = np.flatnonzero(strata.varies & (strata.sizes == size))
        places = starts[chosen, None] + np.arange(size)
        units = np.where(places < starts[chosen + 1, None], order.take(places, mode="clip"), -1)
        factors = strata.square_factors[chosen, None] * relative[units]
        groups.append(EqualStrata(units, np.sqrt(factors), strata.centre_shares[chosen]))
    return groups


@dataclass(frozen=True)
class _CorrectedStrata:
    """Equal strata. Each array starts with the axes (problems, strata, size)."""

    plain: Floats  # (..., p) d, times the root of its factor
    corrected: Floats  # (..., p)
    correction: Floats  # (..., p, p) from d to `corrected`
    leverage: Floats  # (..., p, p) J − J̄
    spread: Floats  # (..., p, p) Ω
    centre: Floats  # (problems, strata, 1, 1) the part of the stratum's total that is subtracted
    dof: Floats  # (strata,)


@dataclass(frozen=True)
class WorkingModel:
    """The corrected deviations of all units, and the dof of their sums of squares."""

    groups: list[_CorrectedStrata]
    spread: Floats  # (problems, p, p) ΣΩ

    @classmethod
    def of(
        cls, groups: list[EqualStrata], totals: Floats, information: Floats, spread: Floats
    ) -> "WorkingModel":
        """From u, (problems, units, p), and from J and Ω, (problems, units, p, p)."""
        whole = spread.sum(axis=1)
        return cls([_corrected(each, totals, information, spread, whole) for each in groups], whole)

    @property
    def size(self) -> int:
        """About how many numbers the dof of one contrast take."""
        width = self.spread.shape[-1]
        return sum(each.plain[0].size + len(each.dof) * width**2 for each in self.groups)

    def deviations(self, *, corrected: bool) -> Floats:
        """(problems, units, p), whose products add up to the first stage's covariance."""
        count, width = self.spread.shape[:2]
        parts = [each.corrected if corrected else each.plain for each in self.groups]
        flat = [part.reshape(count, -1, width) for part in parts]
        return np.concatenate([np.zeros((count, 0, width)), *flat], axis=1)

    def observed_dof(self, contrasts: Floats) -> Floats:
        """Satterthwaite's (Σv)²/Σ(v²/dof), where v is a stratum's estimated variance.

        `contrasts` is (problems, p), or any number of rows for one problem.
        """
        total, squares = np.zeros((2, len(contrasts)))
        for each in self.groups:
            variances = (np.einsum("...snp,...p->...sn", each.corrected, contrasts) ** 2).sum(-1)
            total += variances.sum(axis=1)
            squares += variances**2 @ (1 / each.dof)
        return _dof(total, squares)

    def expected_dof(self, contrasts: Floats) -> Floats:
        """tr(G)²/tr(G²), where G is the working covariance of the units' corrected deviations.

        G is a diagonal matrix, plus one of low rank inside each stratum from the centring, plus
        one of low rank from the fit. Each of those is kept as two factors, so G is never formed.
        """
        count, width = contrasts.shape
        trace, squares = np.zeros((2, count))
        of_fit = np.zeros((count, 2 * width, 2 * width))
        for each in self.groups:
            loading = np.einsum("...snpq,...p->...snq", each.correction, contrasts)
            own, lever = _times(each.spread, loading), _times(each.leverage, loading)
            shared = each.centre * (loading @ each.spread.sum(axis=2))
            centring = np.concatenate([loading, own], axis=-1)
            centring_right = each.centre * np.concatenate([shared - own, -loading], axis=-1)
            fit = np.concatenate([lever, own - shared], axis=-1)
            fit_right = np.concatenate([lever @ self.spread[:, None] - own + shared, -lever], -1)
            diagonal = (loading * own).sum(axis=-1)
            low_rank = (centring * centring_right + fit * fit_right).sum(axis=-1)
            trace += (diagonal + low_rank).sum(axis=(1, 2))
            squares += (diagonal * (diagonal + 2 * low_rank)).sum(axis=(1, 2))
            within = _transposed(centring) @ centring_right
            mixed = (_transposed(centring) @ fit) * (_transposed(centring_right) @ fit_right)
            squares += (within * _transposed(within) + 2 * mixed).sum(axis=(1, 2, 3))
            of_fit += (_transposed(fit) @ fit_right).sum(axis=1)
        return _dof(trace, squares + (of_fit * _transposed(of_fit)).sum(axis=(1, 2)))


def _corrected(
    strata: EqualStrata, totals: Floats, information: Floats, spread: Floats, whole: Floats
) -> _CorrectedStrata:
    totals, information, spread = map(strata.of, (totals, information, spread))
    share = strata.centre_shares[:, None, None]
    deviations = totals - share * totals.sum(axis=2, keepdims=True)
    of_stratum = information.sum(axis=2, keepdims=True)
    holds_all = np.abs(of_stratum - np.eye(totals.shape[-1])).max(axis=(-1, -2)) < 1e-9
    centre = np.where(holds_all[..., None], 0, share)
    part, of_stratum_spread = centre[..., None], spread.sum(axis=2, keepdims=True)
    leverage = information - part * of_stratum
    before_fit = (1 - 2 * part) * spread + part**2 * of_stratum_spread
    cross = leverage @ (spread - part * of_stratum_spread)
    left = before_fit - cross - _transposed(cross) + leverage @ whole[:, None, None] @ leverage
    # With no centring to make up for, the formula's n/(n − 1) must be taken out again.
    wanted = before_fit * (1 - share + centre)[..., None]
    root_factors = strata.root_factors[..., None]
    correction = root_factors[..., None] * _restoring(left, wanted)
    return _CorrectedStrata(
        plain=root_factors * deviations,
        corrected=_times(correction, deviations),
        correction=correction,
        leverage=leverage,
        spread=spread,
        centre=centre,
        dof=strata.units.shape[1] - 1.0 * (strata.centre_shares > 0),
    )


def _restoring(left: Floats, wanted: Floats) -> Floats:
    """A = (left · wanted⁻¹)^(−1/2), so that A · left · A′ = wanted.

    It changes nothing in a direction in which either is 0.
    """
    if left.shape[-1] == 1:
        return _inverse_root(divide_or_zero(left, wanted))
    sizes, axes = np.linalg.eigh(wanted)
    roots = np.sqrt(np.where(sizes > _LEAST_SPREAD * np.abs(sizes[..., -1:]), sizes, 0))
    whitening = axes * divide_or_zero(1.0, roots)[..., None, :]
    kept, directions = np.linalg.eigh(_transposed(whitening) @ left @ whitening)
    stretched = (axes * roots[..., None, :]) @ directions * (_inverse_root(kept) - 1)[..., None, :]
    return np.eye(left.shape[-1]) + stretched @ _transposed(whitening @ directions)


def _inverse_root(kept: Floats) -> Floats:
    return np.where(kept > _LEAST_LEFT, kept, 1) ** -0.5


def _dof(total: Floats, squares: Floats) -> Floats:
    """Infinite where there is no variance to be unsure of."""
    return np.where(squares > 0, np.maximum(divide_or_zero(total**2, squares), 1), np.inf)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("...pq,...q->...p", matrices, vectors)


def _transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)
