"""The weighted quasi-likelihood of a generalised linear model, added up over parts of the data."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.weights import weights_of
from pandas_survey.fitting.families import GAUSSIAN, IDENTITY, Family, RowTerms
from pandas_survey.fitting.newton import Evaluation, is_positive_definite
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.source import Source
from pandas_survey.kernels.glm import glm_terms
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.types import Floats, Ints, Mask, Numbers, Sparse

_ROWS_AT_ONCE = 200_000
_LINEAR = Family(GAUSSIAN, IDENTITY)


@dataclass(frozen=True)
class Rows:
    """The rows of one part that a model uses."""

    used: Mask  # (all rows,)
    x: ModelMatrix  # (used rows, terms)
    y: Floats  # (used rows,)
    offset: Floats = field(default_factory=functools.partial(np.zeros, 0))  # as y; empty for none

    def eta(self, params: Floats) -> Floats:
        """The linear predictor, x′β + offset."""
        return self.x @ params + (self.offset if len(self.offset) else 0)


@dataclass(frozen=True)
class CrossProducts:
    """Weighted sums over the centred columns X."""

    gram: Floats  # (terms, terms): X′WX
    with_constant: Floats  # (terms,): X′W1
    with_offset: Floats  # (terms,): X′W·offset

    def __add__(self, other: "CrossProducts") -> "CrossProducts":
        return CrossProducts(
            self.gram + other.gram,
            self.with_constant + other.with_constant,
            self.with_offset + other.with_offset,
        )


@dataclass(frozen=True)
class Dispersion:
    """The mean weight times the dispersion, kept above two kinds of rounding error."""

    for_search: float  # above that of the log-likelihood's sum, so that an exact fit converges
    for_variance: float  # above that of one residual, so that an exact fit shows no variance


@dataclass(frozen=True)
class _Totals:
    """Sums over the rows that are used, from which their means follow."""

    weighted_rows: int
    weight: float  # Σw
    x: Floats  # (terms,): Σwx of the numeric columns, and 0 for the coded ones
    y: float  # Σwy

    def __add__(self, other: "_Totals") -> "_Totals":
        return _Totals(
            self.weighted_rows + other.weighted_rows,
            self.weight + other.weight,
            self.x + other.x,
            self.y + other.y,
        )


class GlmLikelihood:
    """Σ w ℓ(y, x′β + offset), with numeric columns centred so that large values keep digits.

    Every `params` here belongs to the centred columns, and `uncentring @ params` to the given ones.
    Weights are numbered: 0 is the design's weight, and r its r-th replicate.
    """

    def __init__(
        self,
        source: Source,
        design: Design,
        rows: Callable[[Columns], Rows],
        names: list[str],
        family: Family,
    ) -> None:
        self.source, self.design, self.rows, self.family = source, design, rows, family
        self._cache_key = object()
        totals = source.add(self._totals)
        self.n, self.total_weight = totals.weighted_rows, totals.weight
        self.mean_y = totals.y / self.total_weight
        self.centre, self.uncentring = np.zeros(len(names)), np.eye(len(names))
        if "Intercept" in names:
            intercept = names.index("Intercept")
            self.centre = totals.x / self.total_weight
            self.centre[intercept] = 0
            self.uncentring[intercept] -= self.centre

    def objective(self, params: Floats, weight_numbers: Ints) -> Evaluation:
        """What Newton's method needs, for each row of `params` under its own weight.

        Fisher scoring alone can circle a maximum for ever, so the information is the observed one
        wherever that is positive definite.
        """
        value, score, information = self.source.add(
            self._evaluate, params, weight_numbers, observed=True
        )
        if not self.family.is_canonical:
            is_saddle = np.array([not is_positive_definite(matrix) for matrix in information])
            is_saddle &= np.isfinite(information).all(axis=(1, 2))
            if is_saddle.any():
                _, _, information[is_saddle] = self.source.add(
                    self._evaluate, params[is_saddle], weight_numbers[is_saddle], observed=False
                )
        return value, score, information

    def is_defined_at(self, params: Floats) -> bool:
        """Whether every row's mean is in the family's range."""
        value, _, _ = self._under_the_weight(params)
        return bool(np.isfinite(value[0]))

    def expected_information(self, params: Floats) -> Floats:
        if self.family.is_linear:
            return self.cross_products.gram
        _, _, information = self._under_the_weight(params)
        return information[0]

    def observed_information(self, params: Floats) -> Floats:
        weight = np.zeros(1, int)
        _, _, information = self.source.add(self._evaluate, params[None], weight, observed=True)
        return information[0]

    def dispersion(self, params: Floats) -> Dispersion:
        """The size of the log-likelihood's unit: the mean weight times the dispersion."""
        total_weight = abs(self.total_weight)
        if not self.family.distribution.has_dispersion:
            size = float(total_weight / self.n * max(1, 1e-13 * self.n * self.mean_y))
            return Dispersion(size, size)
        unit = total_weight * (self.mean_y**2 if self.family.name == "gaussian" else 1)
        size = self.source.add(self._pearson_total, params) / self.n
        return Dispersion(float(size + 1e-15 * unit), float(size + 1e-18 * unit / self.n))

    @functools.cached_property
    def cross_products(self) -> CrossProducts:
        sums = self.source.add(self._cross_products)
        # Centring leaves a constant column as rounding noise, which would pass for information.
        varies = np.diag(sums.gram) > 1e-26 * self.total_weight * self.centre**2
        gram = sums.gram * np.outer(varies, varies)
        return CrossProducts(gram, sums.with_constant, sums.with_offset)

    # The methods below work on one part of the data.

    def weights(self, columns: Columns) -> Floats:
        """The design's weight, (used rows,)."""
        weights, used = weights_of(columns, self.design.weight), self.rows(columns).used
        return weights if used.all() else weights[used]

    def row_terms(self, columns: Columns, params: Floats) -> RowTerms:
        rows = self.rows(columns)
        # The last ones are kept, since those of the fit are asked for several times.
        last: dict[bytes, RowTerms] = columns.once((self._cache_key, "row terms"), dict)
        if (key := params.tobytes()) not in last:
            last.clear()
            centred = Rows(rows.used, self.centred(columns), rows.y, rows.offset)
            last[key] = self.family.row_terms(centred.eta(params), rows.y)
        return last[key]

    def _totals(self, columns: Columns) -> _Totals:
        rows, weights = self.rows(columns), self.weights(columns)
        return _Totals(
            weighted_rows=int(np.count_nonzero(weights)),
            weight=weights.sum(),
            x=weights @ rows.x * rows.x.is_numeric,
            y=float(weights @ rows.y),
        )

    def centred(self, columns: Columns) -> ModelMatrix:
        subtract = functools.partial(self.rows(columns).x.centred, self.centre)
        return columns.once(self._cache_key, subtract)

    def _cross_products(self, columns: Columns) -> CrossProducts:
        rows, x = self.rows(columns), self.centred(columns)
        # At 0, the least squares fit of a constant has the score X′W1 and the information X′WX.
        constant, zeros = Rows(rows.used, x, np.ones(len(x))), np.zeros((1, x.shape[1]))
        sums = _KernelSums(columns, self.design, _LINEAR, constant, x, zeros, observed=False)
        _, with_constant, gram = sums.run(np.zeros(1, int))
        with_offset = (self.weights(columns) * rows.offset) @ x if len(rows.offset) else zeros[0]
        return CrossProducts(gram[0], with_constant[0], with_offset)

    def _pearson_total(self, columns: Columns, params: Floats) -> float:
        return float(np.abs(self.weights(columns)) @ self.row_terms(columns, params).pearson)

    def _under_the_weight(self, params: Floats) -> Evaluation:
        return self.source.add(self._evaluate, params[None], np.zeros(1, int), observed=False)

    def _evaluate(
        self, columns: Columns, params: Floats, weight_numbers: Ints, *, observed: bool
    ) -> Evaluation:
        rows, x = self.rows(columns), self.centred(columns)
        sums = _KernelSums(columns, self.design, self.family, rows, x, params, observed=observed)
        return sums.run(weight_numbers)


