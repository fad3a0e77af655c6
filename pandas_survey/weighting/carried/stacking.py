"""`stack()`: several weighted frames as one, with the covariance between them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.checks import checked_design
from pandas_survey.design.description import Design
from pandas_survey.design.lineage import digest
from pandas_survey.design.links import Sample
from pandas_survey.design.weights import current_weights, weights_of
from pandas_survey.errors import SurveyError, check_flag, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.concatenation import concatenated
from pandas_survey.frame.names import Name, has_column
from pandas_survey.frame.new_names import new_column_name
from pandas_survey.frame.output import of_same_class, with_column
from pandas_survey.kernels.types import Floats
from pandas_survey.weighting.carried.sensitivity import Sensitivity
from pandas_survey.weighting.carried.stacked_replicates import (
    replicate_places,
    sets_of,
    stacked_replicates,
)
from pandas_survey.weighting.carried.stacked_units import stacked_sensitivities
from pandas_survey.weighting.carried.weights import (
    passes_on_units,
    with_carried_weights,
    with_links_by_kind,
)
from pandas_survey.weighting.passes import reserve_weights

_ONE_SAMPLE = (
    "Make each later wave with follow() from the first frame, and add a top-up with stack(). Make "
    "any replicates on the first frame before that, and do not filter it or edit its identifiers "
    "afterwards. For samples that were drawn apart, pass independent=True."
)


@dataclass(frozen=True)
class _Part:
    label: Any
    columns: Columns
    design: Design
    sensitivity: Sensitivity | None  # None if Taylor variance cannot go along

    @classmethod
    def of(cls, label: Any, frame: pd.DataFrame) -> "_Part":
        if not isinstance(frame, pd.DataFrame):
            raise SurveyError(f"stack() takes pandas DataFrames, and {shown(label)} is not one.")
        design = checked_design(columns := Columns(frame))
        has_units = passes_on_units(columns, design)
        return cls(label, columns, design, Sensitivity.of(columns, design) if has_units else None)

    @property
    def samples(self) -> list[Sample]:
        return self.sensitivity.samples if self.sensitivity else []

    @property
    def lineages(self) -> list[str]:
        replicates = self.design.replicates
        return [one.lineage for one in sets_of(replicates)] if replicates else []


def stack(
    frames: Mapping[Any, pd.DataFrame], *, by: Name, independent: bool, name: str | None
) -> pd.DataFrame:
    check_flag("independent", independent)
    if not isinstance(frames, Mapping) or len(frames) < 2:
        raise SurveyError("stack() takes two or more frames by label, as in {1: first, 2: second}.")
    if not isinstance(by, str):
        raise SurveyError(f"by={shown(by)} must be text: the name of the new column of labels.")
    parts = [_Part.of(label, frame) for label, frame in frames.items()]
    _require_same_options(parts)
    if independent:
        parts = _kept_apart(parts)
    else:
        _require_related(parts)
    design = _stacked_design(parts, independent=independent)
    design = replace(design, stacked_by=None if independent else by)

    frame = concatenated([_labelled(part, by) for part in parts])
    if all(isinstance(label, str) for label in frames):  # so that "w10" comes after "w9"
        frame[by] = pd.Categorical(frame[by], list(frames))
    frame = of_same_class(frame, parts[0].columns.frame)
    weights = _stacked_weights(parts, design)
    name = new_column_name(name, "stacked_weight", frame, len(weights) - 1, [])
    links, sensitivities = None, [part.sensitivity for part in parts if part.sensitivity]
    if len(sensitivities) == len(parts):
        together = stacked_sensitivities(sensitivities)
        frame, links = with_links_by_kind(frame, together, weights[0], np.arange(len(frame)), name)
    return with_carried_weights(frame, weights, name, design, links)


def _labelled(part: _Part, by: str) -> pd.DataFrame:
    """A frame's rows with its label, and without the replicates that the stack replaces."""
    frame = part.columns.frame
    if has_column(frame, by) and not (part.columns.series(by) == part.label).all():
        raise SurveyError(
            f"The frame {shown(part.label)} has a column {by!r} that differs from its label. "
            "Choose another by=."
        )
    if named := [level for level in frame.index.names if level is not None and level not in frame]:
        for level in reversed(named):
            frame = with_column(frame, level, frame.index.get_level_values(level), first=True)
        frame = frame.reset_index(named, drop=True)
    frame = frame.drop(columns=part.design.replicate_columns)
    frame.attrs = {}
    return with_column(frame, by, pd.Series([part.label]).repeat(len(frame)).array)


