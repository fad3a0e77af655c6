"""Replicate factors for the declared PSUs: BRR, jackknives, the bootstrap and SDR.

Units are numbered stratum after stratum, in the order of their labels. Every generator gives a
total the variance Σ_h (1 − f_h) n_h s²_h: exactly if it treats all PSUs separately, and in
expectation if it groups or samples them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from pandas_survey.design.hadamard import constructible, hadamard, order_above
from pandas_survey.design.lonely_strata import average_inflation
from pandas_survey.design.stages import Strata
from pandas_survey.errors import (
    SurveyError,
    check_count,
    check_fraction,
    check_option,
    check_seed,
    warn,
)
from pandas_survey.kernels.types import Floats, Ints, Mask

JackknifeKind = Literal["jk1", "jkn", "jk2", "sample", "group"]


@dataclass(frozen=True)
class Plan:
    method: str
    factors: Callable[[int], Floats]  # of replicate r, for each declared unit
    scale: float
    rscales: Floats  # (replicates,)
    dof: float
    fay: float = 0.0
    ordered: bool = False  # whether it matters which units are neighbours

    def share_lost_by_centring(self) -> float:
        """The part of a total's variance that is lost if the replicates' mean is the centre."""
        count = len(self.rscales)
        if self.method == "bootstrap":
            return 1 / count if count < 20 else 0.0  # beyond, it is far below the Monte Carlo error
        moves = weighted_moves = squares = np.zeros(1)
        for r, rscale in enumerate(self.rscales):
            move = self.factors(r) - 1
            moves, weighted_moves = moves + move, weighted_moves + rscale * move
            squares = squares + rscale * move**2
        mean = moves / count
        return float(
            (mean * (2 * weighted_moves - mean * self.rscales.sum())).sum() / squares.sum()
        )


class Units:
    """The declared units of the first stage."""

    def __init__(
        self, strata: Strata, lonely_psu: str, dof: int, reserve: Callable[[int], None]
    ) -> None:
        self.strata, self.lonely_psu, self.dof = strata, lonely_psu, dof
        self.reserve = reserve  # refuses a number of replicates that would not fit in memory
        self.sizes, self.shares = strata.sizes, strata.shares
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.stratum = np.repeat(np.arange(len(self.sizes)), self.sizes)
        self.rank = np.arange(len(self.stratum)) - self.starts[self.stratum]
        self.varies: Mask = (self.sizes > 1) & (self.shares > 0)  # by stratum
        if not self.varies.any():
            raise SurveyError(
                "No stratum has two or more PSUs sampled from a larger population, so there is "
                "nothing to replicate. Check strata=, psu= and fpc=."
            )
        self.root = np.sqrt(self.shares * self.varies)[self.stratum]  # √(1 − f), by unit

    def shuffled_rank(self, seed: int) -> Ints:
        """Each unit's place in a fixed pseudo-random order of its stratum.

        Taking units alternately would hide variance in a file sorted by the outcome. The order
        comes from the SplitMix64 hash, so no release of numpy can change it.
        """
        check_count("seed", seed, 0)
        bits = np.arange(1, len(self.rank) + 1, dtype=np.uint64) + np.uint64((seed << 32) % 2**64)
        bits *= np.uint64(0x9E3779B97F4A7C15)
        for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(multiplier)
        rank = np.empty_like(self.rank)
        rank[np.lexsort((bits, self.stratum))] = self.rank
        return rank

    def halves(self, seed: int) -> tuple[Mask, Floats]:
        """Which units form the first of two variance PSUs, and its size over the second's."""
        grouped = int(self.varies.sum())
        if 2 * grouped < self.dof:
            warn(
                f"Pairing the PSUs leaves the variance {grouped:,} degrees of freedom, but "
                f"intervals use the design's {self.dof:,} and will be too narrow. Use "
                f"jackknife() or bootstrap(), or declare design(dof={grouped})."
            )
        first = self.sizes // 2
        ratio = np.maximum(first, 1) / np.maximum(self.sizes - first, 1)
        return self.shuffled_rank(seed) < first[self.stratum], ratio

    def completed(self, plan: Plan) -> Plan:
        """The plan with the rule for lonely PSUs applied."""
        plan = replace(plan, scale=plan.scale * average_inflation(self.strata, self.lonely_psu))
        if self.lonely_psu != "adjust":
            return plan
        lonely, count = np.flatnonzero(self.strata.lonely), len(plan.rscales)
        self.reserve(count + len(lonely))

        def factors(r: int) -> Floats:
            if r < count:
                return plan.factors(r)
            # Moves a total by half the gap between the mean PSU and the lonely one.
            moved = np.full(len(self.rank), 1 + 0.5 / len(self.rank))
            moved[self.starts[lonely[r - count]]] -= 0.5
            return moved

        rscales = np.append(plan.rscales, 4 * self.shares[lonely] / plan.scale)
        return replace(plan, factors=factors, rscales=rscales)


