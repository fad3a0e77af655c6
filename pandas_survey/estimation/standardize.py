"""Direct standardisation: a domain's estimates by class, averaged with fixed shares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from pandas_survey.design.linearised import Linearised
from pandas_survey.errors import SurveyError, collected_warnings, listed, warn
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.request import Request
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.estimation.uncertainty import variance_of
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.grouping import label_key, names_of
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.frame.where import Where
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse
from pandas_survey.variance.replicate_formula import VarianceMethod, uncorrected
from pandas_survey.variance.unit_information import row_sets
from pandas_survey.weighting.calibration.targets import Margin, margins_of


@dataclass(frozen=True)
class _Averaging:
    """How the estimates by class go into the averages."""

    matrix: Sparse  # (averages, estimates by class) the standard share of each class
    average_of: Ints  # (estimates by class,) the average that each goes into
    first_class: Ints  # (averages,) the first estimate that goes into each
    domain: Ints  # (averages,) each one's domain, now without the class

    def sum(self, values: Floats | Mask) -> Floats:
        """The plain sum over each average's classes."""
        return np.bincount(self.average_of, values)


def standard_of(source: Source, request: Request) -> Margin | None:
    """The standard population, if the request has one."""
    if request.standardize is None:
        return None
    standard, *others = margins_of(request.standardize, source.frame, "standardize=")
    if others or not standard.labels:
        raise SurveyError(
            "standardize= takes one column (or a tuple of them) and its standard population, as in "
            "{'age_group': {'young': 0.6, 'old': 0.4}}."
        )
    if request.deff:
        raise SurveyError("An estimate with standardize= has no design effect. Leave out deff=.")
    return standard


def domains_by_class(
    source: Source, by: list[Any], where: Where, standard: Margin, needed: Sequence[Name]
) -> Domains:
    """The domains, each split into the standard's classes."""
    if in_both := [name for name in names_of(by) if name in standard.columns]:
        raise SurveyError(f"{listed(in_both)} is in both by= and standardize=. Keep it in one.")
    domains = Domains(source, [*by, *standard.columns], where, needed)
    domains.source.add(_require_classes, domains, standard.columns)
    return domains


def standardized(
    domains: Domains, by_class: Statistic, standard: Margin, method: VarianceMethod | None
) -> Statistic:
    """Σ a_c θ_c for a statistic on `domains_by_class`; a_c is the standard share of class c."""
    averaging = _averaging(domains, by_class, standard)
    labels = by_class.labels.iloc[averaging.first_class]
    labels = labels.drop(columns=standard.columns).reset_index(drop=True)
    share_present = averaging.matrix @ np.ones(len(by_class.estimate))
    lacks_a_class = np.abs(share_present - 1) > 1e-9
    if lacks_a_class.any():
        warn(
            f"Some classes of {standard.title} have no rows in "
            f"{groups_named(labels, lacks_a_class)}, which cannot be standardised. Use wider "
            "classes."
        )
    in_one_psu = _classes_in_one_psu(domains, by_class, uncorrected(method))
    average = Statistic(
        labels=labels,
        domain=averaging.domain,
        # Dividing by the shares' own sum keeps a proportion of 1 exactly 1.
        estimate=np.where(
            lacks_a_class, np.nan, averaging.matrix @ by_class.estimate / share_present
        ),
        n=averaging.sum(by_class.n),
        linear=_average_linearised(by_class.linear, averaging),
        deviations=partial(_average_deviations, by_class.deviations, averaging),
        binomial_variance=averaging.matrix.power(2) @ _binomial_variance(by_class),
        is_total=by_class.is_total,
        has_part_in_one_psu=averaging.sum(in_one_psu) > 0,
    )
    if method == "bell_mccaffrey":
        of_each = by_class.denominators or row_sets(by_class.linear, by_class.weight)
        average = replace(average, denominators=_average_linearised(of_each, averaging))
    if by_class.simple_variance is not None:
        of_classes = np.nan_to_num(by_class.simple_variance, posinf=0)
        average = replace(average, simple_variance=averaging.matrix.power(2) @ of_classes)
    if by_class.n_category is not None:
        average = replace(average, n_category=averaging.sum(by_class.n_category))
    if by_class.lacks_derivative is not None:
        average = replace(average, lacks_derivative=averaging.sum(by_class.lacks_derivative) > 0)
    return average


def _binomial_variance(by_class: Statistic) -> Floats:
    """p(1 − p)/n. It is used only if the estimates are proportions."""
    p = np.clip(by_class.estimate, 0, 1)
    return p * (1 - p) / np.maximum(by_class.n, 1)


def _require_classes(columns: Columns, domains: Domains, names: list[Name]) -> None:
    needed = domains.weights(columns) != 0
    if columns.domain is not None:
        needed &= columns.domain
    fix = "Standardising needs every row's class: leave these out with where=."
    columns.require_key(names, needed, fix)


def _averaging(domains: Domains, by_class: Statistic, standard: Margin) -> _Averaging:
    keys = Columns(domains.labels)
    classes = standard.categories(keys)
    if (classes < 0).any():
        raise SurveyError(
            f"standardize= has no share for {groups_named(domains.labels, classes < 0)}. It has "
            f"{listed(standard.labels or [])}: add the class, or leave it out with where=."
        )
    without_class = label_key(keys, domains.by[: -len(standard.columns)])
    estimates = np.arange(len(by_class.estimate))
    per_domain = len(estimates) // len(domains)
    averages = np.arange(len(without_class) * per_domain)
    average_of = without_class.codes[by_class.domain] * per_domain + estimates % per_domain
    class_shares = np.array(standard.totals) / sum(standard.totals)
    share_by_estimate = class_shares[classes[by_class.domain]]
    shape = len(averages), len(estimates)
    return _Averaging(
        matrix=sparse.csr_array((share_by_estimate, (average_of, estimates)), shape=shape),
        average_of=average_of,
        first_class=np.unique(average_of, return_index=True)[1],
        domain=averages // per_domain,
    )


def _classes_in_one_psu(
    domains: Domains, by_class: Statistic, method: VarianceMethod | None
) -> Mask:
    """Such a class adds nothing to the average's variance, which would then be too small."""
    with collected_warnings():  # they would name rows that the user's table does not have
        variance = variance_of(domains, replace(by_class, lacks_derivative=None), method).variance
    in_one_psu = np.isnan(variance) & (by_class.n > 0) & domains.design.declared
    if in_one_psu.any():
        warn(
            f"The class {groups_named(by_class.labels, in_one_psu)} lies in one PSU, so the "
            "standardised estimate has no standard error. Use wider classes."
        )
    return in_one_psu


def _average_linearised(by_class: Linearised, averaging: _Averaging) -> Linearised:
    """An average uses the rows of all its classes, so their sets become that of the first."""
    rows_of = by_class.rows_of[averaging.first_class]
    merged_set = np.full(by_class.owner.max() + 2, -1)  # the spare entry maps −1 to −1
    merged_set[by_class.rows_of] = rows_of[averaging.average_of]
    return Linearised(
        scores=by_class.scores,
        combine=(by_class.combine @ averaging.matrix.T).tocsr(),
        owner=merged_set[by_class.owner],
        rows_of=rows_of,
    )


def _average_deviations(deviations: Callable[[], Floats], averaging: _Averaging) -> Floats:
    return averaging.matrix @ deviations()
