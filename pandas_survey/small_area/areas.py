"""Reads and checks a frame with one row per area."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, collected_warnings, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder, without_aliases
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name, Names, as_names
from pandas_survey.frame.powers import encode_to_fit
from pandas_survey.frame.rank import aliases_in
from pandas_survey.frame.terms import Terms
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.small_area.matrices import Matrix, dense_rows, rows_with_nan, simplest
from pandas_survey.small_area.sampling_variances import warn_of_noisy_variances

_RESULT_COLUMNS = (
    "variable",
    "direct",
    "estimate",
    "mse",
    "se",
    "ci_low",
    "ci_high",
    "cv",
    "gamma",
    "substitution_worse",
    "residual",
    "direct_cv",
    "cv_gain",
)
_COVARIATES_NEEDED = "Every area needs its covariates."


@dataclass(frozen=True)
class Covariates:
    """A model matrix, and the encoder that builds the same columns for new areas."""

    encoder: Encoder
    matrix: Matrix  # (areas, coefficients)

    @classmethod
    def read(cls, terms: Terms, columns: Columns, rows: Mask) -> "Covariates":
        """Learn the coding from complete `rows`, and code them."""
        encoder, matrix = encode_to_fit(terms, columns, rows)
        return cls(encoder, simplest(matrix))

    def without_aliases(self, fitted: Mask) -> "Covariates":
        """Omit the columns that are aliased in the `fitted` rows. Rows that need them are NaN."""
        x, names = self.matrix, self.encoder.names
        if isinstance(x, np.ndarray):
            return Covariates(*without_aliases(self.encoder, x, fitted))
        uncentring, centre = np.eye(len(names)), np.zeros(len(names))
        if "Intercept" in names:  # taking one row from all keeps the digits of large values
            centre = dense_rows(x, np.flatnonzero(fitted)[:1])[0] * x.is_numeric
            centre[names.index("Intercept")] = 0
            uncentring[names.index("Intercept")] -= centre
        aliases = aliases_in(x.centred(centre).gram(fitted.astype(float)), uncentring)
        if aliases.keep.all():
            return self
        is_unknown = ~fitted & ~aliases.estimable(x)
        return Covariates(
            self.encoder.omitting(aliases), x.select(aliases.keep).blanked(is_unknown)
        )


class Areas:
    """The frame's columns, and the `labels` that name each area in tables and messages."""

    def __init__(self, columns: Columns, area: Names | None) -> None:
        self.columns = columns
        self.labels = _area_labels(columns, as_names(area, columns.frame))

    def named(self, which: Mask | Ints) -> str:
        """The first few of these areas, for a message."""
        return groups_named(self.labels, which)

    def table(self, **columns: object) -> pd.DataFrame:
        """The labels and then `columns`, built in one step, which is faster than `assign`."""
        table = pd.DataFrame({**dict(self.labels.items()), **columns}, index=self.labels.index)
        if self.labels.columns.dtype == object:
            table.columns = table.columns.astype(object)
        table.columns.name = self.labels.columns.name
        return table

    def variances(self, name: Name, direct: Floats, *, is_se: bool = False) -> Floats:
        """Sampling variances, NaN for the areas that lack one or lack a direct estimate."""
        values = self.columns.numbers(name)
        if (negative := values < 0).any():
            raise SurveyError(
                f"Column {shown(name)} is negative for {self.named(negative)}. A variance or "
                "standard error cannot be negative, so correct these values."
            )
        has_direct = ~np.isnan(direct)
        variances = np.where(has_direct, values**2 if is_se else values, np.nan)
        if (zero := is_zero_variance(variances, direct)).any():
            raise SurveyError(
                f"Column {shown(name)} is 0 for {self.named(zero)}, which would take the direct "
                "estimate as exact. Smooth the variances with smooth_variance(), or set the "
                "estimate to NaN."
            )
        if (missing := has_direct & np.isnan(variances)).any():
            warn(
                f"Column {shown(name)} is missing for {self.named(missing)}, so their direct "
                "estimates are not used. To use them, fill the variances in with smooth_variance()."
            )
        warn_of_noisy_variances(self.columns, name, variances)
        return variances

    def variances_of_each(self, names: Sequence[Name], direct: Floats) -> Floats:
        """`variances` for each column of `direct`, which is (areas, len(names))."""
        return np.column_stack(
            [self.variances(name, column) for name, column in zip(names, direct.T, strict=True)]
        )

    def covariates(self, terms: Terms, sampled: Mask) -> Covariates:
        """The model matrix of all areas, less the columns that are aliased in the sampled ones."""
        terms.require_complete(self.columns, None, _COVARIATES_NEEDED)
        every_column = Covariates.read(terms, self.columns, np.ones(len(self.columns), dtype=bool))
        encoder, matrix = every_column.encoder, every_column.matrix
        n_sampled = sampled.sum()
        if matrix.shape[1] and n_sampled > 1:
            with collected_warnings() as messages:
                reduced = every_column.without_aliases(sampled)
            # Otherwise the terms only look collinear because there are too few areas.
            if reduced.matrix.shape[1] < n_sampled:
                encoder, matrix = reduced.encoder, reduced.matrix
                for message in messages:
                    warn(message)
        if not 0 < matrix.shape[1] < n_sampled:
            raise SurveyError(
                f"The model has {matrix.shape[1]} coefficients for {n_sampled} areas with a direct "
                "estimate. It needs at least one coefficient, and more areas than coefficients."
            )
        inestimable = np.flatnonzero(rows_with_nan(matrix))
        if len(inestimable):
            raise SurveyError(
                f"The estimate of {self.named(inestimable)} needs the terms "
                f"{listed(encoder.omitted)}, which are collinear with others, or 0, in the areas "
                "with a direct estimate. Merge categories, or leave these areas out."
            )
        return Covariates(encoder, matrix)