def brr(units: Units, fay: float, n_replicates: int | None, seed: int) -> Plan:
    """Halves of a and b PSUs move by ±(1 − fay)√(b/a) and ∓(1 − fay)√(a/b).

    With those roots an odd split moves a total by 0 on average, and with variance n s². Where
    the move down would pass 0 it stops there, and the move up grows to keep the mean square: a
    negative weight could bring a small domain's denominator near 0, and its variance far up.
    """
    check_fraction("fay", fay, zero=True)
    strata = int(units.varies.sum())
    count = order_above(strata) if n_replicates is None else _hadamard_order(n_replicates, 2)
    units.reserve(count)
    first, ratio = units.halves(seed)
    move = (1 - fay) * units.root / np.sqrt(ratio)[units.stratum]  # of the smaller half
    down = np.minimum(move, 1)
    up, side = np.sqrt(2 * move**2 - down**2), np.where(first, 1, -ratio[units.stratum])
    plus, minus = 1 + side * up, 1 - side * down
    column = (1 + (np.cumsum(units.varies) - 1) % (count - 1))[units.stratum]
    signs = hadamard(count)
    dof = units.dof if count > strata else min(units.dof, count - 1)
    scale = 1 / (count * (1 - fay) ** 2)
    return Plan(
        "brr",
        lambda r: np.where(signs[r, column] > 0, plus, minus),
        scale,
        np.ones(count),
        dof,
        fay,
    )


def jackknife(
    units: Units,
    kind: JackknifeKind | None,
    n_replicates: int | None,
    per_stratum: int | None,
    seed: int,
) -> Plan:
    check_seed(seed)
    check_option("kind", kind, (None, *get_args(JackknifeKind)))
    for name, value, owner in (
        ("n_replicates", n_replicates, "group"),
        ("per_stratum", per_stratum, "sample"),
    ):
        if (value is None) == (kind == owner):
            raise SurveyError(f"{name}= and kind={owner!r} go together. Pass both, or neither.")
    stratified = np.count_nonzero(units.sizes) > 1
    if kind == "jk1" and stratified:
        raise SurveyError("kind='jk1' would ignore the strata. Use kind='jkn'.")
    if n_replicates is not None:
        return _delete_a_group(units, n_replicates, seed)
    if kind == "jk2":
        return _paired(units, seed)
    dropped, drawn, dof = units.varies[units.stratum], units.sizes, units.dof
    if per_stratum is not None:
        check_count("per_stratum", per_stratum)
        dropped = dropped & (units.shuffled_rank(seed) < per_stratum)
        drawn, dof = np.minimum(drawn, per_stratum), min(dof, int(dropped.sum()))
    unit = np.flatnonzero(dropped)
    units.reserve(len(unit))
    stratum = units.stratum[unit]

    def factors(r: int) -> Floats:
        start, size = units.starts[stratum[r]], units.sizes[stratum[r]]
        found = np.ones(len(units.rank))
        found[start : start + size] = size / (size - 1)
        found[unit[r]] = 0
        return found

    rscales = (units.shares * (units.sizes - 1))[stratum] / drawn[stratum]
    return Plan("jkn" if stratified else "jk1", factors, 1.0, rscales, dof)


