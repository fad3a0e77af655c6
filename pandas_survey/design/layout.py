"""Places the rows at hand in the declared sample: which unit, in which variance stratum.

A design has one or two stages. The first holds the PSUs in their strata, and the second-stage units
of each certainty PSU in a stratum of their own. The second holds the units inside the other PSUs.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pandas_survey.design.description import Design, Level, Origin
from pandas_survey.design.weights import base_weights, require_columns
from pandas_survey.errors import SurveyError, listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import (
    Label,
    groups_named,
    locate,
    lookup,
    plain_labels,
    varies_within,
)
from pandas_survey.frame.names import Name, has_column
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats, Ints, Mask

_CHANGED = (
    "Design columns were recoded, or rows added, since design(). Make such changes to the whole "
    "sample, before design()."
)


@dataclass(frozen=True)
class Placement:
    """Which unit each design weight belongs to. A linked row has an entry for each that fed it."""

    units: Ints  # (entries,), −1 for none; where each row is a unit, the row's stratum
    weights: Floats  # (entries,)
    rows: Ints | None = None  # (entries,); None if the entries are the rows


@dataclass(frozen=True)
class Strata:
    """The declared variance strata of one stage."""

    sizes: Ints  # (strata,) the number of units drawn
    shares: Floats  # (strata,) how much of the with-replacement variance counts: 1 − f, f₁(1 − f₂)
    name: Callable[[int], str]  # of a stratum, for messages

    @property
    def lonely(self) -> Mask:
        """Strata with one unit that stands for others."""
        return (self.sizes == 1) & (self.shares > 0)

    @property
    def dof(self) -> int:
        return int(np.maximum(self.sizes - 1, 0).sum())

    def named(self, strata: Mask) -> str:
        found = np.flatnonzero(strata)
        more = f" and {len(found) - 5:,} more" if len(found) > 5 else ""
        return "; ".join(map(self.name, found[:5])) + more


@dataclass(frozen=True)
class Stage(Strata):
    """Those strata, and the units at hand in them."""

    stratum_of: Ints | None  # (units at hand,), −1 for none; None if each row is a unit
    place: Callable[[Columns], Placement]


def stages_of(source: Source, design: Design) -> list[Stage]:
    """The design's stages, once the rows are seen to fit them."""
    require_columns(source.frame, unit_columns(design))
    if design.origin:
        return _linked_stages(source, design, design.origin)
    level = design.stratum_level
    sizes, shares = np.array(level.counts), 1 - np.array(level.fractions)
    stratum_at = _declared(source, design.strata, level.labels)

    def name(stratum: int) -> str:
        return _group_name(design.strata, level.labels[stratum])

    if not design.psu:
        return [_row_stage(source, design, Strata(sizes, shares, name), stratum_at)]
    nested = [*design.strata, *design.psu]
    stratum_of = _parents(source, nested, design.strata, stratum_at)
    if design.psu_level is None:
        stages = [Stage(sizes, shares, name, stratum_of, _placer(design, nested))]
    else:
        first = Strata(sizes, shares, name)
        stages = _two_stages(source, design, design.psu_level, first, stratum_of)
    source.add(lambda c: c.require_key(nested, base_weights(c, design) > 0, _CHANGED, ids=True))
    for stage in stages:
        assert stage.stratum_of is not None
        seen = np.bincount(stage.stratum_of[stage.stratum_of >= 0], minlength=len(stage.sizes))
        _check_counts(stage, seen, complete=holds_every_unit(source, design))
    return stages


def unit_columns(design: Design) -> list[Name]:
    """The columns that `stages_of` reads."""
    if design.origin:
        return [design.base_weight, *design.origin.key]
    by_row = [] if design.psu else design.certainty
    return [design.base_weight, *design.strata, *design.psu, *design.ssu, *by_row]


def knows_units(source: Source, design: Design) -> bool:
    """Whether the frame tells its PSUs. A file with replicate weights often hides them."""
    present = all(has_column(source.frame, name) for name in unit_columns(design))
    return design.declared and not design.hides_units and present


def has_lonely_strata(design: Design) -> bool:
    """Whether the first stage has a stratum with one unit that stands for others."""
    if design.origin:
        first = design.origin.feeds[0]
        return any(n == 1 and share > 0 for n, share in zip(first.sizes, first.shares, strict=True))
    strata, psus = design.stratum_level, design.psu_level
    drawn = list(zip(strata.counts, strata.fractions, strict=True))
    if psus:
        drawn += itertools.compress(zip(psus.counts, psus.fractions, strict=True), psus.certain)
    return any(count == 1 and fraction < 1 for count, fraction in drawn)


