"""Reduces rows to totals by domain, under the weight and under replicates."""

import functools
from collections.abc import Callable

import numpy as np

from pandas_survey.design.replicate_totals import total_changes
from pandas_survey.design.weights import refuse_missing_replicates
from pandas_survey.estimation.domains import Domains
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.totals import LANES, domain_totals
from pandas_survey.kernels.types import Floats, Ints

_ROWS_AT_ONCE = 250_000


_CHANGES_AT_ONCE = 2_000_000


def totals_of(codes: Ints, y: Floats, x: Floats, centre: Floats, weights: Floats) -> Floats:
    """Σwe, Σwx, Σw, n, Σwe² and Σ|wx| by domain, (6, domains), for e = y − centre · x."""

    def run(span: slice) -> Floats:
        found = np.zeros((len(centre), 6))
        domain_totals(codes[span], y[span], x[span], centre, weights[span], found)
        return found

    pieces = spans(max(len(codes), 1), max(_ROWS_AT_ONCE, 20 * len(centre)))
    return np.sum(in_threads(run, pieces), axis=0).T


def deviations_of(
    domains: Domains,
    centre: Floats,
    read: Callable[[Columns], tuple[Ints, Floats, Floats]],
    finish: Callable[[Floats, Floats], Floats],
) -> Floats:
    """θ_r − θ: `finish` of the `total_changes` of the codes, y and x that `read` gives."""
    names, count = domains.design.replicate_columns, len(centre)
    what = f"{count:,} estimates on {len(names):,} replicates"
    require_memory(2.0 * count * len(names), what, "Estimate fewer domains at a time.")

    def reduce(columns: Columns, span: slice) -> Floats:
        codes, y, x = read(columns)
        return total_changes(columns, names[span], domains.weights(columns), codes, centre, y, x)

    found, checks = np.empty((len(names), count)).T, np.zeros(len(names))
    for span in spans(len(names), 2 * LANES * max(_CHANGES_AT_ONCE // (2 * LANES * count), 1)):
        changes = domains.source.add(functools.partial(reduce, span=span))
        checks[span] = changes.sum(axis=(0, 1))
        refuse_missing_replicates(domains.source, domains.design, checks)
        found[:, span] = finish(*changes)
        del changes
    return found
