"""Estimates, with all that the variance layer needs to know of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pandas_survey.design.linearised import Linearised, SideBySide
from pandas_survey.frame.progress import progress
from pandas_survey.kernels.types import Floats, Ints, Mask


@dataclass(frozen=True, kw_only=True)
class Statistic:
    """Some estimates on a set of domains: one for each row of the table that they will become.

    `influence.from_influence` makes one from influence values, and fills in the other fields.
    """

    labels: pd.DataFrame  # (estimates, label columns)
    domain: Ints  # (estimates,)
    estimate: Floats  # (estimates,), NaN where undefined
    n: Floats  # (estimates,) the rows used that have a weight
    linear: Linearised
    # θ_r − θ, (estimates, replicates), NaN where undefined. Only replicate variance calls it.
    deviations: Callable[[], Floats]

    # A design effect needs these two, both (estimates,).
    weight: Floats | None = None  # Σw of the rows used
    simple_variance: Floats | None = None  # under simple random sampling with replacement

    # (estimates,) Σ a²p(1 − p)/n over the classes of a standardised estimate, if it is a proportion
    binomial_variance: Floats | None = None

    n_category: Floats | None = None  # (estimates,) those of the n rows that are in the category
    is_overall: Mask | None = None  # (estimates,) their domains overlap those of the others

    # Of a ratio: the estimates' denominators as totals, each over its own value. By default, a
    # unit's leverage is its share of the weight of an estimate's rows.
    denominators: Linearised | None = None

    is_total: bool = False  # a total has a variance even when its rows lie in one PSU
    needs_replicates: bool = False  # whether `linear` only marks the rows used
    has_part_in_one_psu: Mask | None = None  # (estimates,) such as a class of a standardised mean
    lacks_derivative: Mask | None = None  # (estimates,) Taylor linearisation gives no variance
    ignores_weights: Mask | None = None  # (estimates,) no replicate can show its variance
    # The estimates with all weights multiplied by a factor. Give it if `linear` only marks the
    # rows used, so that the variance layer can tell estimates that behave like totals.
    rescaled: Callable[[float], Floats] | None = None

    def times(self, factors: Floats) -> Statistic:
        """Each estimate multiplied by a known factor."""
        diagonal = sparse.dia_array((factors[None], [0]), shape=(len(factors), len(factors)))
        simple_variance = self.simple_variance
        return replace(
            self,
            estimate=factors * self.estimate,
            linear=replace(self.linear, combine=sparse.csr_array(self.linear.combine @ diagonal)),
            deviations=partial(_call_and_multiply, self.deviations, factors[:, None]),
            simple_variance=None if simple_variance is None else factors**2 * simple_variance,
            rescaled=partial(_call_and_multiply, self.rescaled, factors) if self.rescaled else None,
        )

    def take(self, positions: Ints) -> Statistic:
        """The estimates at these positions, which may repeat."""
        if np.array_equal(positions, np.arange(len(self.estimate))):
            return self
        return Statistic(
            labels=self.labels.iloc[positions].reset_index(drop=True),
            domain=self.domain[positions],
            estimate=self.estimate[positions],
            n=self.n[positions],
            linear=_take_linearised(self.linear, positions),
            denominators=self.denominators and _take_linearised(self.denominators, positions),
            deviations=partial(_call_and_take, self.deviations, positions),
            weight=_take(self.weight, positions),
            simple_variance=_take(self.simple_variance, positions),
            binomial_variance=_take(self.binomial_variance, positions),
            n_category=_take(self.n_category, positions),
            is_overall=_take(self.is_overall, positions),
            is_total=self.is_total,
            needs_replicates=self.needs_replicates,
            has_part_in_one_psu=_take(self.has_part_in_one_psu, positions),
            lacks_derivative=_take(self.lacks_derivative, positions),
            ignores_weights=_take(self.ignores_weights, positions),
            rescaled=partial(_call_and_take, self.rescaled, positions) if self.rescaled else None,
        )


def stacked(parts: Sequence[Statistic]) -> Statistic:
    """Statistics made in the same way on the same domains as one, domain by domain."""
    if len(parts) == 1:
        return parts[0]
    part_by_part = concatenated(parts)
    return part_by_part.take(np.argsort(part_by_part.domain, kind="stable"))


def concatenated(parts: Sequence[Statistic]) -> Statistic:
    """Statistics made in the same way as one, each after the other."""
    rescalers = [part.rescaled for part in parts if part.rescaled]
    denominators = [part.denominators for part in parts if part.denominators]
    return Statistic(
        labels=pd.concat([part.labels for part in parts], ignore_index=True),
        domain=np.concatenate([part.domain for part in parts]),
        estimate=np.concatenate([part.estimate for part in parts]),
        n=np.concatenate([part.n for part in parts]),
        linear=_join_linearised([part.linear for part in parts]),
        denominators=_join_linearised(denominators) if denominators else None,
        deviations=partial(_call_and_join, [part.deviations for part in parts]),
        weight=_join([part.weight for part in parts]),
        simple_variance=_join([part.simple_variance for part in parts]),
        binomial_variance=_join([part.binomial_variance for part in parts]),
        n_category=_join([part.n_category for part in parts]),
        is_overall=_join([part.is_overall for part in parts]),
        is_total=parts[0].is_total,
        needs_replicates=parts[0].needs_replicates,
        has_part_in_one_psu=_join([part.has_part_in_one_psu for part in parts]),
        lacks_derivative=_join([part.lacks_derivative for part in parts]),
        ignores_weights=_join([part.ignores_weights for part in parts]),
        rescaled=partial(_call_and_join, rescalers) if rescalers else None,
    )


def _join_linearised(parts: Sequence[Linearised]) -> Linearised:
    """The parts' scores side by side, with their sets of rows numbered one after another."""
    owners, rows_of, first_set = [], [], np.int64(0)
    for part in parts:
        owners.append(np.where(part.owner < 0, -1, part.owner + first_set))
        rows_of.append(part.rows_of + first_set)
        first_set += part.owner.max() + 1
    return Linearised(
        scores=SideBySide([part.scores for part in parts], [len(part.owner) for part in parts]),
        combine=sparse.csr_array(sparse.block_diag([part.combine for part in parts])),
        owner=np.concatenate(owners),
        rows_of=np.concatenate(rows_of),
    )


def _take_linearised(linear: Linearised, positions: Ints) -> Linearised:
    combine = linear.combine.tocsc()[:, positions].tocsr()
    return replace(linear, combine=combine, rows_of=linear.rows_of[positions])


def _take(optional_field: Any, positions: Ints) -> Any:
    return None if optional_field is None else optional_field[positions]


def _join(optional_fields: Sequence[Any]) -> Any:
    if all(field is None for field in optional_fields):
        return None
    return np.concatenate(optional_fields)


def _call_and_take(function: Callable[..., Floats], positions: Ints, *arguments: float) -> Floats:
    return function(*arguments)[positions]


def _call_and_multiply(
    function: Callable[..., Floats], factors: Floats, *arguments: float
) -> Floats:
    return factors * function(*arguments)


def _call_and_join(functions: Sequence[Callable[..., Floats]], *arguments: float) -> Floats:
    return np.concatenate([function(*arguments) for function in progress(functions, "Variables")])
