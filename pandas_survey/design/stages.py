"""Places the rows at hand in the declared sample: which unit, in which variance stratum.

A design has one or two stages. The first holds the PSUs in their strata, and the second-stage units
of each certainty PSU in a stratum of their own. The second holds the units inside the other PSUs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pandas_survey.design.description import Design, Level, Links
from pandas_survey.design.weights import base_weights, require_columns
from pandas_survey.errors import SurveyError, listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import (
    Label,
    groups_named,
    locate,
    lookup,
    plain_labels,
)
from pandas_survey.frame.names import Name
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
    if design.links:
        return _linked_stages(source, design, design.links)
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
        _check_counts(stage, seen, complete=design.has_every_unit and len(source) == design.rows)
    return stages


def unit_columns(design: Design) -> list[Name]:
    """The columns that `stages_of` reads."""
    if design.links:
        return [design.base_weight, *design.links.key]
    by_row = [] if design.psu else design.certainty
    return [design.base_weight, *design.strata, *design.psu, *design.ssu, *by_row]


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
        stage,
        seen[1:],
        complete=bool(design.strata) and design.has_every_unit and len(source) == design.rows,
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


def _linked_stages(source: Source, design: Design, origin: Links) -> list[Stage]:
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
