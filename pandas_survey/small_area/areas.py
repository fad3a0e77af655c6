"""Reads a frame with one row per area, and builds the table of estimates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, collected_warnings, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder, encode, without_aliases
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name, Names, as_names
from pandas_survey.frame.terms import Terms
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.variance.intervals import t_multiplier

_RESERVED: tuple[str, ...] = (
    "variable",
    "direct",
    "estimate",
    "mse",
    "se",
    "ci_low",
    "ci_high",
    "cv",
    "gamma",
)
_RESERVED += ("substitution_worse", "residual", "direct_cv", "cv_gain")
SMOOTH = "Smooth the variances with smooth_variance(), or set the estimate to NaN."
_COVARIATES = "Every area needs its covariates."


class Areas:
    def __init__(self, columns: Columns, area: Names | None) -> None:
        self.columns, names = columns, as_names(area, columns.frame)
        if not len(columns):
            raise SurveyError("The frame has no rows. Check the filters before this step.")
        if clash := [name for name in names if name in _RESERVED]:
            raise SurveyError(f"Results have a column {listed(clash)} too. Rename the area column.")
        index = columns.frame.index
        self.labels = pd.DataFrame({"area": index.to_flat_index()}, index=index)
        if names:
            columns.require_key(names, None, "Every row needs its area.")
            key = columns.key(names)
            if len(key) < len(columns):
                raise SurveyError(
                    f"The area {groups_named(key.labels, np.bincount(key.codes) > 1)} has several "
                    "rows. Give each area one: keep one variable, or one category."
                )
            self.labels = key.labels.iloc[key.codes].set_axis(index)

    def named(self, which: Any) -> str:
        return groups_named(self.labels, which)

    def variances(self, name: Name, direct: Floats, *, is_se: bool = False) -> Floats:
        """Sampling variances, NaN for the areas that lack one or lack a direct estimate."""
        values, present = self.columns.numbers(name), ~np.isnan(direct)
        if (values < 0).any():
            raise SurveyError(
                f"{shown(name)} is negative for {self.named(values < 0)}. Correct it."
            )
        found = np.where(present, values**2 if is_se else values, np.nan)
        if (exact := is_zero(found, direct)).any():
            raise SurveyError(
                f"{shown(name)} is 0 for {self.named(exact)}, which would take the direct estimate "
                f"as exact. {SMOOTH}"
            )
        if (lacking := present & np.isnan(found)).any():
            warn(
                f"{shown(name)} is missing for {self.named(lacking)}, so their direct estimates "
                "are not used. To use them, fill the variances in with smooth_variance()."
            )
        return found

    def covariates(self, terms: Terms, sampled: Mask) -> tuple[Encoder, Floats]:
        """The model matrix of all areas, less the columns that are aliased in the sampled ones."""
        terms.require_complete(self.columns, None, _COVARIATES)
        encoder, x = encode(terms, self.columns, np.ones(len(self.columns), dtype=bool))
        if x.shape[1] and sampled.sum() > 1:
            with collected_warnings() as messages:
                reduced, reduced_x = without_aliases(encoder, x, sampled)
            if reduced_x.shape[1] < sampled.sum():  # else too few areas are the cause
                encoder, x = reduced, reduced_x
                for message in messages:
                    warn(message)
        if not 0 < x.shape[1] < sampled.sum():
            raise SurveyError(
                f"The model has {x.shape[1]} coefficients for {sampled.sum()} areas with a direct "
                "estimate. It needs at least one, and more areas than coefficients."
            )
        if (unknown := np.isnan(x).any(axis=1)).any():
            raise SurveyError(
                f"The estimate of {self.named(unknown)} needs the terms {listed(encoder.omitted)}, "
                "which are collinear with others, or 0, in the areas with a direct estimate. Merge "
                "categories, or leave these areas out."
            )
        return encoder, x


def covariates_of_new_areas(columns: Columns, encoder: Encoder) -> Floats:
    encoder.require_row_by_row()
    encoder.source.require_complete(columns, None, _COVARIATES)
    return encoder.matrix(columns, np.ones(len(columns), dtype=bool))


def is_zero(variances: Floats, direct: Floats | float = 0.0) -> Mask:
    """Variances of 0, and those that are only rounding: a constant's, computed from a sample."""
    positive = variances[variances > 0]
    typical = np.median(positive) if len(positive) else 0
    return variances <= np.fmax(1e-20 * typical, (1e-15 * direct) ** 2)


def variance_column(sampling_variance: Name | None, se: Name | None) -> Name:
    if (sampling_variance is None) == (se is None):
        raise SurveyError("Name one column of sampling errors: sampling_variance=, or se=.")
    return se if sampling_variance is None else sampling_variance


@dataclass(frozen=True)
class Predicted:
    estimate: Floats
    mse: Floats
    low: Floats
    high: Floats

    @classmethod
    def normal(cls, estimate: Floats, mse: Floats, conf_level: float) -> "Predicted":
        margin = np.sqrt(mse) * t_multiplier(conf_level, np.inf)
        return cls(estimate, mse, estimate - margin, estimate + margin)

    def columns(self) -> dict[str, Floats]:
        se = np.sqrt(self.mse)
        return {
            "estimate": self.estimate,
            "mse": self.mse,
            "se": se,
            "ci_low": self.low,
            "ci_high": self.high,
            "cv": se / np.where(self.estimate != 0, np.abs(self.estimate), np.nan),
        }


def positive_mse(corrected: Floats, plain: Floats, floor: Floats | float, areas: Any) -> Floats:
    """`corrected`, except where its bias correction overshoots. `areas` names those that do."""
    if (overshot := corrected < floor).any():
        warn(
            f"The MSE's bias correction would make a variance negative for {areas(overshot)}, so "
            "theirs leaves the correction out."
        )
    return np.where(overshot, plain, corrected)
