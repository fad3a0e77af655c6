"""The mixed logit's simulated likelihood and probabilities.

Draws are the innermost axis, so that every loop runs in vector registers. A person's draws are made
when they are needed, a block at a time, and nothing is kept for each row or person and draw.
"""

import numpy as np

from pandas_survey.kernels.compile import summing_kernel, summing_subroutine
from pandas_survey.kernels.exponential import small_exp, split_exponent
from pandas_survey.kernels.types import Floats, Ints

# A matrix in compressed rows (where each row starts, columns, values), and each row's offset.
Rows = tuple[Ints, Ints, Floats, Floats]
# Each coefficient's place among the K random ones or −1, (P,); the sign of each log-normal taste
# or 0, (K,); and each parameter's coefficient, and the normal that it multiplies or −1, (Q,).
Layout = tuple[Ints, Floats, Ints, Ints]
# The cells of the base points (K, draws), each person's shift (people, K), each cell's normal.
Points = tuple[Ints, Ints, Floats]

_LOWEST = -200.0  # a product of three such exponentials is still a normal number


@summing_subroutine
def _exponentiate(values: Floats, row: int, size: int, powers: Floats) -> None:
    """Replace a row by its exponentials, each a power of 2 times a Taylor polynomial."""
    bits = powers.view(np.int64)
    for r in range(size):
        values[row, r], bits[r] = split_exponent(min(max(values[row, r], _LOWEST), -_LOWEST))
    for r in range(size):
        values[row, r] = small_exp(values[row, r]) * powers[r]


@summing_subroutine
def _utilities(
    rows: Rows, first: int, count: int, places: Ints, means: Floats, tastes: Floats, size: int,
    utilities: Floats,
) -> None:  # fmt: skip
    """The utilities of `count` rows from `first` on, at each draw."""
    starts, columns, values, offset = rows
    for j in range(count):
        fixed = offset[first + j]
        for entry in range(starts[first + j], starts[first + j + 1]):
            if places[columns[entry]] < 0:
                fixed += values[entry] * means[columns[entry]]
        for r in range(size):
            utilities[j, r] = fixed
        for entry in range(starts[first + j], starts[first + j + 1]):
            k, value = places[columns[entry]], values[entry]
            if k >= 0:
                for r in range(size):
                    utilities[j, r] += value * tastes[k, r]


@summing_subroutine
def _to_shares(shares: Floats, count: int, size: int, top: Floats, total: Floats) -> None:
    """Turn utilities u into probabilities. Leaves max u in `top`, and Σ exp(u − top) in `total`."""
    for r in range(size):
        top[r] = shares[0, r]
    for j in range(1, count):
        for r in range(size):
            top[r] = max(top[r], shares[j, r])
    for j in range(count):
        for r in range(size):
            shares[j, r] -= top[r]
        _exponentiate(shares, j, size, total)
    for r in range(size):
        total[r] = shares[0, r]
    for j in range(1, count):
        for r in range(size):
            total[r] += shares[j, r]
    for r in range(size):
        shares[count, r] = 1 / total[r]
    for j in range(count):
        for r in range(size):
            shares[j, r] *= shares[count, r]


@summing_subroutine
def _list_columns(rows: Rows, first: int, stop: int, marks: Ints, listed: Ints) -> int:
    """List, in order, the columns in which these rows have entries, and give their number."""
    for entry in range(rows[0][first], rows[0][stop]):
        marks[rows[1][entry]] = 1
    count = 0
    for column in range(len(marks)):
        listed[count] = column
        count += marks[column]
        marks[column] = 0
    return count