def _area_labels(columns: Columns, names: Sequence[Name]) -> pd.DataFrame:
    """The columns that name the areas, or else the frame's index as the column `area`."""
    if not len(columns):
        raise SurveyError("The frame has no rows. Check the filters before this step.")
    if clashing := [name for name in names if name in _RESULT_COLUMNS]:
        raise SurveyError(
            f"The area column {listed(clashing)} has the same name as a column of the results. "
            "Rename the area column."
        )
    index = columns.frame.index
    if not names:
        return pd.DataFrame({"area": index.to_flat_index()}, index=index)
    columns.require_key(names, None, "Every row needs its area.")
    key = columns.key(names)
    if len(key) < len(columns):
        raise SurveyError(
            f"The area {groups_named(key.labels, np.bincount(key.codes) > 1)} has several rows. "
            "Give each area one row, by keeping a single variable or category."
        )
    return key.labels.iloc[key.codes].set_axis(index)


def covariates_of_new_areas(columns: Columns, encoder: Encoder) -> Matrix:
    """The model matrix of areas that were not in the fit, (areas, coefficients)."""
    encoder.require_row_by_row()
    encoder.formula_side.require_complete(columns, None, _COVARIATES_NEEDED)
    return simplest(encoder.coded(columns, np.ones(len(columns), dtype=bool)))


def is_zero_variance(variances: Floats, direct: Floats | float = 0.0) -> Mask:
    """Variances that are 0, or only rounding error, as a constant's is when it is computed."""
    positive = variances[variances > 0]
    typical = np.median(positive) if len(positive) else 0
    return variances <= np.fmax(1e-20 * typical, (1e-15 * direct) ** 2)


def is_indefinite(matrices: Floats, *, floor: float = -1e-9) -> Mask:
    """Which covariance matrices have an eigenvalue below `floor`, on the scale of correlations."""
    sd = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    # A tiny divisor keeps a covariance of 0 at 0, and makes any other an impossible correlation.
    sd = np.where(sd > 0, sd, 1e-100)
    return np.linalg.eigvalsh(matrices / sd[:, :, None] / sd[:, None, :])[:, 0] < floor
