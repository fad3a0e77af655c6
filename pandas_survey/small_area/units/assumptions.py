"""Notices samples that the nested-error model does not describe."""

import numpy as np
from scipy import special

from pandas_survey.design.storage import stored_design
from pandas_survey.errors import listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, has_column
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.small_area.units.sample import Sample

_LEVEL = 0.01  # of the F test for a variance between PSUs
_MOST_DESIGN_EFFECT = 1.5  # below this, simulated intervals lost little of their coverage


def warn_of_two_values(sample: Sample) -> None:
    """A normal model of a yes/no answer has neither its range nor its variance."""
    low, high = sample.y.min(), sample.y.max()
    if low < high and ((sample.y == low) | (sample.y == high)).all():
        warn(
            f"{shown(sample.response)} has only the values {low:g} and {high:g}, and the model "
            "takes it as normal. Estimates can leave that range, and intervals have the wrong "
            "width. Model each area's share with fay_herriot(transform='logit', effective_size=), "
            "which is binomial."
        )


def warn_of_clusters(
    sample: Sample, residuals: Floats, columns: Columns, *, area: list[Name], census: Columns | None
) -> None:
    """The model takes an area's units as independent, which those of a declared PSU seldom are."""
    design = stored_design(columns.frame)
    if design is None or not design.psu or set(design.psu) <= set(area):
        return
    if not all(has_column(columns.frame, name) for name in design.psu_key):
        return
    psus = columns.key(design.psu_key, ids=True).codes[sample.rows].astype(np.int64)
    if not (has_psu := psus >= 0).any():
        return
    areas, psus = _renumbered(sample.areas[has_psu]), _renumbered(psus[has_psu])
    cells = _renumbered(areas * (psus.max() + 1) + psus)
    if cells.max() + 1 == len(cells):
        return
    if cells.max() == areas.max():
        if cells.max() == psus.max() and not _areas_are_psus(columns, census, area, design.psu):
            warn(
                f"Each area has one sampled PSU of {listed(design.psu)}, so the model takes that "
                "PSU's effect for the whole area's, and intervals are too short. Merge areas until "
                "they have several PSUs, and use fay_herriot() on their direct estimates. If each "
                f"PSU is a whole area, declare the design with psu={shown(tuple(area))}."
            )
        return
    effect = _design_effect(residuals[has_psu], areas, cells)
    if effect > _MOST_DESIGN_EFFECT:
        warn(
            f"The design's PSUs, {listed(design.psu)}, cluster the units within areas, with a "
            f"design effect of {effect:.2g} on the residuals. The model takes an area's units as "
            "independent, so intervals are too short. Estimate the areas with mean(by=), smooth "
            "the variances with smooth_variance(), and use fay_herriot(method='adjusted_reml')."
        )


def _areas_are_psus(
    columns: Columns, census: Columns | None, area: list[Name], psu: list[Name]
) -> bool:
    """Whether the census, or else the labels, show that a PSU is an area by another name."""
    if census is not None and all(has_column(census.frame, name) for name in psu):
        return len(census.key(list(dict.fromkeys([*area, *psu])))) == len(census.key(area))
    return len(psu) == len(area) == 1 and columns.series(psu[0]).equals(columns.series(area[0]))


def _design_effect(residuals: Floats, areas: Ints, cells: Ints) -> float:
    """The mean square between an area's PSUs over the units' variance: 1 + (n − 1)ρ.

    It is 1 unless the F test of a nested analysis of variance finds a variance between PSUs.
    """
    cell_means, area_means = (
        (np.bincount(codes, residuals) / np.bincount(codes))[codes] for codes in (cells, areas)
    )
    dof_between, dof_within = cells.max() - areas.max(), len(cells) - cells.max() - 1
    between = ((cell_means - area_means) ** 2).sum() / dof_between
    within = ((residuals - cell_means) ** 2).sum() / dof_within
    if within > 0 and special.fdtrc(dof_between, dof_within, between / within) > _LEVEL:
        return 1.0
    if between <= within:
        return 1.0
    size = len(cells) / (cells.max() + 1)
    return float(between / (within + (between - within) / size))


def _renumbered(codes: Ints) -> Ints:
    return np.unique(codes, return_inverse=True)[1]