@summing_subroutine
def _add_case(
    rows: Rows, first: int, count: int, shares: Floats, size: int, present: Ints, centre: Floats,
    slopes: Floats, curvature: Floats,
) -> None:  # fmt: skip
    """Add a case's −x̄ to the slopes, and its x̄x̄′ − Σ p xx′ to the packed lower triangle."""
    starts, columns, values, _ = rows
    for a in present:
        for r in range(size):
            centre[a, r] = 0.0
    for j in range(count):
        for entry in range(starts[first + j], starts[first + j + 1]):
            a, value = np.int64(columns[entry]), values[entry]
            for r in range(size):
                centre[a, r] += value * shares[j, r]
            for other in range(starts[first + j], entry + 1):
                pair, product = a * (a + 1) // 2 + columns[other], value * values[other]
                for r in range(size):
                    curvature[pair, r] -= product * shares[j, r]
    for i in range(len(present)):
        a = present[i]
        for r in range(size):
            slopes[a, r] -= centre[a, r]
        for h in range(i + 1):
            b = present[h]
            pair = a * (a + 1) // 2 + b
            for r in range(size):
                curvature[pair, r] += centre[a, r] * centre[b, r]


@summing_subroutine
def _draw(
    layout: Layout, points: Points, params: Floats, person: int, first: int, size: int,
    tastes: Floats, chain: Floats, powers: Floats,
) -> None:  # fmt: skip
    """A block of a person's tastes, and in `chain` each parameter's ∂coefficient/∂parameter."""
    places, signs, owners, normals = layout
    cells, shifts, quantiles = points
    for a in range(len(params)):
        k, normal, value = places[owners[a]], normals[a], params[a]
        if normal >= 0:
            shift, block = shifts[person, normal], cells[normal, first:]
            for r in range(size):
                chain[a, r] = quantiles[np.uint16(block[r] ^ shift)]
            for r in range(size):
                tastes[k, r] += value * chain[a, r]
        elif k >= 0:
            for r in range(size):
                tastes[k, r], chain[a, r] = value, 1.0
    for k in range(len(signs)):
        if signs[k] != 0:
            _exponentiate(tastes, k, size, powers)
            for r in range(size):
                tastes[k, r] *= signs[k]
    for a in range(len(params)):
        k = places[owners[a]]
        if k >= 0 and signs[k] != 0:
            for r in range(size):
                chain[a, r] *= tastes[k, r]


