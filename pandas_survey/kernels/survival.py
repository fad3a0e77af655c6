"""Sums over the risk sets of Cox's partial likelihood, in the columns of a model matrix's Z.

A set is one event time of one stratum. A row is at risk in the sets from `first` up to, but not
including, `last`. The rows are sorted by `last`.
"""

import numpy as np

from pandas_survey.kernels.compile import kernel, subroutine
from pandas_survey.kernels.types import Floats, Ints, Mask


@subroutine
def _add(numeric: Floats, codes: Ints, values: Floats, row: int, risk: float, sums: Floats) -> None:
    """Adds risk · z to the sums, and the risk itself to the last of them."""
    for j in range(len(numeric)):
        sums[j] += risk * numeric[j, row]
    for j in range(len(codes)):
        sums[codes[j, row]] += risk * values[j, row]
    sums[-1] += risk


@kernel
def sweep_risk_sets(
    numeric: Floats,
    codes: Ints,
    values: Floats,
    weights: Floats,
    risks: Floats,
    is_event: Mask,
    first: Ints,
    last: Ints,
    by_first: Ints,
    is_efron: bool,
    out_hazards: Floats,
    out_products: Floats,
    out_means: Floats,
) -> float:
    """Goes back through time, and gives Σ h·R·log R over the steps of all sets.

    A set's m tied events, of the total weight D, are m steps. In step j the share f = j/m of each
    has left (none under Breslow), R is the total of `risks` that remains, z̄ is its mean, and the
    hazard is h = D/(mR). The result is NaN if some R is not positive.

    `out_hazards` is (5, sets): Σh, Σfh, Σh/D, Σh/R and Σfh/R.
    `out_products` gets the lower triangle of Σ hR z̄z̄′.
    `out_means` is (3, sets, Z): Σz̄/m, Σhz̄ and Σfhz̄. It is skipped if it has no sets.
    """
    width = len(out_products)
    at_risk, tied = np.zeros(width + 1), np.zeros(width + 1)
    joining = leaving = len(weights) - 1
    log_total = 0.0
    for k in range(out_hazards.shape[1] - 1, -1, -1):
        while leaving >= 0 and first[by_first[leaving]] > k:
            row = by_first[leaving]
            _add(numeric, codes, values, row, -risks[row], at_risk)
            leaving -= 1
        if leaving == joining:  # nobody is left, so what the sums hold is rounding error
            for a in range(width + 1):
                at_risk[a] = 0.0
        for a in range(width + 1):
            tied[a] = 0.0
        count, event_weight = 0, 0.0
        while joining >= 0 and last[joining] > k:
            _add(numeric, codes, values, joining, risks[joining], at_risk)
            if is_event[joining]:
                _add(numeric, codes, values, joining, risks[joining], tied)
                count += 1
                event_weight += weights[joining]
            joining -= 1
        if event_weight == 0 and tied[width] == 0:
            continue
        steps = count if is_efron else 1
        inverse = inverse_f = square = square_f = square_ff = 0.0
        for step in range(steps):
            share = step / steps
            remaining = at_risk[width] - share * tied[width]
            if not remaining > 0:
                return np.nan
            log_total += event_weight / steps * np.log(remaining)
            part = 1 / (steps * remaining)
            inverse += part
            inverse_f += share * part
            part *= event_weight / remaining
            square += part
            square_f += share * part
            square_ff += share * share * part
        out_hazards[0, k], out_hazards[1, k] = event_weight * inverse, event_weight * inverse_f
        out_hazards[2, k], out_hazards[3, k], out_hazards[4, k] = inverse, square, square_f
        for a in range(width):
            of_all = square * at_risk[a] - square_f * tied[a]
            of_tied = square_f * at_risk[a] - square_ff * tied[a]
            for b in range(a + 1):
                out_products[a, b] += of_all * at_risk[b] - of_tied * tied[b]
            if out_means.shape[1]:
                out_means[0, k, a] = inverse * at_risk[a] - inverse_f * tied[a]
                out_means[1, k, a], out_means[2, k, a] = of_all, of_tied
    return log_total


@kernel
def total_while_at_risk(
    by_set: Floats, is_fresh: Mask, first: Ints, last: Ints, out_totals: Floats
) -> None:
    """Each row's total of `by_set`, (sets, columns), over the sets in which it is at risk.

    The running sums start again at a fresh set, so that one stratum costs the next no digits.
    """
    running = np.empty(by_set.shape)
    for k in range(len(by_set)):
        for a in range(by_set.shape[1]):
            running[k, a] = by_set[k, a] + (0.0 if is_fresh[k] else running[k - 1, a])
    for row in range(len(first)):
        for a in range(by_set.shape[1]):
            before = 0.0 if is_fresh[first[row]] else running[first[row] - 1, a]
            out_totals[row, a] = running[last[row] - 1, a] - before
