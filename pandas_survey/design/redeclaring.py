"""Warns when a new design forgets what the frame's present one knows."""

from typing import Any

from pandas_survey.design.description import Design
from pandas_survey.design.inclusion import has_noise_by_row
from pandas_survey.design.storage import stored_design
from pandas_survey.errors import SurveyError, listed, shown, warn
from pandas_survey.frame.names import has_column


def warn_of_lost_information(frame: Any, new: Design) -> None:
    try:
        old = stored_design(frame)
    except SurveyError:
        return
    if old is None or not old.declared or new.replicates:
        return
    _warn_of_lost_units(frame, old, new)
    warn_of_lost_steps(old, new)


def warn_of_lost_steps(old: Design, new: Design) -> None:
    if new.weight in [step.after for step in old.steps]:
        warn(
            f"{shown(new.weight)} comes from weighting steps, and declaring it as the design "
            "weight leaves them out of the standard errors. The frame already had its design."
        )


def warn_of_lost_phase(like: Design, new: Design) -> None:
    """Of a weight that may be the second phase's under another name."""
    known = [like.base_weight, *(step.after for step in like.steps)]
    if new.weight not in known and like.has_second_phase:
        warn(
            f"The like= frame has a second phase, but {shown(new.weight)} gets only the strata and "
            "PSUs of the first, so standard errors leave out the second. Declare a first-phase "
            "weight like= the frame before subsample(), and then call subsample() again."
        )
    elif new.weight not in known and not like.links and has_noise_by_row(like):
        warn(
            f"The like= frame was adjusted for nonresponse, but {shown(new.weight)} gets only its "
            "strata, PSUs and fpc, which shrinks the variance from nonresponse too. Declare a "
            "weight like= the frame before nonresponse(), and then call nonresponse() again."
        )


def _warn_of_lost_units(frame: Any, old: Design, new: Design) -> None:
    dropped = [*(old.strata if not new.strata else []), *(old.psu if not new.psu else [])]
    dropped = [name for name in dropped if name not in [*new.strata, *new.psu]]
    was_all_it_had = not (new.strata or new.psu)
    to_confirm = "If that is meant, first remove the old design with df.attrs.pop('survey')."
    if any(has_column(frame, name) for name in dropped) or (old.links and was_all_it_had):
        warn(
            f"The frame's design has the strata and PSUs {listed(dropped) or 'of another frame'}, "
            "and the new one drops them, which changes every standard error. To change only the "
            f"weight, call df.survey.design({shown(new.weight)}, like=df). {to_confirm}"
        )
    elif old.hides_units and was_all_it_had and has_column(frame, old.replicate_columns[0]):
        warn(
            f"The frame's design has the replicate weights {listed(old.replicate_columns, 2)}, and "
            "the new one drops them, so it takes the rows for a simple sample. Pass the new "
            f"weight's own replicates= and method=. {to_confirm}"
        )
    elif new.rows < old.rows and old.psu == new.psu and set(new.strata) <= set(old.strata):
        before, now = sum(old.stratum_level.counts), sum(new.stratum_level.counts)
        if now < before:
            warn(
                f"The frame was filtered since its first design(), and declaring it again forgets "
                f"{before - now:,} of {before:,} PSUs. For a domain, keep the first design. For a "
                "subsample's own weight, use design(weight, like=df)."
            )
