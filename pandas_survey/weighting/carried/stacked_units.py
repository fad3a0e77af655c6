"""The sampling units of stacked frames: each sample's once, whichever frames rest on it."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pandas_survey.design.links import LinkedStage, Sample
from pandas_survey.design.unequal import Draw, Unequal
from pandas_survey.kernels.sparse import scale_rows
from pandas_survey.weighting.carried.blocks import diagonal, one_under_another, side_by_side
from pandas_survey.weighting.carried.sensitivity import Sensitivity


def stacked_sensitivities(frames: Sequence[Sensitivity]) -> Sensitivity:
    """That of the frames' rows, one frame under another."""
    depth = max(len(frame.stages) for frame in frames)
    frames = [frame.padded(depth) for frame in frames]
    samples = list({one.units_id: one for frame in frames for one in frame.samples}.values())
    return Sensitivity(
        stages=[_stacked_stage(frames, samples, number) for number in range(depth)],
        loadings=diagonal([frame.loadings for frame in frames]),
        mixing=diagonal([frame.mixing for frame in frames]),
        estimated_steps=[kind for frame in frames for kind in frame.estimated_steps],
        fixed_steps=[kind for frame in frames for kind in frame.fixed_steps],
        samples=samples,
    )


def places(own: Sequence[str], counts: dict[str, int]) -> np.ndarray:
    """The positions of some blocks' members, among those of all blocks one after another."""
    starts = dict(zip(counts, np.cumsum([0, *counts.values()]), strict=False))
    return np.concatenate([starts[name] + np.arange(counts[name]) for name in own])


def _stacked_stage(
    frames: Sequence[Sensitivity], samples: list[Sample], number: int
) -> LinkedStage:
    unit_counts = {one.units_id: one.units[number] for one in samples}
    stratum_counts = {one.units_id: one.strata[number] for one in samples}
    stratum_of = np.zeros(sum(unit_counts.values()), int)
    sizes, factors, names = (
        np.zeros(sum(stratum_counts.values()), t) for t in (int, float, object)
    )
    parts, corrections = [], []
    draws, relative_factors = np.full(len(sizes), Draw.FIXED_SIZE), np.ones(len(stratum_of))
    joint_form, is_in_form = None, np.zeros(len(stratum_of), dtype=bool)
    for frame in frames:
        stage, own = frame.stages[number], [one.units_id for one in frame.samples]
        units, strata = places(own, unit_counts), places(own, stratum_counts)
        stratum_of[units] = np.append(strata, -1)[stage.stratum_of]
        sizes[strata], factors[strata] = stage.sizes, stage.variance_factors
        names[strata] = [name.partition(" of sample ")[0] for name in stage.stratum_names]
        entries = np.ones(len(units)), units, np.arange(len(units) + 1)
        to_all_units = sparse.csr_array(entries, shape=(len(units), len(stratum_of)))
        parts.append(stage.parts @ to_all_units)
        corrections.append(to_all_units.T @ stage.corrections)
        if unequal := stage.unequal:
            draws[strata], relative_factors[units] = unequal.draws, unequal.relative_factors
            if unequal.joint_form is not None:  # frames on one sample bring the same form
                to_new_units = scale_rows(to_all_units, 1.0 * ~is_in_form[units])
                form = sparse.csr_array(to_new_units.T @ unequal.joint_form @ to_new_units)
                joint_form = form if joint_form is None else joint_form + form
                is_in_form[units] = True
    if len(samples) > 1:
        sample_of = np.repeat(np.arange(len(samples)), list(stratum_counts.values()))
        names += [f" of sample {position + 1}" for position in sample_of]
    stacked_parts, all_corrections = one_under_another(parts), side_by_side(*corrections)
    is_unequal = any(frame.stages[number].unequal for frame in frames)
    unequal = Unequal(draws, relative_factors, joint_form) if is_unequal else None
    return LinkedStage(
        sizes, factors, stratum_of, list(names), stacked_parts, all_corrections, unequal
    )
