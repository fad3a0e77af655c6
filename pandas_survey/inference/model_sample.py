"""The first step of every regression: from a formula and a domain to the rows and their coding."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.design.checks import checked_design
from pandas_survey.design.description import Design
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import SurveyError
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.names import Name, one_name
from pandas_survey.frame.parsing import parse_formula
from pandas_survey.frame.powers import encode_to_fit
from pandas_survey.frame.source import Source
from pandas_survey.frame.terms import Terms
from pandas_survey.frame.where import Where
from pandas_survey.kernels.types import Mask
from pandas_survey.variance.replicate_formula import VarianceMethod, uncorrected, uses_replicates


@dataclass(frozen=True)
class Variables:
    """What a model reads from each row."""

    response: Terms
    predictors: Terms
    offset: Name | None

    def has_predictors(self, columns: Columns) -> Mask:
        """The rows that have the predictors and the offset."""
        complete = self.predictors.complete(columns)
        if self.offset is None:
            return complete
        return complete & ~np.isnan(columns.numbers(self.offset))

    def complete(self, columns: Columns) -> Mask:
        """The rows that have the response too."""
        return self.has_predictors(columns) & self.response.complete(columns)


@dataclass(frozen=True)
class RowChoice:
    """Marks a model's rows in any part of the data. It holds no rows, so workers can be sent it."""

    design: Design
    variables: Variables

    def in_domain(self, columns: Columns) -> Mask:
        has_weight = current_weights(columns, self.design) != 0
        return has_weight if columns.domain is None else has_weight & columns.domain

    def used(self, columns: Columns) -> Mask:
        return self.in_domain(columns) & self.variables.complete(columns)

    def counts(self, columns: Columns) -> tuple[int, int]:
        """How many rows are in the domain, and how many of them are used."""
        return int(self.in_domain(columns).sum()), int(self.used(columns).sum())


@dataclass(frozen=True)
class ModelSample:
    """The rows that a model is fitted on, and how its variance is to be estimated."""

    source: Source  # every row, with the domain marked: the others still count in the design
    design: Design
    rows: RowChoice
    encoder: Encoder  # of all the formula's columns, also those that turn out to be aliased
    matrix: ModelMatrix | None  # those columns in the rows used; None on Dask
    by_replicates: bool
    is_corrected: bool  # whether the variance is Bell and McCaffrey's
    nobs: int
    incomplete: int  # the rows of the domain that lack a variable


def model_sample(
    source: Source,
    formula: str,
    *,
    where: Where,
    variance: VarianceMethod | None,
    offset: Name | None = None,
) -> ModelSample:
    """Choose the rows that are in the domain, have a weight, and have every variable."""
    design = checked_design(source)
    by_replicates = uses_replicates(design, uncorrected(variance))
    response, predictors = parse_formula(formula, source.frame)
    rows = RowChoice(design, Variables(response, predictors, one_name(offset, source.frame)))
    source = source.restricted(where, [*response.needed, *predictors.needed])
    in_domain, nobs = source.add(rows.counts)
    if not nobs:
        raise SurveyError(
            f"No weighted row of the domain has every variable of {formula!r}. Check where=, and "
            "look for a variable that is always missing there."
        )
    if isinstance(source, Columns):
        encoder, matrix = encode_to_fit(predictors, source, rows.used(source))
    else:
        encoder, matrix = source.encoder(predictors, rows.used), None
        if response.column is None:
            source.encoder(response, rows.used)  # refuses one that partitions cannot compute apart
    if not encoder.names:
        raise SurveyError(f"The formula {formula!r} has no terms. Add one, or the intercept.")
    return ModelSample(
        source=source,
        design=design,
        rows=rows,
        encoder=encoder,
        matrix=matrix,
        by_replicates=by_replicates,
        is_corrected=variance == "bell_mccaffrey",
        nobs=nobs,
        incomplete=in_domain - nobs,
    )
