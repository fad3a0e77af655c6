"""Carries linearised variables back through the weighting steps, to the design weights.

If Σ w′u′ is an estimate's linear part under a step's new weights, it is Σ w·u under the old, with

    weight share   u = α · (the group's total of u′)
    calibration    u = (w′/w) · (u′ − x′B), B from the regression of u′ on x weighted by w
    other steps    u = (w′/w) · u′, which holds the step's factors fixed
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from pandas_survey.design.description import Design, Step
from pandas_survey.design.linearised import Linearised
from pandas_survey.design.weights import require_columns, weights_of
from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import has_column
from pandas_survey.frame.rank import independent_columns
from pandas_survey.frame.source import Source
from pandas_survey.kernels.sparse import scale_rows, sum_rows, take_rows
from pandas_survey.kernels.types import Floats, Sparse
from pandas_survey.weighting.calibration.auxiliary import CALIBRATING, Auxiliary
from pandas_survey.weighting.sharing.shares import shares_of, starting_weights
from pandas_survey.weighting.whole_households import require_whole_households

Scores = Callable[[Columns], Sparse]


def through_steps(
    source: Source, design: Design, linear: Linearised, *, calibration: bool = True
) -> tuple[Source, Linearised]:
    """The same estimates in terms of the design weights, and the source that can compute them."""
    for step in design.steps:
        if step.kind == "weight_share" or (calibration and step.kind in CALIBRATING):
            if step.rows != len(source):
                raise SurveyError(
                    f"The frame was filtered after {step.kind}(), and Taylor linearisation needs "
                    f"all its {step.rows:,} rows. Select the domain with where=, or make "
                    "replicates (brr(), jackknife()) before filtering."
                )
            require_columns(source.frame, step_columns(step))
            if household := step.named("household") or step.named("integrate"):
                source = source.grouped(household)
            if step.named("integrate"):
                require_whole_households(source, design, step.named("integrate"))
    for step in reversed(design.steps):
        if step.kind == "weight_share":
            linear = replace(linear, scores=_remembered(_shared(step, linear.scores)))
        elif calibration and step.kind in CALIBRATING:
            linear = _calibrated(source, step, linear)
        else:
            require_columns(source.frame, [step.before, step.after])
            linear = replace(linear, scores=_scaled(step, linear.scores))
    return source, linear


def step_columns(step: Step) -> list[object]:
    return [step.before, step.after, *(name for names in step.columns.values() for name in names)]


def can_trace_units(source: Source, design: Design) -> bool:
    """Whether the PSUs that feed a row can be told, which after sharing takes all the rows."""
    for step in design.steps:
        shared = step.kind == "weight_share"
        needed = step_columns(step) if shared else [step.before, step.after]
        if not all(has_column(source.frame, name) for name in needed):
            return False
        if shared and step.rows != len(source):
            return False
    return True


def refuse_changed(step: Step) -> SurveyError:
    return SurveyError(
        f"{shown(step.after)} is no longer what {step.kind}() made of {shown(step.before)}: a "
        "weight, or a column which that step read, was changed since. Make the change before the "
        "step."
    )


def _remembered(scores: Scores) -> Scores:
    token = object()
    return lambda columns: columns.once(token, lambda: scores(columns))


def _factors(columns: Columns, step: Step) -> Floats:
    before = weights_of(columns, step.before)
    return weights_of(columns, step.after) / np.where(before != 0, before, np.inf)


def _scaled(step: Step, scores: Scores) -> Scores:
    return lambda columns: scale_rows(scores(columns), _factors(columns, step))


def _shared(step: Step, scores: Scores) -> Scores:
    def earlier(columns: Columns) -> Sparse:
        shares, after = shares_of(columns, step), weights_of(columns, step.after)
        if not np.allclose(shares.of(starting_weights(columns, step)), after, rtol=1e-6, atol=0):
            raise refuse_changed(step)
        totals = sum_rows(scores(columns), shares.groups, np.ones(len(columns)), shares.count)
        return take_rows(totals, shares.groups, shares.alpha)

    return earlier


def _calibrated(source: Source, step: Step, linear: Linearised) -> Linearised:
    """Appends x to the scores and −B to `combine`, so no residual is formed row by row."""
    auxiliary, scores = Auxiliary.of(step), _remembered(linear.scores)
    variables = _remembered(lambda c: auxiliary.matrix(c, weights_of(c, step.before) != 0))

    def moments(columns: Columns) -> tuple[Sparse, Sparse, Floats, Floats]:
        x, after = variables(columns), weights_of(columns, step.after)
        weighted = scale_rows(x, weights_of(columns, step.before)).T.tocsr()
        return weighted @ x, weighted @ scores(columns), x.T @ after, abs(x).T @ np.abs(after)

    gram, cross, totals, sizes = source.add(moments)
    if (np.abs(totals - auxiliary.totals) > 1e-5 * sizes).any():
        raise refuse_changed(step)
    slopes = _regression(gram, cross @ linear.combine)

    def both(columns: Columns) -> Sparse:
        return sparse.hstack([scores(columns), variables(columns)], format="csr")

    return Linearised(
        _scaled(step, both),
        sparse.vstack([linear.combine, -slopes], format="csr"),
        np.append(linear.owner, np.full(len(totals), -1)),
        linear.rows_of,
    )


def _regression(gram: Sparse, cross: Sparse) -> Sparse:
    diagonal = gram.diagonal()
    if gram.count_nonzero() == np.count_nonzero(diagonal):  # post-strata, of any number
        return scale_rows(cross, 1 / np.where(diagonal != 0, diagonal, np.inf))
    require_memory(
        4.0 * cross.shape[0] * cross.shape[1],
        f"Linearising {cross.shape[1]:,} estimates on {cross.shape[0]:,} calibration totals",
        "Use replicates, or fewer domains at a time.",
    )
    dense = gram.toarray()
    keep = independent_columns(dense)
    size = np.sqrt(diagonal[keep])[:, None]
    slopes = np.zeros(cross.shape)
    scaled = dense[np.ix_(keep, keep)] / size / size.T
    slopes[keep] = np.linalg.solve(scaled, cross.toarray()[keep] / size) / size
    return sparse.csr_array(slopes)
