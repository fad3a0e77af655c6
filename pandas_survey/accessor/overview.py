"""What `df.survey` itself prints: the design, or what can be done with a frame that has none."""

from collections.abc import Callable

import pandas as pd

from pandas_survey.design.description import Design
from pandas_survey.design.storage import stored_design
from pandas_survey.errors import SurveyError, collected_warnings
from pandas_survey.estimation import stored_covariance
from pandas_survey.inference.summary import Summarised, Summary

_HOW_TO_DECLARE = Summary(
    "This frame has no survey design. Declare one, and keep the frame that is returned.",
    facts=[
        ("strata and PSUs", "df.survey.design('w', strata='stratum', psu='psu')"),
        ("replicate weights", r"df.survey.design('w', replicates=r'w\d+', method='brr')"),
        ("lost in a merge", "df.survey.design(like=frame_before_the_merge)"),
    ],
    notes=["Then estimate, as in df.survey.mean('y', by='group')."],
)


def overview(frame: pd.DataFrame, describe: Callable[[], Summarised] | None) -> Summary:
    """A summary of any frame. Printing must not fail or warn, so problems become its notes.

    `describe` reads the rows. It is None on Dask, where only the stored design is shown.
    """
    try:
        design = stored_design(frame)
    except SurveyError as error:
        return Summary("This frame's survey design cannot be read.", notes=[str(error)])
    if design is None:
        is_table = describe is not None and {"estimate", "se"} <= set(frame.columns)
        return _uses_of_a_table(frame) if is_table else _HOW_TO_DECLARE
    if describe is None:
        return _as_declared(design, "This is a Dask frame, and none of its rows were read.")
    try:
        with collected_warnings() as messages:
            summary = describe().summary()
    except Exception as error:  # whatever was done to the frame since its design was declared
        return _as_declared(design, f"The frame does not fit its design. {error}")
    notes = [*summary.notes, *sorted(messages)]
    return Summary(summary.title, facts=summary.facts, tables=summary.tables, notes=notes)


def _as_declared(design: Design, note: str) -> Summary:
    """What the stored design says, without a look at the rows."""
    facts: list[tuple[str, object]] = [("rows declared", design.rows)]
    roles = {"weight": [design.weight], "strata": design.strata, "psu": design.psu}
    for role, names in (roles | {"ssu": design.ssu}).items():
        if names:
            facts.append((role, ", ".join(map(str, names))))
    if replicates := design.replicates:
        facts.append(("replicates", f"{len(replicates.columns)} ({replicates.method})"))
    for number, step in enumerate(design.steps, 1):
        facts.append((f"step {number}", f"{step.kind}: {step.before} -> {step.after}"))
    return Summary("Survey design", facts=facts, notes=[note])


def _uses_of_a_table(table: pd.DataFrame) -> Summary:
    uses = [
        ("combine imputations", "table.survey.pool('imputation')"),
        ("model small areas", "table.survey.fay_herriot('estimate ~ x', se='se')"),
        ("plot", "pandas_survey.plotting.estimates(table)"),
    ]
    title = "This is a table of estimates."
    if stored_covariance.KEY not in table.attrs:
        note = "For difference(), contrast() and covariance(), estimate with covariance=True."
        return Summary(title, facts=uses, notes=[note])
    comparisons = [
        ("compare with a base", "table.survey.difference('wave')"),
        ("compare estimates", "table.survey.contrast({'gap': {'a': 1, 'b': -1}})"),
        ("see their covariance", "table.survey.covariance()"),
    ]
    return Summary(title, facts=[*comparisons, *uses])
