"""Fits a weighted generalised linear model, for glm() and for response propensities."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from pandas_survey.design.description import Design
from pandas_survey.design.weights import refuse_missing_replicates, weights_of
from pandas_survey.errors import SurveyError, check_option, listed
from pandas_survey.fitting.newton import inverse, is_positive_definite, maximise, solve
from pandas_survey.fitting.refit import flat_terms, refit
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.rank import Aliases, aliases_in
from pandas_survey.frame.source import Source
from pandas_survey.kernels import glm
from pandas_survey.kernels.threads import in_threads, spans
from pandas_survey.kernels.types import Floats, Ints, Mask

_ROWS_AT_ONCE = 200_000
_FAMILIES = {
    "gaussian": (glm.GAUSSIAN, ["identity", "log"]),
    "binomial": (glm.BINOMIAL, ["logit", "probit"]),
    "poisson": (glm.POISSON, ["log"]),
    "gamma": (glm.GAMMA, ["inverse", "log", "identity"]),
}
# The kernel's code, the link, its inverse, and that inverse's derivative.
_LINKS: dict[
    str, tuple[int, Callable[..., Floats], Callable[..., Floats], Callable[..., Floats]]
] = {
    "identity": (glm.IDENTITY, np.positive, np.positive, np.ones_like),
    "log": (glm.LOG, np.log, np.exp, np.exp),
    "inverse": (glm.INVERSE, np.reciprocal, np.reciprocal, lambda eta: -1 / eta**2),
    "logit": (
        glm.LOGIT,
        special.logit,
        special.expit,
        lambda e: special.expit(e) * special.expit(-e),
    ),
    "probit": (
        glm.PROBIT,
        special.ndtri,
        special.ndtr,
        lambda e: np.exp(-e * e / 2) / (2 * np.pi) ** 0.5,
    ),
}


@dataclass(frozen=True)
class Family:
    name: str
    link: str

    @property
    def codes(self) -> tuple[int, int]:
        return _FAMILIES[self.name][0], _LINKS[self.link][0]

    @property
    def is_canonical(self) -> bool:
        """Whether the observed information is the expected one."""
        return self.link == _FAMILIES[self.name][1][0]

    def linear(self, mean: Floats) -> Floats:
        return _LINKS[self.link][1](mean)

    def mean(self, eta: Floats) -> Floats:
        return _LINKS[self.link][2](eta)

    def slope(self, eta: Floats) -> Floats:
        return _LINKS[self.link][3](eta)


def family_of(name: str, link: str | None) -> Family:
    check_option("family", name, _FAMILIES)
    check_option("link", link, [None, *_FAMILIES[name][1]])
    return Family(name, link or _FAMILIES[name][1][0])


@dataclass(frozen=True)
class Rows:
    """The rows of one part that a model uses."""

    used: Mask  # (all rows,)
    x: Floats  # (used rows, terms)
    y: Floats
    offset: Floats = field(default_factory=lambda: np.zeros(0))  # empty for none

    def eta(self, params: Floats) -> Floats:
        return self.x @ params + (self.offset if len(self.offset) else 0)


@dataclass(frozen=True)
class Solution:
    """For the centred columns. `WeightedGLM.uncentring` turns it into that for the given ones."""

    params: Floats  # (terms,)
    bread: Floats  # (terms, terms): the parameters move as Σ w · `scores` · bread
    dispersion: float  # times `bread`, about the covariance in a simple random sample


class WeightedGLM:
    """Works on columns centred at their means, so that large values lose no digits."""

    def __init__(
        self,
        source: Source,
        design: Design,
        rows: Callable[[Columns], Rows],
        names: list[str],
        family: Family,
    ) -> None:
        self.source, self.design, self.rows = source, design, rows
        self.names, self.family, self._token = names, family, object()
        self.n, self.weight, x_total, y_total = source.add(self._totals)
        self.mean_y = y_total / self.weight
        self.centre, self.uncentring = np.zeros(len(names)), np.eye(len(names))
        if "Intercept" in names:
            intercept = names.index("Intercept")
            self.centre = np.where(np.arange(len(names)) == intercept, 0, x_total / self.weight)
            self.uncentring[intercept] -= self.centre

    def fit(self) -> Solution:
        start, first = self._start()[None], np.zeros(1, int)
        with np.errstate(all="ignore"):
            scale = self._dispersion(start[0])
            found = maximise(self._objective, start, tolerance=1e-13, scale=scale, last_step=True)
            information = self._terms(found.params, first, observed=False)[2][0]
        if not np.isfinite(found.value[0]):
            raise SurveyError(
                f"No valid starting values exist for link={self.family.link!r}. Include the "
                "intercept, check the offset, or use another link."
            )
        if not found.converged[0]:
            raise SurveyError(
                f"The fit did not converge in {len(found.history) - 1} iterations. Look for "
                "outliers, check the offset, or use another link."
            )
        bounded = self.family.name != "gamma" and self.family.link != "identity"
        if bounded and (terms := flat_terms(information, self._null_information, self.names)):
            named = [term for term in terms if term != "Intercept"] or terms
            raise SurveyError(
                f"The terms {listed(named)} predict some responses perfectly (separation), so "
                "their coefficients are infinite. Merge categories, or drop those terms."
            )
        self._params, self._information = found.params[0], information
        return Solution(self._params, inverse(information), self._dispersion(self._params))

    def limits(self) -> Floats:
        """The parameters under the weight and each replicate, for predictions alone.

        Under separation they are far enough out that the predictions have reached their limits.
        A row is NaN if its fit did not converge.
        """
        start = self._start()
        scale = self._dispersion(start)
        with np.errstate(all="ignore"):
            for count in sorted({1, 1 + len(self.design.replicate_columns)}):
                starts = np.tile(start, (count, 1))
                found = maximise(
                    self._objective, starts, tolerance=1e-13, scale=scale, last_step=True
                )
                start = found.params[0]
        return np.where(found.converged[:, None], found.params, np.nan) @ self.uncentring.T

    def refit(self) -> Floats:
        """After `fit`: the centred parameters, (replicates, terms); NaN where there is no fit."""
        count = len(self.design.replicate_columns)

        def objective(params: Floats, which: Ints) -> tuple[Floats, Floats, Floats]:
            found = self._objective(params, which + 1)
            if (params == self._params).all():  # here only a weight can be at fault
                values = np.zeros(count)
                values[which] = found[0]
                refuse_missing_replicates(self.source, self.design, values)
            return found

        scale = self._dispersion(self._params)
        exact = self.family.is_canonical
        with np.errstate(all="ignore"):
            return refit(objective, self._params, self._information, count, scale, exact)

    def scores(self, columns: Columns) -> Floats:
        """After `fit`: each used row's unweighted score, (used rows, terms)."""
        return np.multiply(self._centred(columns).T, self.row_terms(columns)[1][:, None], order="C")

    def row_terms(self, columns: Columns, params: Floats | None = None) -> Floats:
        rows, x = self.rows(columns), self._centred(columns)
        centred = Rows(rows.used, x.T, rows.y, rows.offset)
        eta = centred.eta(self._params if params is None else params)
        return glm.row_terms(eta, rows.y, *self.family.codes)

    def weights(self, columns: Columns) -> Floats:
        return weights_of(columns, self.design.weight)[self.rows(columns).used]

    def _totals(self, columns: Columns) -> tuple[int, float, Floats, float]:
        rows, w = self.rows(columns), self.weights(columns)
        return int(np.count_nonzero(w)), w.sum(), w @ rows.x, float(w @ rows.y)

    def _centred(self, columns: Columns) -> Floats:
        """(terms, used rows), as the kernel reads it."""
        x = self.rows(columns).x
        return columns.once(self._token, lambda: np.subtract(x.T, self.centre[:, None], order="C"))

    def _start(self) -> Floats:
        """The parameters that come nearest to predicting the mean for everyone."""
        with np.errstate(all="ignore"):
            level = self.family.linear(np.array(self.mean_y))
        if not np.isfinite(level):
            raise SurveyError(
                f"The response has the mean {self.mean_y:g}, which link={self.family.link!r} "
                "cannot reach. Check that it varies in this domain."
            )

        gram, to_constant, to_offset = self._moments
        at_mean = glm.row_terms(np.array([level]), np.array([self.mean_y]), *self.family.codes)
        self._null_information = gram * at_mean[2, 0]
        constant, offset = (solve(gram[None], right[None])[0] for right in (to_constant, to_offset))
        start = level * constant - offset
        if self.family.name == "gamma" and self.family.link != "log":
            # The mean must be positive in every row, which an offset may ask a higher level for.
            for doubling in range(60):
                if np.isfinite(self._terms(start[None], np.zeros(1, int), observed=False)[0][0]):
                    break
                start = level * 2 ** (doubling + 1) * constant - offset
        return start

    def aliases(self) -> Aliases:
        """The columns that the others explain. The model must be made again without them."""
        return aliases_in(self._moments[0], self.uncentring)

    @functools.cached_property
    def _moments(self) -> tuple[Floats, Floats, Floats]:
        """X′WX, X′W1 and X′W·offset, for the centred columns."""

        def moments(columns: Columns) -> tuple[Floats, Floats, Floats]:
            x, offset = self._centred(columns), self.rows(columns).offset
            weighted = x * self.weights(columns)
            to_offset = weighted @ offset if len(offset) else np.zeros(len(x))
            return weighted @ x.T, weighted.sum(axis=1), to_offset

        gram, to_constant, to_offset = self.source.add(moments)
        # Centring leaves a constant column as rounding noise, which would pass for information.
        varies = np.diag(gram) > 1e-26 * self.weight * self.centre**2
        return gram * np.outer(varies, varies), to_constant, to_offset

    def _dispersion(self, params: Floats) -> float:
        """The size of the log-likelihood's unit: the mean weight times the dispersion."""
        if self.family.name in ("binomial", "poisson"):
            return float(abs(self.weight) / self.n * max(1, 1e-13 * self.n * self.mean_y))

        def pearson(columns: Columns) -> float:
            _, slope, information = self.row_terms(columns, params)
            return float(np.abs(self.weights(columns)) @ (slope**2 / information))

        rounding = (
            1e-15 * abs(self.weight) * (self.mean_y**2 if self.family.name == "gaussian" else 1)
        )
        return float(self.source.add(pearson) / self.n + rounding)

    def _objective(self, params: Floats, which: Ints) -> tuple[Floats, Floats, Floats]:
        """Newton's terms. Fisher scoring alone can circle a maximum for ever, so the information
        is the observed one wherever that is positive definite.
        """
        value, score, information = self._terms(params, which, observed=True)
        if not self.family.is_canonical:
            is_finite = np.isfinite(information).all(axis=(1, 2))
            saddle = np.array([not is_positive_definite(matrix) for matrix in information])
            if (saddle := saddle & is_finite).any():
                information[saddle] = self._terms(params[saddle], which[saddle], observed=False)[2]
        return value, score, information

    def _terms(
        self, params: Floats, which: Ints, *, observed: bool
    ) -> tuple[Floats, Floats, Floats]:
        names, (count, width) = self.design.replicate_columns, params.shape

        def reduce(columns: Columns) -> tuple[Floats, Floats, Floats]:
            rows, x = self.rows(columns), self._centred(columns)
            positions = None if rows.used.all() else np.flatnonzero(rows.used)
            values, score = np.zeros(count), np.zeros((count, width))
            information = np.zeros((count, width, width))

            def run(span: slice, b: int) -> None:
                pick = span if positions is None else positions[span]
                w = columns.stored(names[which[b] - 1], pick) if which[b] else weights[pick]
                w = w.astype(np.float64, copy=False)
                arguments = x, span.start, rows.y[span], rows.offset[span], w, params[b]
                outputs = score[b], information[b]
                values[b] += glm.glm_terms(*arguments, self.family.codes, observed, *outputs)

            weights = weights_of(columns, self.design.weight)
            # All replicates take a span of rows in turn, while it is in the cache.
            for span in spans(max(len(rows.y), 1), _ROWS_AT_ONCE):
                in_threads(functools.partial(run, span), range(count), work=x.size * count)
            return values, score, information

        return self.source.add(reduce)
