"""Sampford's design in one stratum: a draw without rejection, and exact joint probabilities.

Given probabilities p below 1 that add up to n, the design gives a set s of n units a chance in
proportion to P(s) · Σ_s (1 − p), where P(s) is the chance of s if each unit were drawn on its own
(Poisson sampling). Each unit's inclusion probability is then exactly its p.

For a block of units, the *plain* chance of a count k is the sum of P(s) over its sets of k units,
and the *tilted* chance is the sum of P(s) · Σ_s (1 − p). Both follow from those of the block's
halves by sums of positive terms below n, so nothing overflows or cancels. A draw shares n between
the halves, and so on down, and the factor Σ (1 − p) passes to one half each time.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pandas_survey.kernels.sampling import later_counts, next_unit_odds, poisson_counts
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.sampling.chance import Chance

LARGEST_LEAF = 2048  # units in a block that is not halved
_NEGLIGIBLE = 1e-30


@dataclass(frozen=True)
class _Block:
    probabilities: Floats  # (units,)
    plain: Floats  # (counts,)
    tilted: Floats  # (counts,)
    halves: tuple[_Block, _Block] | None = None


def draw(probabilities: Floats, count: int, chance: Chance) -> Ints:
    """The positions of the drawn units, in ascending order."""
    return _draw_from(_block(probabilities, count), count, chance, is_tilted=True)


def joint_probabilities(probabilities: Floats, drawn: Ints) -> Floats:
    """The chance that two of the drawn units are both in a sample, as (drawn, drawn).

    Let G(z) and H(z) be the polynomials whose coefficients are the plain and tilted chances, and
    f = 1 − p + pz. The chance for units i and j is the coefficient of zⁿ⁻² in

        p_i p_j / (f_i f_j) · [H + G · ((1 − p_i)²/f_i + (1 − p_j)²/f_j)],

    over that of zⁿ in H. Coefficients are found from values at roots of unity, where the division
    only takes out factors that were multiplied in. With an odd number of roots, no f is 0.
    """
    count, p = len(drawn), probabilities[drawn][:, None]
    others = _block(np.delete(probabilities, drawn), count)
    n_roots = (count + 1) | 1
    turns = np.arange(n_roots // 2 + 1)  # the other roots give the conjugates
    z = np.exp(-2j * np.pi * turns / n_roots)
    f = 1 - p + p * z
    of_drawn = f.prod(axis=0)
    plain = of_drawn * np.fft.rfft(others.plain, n_roots)
    tilted = of_drawn * np.fft.rfft(others.tilted, n_roots) + plain * (p * (1 - p) * z / f).sum(0)
    picks_nth = np.where(turns, 2, 1) * np.exp(2j * np.pi * (turns * count % n_roots) / n_roots)
    right = p / f
    left = right * (tilted / 2 + plain * (1 - p) ** 2 / f) * (picks_nth * z**2)
    half = left.view(np.float64) @ right.conj().view(np.float64).T  # the product's real part
    joint = (half + half.T) / (picks_nth @ tilted).real
    np.fill_diagonal(joint, p[:, 0])
    return joint


def _block(probabilities: Floats, most: int) -> _Block:
    if len(probabilities) <= LARGEST_LEAF:
        plain, tilted = poisson_counts(probabilities, most)
        return _Block(probabilities, plain, tilted)
    middle = len(probabilities) // 2
    first, second = _block(probabilities[:middle], most), _block(probabilities[middle:], most)
    plain = np.convolve(first.plain, second.plain)
    tilted = np.convolve(first.tilted, second.plain) + np.convolve(first.plain, second.tilted)
    kept = min(most, int(np.flatnonzero(plain > _NEGLIGIBLE)[-1]) + 1) + 1
    return _Block(probabilities, plain[:kept], tilted[:kept], (first, second))


def _draw_from(block: _Block, count: int, chance: Chance, *, is_tilted: bool) -> Ints:
    if count == 0:
        return np.zeros(0, np.int64)
    if block.halves is None:
        return _draw_in_turn(block.probabilities, count, chance, is_tilted=is_tilted)
    first, second = block.halves
    shares = np.arange(max(0, count + 1 - len(second.plain)), min(count + 1, len(first.plain)))
    if is_tilted:
        tilts_first = first.tilted[shares] * second.plain[count - shares]
        odds = np.append(tilts_first, first.plain[shares] * second.tilted[count - shares])
    else:
        odds = first.plain[shares] * second.plain[count - shares]
    tilted_half, position = divmod(chance.pick(odds), len(shares))
    share = int(shares[position])
    in_first = _draw_from(first, share, chance, is_tilted=is_tilted and tilted_half == 0)
    in_second = _draw_from(second, count - share, chance, is_tilted=tilted_half == 1)
    return np.append(in_first, len(first.probabilities) + in_second)


def _draw_in_turn(probabilities: Floats, count: int, chance: Chance, *, is_tilted: bool) -> Ints:
    """Pick the first unit of the sample, then the first of the rest, and so on."""
    later = np.zeros((2, count, len(probabilities) + 1))
    later_counts(probabilities, later)
    # A set's chance is P(s) · (earlier + Σ (1 − p) over the units still to come), if it is tilted.
    drawn, start, earlier = np.empty(count, np.int64), 0, 0.0
    for turn in range(count):
        odds, tilted_odds = next_unit_odds(probabilities, later, start, count - turn)
        if is_tilted:
            odds = odds * (earlier + (1 - probabilities[start:])) + tilted_odds
        drawn[turn] = unit = start + chance.pick(odds)
        start, earlier = unit + 1, earlier + (1 - probabilities[unit])
    return drawn
