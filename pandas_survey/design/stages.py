"""Builds the stages of a design from the rows at hand: which units, in which variance strata.

A design has one or two stages. The first holds the PSUs in their strata, and the second-stage units
of each certainty PSU in a stratum of their own. The second holds the units inside the other PSUs.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from pandas_survey.design.description import Design, Level
from pandas_survey.design.joint import quadratic_form
from pandas_survey.design.links import Links
from pandas_survey.design.placement import (
    CHANGED,
    ByLabel,
    LinkedUnits,
    OverLinks,
    RowsAsUnits,
    WithCertaintyPsus,
)
from pandas_survey.design.probabilities import psu_probabilities
from pandas_survey.design.stage import Stage
from pandas_survey.design.strata import Strata
from pandas_survey.design.unequal import Unequal
from pandas_survey.design.weights import base_weights, require_columns
from pandas_survey.errors import SurveyError, listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Label, groups_named, locate, plain_labels
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Ints

_NUMBER = re.compile(r"-?\d+(\.\d*)?")


@dataclass(frozen=True)
class _StratumNames:
    """Names the design's strata, and from `first_psu` on its PSUs, which are strata inside."""

    design: Design
    first_psu: int

    def __call__(self, stratum: int) -> str:
        design = self.design
        if stratum < self.first_psu:
            return _group_name(design.strata, design.stratum_level.labels[stratum])
        assert design.psu_level is not None
        label = design.psu_level.labels[stratum - self.first_psu]
        return f"the PSU {_group_name(design.psu_key, label)}"


def stages_of(source: Source, design: Design) -> list[Stage]:
    """The design's stages, once the rows are seen to fit them."""
    require_columns(source.frame, unit_columns(design))
    if design.links:
        return _linked_stages(source, design, design.links)
    level = design.stratum_level
    sizes, factors = np.array(level.counts), 1 - np.array(level.fractions)
    names = _StratumNames(design, first_psu=len(sizes))
    declared_stratum = _declared_positions(source, design.strata, level.labels)
    given = design.probabilities
    unequal = Unequal(np.full(len(sizes), given.draw), None) if given else None
    if not design.psu:
        place = RowsAsUnits(design, declared_stratum)
        stages = [Stage(sizes, factors, names, None, place, unequal=unequal)]
    else:
        stratum_of = _parents(source, design.psu_key, design.strata, declared_stratum)
        stages = [Stage(sizes, factors, names, stratum_of, ByLabel(design, design.psu_key))]
        if unequal:
            stages = [
                replace(stages[0], unequal=_with_psu_factors(source, design, stages[0], unequal))
            ]
        if design.psu_level:
            stages = _with_units_inside(source, design, design.psu_level, stages[0])
        source.add(_require_psu_labels, design)
    # With no labels at all, rows of weight 0 are no units, and an edit may make more of them.
    is_complete = design.has_every_unit and len(source) == design.rows and bool(design.psu_key)
    for stage in stages:
        _check_counts(stage, stage.units_at_hand(source), is_complete=is_complete)
    if given:
        _check_probabilities(source, given.column, stages[0])
    return stages


def unit_columns(design: Design) -> list[Name]:
    """The columns that `stages_of` reads."""
    if design.links:
        return [design.base_weight, *design.links.key]
    by_row = [] if design.psu else design.certainty
    probability = [design.probabilities.column] if design.probabilities else []
    return [design.base_weight, *design.psu_key, *design.ssu, *by_row, *probability]


def _group_name(names: list[Name], label: Label) -> str:
    return f"{', '.join(map(str, names))} = {shown(label)}" if names else "the whole sample"


def _require_psu_labels(columns: Columns, design: Design) -> None:
    columns.require_key(design.psu_key, base_weights(columns, design) > 0, CHANGED, ids=True)


def _declared_positions(source: Source, names: list[Name], declared: list[Label]) -> Ints:
    """Where each group at hand stands among the declared ones."""
    labels = source.labels(names, ids=True)
    position = locate(plain_labels(labels), declared)
    if (position < 0).any() and len({*map(_as_numbers, declared)}) == len(declared):
        position = locate(map(_as_numbers, plain_labels(labels)), map(_as_numbers, declared))
    if (position < 0).any():
        raise SurveyError(
            f"The design does not know {groups_named(labels, position < 0)}; it has "
            f"{listed(declared)}. {CHANGED}"
        )
    return position


def _as_numbers(label: Label) -> Label:
    """A label with "3" as 3, so that astype(str) does not make it another."""
    return tuple(float(part) if _NUMBER.fullmatch(str(part)) else part for part in label)