def _paired(units: Units, seed: int) -> Plan:
    """One replicate per stratum: its first variance PSU drops out, and the second stands in."""
    strata = np.flatnonzero(units.varies)
    units.reserve(len(strata))
    first, ratio = units.halves(seed)
    moved = np.where(first, 0, 1 + ratio[units.stratum])
    return Plan(
        "jk2",
        lambda r: np.where(units.stratum == strata[r], moved, 1.0),
        1.0,
        (units.shares / ratio)[strata],
        units.dof,
    )


def _delete_a_group(units: Units, count: int, seed: int) -> Plan:
    """Units are dealt into groups. Of a stratum's n, the m in the group lose the part a of their
    weight to the others. a is 1 when the groups divide the stratum evenly and there is no fpc;
    otherwise it is what keeps the variance unbiased, which covers strata smaller than `count`.
    """
    check_count("n_replicates", count, 2)
    varies = units.varies[units.stratum]
    if count > varies.sum():
        raise SurveyError(f"n_replicates={count} is more than the {varies.sum()} PSUs. Use fewer.")
    units.reserve(count)
    dealt = units.sizes * units.varies
    group = ((np.cumsum(dealt) - dealt)[units.stratum] + units.shuffled_rank(seed)) % count
    sizes, scale = np.maximum(units.sizes, 2), (count - 1) / count
    least, larger = np.divmod(sizes, count)
    spread = (count - larger) * least / (sizes - least)
    spread += larger * (least + 1) / np.maximum(sizes - least - 1, 1)
    loss = np.minimum(units.root / np.sqrt(scale * spread)[units.stratum], 1)

    def factors(r: int) -> Floats:
        inside = np.bincount(units.stratum[group == r], minlength=len(sizes))
        return 1 + loss * np.where(group == r, -1, (inside / (sizes - inside))[units.stratum])

    return Plan("jk1", factors, scale, np.ones(count), min(units.dof, count - 1))


def bootstrap(units: Units, n_replicates: int, seed: int | None) -> Plan:
    """Rao–Wu: n − 1 draws with replacement in each stratum, rescaled for the fpc."""
    check_count("n_replicates", n_replicates, 2)
    check_seed(seed)
    units.reserve(n_replicates)
    streams = np.random.SeedSequence(seed).spawn(n_replicates)
    drawn_from = units.stratum[units.rank > 0]
    starts, sizes = units.starts[drawn_from], units.sizes[drawn_from]
    stretch = (units.sizes / np.maximum(units.sizes - 1, 1))[units.stratum]

    def factors(r: int) -> Floats:
        uniform = np.random.default_rng(streams[r]).random(len(sizes))
        times = np.bincount(starts + (uniform * sizes).astype(int), minlength=len(stretch))
        return 1 + units.root * (stretch * times - 1)

    return Plan("bootstrap", factors, 1 / n_replicates, np.ones(n_replicates), units.dof)


def sdr(units: Units, n_replicates: int) -> Plan:
    """Fay–Train: 1 + (a_i − a_{i+1})/2^{3/2}, with Hadamard columns a dealt round each stratum.

    For a total this gives ½ Σ (t_i − t_{i+1})², the last unit followed by the first.
    """
    count = _hadamard_order(n_replicates, 4)
    units.reserve(count)
    dealt = units.sizes * units.varies
    own = ((np.cumsum(dealt) - dealt)[units.stratum] + units.rank) % (count - 1)
    last = units.rank == units.sizes[units.stratum] - 1
    following = np.where(last, units.starts[units.stratum], np.arange(len(own)) + 1)
    own = (own + (last & (own == own[following]))) % (count - 1)  # neighbours must differ
    signs, move = hadamard(count)[:, 1:], units.root / 2**1.5
    return Plan(
        "sdr",
        lambda r: 1 + move * (signs[r, own] - signs[r, own[following]]),
        4 / count,
        np.ones(count),
        min(units.dof, count - 1),
        ordered=True,
    )


def _hadamard_order(n_replicates: int, least: int) -> int:
    check_count("n_replicates", n_replicates, least)
    if not constructible(n_replicates):
        raise SurveyError(
            f"n_replicates={n_replicates} is not the order of a Hadamard matrix that can be built. "
            f"The next is {order_above(n_replicates)}."
        )
    return n_replicates