def _require_same_options(parts: list[_Part]) -> None:
    for option in ("lonely_psu", "center"):
        if len(values := {getattr(part.design, option) for part in parts}) > 1:
            raise SurveyError(
                f"The frames differ in {option}=: {listed(values)}. Declare them alike."
            )
    lacking = [part.label for part in parts if not part.design.replicates]
    if 0 < len(lacking) < len(parts):
        raise SurveyError(
            f"The frames {listed(lacking)} have no replicates, and the others do. Make them for "
            "all frames, or only after stack()."
        )


def _require_related(parts: list[_Part]) -> None:
    """Frames may add or lack a sample, but a sample that two have must be recognised in both."""
    lineages = [set(part.lineages) for part in parts]
    units = [{one.units_id for one in part.samples} for part in parts]
    if all(units) and (not _are_connected(units) or _has_two_numberings(parts)):
        raise SurveyError(f"The frames do not rest on the same sampling units. {_ONE_SAMPLE}")
    declared = {one.units_id for part in parts for one in part.samples if not one.is_response}
    has_spare_sets = all(units) and len(set().union(*lineages)) > len(declared)
    if any(lineages) and (not _are_connected(lineages) or has_spare_sets):
        raise SurveyError(f"The frames do not have the same replicates. {_ONE_SAMPLE}")


def _are_connected(ids: list[set[str]]) -> bool:
    """Whether shared ids lead from any frame to any other. An empty id is not known."""
    reached = ids[0]
    for _ in ids:
        reached = reached.union(*(own for own in ids if own & reached))
    return all(own <= reached and "" not in own for own in ids)


def _has_two_numberings(parts: list[_Part]) -> bool:
    pairs = {(one.sample_id, one.units_id) for part in parts for one in part.samples}
    return len(dict(pairs)) < len(pairs)


def _kept_apart(parts: list[_Part]) -> list[_Part]:
    """The parts, with new ids for any samples or replicates that look alike."""
    ids = Counter(one.sample_id for part in parts for one in part.samples)
    ids.update(one.units_id for part in parts for one in part.samples)
    ids.update(lineage for part in parts for lineage in part.lineages)
    alike = {one for one, count in ids.items() if count > 1}
    if alike - {""}:
        warn(
            "Some of the frames have samples of the same size, units and weights, but are taken as "
            "independent. If they come from one sample, as waves do, drop independent=True."
        )
    return [_renamed(part, alike | {""}) for part in parts]


def _renamed(part: _Part, ids: set[str]) -> _Part:
    """New ids follow from the frame's contents, so no other frame is mistaken for its relative."""
    frame, design, sensitivity = part.columns.frame, part.design, part.sensitivity
    mark = digest(part.label, frame.iloc[:: len(frame) // 20 + 1, :50].to_numpy().tolist())

    def new(one: str) -> str:
        return digest(one, mark) if one in ids else one

    if sensitivity:
        samples = [
            replace(one, sample_id=new(one.sample_id), units_id=new(one.units_id))
            for one in sensitivity.samples
        ]
        sensitivity = replace(sensitivity, samples=samples)
    if design.replicates:
        sets = [replace(one, lineage=new(one.lineage)) for one in sets_of(design.replicates)]
        design = replace(design, replicates=replace(design.replicates, sets=sets))
    return replace(part, design=design, sensitivity=sensitivity)


def _stacked_design(parts: list[_Part], *, independent: bool) -> Design:
    """The options that all frames share, with the story of the one that has most waves."""
    designs = [part.design for part in parts]
    own_dofs = [design.dof for design in designs if design.dof]
    if 0 < len(own_dofs) < len(designs):
        raise SurveyError(
            "Only some of the frames were declared with dof=. Give it to all or none."
        )
    weightless = [design.weightless_dof or 0 for design in designs]
    replicates = [design.replicates for design in designs if design.replicates]
    return replace(
        designs[int(np.argmax([len(design.waves) for design in designs]))],
        replicates=stacked_replicates(replicates) if replicates else None,
        dof=(sum(own_dofs) if independent else min(own_dofs)) if own_dofs else None,
        weightless_dof=sum(weightless) if independent else max(weightless),
    )


def _stacked_weights(parts: list[_Part], design: Design) -> Floats:
    """In a replicate of a sample that it does not rest on, a frame has its full weight."""
    full = np.concatenate([current_weights(part.columns, part.design) for part in parts])
    reserve_weights(len(full), len(design.weight_columns))
    weights, first_row = np.tile(full, (len(design.weight_columns), 1)), 0
    for part in parts:
        rows = slice(first_row, first_row + len(part.columns))
        if design.replicates and (own := part.design.replicates):
            numbers = 1 + replicate_places(own, design.replicates)
            for number, column in zip(numbers, own.columns, strict=True):
                weights[number, rows] = weights_of(Columns(part.columns.frame), column)
        first_row = rows.stop
    return weights