def has_second_stage(design: Design) -> bool:
    """Whether units inside PSUs that are not certain add to the variance."""
    if design.origin:
        return len(design.origin.feeds) > 1
    psus = design.psu_level
    if psus is None or not design.has_fpc:
        return False
    return any(f < 1 and not sure for f, sure in zip(psus.fractions, psus.certain, strict=True))


def holds_every_unit(source: Source, design: Design) -> bool:
    """Whether every declared unit has a row at hand."""
    return design.has_every_unit and len(source) == design.rows


def weightless_units(source: Source, stage: Stage) -> Ints:
    """How many units of each stratum are at hand with no weight in any of their rows."""
    count, stratum_of = len(stage.sizes), stage.stratum_of

    def weighted_and_not(columns: Columns) -> Ints:
        placed = stage.place(columns)
        size = count if stratum_of is None else len(stratum_of)
        cells = (2 * placed.units + (placed.weights == 0))[placed.units >= 0]
        return np.bincount(cells, minlength=2 * size).reshape(size, 2).T

    weighted, weightless = source.add(weighted_and_not)
    if stratum_of is None:
        return weightless
    empty = (weighted == 0) & (weightless > 0) & (stratum_of >= 0)
    return np.bincount(stratum_of[empty], minlength=count)


def weightless_dof(source: Source, design: Design) -> int:
    """The part of PSUs minus strata that comes from PSUs of weight 0, which tell nothing."""
    if design.weightless_dof is not None:
        return design.weightless_dof
    if design.weighted_rows == design.rows or design.origin:
        return 0
    stage = stages_of(source, design)[0]
    return stage.dof - int(np.maximum(stage.sizes - weightless_units(source, stage) - 1, 0).sum())


def check_units(source: Source, design: Design) -> None:
    """Refuse labels that do not fit the design. With replicates the label columns may be gone."""
    if knows_units(source, design) or (design.declared and not design.replicates):
        stages_of(source, design)


def require_whole_households(source: Source, design: Design, household: list[Name]) -> None:
    """Refuse households whose members the design takes to have been sampled apart."""

    def check(columns: Columns, stage: Stage) -> None:
        placed, homes = stage.place(columns), columns.key(household, ids=True)
        units = np.arange(len(columns)) if stage.stratum_of is None else placed.units
        sampled = np.where((placed.units >= 0) & (placed.weights != 0), homes.codes, -1)
        if (split := varies_within(units, sampled, len(homes))).any():
            raise SurveyError(
                f"The members of {groups_named(homes.labels, split)} lie in different sampling "
                "units, but are treated as one. Declare the design with the household, or a unit "
                "that holds it, as psu= or ssu=."
            )

    if not design.origin and not any(step.kind == "weight_share" for step in design.steps):
        for stage in stages_of(source, design):
            source.grouped(household).add(functools.partial(check, stage=stage))


def refuse_lonely(stage: Strata, rule: str, used: Mask) -> None:
    """Refuse strata with one unit among the `used` ones, unless `rule` says what to do."""
    lonely = stage.lonely & used
    if lonely.any() and rule == "error":
        raise SurveyError(
            f"Only one unit was sampled in {stage.named(lonely)}, which gives no variance. Merge "
            "it with a similar one, or pass design(lonely_psu='certainty', 'adjust' or 'average'). "
            "If a filter caused this, filter after design()."
        )
    if lonely.any() and rule == "average" and not (stage.sizes[~stage.lonely] > 0).any():
        raise SurveyError(
            "Every stratum has one unit, so lonely_psu='average' has nothing to average. Merge "
            "strata, or use lonely_psu='adjust'."
        )


def average_inflation(stage: Strata, rule: str) -> float:
    """Under lonely_psu="average", all strata over those that give a variance."""
    strata, lonely = np.count_nonzero(stage.sizes), np.count_nonzero(stage.lonely)
    return float(strata / (strata - lonely)) if rule == "average" and lonely else 1.0


def _group_name(names: list[Name], label: Label) -> str:
    return f"{', '.join(map(str, names))} = {shown(label)}" if names else "the whole sample"


def _declared(source: Source, names: list[Name], known: list[Label]) -> Ints:
    """Where each group at hand stands among the declared ones."""
    labels = source.labels(names, ids=True)
    position = locate(plain_labels(labels), known)
    if (position < 0).any():
        raise SurveyError(
            f"The design does not know {groups_named(labels, position < 0)}; it has "
            f"{listed(known)}. {_CHANGED}"
        )
    return position


def _parents(source: Source, names: list[Name], outer: list[Name], position: Ints) -> Ints:
    """For each group of `names`, the declared `position` of the `outer` group that holds it."""
    labels = source.labels(names, ids=True).iloc[:, : len(outer)]
    if not outer:
        return np.zeros(len(labels), dtype=np.int32)
    # The labels are sorted, so each outer group is one run, named by its first row.
    changes = (labels.iloc[1:].to_numpy() != labels.iloc[:-1].to_numpy()).any(axis=1)
    starts = np.append(True, changes)[: len(labels)]
    known = plain_labels(source.labels(outer, ids=True))
    return position[locate(plain_labels(labels[starts]), known)][np.cumsum(starts) - 1]


