"""`design(like=)`: another frame's design, whole or under a new weight."""

from dataclasses import replace
from typing import Any

from pandas_survey.design.checks import check_fit
from pandas_survey.design.copies import holds_copies
from pandas_survey.design.description import Design
from pandas_survey.design.redeclaring import warn_of_lost_phase, warn_of_lost_steps
from pandas_survey.design.replicate_checks import check_replicates_match
from pandas_survey.design.roster import recorded, roster_of
from pandas_survey.design.stages import stages_of
from pandas_survey.design.storage import KEY, stored_design
from pandas_survey.design.units import check_units, holds_every_unit, knows_units
from pandas_survey.design.weights import weight_total
from pandas_survey.errors import SurveyError, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named, locate, plain_labels
from pandas_survey.frame.names import Name, has_column
from pandas_survey.frame.source import Source

_NAME_THE_PERSON = (
    "That design has no psu=, so it takes each row for a sampling unit. If a unit can have several "
    "rows here, declare the like= frame with its identifier as psu=."
)


def restore_design(source: Source, like: Any) -> Any:
    """The same design on the same rows, as after a merge."""
    design = _design_of(like)
    if len(like) < len(source) <= design.rows:
        raise SurveyError(
            f"The frame has {len(source):,} rows and the like= frame {len(like):,}, so the merge "
            "repeated rows. Merge with validate='many_to_one' to find them."
        )
    check_fit(source, design)
    check_units(source, design)
    return source.extended(None, [], drop=[], attrs={KEY: _described(like).attrs[KEY]})


def design_on_same_units(source: Source, weight: Name, like: Any) -> Any:
    """A new weight, or new rows, in the strata and PSUs that `like` counted."""
    other = _design_of(like)
    if not len(source):
        raise SurveyError("The frame has no rows, so it can have no design. Check the filters.")
    keeps_replicates = weight == other.weight and all(
        has_column(source.frame, name) for name in other.replicate_columns
    )
    replicates = other.replicates if keeps_replicates else None
    if not replicates and (other.hides_units or not other.declared):
        raise SurveyError(
            f"The like= frame has no strata or PSUs to share with {shown(weight)}. Declare this "
            "weight with its own replicates= and method=, or with strata= and psu=."
        )
    weights = weight_total(source, weight)
    design = replace(
        other,
        base_weight=weight,
        rows=len(source),
        weighted_rows=weights.weighted_rows,
        weight_total=weights.total,
        replicates=replicates,
        steps=[],
        has_every_unit=False,
        weightless_dof=None,
    )
    if replicates:
        check_replicates_match(source, design)
    else:
        _check_same_units(source, design, like, other)
        warn_of_lost_steps(other, design)
        warn_of_lost_phase(other, design)
    if replicates and not knows_units(source, design):
        design = replace(design, strata=[], psu=[], ssu=[], declared=False, weightless_dof=0)
    elif _is_complete(source, design, other):
        design = replace(design, has_every_unit=True)
    return recorded(source, design, [])


def _described(like: Any) -> Any:
    """The pandas frame that holds the attrs. For a Dask frame that is its empty model."""
    return like if hasattr(like, "attrs") else getattr(like, "_meta", like)


def _design_of(like: Any) -> Design:
    described = _described(like)
    design = stored_design(described) if hasattr(described, "columns") else None
    if design is None:
        raise SurveyError("like= must be a frame that has a design. This one has none.")
    return design


def _check_same_units(source: Source, design: Design, like: Any, other: Design) -> None:
    if not design.psu and not design.links:
        _check_rows_are_units(source, other)
    stages_of(source, design)  # refuses unknown strata, and more units than were counted
    psu_key = design.psu_key
    if not design.psu or _described(like) is not like:
        return
    declared = Columns(like)
    if knows_units(declared, other) and holds_every_unit(declared, other):
        labels = source.labels(psu_key, ids=True)
        position = locate(plain_labels(labels), plain_labels(declared.labels(psu_key, ids=True)))
        if (position < 0).any():
            raise SurveyError(
                f"The like= frame has no PSU {groups_named(labels, position < 0)}. Code "
                f"{listed(psu_key)} alike in both frames."
            )


def _check_rows_are_units(source: Source, other: Design) -> None:
    """With no psu=, a row is a PSU, so several rows of one person must not pass for several."""
    if len(source) > other.rows:
        raise SurveyError(f"The frame has more rows than the like= frame. {_NAME_THE_PERSON}")
    if other.roster and has_column(source.frame, other.base_weight):
        now = roster_of(source, other, [], other.roster.tally.limit)
        if now.tally.against(other.roster.tally).is_subset and not holds_copies(source, other):
            return
    warn(f"These rows are not recognised as rows of the like= frame. {_NAME_THE_PERSON}")


def _is_complete(source: Source, design: Design, other: Design) -> bool:
    """Whether the rows hold every unit that the design counts."""
    if design.links:
        return False
    if not design.psu:
        return other.has_every_unit and len(source) == other.rows
    return all(
        stage.stratum_of is not None and (stage.stratum_of >= 0).sum() == stage.sizes.sum()
        for stage in stages_of(source, design)
    )