@summing_kernel
def simulated_likelihood(
    rows: Rows, case_starts: Ints, person_starts: Ints, layout: Layout, points: Points,
    params: Floats, first_person: int, weights: Floats, block: int, widest: int,
    out_score: Floats, out_information: Floats, out_by_person: Floats,
) -> float:  # fmt: skip
    """Σ w log(mean over draws of Π P) for a run of people, with its exact derivatives.

    Rows are differences from their case's chosen row. The information's lower triangle is filled.
    Unless it is empty, `out_by_person` gets each person's score and then posterior mean tastes.
    """
    places, signs, owners, _ = layout
    width, count, n_draws = len(places), len(params), points[0].shape[1]
    tastes, chain = np.empty((len(signs), block)), np.ones((count, block))
    shares, curvature = np.empty((widest + 1, block)), np.empty((width * (width + 1) // 2, block))
    centre, slopes = np.empty((width, block)), np.empty((width, block))
    top, total, divisor = np.empty(block), np.empty(block), np.empty(block)
    mass, marks = np.empty((1, block)), np.zeros(width, np.int64)
    in_case, in_person = np.empty(width, np.int64), np.empty(width, np.int64)
    is_used, llf = np.zeros(width, np.int64), 0.0
    for i in range(len(weights)):
        if weights[i] == 0:
            continue
        person = first_person + i
        begin, end = person_starts[person], person_starts[person + 1]
        n_used = _list_columns(rows, case_starts[begin], case_starts[end], marks, in_person)
        for h in range(n_used):
            is_used[in_person[h]] = i + 1
        # Sums over draws, of the likelihood and its derivatives, in units of exp(level).
        level, likelihood = -np.inf, 0.0
        score, second = np.zeros(count + len(signs)), np.zeros((count, count))
        for first in range(0, n_draws, block):
            size = min(block, n_draws - first)
            _draw(layout, points, params, person, first, size, tastes, chain, top)
            for h in range(n_used):
                a = in_person[h]
                for r in range(size):
                    slopes[a, r] = 0.0
                for g in range(h + 1):
                    pair = a * (a + 1) // 2 + in_person[g]
                    for r in range(size):
                        curvature[pair, r] = 0.0
            for r in range(size):
                mass[0, r], divisor[r] = 0.0, 1.0
            bound = 1.0
            for case in range(begin, end):
                row, offered = case_starts[case], case_starts[case + 1] - case_starts[case]
                _utilities(rows, row, offered, places, params, tastes, size, shares)
                _to_shares(shares, offered, size, top, total)
                present = in_case[: _list_columns(rows, row, row + offered, marks, in_case)]
                _add_case(rows, row, offered, shares, size, present, centre, slopes, curvature)
                for r in range(size):
                    mass[0, r] -= top[r]
                    divisor[r] *= total[r]
                bound *= offered
                if bound > 1e30:  # logarithms are slow, so only a long panel takes them
                    bound = 1.0
                    for r in range(size):
                        mass[0, r], divisor[r] = mass[0, r] - np.log(divisor[r]), 1.0
            highest = level
            for r in range(size):
                highest = max(highest, mass[0, r])
            kept, level = np.exp(level - highest), highest
            for r in range(size):
                mass[0, r] -= level
            _exponentiate(mass, 0, size, top)
            likelihood *= kept
            for r in range(size):
                mass[0, r] /= divisor[r]
                likelihood += mass[0, r]
            for k in range(len(signs)):
                moment = 0.0
                for r in range(size):
                    moment += mass[0, r] * tastes[k, r]
                score[count + k] = score[count + k] * kept + moment
            for a in range(count):
                own, moment = owners[a], 0.0
                if is_used[own] != i + 1:
                    continue
                for r in range(size):
                    top[r] = mass[0, r] * chain[a, r]
                    total[r] = top[r] * slopes[own, r]
                    moment += total[r]
                score[a] = score[a] * kept + moment
                for b in range(a + 1):
                    other, moment = owners[b], 0.0
                    if is_used[other] != i + 1:
                        continue
                    pair = max(own, other) * (max(own, other) + 1) // 2 + min(own, other)
                    for r in range(size):
                        bend = top[r] * curvature[pair, r] + total[r] * slopes[other, r]
                        moment += bend * chain[b, r]
                    if other == own and places[own] >= 0 and signs[places[own]] != 0:
                        for r in range(size):  # a log-normal taste's own second derivative
                            moment += total[r] * chain[b, r] / tastes[places[own], r]
                    second[a, b] = second[a, b] * kept + moment
        llf += weights[i] * (level + np.log(likelihood / n_draws))
        for a in range(len(score)):
            score[a] /= likelihood
            if len(out_by_person):
                out_by_person[person, a] = score[a]
        for a in range(count):
            out_score[a] += weights[i] * score[a]
            for b in range(a + 1):
                out_information[a, b] += weights[i] * (
                    score[a] * score[b] - second[a, b] / likelihood
                )
    return llf


@summing_kernel
def mean_shares(
    rows: Rows, case_starts: Ints, places: Ints, means: Floats, tastes: Floats, out_shares: Floats
) -> None:
    """Each row's mean probability over the `tastes`, (K, draws), for a run of cases."""
    size, widest = tastes.shape[1], 0
    for case in range(len(case_starts) - 1):
        widest = max(widest, case_starts[case + 1] - case_starts[case])
    shares, top, total = np.empty((widest + 1, size)), np.empty(size), np.empty(size)
    for case in range(len(case_starts) - 1):
        row, offered = case_starts[case], case_starts[case + 1] - case_starts[case]
        _utilities(rows, row, offered, places, means, tastes, size, shares)
        _to_shares(shares, offered, size, top, total)
        for j in range(offered):
            share = 0.0
            for r in range(size):
                share += shares[j, r]
            out_shares[row + j] = share / size