def _placer(design: Design, names: list[Name]) -> Callable[[Columns], Placement]:
    return lambda c: Placement(c.key(names, ids=True).codes, base_weights(c, design))


def _check_counts(stage: Strata, seen: Ints, *, complete: bool) -> None:
    if (wrong := seen != stage.sizes if complete else seen > stage.sizes).any():
        first = wrong.argmax()
        raise SurveyError(
            f"The frame has {seen[first]:,} units in {stage.name(int(first))}, where the design "
            f"declared {stage.sizes[first]:,}. {_CHANGED}"
        )


def _row_stage(source: Source, design: Design, stage: Strata, stratum_at: Ints) -> Stage:
    def place(columns: Columns) -> Placement:
        weights = base_weights(columns, design)
        if design.strata:
            columns.require_key(design.strata, weights > 0, _CHANGED, ids=True)
            strata = lookup(stratum_at, columns.key(design.strata, ids=True).codes)
        else:
            strata = (weights > 0).astype(np.int32) - 1
        for name in design.certainty:
            strata[columns.flags(name, weights > 0)] = -1
        return Placement(strata, weights)

    def placed(columns: Columns) -> Placement:
        return columns.once("rows as units", lambda: place(columns))

    seen = source.add(lambda c: np.bincount(placed(c).units + 1, minlength=len(stage.sizes) + 1))
    _check_counts(
        stage, seen[1:], complete=bool(design.strata) and holds_every_unit(source, design)
    )
    return Stage(stage.sizes, stage.shares, stage.name, None, placed)


def _two_stages(
    source: Source, design: Design, level: Level, first: Strata, stratum_of: Ints
) -> list[Stage]:
    nested = [*design.strata, *design.psu]
    inner = [*nested, *design.ssu]
    psu_at = _declared(source, nested, level.labels)
    psu_of = _parents(source, inner, nested, psu_at)
    certain, counts = np.array(level.certain), np.array(level.counts)
    left = 1 - np.array(level.fractions)
    strata = len(first.sizes)

    def place_first(columns: Columns) -> Placement:
        psus, units = (columns.key(names, ids=True).codes for names in (nested, inner))
        weights = base_weights(columns, design)
        inside = lookup(certain[psu_at], psus, False)
        columns.require_key(design.ssu, inside & (weights > 0), _CHANGED, ids=True)
        return Placement(np.where(inside & (units >= 0), len(psu_at) + units, psus), weights)

    def psu_name(psu: int) -> str:
        return "the PSU " + _group_name(nested, level.labels[psu])

    stages = [
        Stage(
            np.concatenate([first.sizes, counts * certain]),
            np.concatenate([first.shares, left]),
            lambda h: first.name(h) if h < strata else psu_name(h - strata),
            np.concatenate(
                [
                    np.where(certain[psu_at], -1, stratum_of),
                    np.where(certain[psu_of], strata + psu_of, -1),
                ]
            ),
            place_first,
        )
    ]
    known = design.stratum_level.labels
    stratum_of_psu = locate((label[: len(design.strata)] for label in level.labels), known)
    shares = (1 - first.shares[stratum_of_psu]) * left * ~certain
    if shares.any():
        stratum_of = np.where(certain[psu_of], -1, psu_of)
        stages.append(
            Stage(counts * ~certain, shares, psu_name, stratum_of, _placer(design, inner))
        )
    return stages


def _linked_stages(source: Source, design: Design, origin: Origin) -> list[Stage]:
    target_at = _declared(source, origin.key, origin.labels)

    def stage(number: int) -> Stage:
        feed = origin.feeds[number]
        target, unit, part = np.array(feed.target, int), np.array(feed.unit), np.array(feed.part)

        def place(columns: Columns) -> Placement:
            columns.require_key(origin.key, None, _CHANGED, ids=True)
            targets = target_at[columns.key(origin.key, ids=True).codes]
            row_of = np.full(len(origin.labels), -1)
            row_of[targets] = np.arange(len(columns))
            repeated = row_of[targets] != np.arange(len(columns))
            columns.refuse(origin.key[0], repeated, "repeats a linked unit", _CHANGED)
            here = row_of[target] >= 0
            rows = row_of[target[here]]
            return Placement(unit[here], base_weights(columns, design)[rows] * part[here], rows)

        sizes, shares, strata = map(np.array, (feed.sizes, feed.shares, feed.stratum_of))
        return Stage(sizes, shares, origin.stratum_names[number].__getitem__, strata, place)

    return [stage(number) for number in range(len(origin.feeds))]
