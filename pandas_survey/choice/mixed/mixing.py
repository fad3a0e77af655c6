"""The distribution of tastes, and its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pandas_survey.errors import SurveyError, check_option, did_you_mean, shown
from pandas_survey.kernels.mixed_logit import Layout
from pandas_survey.kernels.types import Floats, Ints

_SIGNS = {"normal": 0.0, "lognormal": 1.0, "negative_lognormal": -1.0}


@dataclass(frozen=True)
class Mixing:
    """Which coefficients are random, and how. They are in the model's order, not the user's."""

    coefficients: list[str]  # (P,)
    positions: Ints  # (K,) among the coefficients
    signs: Floats  # (K,) of a log-normal taste; 0 for a normal one
    correlated: bool

    @classmethod
    def of(cls, random: Any, coefficients: list[str], *, correlated: bool) -> "Mixing":
        if not isinstance(random, Mapping) or not random:
            raise SurveyError(
                "random= must map one or more coefficients to their distributions, as in "
                "random={'time': 'normal'}. With no random taste, use asclogit()."
            )
        for name, distribution in random.items():
            if name not in coefficients:
                hint = did_you_mean(name, coefficients)
                raise SurveyError(f"random= names {shown(name)}, which is no coefficient. {hint}")
            check_option(f"random[{name!r}]", distribution, _SIGNS)
        positions = sorted(map(coefficients.index, random))
        signs = [_SIGNS[random[coefficients[position]]] for position in positions]
        return cls(
            coefficients, np.array(positions), np.array(signs), correlated and len(signs) > 1
        )

    @property
    def terms(self) -> list[str]:
        return [self.coefficients[position] for position in self.positions]

    @property
    def entries(self) -> tuple[Ints, Ints]:
        """The row and the column of L that each spread lies in."""
        diagonal = np.arange(len(self.signs))
        columns, rows = np.triu_indices(len(diagonal) if self.correlated else 0, 1)
        return np.append(diagonal, rows), np.append(diagonal, columns)

    @property
    def spread_names(self) -> list[str]:
        terms = self.terms
        return [
            f"{terms[row]}:sd" if row == column else f"{terms[column]}:{terms[row]}:corr"
            for row, column in zip(*self.entries, strict=True)
        ]

    @property
    def places(self) -> Ints:
        """Each coefficient's place among the random ones, or −1."""
        places = np.full(len(self.coefficients), -1, np.int64)
        places[self.positions] = np.arange(len(self.positions))
        return places

    @property
    def layout(self) -> Layout:
        rows, columns = self.entries
        count = len(self.coefficients)
        owners = np.append(np.arange(count), self.positions[rows]).astype(np.int64)
        normals = np.append(np.full(count, -1), columns).astype(np.int64)
        return self.places, self.signs, owners, normals

    def factor(self, params: Floats) -> Floats:
        """A (K, K) lower triangle of the values in the spreads' places."""
        factor = np.zeros((len(self.signs), len(self.signs)))
        factor[self.entries] = params[len(self.coefficients) :]
        return factor

    def reported_spreads(self, searched: Floats) -> Floats:
        """Standard deviations and correlations from the search's parameters, whatever L's signs."""
        factor = self.factor(searched)
        sd = np.sqrt((factor**2).sum(axis=1))
        if not self.correlated:
            return sd
        table = factor @ factor.T / np.outer(sd, sd)
        np.fill_diagonal(table, sd)
        return table[self.entries]

    def spread_jacobian(self, searched: Floats) -> Floats:
        """∂reported/∂searched spreads of correlated tastes, by a complex step, which is exact."""
        rows, columns = self.entries
        slopes = []
        for row, column in zip(rows, columns, strict=True):
            factor = self.factor(searched).astype(complex)
            factor[row, column] += 1e-100j
            covariance = factor @ factor.T
            sd = np.sqrt(np.diag(covariance))
            correlations = (covariance / np.outer(sd, sd))[rows, columns]
            slopes.append(np.where(rows == columns, sd[rows], correlations).imag * 1e100)
        return np.column_stack(slopes)

    def correlations(self, reported: Floats) -> Floats:
        below = np.tril(self.factor(reported), -1)
        return below + below.T + np.eye(len(below))

    def covariance(self, reported: Floats) -> Floats:
        """The covariance of η, (K, K)."""
        sd = np.diag(self.factor(reported))
        return self.correlations(reported) * np.outer(sd, sd)

    def root(self, reported: Floats) -> Floats:
        """L, from the reported parameters."""
        sd, correlations = np.diag(self.factor(reported)), self.correlations(reported)
        # The delta method's steps can take a correlation that is all but 1 just past it.
        shortfall = max(1e-12 - np.linalg.eigvalsh(correlations)[0], 0)
        return sd[:, None] * np.linalg.cholesky(correlations + shortfall * np.eye(len(sd)))

    def tastes(self, reported: Floats, normals: Floats) -> Floats:
        """The tastes at some standard normals, both (K, draws)."""
        tastes = reported[self.positions, None] + self.root(reported) @ normals
        is_log = self.signs != 0
        tastes[is_log] = self.signs[is_log, None] * np.exp(tastes[is_log])
        return tastes

    def means(self, reported: Floats) -> Floats:
        """Each coefficient's mean in the population, (P,)."""
        means, is_log = reported[: len(self.coefficients)].copy(), self.signs != 0
        variances, logs = np.diag(self.covariance(reported))[is_log], self.positions[is_log]
        means[logs] = self.signs[is_log] * np.exp(means[logs] + variances / 2)
        return means
