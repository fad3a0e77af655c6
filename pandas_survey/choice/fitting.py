"""`asclogit()` and `clogit()`: from their arguments to their result."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.choice.coding import Coding
from pandas_survey.choice.maximum import TOLERANCE, Maximum, find_maximum
from pandas_survey.choice.result import ChoiceFit
from pandas_survey.choice.sample import Grouping, complete_rows, estimation_sample, told
from pandas_survey.choice.standard_errors import Covariance, CovarianceEstimator, Sampling
from pandas_survey.errors import (
    SurveyError,
    check_count,
    check_flag,
    check_fraction,
    check_positive,
    did_you_mean,
    shown,
    warn,
)
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import encode, response_values
from pandas_survey.frame.keys import compact, groups_named, locate, plain_label, plain_labels
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.frame.output import COPY_ON_WRITE
from pandas_survey.frame.parsing import listed_terms, parse_formula
from pandas_survey.frame.terms import Terms
from pandas_survey.frame.where import Where, where_mask
from pandas_survey.inference.blind_spots import BlindSpots
from pandas_survey.inference.fit import Coefficients
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.variance.result import blanked


@dataclass(frozen=True)
class Model:
    """The arguments of a choice model. In clogit, `alternatives` is None."""

    formula: str
    case: Names
    alternatives: Name | None = None
    casevars: Any = ()
    base: Any = None
    constant: bool = False
    altwise: bool = True
    offset: Name | None = None
    constraints: Any = None
    collinear: bool = False
    start: Any = None
    tolerance: float = TOLERANCE
    max_iterations: int = 100
    conf_level: float = 0.95
    sampling: Sampling = field(default_factory=Sampling)

    def fit(self, columns: Columns, where: Where) -> ChoiceFit:
        check_fraction("conf_level", self.conf_level)
        check_positive("tolerance", self.tolerance)
        check_count("max_iterations", self.max_iterations, 0)
        for option in ("constant", "altwise", "collinear"):
            check_flag(option, getattr(self, option))
        frame, errors = columns.frame, CovarianceEstimator(columns, self.sampling)
        case = as_names(self.case, frame)
        if not case:
            raise SurveyError("Name the column that identifies each case, or group.")
        response, terms = parse_formula(self.formula, frame)
        many = isinstance(self.casevars, list | tuple | pd.Index)
        casevars = listed_terms(self.casevars if many else [self.casevars], frame)
        chosen = response_values(response, columns, binary=True)
        offset, alternative = one_name(self.offset, frame), one_name(self.alternatives, frame)
        complete = ~np.isnan(chosen) & complete_rows(
            columns, (terms, casevars), alternative, offset
        )
        inside = where_mask(frame, where)
        if (weightless := errors.row_weights() == 0).any():
            errors.case_weights(
                Grouping.of(columns, case, inside & (columns.key(case, ids=True).codes >= 0))
            )
        used, dropped = estimation_sample(
            columns, case, inside & ~weightless, complete, chosen, self.altwise
        )
        if dropped:
            warn(f"The model leaves out {told(dropped)}.")
        grouping = Grouping.of(columns, case, used)
        weights = errors.case_weights(grouping)
        copies = weights if errors.repeated else np.ones(len(weights))
        picked = chosen[grouping.rows] == 1
        coding, matrix, counts = self._coding(columns, grouping, terms, casevars, picked, copies)
        names = _checked_names(coding, grouping, picked)
        if self.constraints is None and coding.z_columns and not counts["chosen"].all():
            raise SurveyError(
                "Nobody chose "
                f"{groups_named(coding.alternatives, counts['chosen'].to_numpy() == 0)}, so its "
                "coefficients are infinite. Remove its rows, or merge it with another."
            )
        options = self.constraints, self.collinear, self.start, self.tolerance, self.max_iterations
        found = find_maximum(
            coding.cases(columns, grouping, picked, matrix), weights, names, *options, subset=False
        )
        covariance = errors.covariance(grouping, found)
        spots = None
        if covariance.vce != "oim" and np.isfinite(covariance.matrix).all():
            spots = _blind_spots(found, covariance, names, weights / copies)
            is_false_zero = spots.is_false_zero(np.eye(len(names)))
            covariance = replace(covariance, matrix=blanked(covariance.matrix, is_false_zero))
        kept = [*case, self.alternatives, self.offset, self.sampling.weight]
        kept += [name for side in (response, terms, casevars) for name in side.variables.values()]
        return ChoiceFit(
            _coefficients=Coefficients(
                names, found.params, covariance.matrix, covariance.dof, self.conf_level, spots
            ),
            nobs=int(copies @ np.diff(grouping.starts)),
            llf=found.llf,
            _omitted=found.space.omitted,
            llnull=found.llnull,
            n_cases=int(copies.sum()),
            n_clusters=covariance.clusters,
            vce=covariance.vce,
            _model=replace(self, start=None),
            _coding=coding,
            _space=found.space,
            _data=_own_copy(columns, kept),
            _used=used,
            _weights=weights,
            _chosen=picked,
            _counts=counts,
            _dropped=dropped,
            _history=found.history,
            _gradient=found.gradient,
            _model_covariance=found.covariance,
            _sizes=(int(np.diff(grouping.starts).min()), int(np.diff(grouping.starts).max())),
        )

    def _coding(
        self,
        columns: Columns,
        grouping: Grouping,
        terms: Terms,
        casevars: Terms,
        picked: Mask,
        copies: Floats,
    ) -> tuple[Coding, Floats, pd.DataFrame]:
        """The coding, the formula's matrix, and the table of alternatives."""
        key = columns.key([] if self.alternatives is None else [self.alternatives])
        codes, present = compact(key.codes[grouping.rows], len(key))
        labels, repeats = (
            key.labels.iloc[present].reset_index(drop=True),
            copies[grouping.cases.codes],
        )
        offered, chosen = (np.bincount(codes, repeats * rows).astype(int) for rows in (1, picked))
        counts = labels.assign(cases=offered, chosen=chosen, share=chosen / chosen.sum())
        base = int(chosen.argmax())
        if self.base is not None:
            base = int(locate([plain_label(self.base)], plain_labels(labels))[0])
            if base < 0:
                hint = did_you_mean(self.base, labels.iloc[:, 0].tolist())
                raise SurveyError(
                    f"base={shown(self.base)} is no alternative in these rows. {hint}"
                )
        x, matrix = encode(terms, columns, grouping.used)
        z = encode(casevars, columns, grouping.is_first)[0]
        case = list(grouping.cases.labels.columns)
        return (
            Coding(case, self.alternatives, labels, base, x, z, bool(self.constant), self.offset),
            matrix,
            counts,
        )


