"""Nonresponse adjustment by weighting classes or by a fitted response propensity."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from pandas_survey.design.checks import checked_design
from pandas_survey.design.description import Design, Step
from pandas_survey.design.weights import weights_of
from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.frame.numbers import rows_named
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats, Ints, Mask, Numbers
from pandas_survey.weighting.passes import (
    Adjust,
    cell_totals,
    each_weight,
    new_step,
    replicate_advice,
    scaled_by_cell,
    weight_reader,
    weight_title,
    with_step,
)

_STATUSES = ("respondents", "nonrespondents", "out of scope", "scope unknown")
_RESPONDED, _REFUSED, _OUT_OF_SCOPE, _UNKNOWN = range(4)


def nonresponse(
    columns: Columns,
    responded: Name,
    by: Names | None,
    propensity: str | None,
    in_scope: Name | None,
    name: str | None,
) -> Any:
    design, frame = checked_design(columns), columns.frame
    if by is not None and propensity is not None:
        raise SurveyError("by= and propensity= are two ways to adjust. Pass one of them.")
    roles = {
        "responded": [one_name(responded, frame)],
        "by": as_names(by, frame),
        "in_scope": as_names(one_name(in_scope, frame), frame),
    }
    options = {"propensity": propensity}
    step = new_step(columns, design, "nonresponse", name, "nonresponse_weight", roles, options)
    counts = np.bincount(_statuses(columns, step)[_weighted(columns, step)], minlength=4)
    step = replace(step, report=dict(zip(_STATUSES, counts.tolist(), strict=True)))
    return with_step(columns, design, step, adjustment(columns, design, step)[1])


def adjustment(source: Source, design: Design, step: Step) -> tuple[Source, Adjust]:
    """Cases of unknown scope give their weight to all known ones of their class, and then
    nonrespondents theirs to respondents. Only respondents keep a weight.
    """
    by = step.named("by")
    labels = source.labels(by)

    def cells(columns: Columns) -> Ints:
        columns.require_key(by, _weighted(columns, step), "Every sampled case needs its class.")
        codes = columns.key(by).codes
        return np.where(codes < 0, -1, 4 * codes + _statuses(columns, step)).astype(np.int32)

    totals = cell_totals(source, design, cells, 4 * len(labels)).reshape(-1, len(labels), 4)
    responded, refused, outside, unknown = totals.transpose(2, 0, 1)
    stranded = (responded == 0) & ((refused != 0) | ((unknown != 0) & (outside == 0)))
    for r in np.flatnonzero(stranded.any(axis=1))[:1]:
        raise SurveyError(
            f"Nobody responded ({shown(step.column('responded'))}) in the class "
            f"{groups_named(labels, stranded[r])} of {weight_title(design, r)}. Merge it with a "
            "similar class." + replicate_advice(r)
        )
    known = responded + refused + outside
    factors = np.zeros(totals.shape)
    factors[..., _RESPONDED] = 1 + unknown / np.where(known != 0, known, np.inf)
    if step.options["propensity"] is not None:
        return source, _by_propensity(source, design, step, factors[:, 0, _RESPONDED])
    factors[..., _RESPONDED] *= 1 + refused / np.where(responded != 0, responded, np.inf)
    return source, lambda c: scaled_by_cell(c, design, cells(c), factors.reshape(len(factors), -1))


def _weighted(columns: Columns, step: Step) -> Mask:
    return weights_of(columns, step.before) != 0


def _statuses(columns: Columns, step: Step) -> Ints:
    weighted, name = _weighted(columns, step), step.column("in_scope")
    scope = np.ones(len(columns)) if name is None else columns.answers(name)
    responded = columns.flags(step.column("responded"), weighted & (scope == 1))
    fix = "A respondent's scope is known: fill it in."
    columns.refuse(name, weighted & responded & np.isnan(scope), "is missing for respondents", fix)
    return np.select(
        [np.isnan(scope), scope == 0, responded], [_UNKNOWN, _OUT_OF_SCOPE, _RESPONDED], _REFUSED
    )


def _by_propensity(source: Source, design: Design, step: Step, known: Floats) -> Adjust:
    """Divide by the propensity from a weighted logistic regression, fitted on each weight."""
    from pandas_survey.fitting.weighted_glm import Rows, WeightedGLM, family_of
    from pandas_survey.frame.formula import encode, without_aliases
    from pandas_survey.frame.parsing import parse_terms

    assert isinstance(source, Columns)
    terms, statuses = parse_terms(step.options["propensity"], source.frame), _statuses(source, step)
    used = _weighted(source, step) & (statuses <= _REFUSED)
    terms.require_complete(source, used, "The propensity needs it for every case in scope.")
    encoder, x = without_aliases(*encode(terms, source, used), np.ones(used.sum(), dtype=bool))
    responded = statuses[used] == _RESPONDED
    rows = Rows(used, x, responded.astype(float))
    model = WeightedGLM(source, design, lambda _: rows, encoder.names, family_of("binomial", None))
    params, read = model.limits(), weight_reader(source, design)
    for r, own in enumerate(params):
        # A group in which all responded has the factor 1. One in which none did has no stand-ins.
        hopeless = np.zeros(len(source), dtype=bool)
        hopeless[used] = ~(special.expit(x @ own) > 1e-8) & (read(r)[used] != 0)
        if hopeless.any():
            raise SurveyError(
                f"In {weight_title(design, r)}, the propensity model finds no respondents like the "
                f"cases in {rows_named(source.frame, hopeless)} (separation). Merge categories, or "
                "use fewer terms." + replicate_advice(r)
            )
    kept, x = np.flatnonzero(used)[responded], x[responded]

    def fill(r: int, old: Numbers, new: Floats) -> bool:
        new[:] = 0
        new[kept] = old[kept] * known[r] / np.maximum(special.expit(x @ params[r]), 1e-300)
        return bool(np.isfinite(new.sum()))

    return lambda columns: each_weight(columns, design, fill)
