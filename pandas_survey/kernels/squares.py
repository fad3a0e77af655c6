"""Sums of squares about stratum centres, for sparse unit totals."""

import numpy as np

from pandas_survey.kernels.compile import kernel
from pandas_survey.kernels.types import Floats, Ints


@kernel
def centred_squares(
    totals: tuple[Ints, Ints, Floats],
    members: tuple[Ints, Ints],
    centres: tuple[Ints, Ints, Floats],
    sizes: Floats,
    relative: Floats,
    factors: Floats,
    out: Floats,
) -> None:
    """Add Σ_h factor_h Σ_i relative_i (t_hi − centre_h)² into `out`, by column.

    `totals` has a row per unit and `centres` one per stratum. `members` is the units in the order
    of their strata, and where each stratum starts. Stratum h counts sizes[h] units, and a unit with
    no entry in a column has the total 0 there. Each unit counts `relative` times, or once if that
    is empty.
    """
    starts, columns, values = totals
    units, stratum_starts = members
    centre_starts, centre_columns, centre_values = centres
    centre, n_entries = np.zeros(len(out)), np.zeros(len(out))
    for h in range(len(sizes)):
        for entry in range(centre_starts[h], centre_starts[h + 1]):
            centre[centre_columns[entry]] = centre_values[entry]
            n_entries[centre_columns[entry]] = 0
        for at in range(stratum_starts[h], stratum_starts[h + 1]):
            times = relative[units[at]] if len(relative) else 1.0
            for entry in range(starts[units[at]], starts[units[at] + 1]):
                column = np.uint32(columns[entry])
                gap = values[entry] - centre[column]
                out[column] += factors[h] * times * gap * gap
                n_entries[column] += times
        # Each unit with no entry lies a whole centre away from it.
        for entry in range(centre_starts[h], centre_starts[h + 1]):
            j = centre_columns[entry]
            if sizes[h] - n_entries[j] > 1e-12 * sizes[h]:  # less is the rounding of the counts
                out[j] += factors[h] * (sizes[h] - n_entries[j]) * centre[j] ** 2
            centre[j] = 0
