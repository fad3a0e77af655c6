"""Sen, Yates and Grundy's sum over the pairs of PSUs."""

import numpy as np

from pandas_survey.design.unit_totals import UnitTable
from pandas_survey.frame.limits import require_memory
from pandas_survey.kernels.sparse import sum_rows
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats, Sparse
from pandas_survey.variance.signed_sum import SignedSum
from pandas_survey.variance.sum_of_squares import BLOCK


def joint_squares(units: UnitTable, form: Sparse, combine: Sparse, *, full: bool) -> SignedSum:
    """t′ · form · t for each estimate's totals t, or with `full` for each two estimates.

    Pairs at hand see only differences, so totals are first centred in their stratum. What that
    takes from their pairs with absent PSUs is added back.
    """
    count, estimates = len(units.strata), combine.shape[1]
    if full:
        what = f"The covariance of {estimates:,} estimates on {count:,} PSUs"
        require_memory(4.0 * count * estimates, what, "Use fewer domains at a time.")
    magnitudes, with_absent = abs(form).sum(axis=1), form.sum(axis=1)
    with_absent[np.abs(with_absent) < 1e-12 * magnitudes] = 0
    group = units.strata + 1
    members = np.bincount(group)
    means = sum_rows(units.totals, group, 1 / members[group], len(members))
    matrix = form.toarray() if 4 * form.nnz > count**2 else form
    sums, sizes = [], []
    for span in spans(estimates, estimates if full else max(BLOCK // count, 1)):
        totals = (units.totals @ combine[:, span]).toarray()
        centred = totals - (means @ combine[:, span]).toarray()[group]
        moved = matrix @ centred - with_absent[:, None] * centred
        sums.append(
            _products(centred, moved, full) + _products(totals, with_absent[:, None] * totals, full)
        )
        sizes.append(magnitudes @ centred**2 + np.abs(with_absent) @ totals**2)
    return SignedSum(np.concatenate(sums), np.concatenate(sizes))


def _products(first: Floats, second: Floats, full: bool) -> Floats:
    if not full:
        return np.einsum("ue,ue->e", first, second)
    products = first.T @ second
    return (products + products.T) / 2