def _blind_spots(
    found: Maximum, covariance: Covariance, names: list[str], weights: Floats
) -> BlindSpots:
    """Looked for among the free coefficients, from which the constrained ones follow."""
    free, moves = found.space.free, found.space.moves
    block = np.ix_(free, free)
    spots = BlindSpots.of(
        covariance.matrix[block],
        found.covariance[block] * np.abs(weights).mean(),
        [name for name, is_free in zip(names, free, strict=True) if is_free],
        has_dof=covariance.highest_rank >= free.sum(),
    )
    if free.all():
        return spots
    return spots.transformed(np.linalg.solve(moves[free].T, moves.T).T)


def _checked_names(coding: Coding, grouping: Grouping, picked: Mask) -> list[str]:
    width = len(coding.x_columns) + (len(coding.alternatives) - 1) * len(coding.z_columns)
    if not width:
        raise SurveyError("The model has no coefficients. Add a term to the formula.")
    most = np.bincount(grouping.cases.codes, picked).max()
    what = f"A model of {width:,} coefficients for {len(coding.alternatives):,} alternatives"
    require_memory((20.0 + 4 * most) * width**2, what, "Use fewer casevars=, or constant=False.")
    names = coding.names
    if len(set(names)) < width:
        twice = pd.Index(names)[pd.Index(names).duplicated()][0]
        raise SurveyError(f"Two coefficients would be named {twice!r}. Rename a column or a label.")
    return names


def _own_copy(columns: Columns, names: list[Name]) -> pd.DataFrame:
    """The model's columns, for predictions and effects, safe from later changes to the frame."""
    kept = {name: columns.series(name) for name in names if name is not None}
    data = pd.DataFrame(dict(enumerate(kept.values())), copy=not COPY_ON_WRITE)
    data.columns = pd.Index(list(kept), dtype=object, tupleize_cols=False)
    return data
