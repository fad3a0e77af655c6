"""`stack()`: several weighted frames as one, with the covariance between them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.checks import checked_design
from pandas_survey.design.description import Design, Replicates
from pandas_survey.design.lineage import digest, sample_ids
from pandas_survey.design.weights import current_weights, weights_of
from pandas_survey.errors import SurveyError, check_flag, listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, has_column
from pandas_survey.frame.new_names import new_column_name
from pandas_survey.kernels.types import Floats
from pandas_survey.weighting.carried.sensitivity import Sensitivity, stacked_sensitivities
from pandas_survey.weighting.carried.weights import (
    passes_on_units,
    with_carried_weights,
    with_links_by_kind,
)
from pandas_survey.weighting.passes import reserve_weights

_ONE_SAMPLE = (
    "Make each later wave with follow() from one and the same first frame, and any replicates on "
    "that frame. For samples that were drawn apart, pass independent=True."
)


@dataclass(frozen=True)
class _Part:
    label: Any
    columns: Columns
    design: Design


def stack(
    frames: Mapping[Any, pd.DataFrame], *, by: Name, independent: bool, name: str | None
) -> pd.DataFrame:
    check_flag("independent", independent)
    if not isinstance(frames, Mapping) or len(frames) < 2:
        raise SurveyError("stack() takes two or more frames by label, as in {1: first, 2: second}.")
    if not isinstance(by, str):
        raise SurveyError(f"by={shown(by)} must be text: the name of the new column of labels.")
    columns = {label: Columns(frame) for label, frame in frames.items()}
    parts = [_Part(label, own, checked_design(own)) for label, own in columns.items()]
    _require_same_options(parts)
    if independent:
        _require_different_samples(parts)
    design = _independent_design(parts) if independent else _common_design(parts)

    frame = pd.concat([_labelled(part, by) for part in parts], ignore_index=True)
    weights = _stacked_weights(parts, len(design.replicate_columns), independent=independent)
    name = new_column_name(name, "stacked_weight", frame, len(weights) - 1, [])
    links = None
    if all(passes_on_units(part.columns, part.design) for part in parts):
        own = [Sensitivity.of(part.columns, part.design) for part in parts]
        if not independent and (len({one.units_id for one in own}) > 1 or not own[0].units_id):
            raise SurveyError(f"The frames do not rest on the same sampling units. {_ONE_SAMPLE}")
        together = stacked_sensitivities(own, independent=independent)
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
        frame = frame.reset_index(named)
    frame = frame.drop(columns=part.design.replicate_columns)
    frame.attrs = {}
    frame[by] = pd.Series([part.label]).repeat(len(frame)).array
    return frame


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


def _require_different_samples(parts: list[_Part]) -> None:
    ids = [one for part in parts if part.design.declared for one in sample_ids(part.design)]
    lineages = [part.design.replicates.lineage for part in parts if part.design.replicates]
    lineages = [lineage for lineage in lineages if lineage]
    if len(set(ids)) < len(ids) or len(set(lineages)) < len(lineages):
        raise SurveyError(
            "Some of the frames come from one sample, so their estimates are correlated. Drop "
            "independent=True."
        )


def _common_design(parts: list[_Part]) -> Design:
    """The options that all frames share, with the story of the one that has most waves."""
    sets = [part.design.replicates for part in parts if part.design.replicates]
    if len({(own.lineage, own.scale, *own.rscales) for own in sets}) > 1 or (
        sets and not sets[0].lineage
    ):
        raise SurveyError(f"The frames do not have the same replicates. {_ONE_SAMPLE}")
    lengths = [len(part.design.waves) for part in parts]
    return parts[int(np.argmax(lengths))].design


def _independent_design(parts: list[_Part]) -> Design:
    """Variances and degrees of freedom add up. Each replicate varies one of the samples."""
    designs = [part.design for part in parts]
    own_dofs = [design.dof for design in designs if design.dof]
    if 0 < len(own_dofs) < len(designs):
        raise SurveyError(
            "Only some of the frames were declared with dof=. Give it to all or none."
        )
    replicates = None
    if sets := [design.replicates for design in designs if design.replicates]:
        rscales = [own.scale * rscale for own in sets for rscale in own.rscales]
        replicates = Replicates(
            columns=list(range(len(rscales))),  # they are named with the weight
            method="other",
            fay=0.0,
            scale=1.0,
            rscales=rscales,
            dof=sum(own.dof for own in sets),
            generated=False,
            owned=True,
            lineage=digest([own.lineage for own in sets]),
        )
    weightless = sum(design.weightless_dof or 0 for design in designs)
    return replace(
        designs[0],
        replicates=replicates,
        dof=sum(own_dofs) or None,
        weightless_dof=weightless,
        waves=[],
    )


def _stacked_weights(parts: list[_Part], replicates: int, *, independent: bool) -> Floats:
    full = np.concatenate([current_weights(part.columns, part.design) for part in parts])
    reserve_weights(len(full), 1 + replicates)
    weights, first_row, first_replicate = np.tile(full, (1 + replicates, 1)), 0, 1
    for part in parts:
        rows = slice(first_row, first_row + len(part.columns))
        for number, column in enumerate(part.design.replicate_columns, first_replicate):
            weights[number, rows] = weights_of(Columns(part.columns.frame), column)
        first_row = rows.stop
        if independent:
            first_replicate += len(part.design.replicate_columns)
    return weights
