"""Quick signs that a variance has far fewer degrees of freedom than its interval was given.

They cost little beside the variance itself, and only decide whether to suggest
variance='bell_mccaffrey'. On a large frame they look at a sample of the rows, and then at all the
rows for what looked doubtful there.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Linearised
from pandas_survey.design.stage import Stage
from pandas_survey.design.stages import stages_of
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import SurveyError, collected_warnings, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import lookup
from pandas_survey.frame.source import Source
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse
from pandas_survey.variance.bell_mccaffrey import check_correctable
from pandas_survey.variance.intervals import t_multiplier
from pandas_survey.variance.result import Variance
from pandas_survey.variance.small_strata import SmallStrata, are_small
from pandas_survey.variance.taylor import taylor
from pandas_survey.variance.unit_information import RowInformation
from pandas_survey.weighting.chain import can_trace_units, is_shared

_LEAST_COVERAGE = 0.89  # of a 95% interval
_FAR = 3  # the nominal dof over the effective ones
_BY_CHANCE = 1e-3  # how often a table may show a dominant stratum where all strata are alike
_DOMINANT = 0.85  # of an estimated variance; one outlying PSU of skewed data often gives less
_CONTRADICTED = 0.01  # a stratum's variance below this quantile shows that its weights mislead
_SAMPLED_ROWS = 10_000
_MOST_CONFIRMED = 4  # coefficients; each takes a pass over the rows
_MOST_ROWS_TWICE = 100_000  # on replicates, a Taylor variance of so many rows costs little more


def warn_of_few_dof(named: str, cause: str) -> None:
    warn(
        f"The interval for {named} is likely too short: {cause}, so the standard error has far "
        "fewer degrees of freedom than the design. Use variance='bell_mccaffrey'."
    )


@dataclass(frozen=True)
class FewDof:
    """Looks for the signs in one table or model."""

    source: Source
    design: Design
    stage: Stage
    variance: Variance  # Taylor's, where it is known
    by_stratum: Sparse | None  # (strata, estimates) of the small strata
    nominal: Floats  # (estimates,) the dof of the intervals

    @classmethod
    def of(
        cls,
        source: Source,
        design: Design,
        linear: Linearised,
        variance: Variance,
        nominal: Floats,
        *,
        width: int = 1,
    ) -> "FewDof | None":
        """None where the option would be refused, as for replicates that hide their PSUs."""
        try:
            full = variance.covariance is not None and width == 1
            check_correctable(source, design, width=width, count=len(nominal) if full else 1)
            small = variance.small_strata
            if small is None:
                if not isinstance(source, Columns) or not can_trace_units(source, design):
                    return None
                if any(step.rows != len(source) for step in design.steps):
                    return None  # Taylor linearisation needs the rows that a filter has dropped
                small = SmallStrata(stages_of(source, design)[0], None)
                if small.stage.lonely.any() and design.lonely_psu == "error":
                    return None
                if are_small(small.stage).any() and len(source) <= _MOST_ROWS_TWICE:
                    with collected_warnings():  # of a variance that the user did not ask for
                        variance = taylor(source, design, linear)
                    small = variance.small_strata or small
        except SurveyError:
            return None
        return cls(source, design, small.stage, variance, small.variances, nominal)

    def dominated_by_spread(self) -> Mask:
        """Where one small stratum gave most of the variance, and more than chance explains."""
        if self.by_stratum is None or not self.by_stratum.nnz:
            return np.zeros(len(self.nominal), bool)
        stratum, largest = _largest_by_column(self.by_stratum)
        share = np.minimum(divide_or_zero(largest, self.variance.variance), 1)
        own, others = self._split_dof(stratum)
        with np.errstate(all="ignore"):
            chance = special.fdtrc(own, others, share / own / ((1 - share) / others))
        is_real = chance * (own + others) * len(share) < _BY_CHANCE
        return is_real & (share > _DOMINANT) & self._is_short(stratum, share)

    def dominated_by_weights(self, codes: Callable[[Columns], Ints], domain: Ints) -> Mask:
        """Where one small stratum has most of the squared weights of an estimate's `domain`.

        `codes` gives each row's domain. An estimate whose domain is −1 is not looked at.
        """
        columns, found = self.source, np.zeros(len(domain), bool)
        if not (isinstance(columns, Columns) and are_small(self.stage).any()):
            return found
        if is_shared(self.design):
            return found
        count, step = int(domain.max()) + 1, len(columns) // _SAMPLED_ROWS
        of_rows = codes(columns)
        stratum, share = self._heaviest(columns, of_rows, slice(None, None, max(step, 1)), count)
        if step > 1:
            is_doubtful = (share > 0.3) | (share == 0)
            if not is_doubtful.any():
                return found
            rows = np.flatnonzero(lookup(is_doubtful, of_rows, False))
            stratum, share = self._heaviest(columns, of_rows, rows, count)
        stratum, share = stratum[domain], np.where(domain >= 0, share[domain], 0)
        found = self._is_short(stratum, share)
        if self.by_stratum is None or not found.any():
            return found
        # Large weights often go with small values, as in a sample of firms by their size.
        observed = self.by_stratum[stratum, np.arange(len(domain))]
        observed = np.ravel(observed.toarray() if sparse.issparse(observed) else observed)
        with np.errstate(all="ignore"):
            ratio = observed / share / ((self.variance.variance - observed) / (1 - share))
            return found & ~(special.fdtr(*self._split_dof(stratum), ratio) < _CONTRADICTED)

    def rest_on_few_units(self, information: RowInformation, slopes: Floats) -> Mask:
        """Which coefficients have most of their working variance in a few units.

        Each moves with a row's score as the product with its column of `slopes`.
        """
        columns, found = self.source, np.zeros(slopes.shape[1], bool)
        if not isinstance(columns, Columns) or is_shared(self.design):
            return found
        used = information.used(columns)
        placed, weights = self.stage.place(columns).units, current_weights(columns, self.design)
        if not used.all():
            placed, weights = placed[used], weights[used]

        def coverage(rows: slice, chosen: Floats) -> Floats:
            parts = ((root(columns, rows) @ slopes[:, chosen]) ** 2 for root in information.roots)
            variances = sum(parts) * weights[rows, None] ** 2
            return self._coverage(placed[rows], variances, self.nominal[chosen])

        step = max(len(weights) // min(_SAMPLED_ROWS, 1 + 100 * _SAMPLED_ROWS // len(found)), 1)
        sampled = coverage(slice(None, None, step), np.arange(len(found)))
        if step == 1:
            return sampled < _LEAST_COVERAGE
        worst = np.argsort(sampled)[:_MOST_CONFIRMED]
        if len(worst := worst[sampled[worst] < _LEAST_COVERAGE + 0.02]):
            found[worst] = coverage(slice(None), worst) < _LEAST_COVERAGE
        return found

    def _coverage(self, placed: Ints, variances: Floats, nominal: Floats) -> Floats:
        """Of 95% intervals, from the rows' working variances, (rows, estimates).

        A unit's share of the variance stands for its leverage, which makes the error too small.
        """
        stage, strata = self.stage, placed
        if stage.stratum_of is not None:
            variances = _totals_by(placed, variances, len(stage.stratum_of))
            strata = stage.stratum_of
        variances = variances * lookup(stage.variance_factors * stage.varies, strata, 0.0)[:, None]
        shares = divide_or_zero(variances, variances.sum(axis=0))
        sums, squares = (_totals_by(strata, shares**power, len(stage.sizes)) for power in (1, 2))
        others = np.maximum(stage.sizes - 1, 1)[:, None]
        noise = (squares + (sums**2 - squares) / others**2).sum(axis=0)
        lost = (squares - (sums**2 - squares) / others).sum(axis=0)
        coverage = _coverage(divide_or_zero(1.0, noise), nominal, np.maximum(1 - lost, 0))
        return np.nan_to_num(coverage, nan=1)

    def _heaviest(
        self, columns: Columns, codes: Ints, rows: Ints | slice, count: int
    ) -> tuple[Ints, Floats]:
        """Each domain's small stratum with the largest Σw², and its share of the domain's."""
        stage, codes = self.stage, codes[rows]
        strata = stage.place(columns).units[rows]
        if stage.stratum_of is not None:
            strata = lookup(stage.stratum_of, strata)
        squares = current_weights(columns, self.design)[rows] ** 2
        squares *= lookup(stage.variance_factors, strata, 0.0)
        totals = np.bincount(codes + 1, squares, count + 1)[1 : count + 1]
        kept = lookup(are_small(stage), strata, False) & (codes >= 0) & (codes < count)
        places = strata[kept], codes[kept]
        table = sparse.csr_array((squares[kept], places), shape=(len(stage.sizes), count))
        table.sum_duplicates()  # which the constructor of scipy 1.13.0 leaves out
        stratum, largest = _largest_by_column(table)
        return stratum, divide_or_zero(np.where(totals > 0, largest + 1e-300, 0), totals)

    def _split_dof(self, stratum: Ints) -> tuple[Floats, Floats]:
        """The dof of each estimate's stratum, and those of all the others."""
        own = np.maximum(self.stage.sizes[stratum] - 1.0, 1)
        return own, np.maximum(self.variance.dof - own, 1)

    def _is_short(self, stratum: Ints, share: Floats) -> Mask:
        """Whether an interval covers too seldom, if a stratum has this share of its variance."""
        own, others = self._split_dof(stratum)
        dof = 1 / (share**2 / own + (1 - share) ** 2 / others)
        return (share > 0.5) & (_coverage(dof, self.nominal, 1.0) < _LEAST_COVERAGE)


def _coverage(dof: Floats, nominal: Floats, bias: Floats | float) -> Floats:
    """Of a 95% interval on the `nominal` dof, if its variance has `dof` and is `bias` of the truth.

    It is NaN unless `dof` is positive and far below the nominal ones.
    """
    reach = t_multiplier(0.95, nominal) * np.sqrt(bias)
    return 1 - 2 * special.stdtr(np.where((dof > 0) & (_FAR * dof < nominal), dof, np.nan), -reach)


def _totals_by(groups: Ints, values: Floats, count: int) -> Floats:
    """(count, columns), from (rows, columns). The group −1 is left out."""
    places = groups + np.int64(1)
    return np.column_stack([np.bincount(places, each, count + 1)[1:] for each in values.T])


def _largest_by_column(table: Sparse) -> tuple[Ints, Floats]:
    """The row and the value of each column's largest entry, or 0 and 0."""
    entries, count = table.tocoo(), table.shape[1]
    rows, largest = np.zeros(count, int), np.zeros(count)
    np.maximum.at(largest, entries.col, np.nan_to_num(entries.data))
    is_largest = entries.data == largest[entries.col]
    rows[entries.col[is_largest]] = entries.row[is_largest]
    return rows, largest