def _parents(source: Source, names: list[Name], outer: list[Name], position: Ints) -> Ints:
    """For each group of `names`, the declared `position` of the `outer` group that holds it."""
    labels = source.labels(names, ids=True).iloc[:, : len(outer)]
    if not outer:
        return np.zeros(len(labels), dtype=np.int32)
    # The labels are sorted, so each outer group is one run, named by its first row.
    changes = (labels.iloc[1:].to_numpy() != labels.iloc[:-1].to_numpy()).any(axis=1)
    starts = np.append(True, changes)[: len(labels)]
    outer_labels = plain_labels(source.labels(outer, ids=True))
    return position[locate(plain_labels(labels[starts]), outer_labels)][np.cumsum(starts) - 1]


def _check_counts(strata: Strata, at_hand: Ints, *, is_complete: bool) -> None:
    wrong = at_hand != strata.sizes if is_complete else at_hand > strata.sizes
    if wrong.any():
        first = int(wrong.argmax())
        raise SurveyError(
            f"The frame has {at_hand[first]:,} units in {strata.name(first)}, where the design "
            f"declared {strata.sizes[first]:,}. {CHANGED}"
        )


def _with_psu_factors(source: Source, design: Design, stage: Stage, unequal: Unequal) -> Unequal:
    """`unequal`, with the factors of the PSUs at hand and of their pairs."""
    given = design.probabilities
    assert given is not None and stage.stratum_of is not None
    probabilities = psu_probabilities(source, given.column, design.psu_key)
    relative_factors = (1 - probabilities) / stage.variance_factors[stage.stratum_of]
    if given.labels is None:
        return replace(unequal, relative_factors=relative_factors)
    declared = _declared_positions(source, design.psu_key, given.labels)
    return Unequal(unequal.draws, relative_factors, quadratic_form(given.pair_weights, declared))


def _check_probabilities(source: Source, column: Name, stage: Stage) -> None:
    """The relative factors of all a stratum's units add up to their number."""
    is_whole = stage.units_at_hand(source) == stage.sizes
    excess = stage.factors_at_hand(source) - stage.sizes
    rounding = 1e-6 * stage.sizes / np.maximum(stage.variance_factors, 1e-9)  # that of float32
    if (changed := np.where(is_whole, np.abs(excess), excess) > rounding).any():
        raise SurveyError(
            f"Column {shown(column)} no longer holds the probabilities that were declared for "
            f"{stage.named(changed)}. {CHANGED}"
        )


def _with_units_inside(source: Source, design: Design, psus: Level, outer: Stage) -> list[Stage]:
    """The stages when certainty PSUs, or an fpc, make the units inside PSUs count."""
    assert outer.stratum_of is not None
    ssu_key = [*design.psu_key, *design.ssu]
    declared_psu = _declared_positions(source, design.psu_key, psus.labels)
    psu_of = _parents(source, ssu_key, design.psu_key, declared_psu)
    is_certain, counts = np.array(psus.certain), np.array(psus.counts)
    unsampled = 1 - np.array(psus.fractions)
    stratum_of_psu = np.where(is_certain[declared_psu], -1, outer.stratum_of)
    stratum_of_ssu = np.where(is_certain[psu_of], len(outer.sizes) + psu_of, -1)
    first = Stage(
        sizes=np.concatenate([outer.sizes, counts * is_certain]),
        variance_factors=np.concatenate([outer.variance_factors, unsampled]),
        name=outer.name,
        stratum_of=np.concatenate([stratum_of_psu, stratum_of_ssu]),
        place=WithCertaintyPsus(design, is_certain[declared_psu]),
        unequal=outer.unequal and outer.unequal.extended(len(counts), len(psu_of)),
    )
    stratum_labels = (label[: len(design.strata)] for label in psus.labels)
    first_fraction = 1 - outer.variance_factors[locate(stratum_labels, design.stratum_level.labels)]
    if design.probabilities:
        at_hand = psu_probabilities(source, design.probabilities.column, design.psu_key)
        first_fraction[declared_psu] = at_hand
    position_at_hand = np.full(len(counts), -1)
    position_at_hand[declared_psu] = np.arange(len(declared_psu))
    second = Stage(
        sizes=counts * ~is_certain,
        variance_factors=first_fraction * unsampled * ~is_certain,
        name=_StratumNames(design, first_psu=0),
        stratum_of=np.where(is_certain[psu_of], -1, psu_of),
        place=ByLabel(design, ssu_key),
        psu_of=position_at_hand[psu_of],
    )
    return [first, second] if second.variance_factors.any() else [first]


def linked_units(source: Source, links: Links) -> LinkedUnits:
    if links.labels is None:
        return LinkedUnits(links, None)
    return LinkedUnits(links, _declared_positions(source, links.key, links.labels))


def _linked_stages(source: Source, design: Design, links: Links) -> list[Stage]:
    units = linked_units(source, links)
    return [
        Stage(
            sizes=stage.sizes,
            variance_factors=stage.variance_factors,
            name=stage.stratum_names.__getitem__,
            stratum_of=stage.stratum_of,
            place=OverLinks(design, units, stage.parts),
            corrections=stage.corrections if links.has_corrections else None,
            unequal=stage.unequal,
        )
        for stage in links.stages
    ]