def _times(table: Sparse, stack: Floats) -> Floats:
    """table · M′ for each matrix M of a stack."""
    count, height, width = stack.shape
    product = table @ stack.reshape(count * height, width).T
    return product.reshape(-1, count, height).transpose(1, 0, 2)


class _KernelSums:
    """One part's value, score and information for a stack of problems, added up in threads."""

    def __init__(
        self,
        columns: Columns,
        design: Design,
        family: Family,
        rows: Rows,
        centred_x: ModelMatrix,
        params: Floats,
        *,
        observed: bool,
    ) -> None:
        self.columns, self.rows, self.centred_x = columns, rows, centred_x
        self.params, self.codes, self.observed = (
            (centred_x.table @ params.T).T,
            family.codes,
            observed,
        )
        self.weights = weights_of(columns, design.weight)
        self.replicate_columns = design.replicate_columns
        self.positions = None if rows.used.all() else np.flatnonzero(rows.used)
        problems, terms = self.params.shape
        self.value, self.score = np.zeros(problems), np.zeros((problems, terms))
        self.information = np.zeros((problems, terms, terms))

    def run(self, weight_numbers: Ints) -> Evaluation:
        problems = len(self.params)
        # All replicates take a span of rows in turn, while it is in the cache.
        for span in spans(max(len(self.rows.y), 1), _ROWS_AT_ONCE):
            add_span = functools.partial(self._add, span, weight_numbers)
            in_threads(add_span, range(problems), work=len(self.rows.y) * 4 * problems)
        table = self.centred_x.table.T
        whole = self.information + np.tril(self.information, -1).transpose(0, 2, 1)
        return self.value, (table @ self.score.T).T, _times(table, _times(table, whole))

    def _add(self, span: slice, weight_numbers: Ints, problem: int) -> None:
        self.value[problem] += glm_terms(
            self.centred_x.numeric,
            self.centred_x.codes,
            self.centred_x.values,
            span.start,
            self.rows.y[span],
            self.rows.offset[span],
            self._weights_in(span, weight_numbers[problem]).astype(np.float64, copy=False),
            self.params[problem],
            self.codes,
            self.observed,
            self.score[problem],
            self.information[problem],
        )

    def _weights_in(self, span: slice, weight_number: int) -> Numbers:
        positions = span if self.positions is None else self.positions[span]
        if weight_number == 0:
            return self.weights[positions]
        return self.columns.stored(self.replicate_columns[weight_number - 1], positions)
