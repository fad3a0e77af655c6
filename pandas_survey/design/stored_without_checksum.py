"""Checks a design from release 0.2 or earlier, which wrote no checksum, field by field.

This describes what those releases wrote, so a key that is added later needs no entry here. A number
that was changed to another plausible one cannot be noticed.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pandas_survey.design.description import Design, Level
from pandas_survey.design.links import Links
from pandas_survey.design.stored_values import Json
from pandas_survey.design.unequal import Draw
from pandas_survey.kernels.types import Sparse

Rule = Callable[[Any], bool]


def _of_type(*types: type) -> Rule:
    return lambda value: type(value) in types


def _number(low: float = -math.inf, high: float = math.inf) -> Rule:
    return lambda value: type(value) in (int, float) and low <= value <= high and value - value == 0


def _whole(low: int, high: int = 2**53) -> Rule:
    return lambda value: type(value) is int and low <= value <= high


def _among(*choices: Any) -> Rule:
    return lambda value: value in choices


def _or_none(rule: Rule) -> Rule:
    return lambda value: value is None or rule(value)


def _list(rule: Rule, fewest: int = 0) -> Rule:
    return lambda value: type(value) is list and len(value) >= fewest and all(map(rule, value))


def _row(*rules: Rule) -> Rule:
    return lambda value: (
        type(value) is list and all(rule(item) for rule, item in zip(rules, value, strict=True))
    )


def _by_text(rule: Rule) -> Rule:
    return lambda value: type(value) is dict and all(map(rule, value.values()))


def _record(optional: dict[str, Rule] | None = None, /, **required: Rule) -> Rule:
    rules = required | (optional or {})
    return lambda value: (
        type(value) is dict
        and required.keys() <= value.keys()
        and all(rule(value[key]) for key, rule in rules.items() if key in value)
    )


_FLAG, _TEXT, _COUNT, _HASH = _of_type(bool), _of_type(str), _whole(0), _whole(0, 2**64 - 1)
_NUMBER, _POSITIVE, _FRACTION = _number(), _number(1e-300), _number(0, 1)
_NAME = _of_type(str, int, float, bool, list, dict)
_NAMES, _ONE_NAME = _list(_NAME), _row(_NAME)
_LABEL = _list(_of_type(str, int, float, bool, type(None)))
_TALLY, _MOMENTS = _record(table=_TEXT, limit=_HASH), _row(_NUMBER, _NUMBER)
_LEVEL = _record(
    labels=_list(_LABEL), counts=_list(_COUNT), fractions=_list(_FRACTION), certain=_list(_FLAG)
)
_SEAL = _record(tally=_TALLY, rows=_COUNT, weight_moments=_MOMENTS, replicate_moments=_MOMENTS)
_REPLICATES = _record(
    {
        "seal": _or_none(_SEAL),
        "sets": _list(_row(_TEXT, _COUNT, _number(0))),
        "lineage": _or_none(_TEXT),
        "varies_second_stage": _FLAG,
    },
    columns=_list(_NAME, 1),
    method=_among("brr", "jk1", "jk2", "jkn", "bootstrap", "sdr", "other"),
    fay=_FRACTION,
    scale=_POSITIVE,
    rscales=_list(_number(0)),
    dof=_number(0),
    generated=_FLAG,
    owned=_FLAG,
)
_CALIBRATION = {
    "margins": _list(_row(_or_none(_list(_LABEL)), _list(_NUMBER))),
    "method": _among("linear", "raking", "logit"),
    "bounds": _or_none(_row(_or_none(_number(high=1)), _or_none(_number(1)))),
}
_CALIBRATED = _record(options=_record({"missing": _among("error", "proportional")}, **_CALIBRATION))
_SCHEMES_BY_ORIGIN = ("equal_household", "inverse_probability", "optimal")
_STATUSES = ("respondents", "nonrespondents", "out of scope", "scope unknown")
_STEP_OF_KIND = {
    **dict.fromkeys(("poststratify", "rake", "calibrate", "adjust_movers"), _CALIBRATED),
    "trim": _record(options=lambda limits: _by_text(_number(0))(limits) and bool(limits)),
    "nonresponse": _record(
        columns=_record(responded=_ONE_NAME),
        options=_record(propensity=_or_none(_TEXT)),
        report=_record(**dict.fromkeys(_STATUSES, _COUNT)),
    ),
    "subsample": _record(
        columns=_record(selected=_ONE_NAME),
        options=_record(
            classes=_row(_list(_LABEL, 1), _list(_COUNT), _list(_COUNT)), **_CALIBRATION
        ),
    ),
    "weight_share": _record(
        columns=_record(household=_NAMES),
        options=_record(
            {"top_up_has_eligible": _list(_FLAG)},
            scheme=_among("equal_person", "original_sample", *_SCHEMES_BY_ORIGIN),
            joint=_or_none(_list(_row(_list(_LABEL, 2), _FRACTION))),
            panel_share=_or_none(lambda v: _NUMBER(v) or _list(_or_none(_number(0)), 1)(v)),
            missing_is_zero=_FLAG,
        ),
    ),
}
_STEP = _record(
    kind=_TEXT,
    before=_NAME,
    after=_NAME,
    rows=_whole(1),
    columns=_by_text(_list(_NAME, 1)),
    options=_of_type(dict),
    report=_by_text(_NUMBER),
)
_ORIGIN = _record(
    {"samples": _list(_row(_TEXT, _TEXT, _list(_COUNT), _list(_COUNT)))},
    key=_list(_NAME, 1),
    labels=_or_none(_list(_LABEL, 1)),
    stratum_names=_list(_list(_TEXT), 1),
    ignored_steps=_list(_TEXT),
)
_ROSTER = _record(
    tally=_TALLY, fpc=_NAMES, sizes_hash=_HASH, totals_hash=_NUMBER, fpc_total=_NUMBER
)
_PROBABILITIES = _record(
    column=_NAME, draw=_COUNT, certain_rows=_COUNT, labels=_or_none(_list(_LABEL))
)
_DESIGN = _record(
    {
        "roster": _or_none(_ROSTER),
        "probabilities": _or_none(_PROBABILITIES),
        "identifier": _NAMES,
        "has_unique_index": _FLAG,
        "has_every_unit": _FLAG,
        "weightless_dof": _or_none(_COUNT),
        "waves": _list(_by_text(_COUNT)),
        "stacked_by": _or_none(_NAME),
    },
    base_weight=_NAME,
    rows=_whole(1),
    weighted_rows=_COUNT,
    weight_total=_NUMBER,
    **dict.fromkeys(("strata", "psu", "ssu", "certainty"), _NAMES),
    has_fpc=_FLAG,
    stratum_level=_LEVEL,
    psu_level=_or_none(_LEVEL),
    lonely_psu=_among("error", "certainty", "adjust", "average"),
    center=_among("estimate", "replicates"),
    dof=_or_none(_POSITIVE),
    replicates=_or_none(_REPLICATES),
    steps=_list(lambda step: _STEP(step) and _STEP_OF_KIND.get(step["kind"], _STEP)(step)),
    origin=_or_none(_ORIGIN),
    declared=_FLAG,
)


def is_sound(stored: Json, design: Design) -> bool:
    """Whether each field has its type and range, and the fields agree."""
    if not _DESIGN(stored):
        return False
    replicates, weights = design.replicates, [design.base_weight, *(s.after for s in design.steps)]
    # Only format 3 has unequal probabilities, and it is written for nothing else.
    has_links = design.links is not None and any(stage.unequal for stage in design.links.stages)
    if (stored["format"] == 3) != (design.probabilities is not None or has_links):
        return False
    if replicates and not len(set(replicates.columns)) == len(replicates.rscales) == len(
        replicates.columns
    ):
        return False
    return (
        len(set(weights)) == len(weights)
        and [step.before for step in design.steps] == weights[:-1]
        and all(map(_step_agrees, stored["steps"]))
        and (not design.declared or _levels_agree(design))  # else they may be another frame's
        and _probabilities_agree(design)
        and (design.links is None or _links_agree(design.links))
    )


def _are_keys(labels: list[Any], width: int) -> bool:
    return all(len(label) == width for label in labels) and len({*map(tuple, labels)}) == len(
        labels
    )


def _levels_agree(design: Design) -> bool:
    strata, psus = design.stratum_level, design.psu_level
    if not strata.labels or not _level_agrees(strata, len(design.strata)):
        return False
    return psus is None or (
        _level_agrees(psus, len(design.psu_key)) and bool(design.ssu or set(psus.counts) == {1})
    )


def _level_agrees(level: Level, width: int) -> bool:
    lengths = {len(level.labels), len(level.counts), len(level.fractions), len(level.certain)}
    return len(lengths) == 1 and _are_keys(level.labels, width)


def _step_agrees(step: Json) -> bool:
    options, roles = step["options"], step["columns"]
    margins = options.get("margins", [])
    if f"margin{len(margins)}" in roles:
        return False
    for m, (labels, totals) in enumerate(margins):
        width = len(roles.get(f"margin{m}", []))
        if labels is None and (width, len(totals)) != (1, 1):
            return False
        if labels is not None and not (_are_keys(labels, width) and len(labels) == len(totals)):
            return False
    if options.get("scheme") in _SCHEMES_BY_ORIGIN and "origin" not in roles:
        return False
    if options.get("method") == "logit" and None in (options["bounds"] or [None]):
        return False
    if "classes" not in options:
        return True
    if margins and all(labels is None for labels, _ in margins):  # the first phase's size is one
        return False
    labels, first_phase, selected = options["classes"]
    pairs = zip(labels, first_phase, selected, strict=True)
    return _are_keys(labels, len(roles.get("by", []))) and all(0 < m <= n for _, n, m in pairs)


def _probabilities_agree(design: Design) -> bool:
    given = design.probabilities
    if given is None or given.draw != Draw.JOINT:
        return given is None or given.pair_weights is None
    count = len(given.labels or [])
    return len(set(given.labels or [])) == count and _is_matrix(given.pair_weights, count, count)


def _is_matrix(matrix: Sparse, rows: int, columns: int) -> bool:
    """A position out of range would have a kernel read beyond its arrays."""
    matrix.check_format(full_check=True)
    return matrix.shape == (rows, columns) and bool(np.isfinite(matrix.data).all())


def _links_agree(links: Links) -> bool:
    count, terms = links.loadings.shape
    agreements = [
        _is_matrix(links.loadings, count, terms) and _is_matrix(links.mixing, terms, terms),
        links.labels is None or len(links.labels) == count,
        _are_keys(links.labels or [], len(links.key)),
    ]
    for number, stage in enumerate(links.stages):
        units, strata = len(stage.stratum_of), len(stage.sizes)
        agreements += [
            stage.sizes.shape == stage.variance_factors.shape == (len(stage.stratum_names),),
            np.isfinite(stage.variance_factors).all() and (stage.variance_factors >= 0).all(),
            (np.bincount(stage.stratum_of + 1, minlength=strata + 1)[1:] <= stage.sizes).all(),
            _is_matrix(stage.parts, count, units) and _is_matrix(stage.corrections, units, terms),
            sum(sample.units[number] for sample in links.samples) == units,
            sum(sample.strata[number] for sample in links.samples) == strata,
        ]
        if unequal := stage.unequal:
            agreements += [
                unequal.draws.shape == (strata,) and np.isin(unequal.draws, list(Draw)).all(),
                np.asarray(unequal.relative_factors).shape == (units,),
                Draw.JOINT not in unequal.draws or _is_matrix(unequal.joint_form, units, units),
            ]
    return all(agreements)
