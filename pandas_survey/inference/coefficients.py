"""A model's estimates with their covariance, and the tests and intervals that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_flag
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.rank import independent_columns
from pandas_survey.inference.blind_spots import BlindSpots, carried
from pandas_survey.inference.conf_level import with_conf_level
from pandas_survey.inference.tests import HypothesisTest
from pandas_survey.inference.wald import independent_equations, wald_statistic, wald_test
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.variance.bell_mccaffrey import Correction
from pandas_survey.variance.intervals import t_multiplier, two_sided_pvalue
from pandas_survey.variance.result import blanked


@dataclass(frozen=True)
class Coefficients:
    """Estimates, with all that their tests and intervals need."""

    names: Sequence[str]
    values: Floats  # (p,)
    covariance: Floats  # (p, p)
    dof: float = np.inf  # of Student's t; infinite for the normal distribution
    conf_level: float = 0.95
    blind_spots: BlindSpots | None = None
    design_dof: float = np.inf  # that the covariance rests on; infinite if it is not a design's
    # Where a polynomial was fitted about another origin, `values` and `covariance` are for that
    # origin, as predictions need them. This matrix gives the coefficients that are reported.
    to_written: Floats | None = None
    lone_terms: Sequence[str] = ()  # the formula's terms that have a category in one PSU
    correction: Correction | None = None  # Bell and McCaffrey's, which `covariance` includes
    term_dof: Floats | None = None  # (p,) Satterthwaite's, unless the user chose `dof`

    def as_written(self) -> "Coefficients":
        """The coefficients of the columns as the formula writes them."""
        if (matrix := self.to_written) is None:
            return self
        covariance = carried(matrix, self.unblanked_covariance)
        if spots := self.blind_spots and self.blind_spots.transformed(matrix):
            covariance = blanked(covariance, spots.has_false_zero)
        values = matrix @ self.values
        written = replace(
            self, values=values, covariance=covariance, blind_spots=spots, to_written=None
        )
        if self.correction is None:
            return written
        written = replace(written, correction=self.correction.transformed(matrix))
        if self.term_dof is None:
            return written
        term_dof = self.dof_of(matrix)
        return replace(written, term_dof=term_dof, dof=float(term_dof.min()))

    def dof_of(self, gradients: Floats | ModelMatrix) -> Floats:
        """The dof of each function of the coefficients, given as (functions, p)."""
        if self.correction is None or self.term_dof is None:
            return np.full(len(gradients), self.dof)
        return self.correction.dof(gradients)

    def for_test(self, matrix: Floats) -> "Coefficients":
        """The same, with the dof that a test of these independent restrictions has."""
        if self.correction is None or self.term_dof is None:
            return self
        if self.to_written is not None:
            matrix, _ = self._well_conditioned(matrix @ self.to_written, np.zeros(len(matrix)))
        dof = self.correction.joint_dof(matrix)
        return replace(self, dof=dof, design_dof=dof, term_dof=None)

    def wald(
        self, matrix: Floats, values: Floats, *, adjusted: bool = True, has_lr_test: bool = False
    ) -> HypothesisTest:
        """The Wald test of matrix · β = values. Equations that follow from others count once."""
        check_flag("adjusted", adjusted)
        matrix, values = independent_equations(matrix, values)
        if self.term_dof is not None:
            return self.for_test(matrix).wald(
                matrix, values, adjusted=adjusted, has_lr_test=has_lr_test
            )
        if self.to_written is not None:
            matrix, values = self._well_conditioned(matrix @ self.to_written, values)
        count, covariance = len(matrix), matrix @ self.unblanked_covariance @ matrix.T
        # A design whose dof was stated can have a covariance of higher rank, which R would use.
        if self.outnumber_dof(count) and (adjusted or not independent_columns(covariance).all()):
            refit = f"fit with dof={self.design_dof:g} and " if self.dof <= 0 else ""
            raise SurveyError(
                f"There is no Wald test of {count} restrictions on the design's "
                f"{self.design_dof:g} degrees of freedom. Test fewer, or merge categories"
                + (f", or {refit}use lr_test()." if has_lr_test else ".")
            )
        if self.blind_spots:
            self.blind_spots.refuse_to_test(matrix)
        statistic = wald_statistic(matrix @ self.values - values, covariance)
        return wald_test(
            "Wald test",
            statistic,
            count,
            dof=self.dof,
            design_dof=self.design_dof,
            adjusted=adjusted,
        )

    def _well_conditioned(self, matrix: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The same equations with orthogonal rows, where those on year² and year³ nearly agree."""
        sizes = np.where(self.se > 0, self.se, 1.0)
        rows, factor = np.linalg.qr((matrix * sizes).T)
        return rows.T / sizes, np.linalg.solve(factor.T, values)

    def require_same_terms(self, is_tested: Mask) -> None:
        """Refuse to leave out a power and keep a higher one, where the origin would then matter."""
        if self.to_written is not None and self.to_written[np.ix_(is_tested, ~is_tested)].any():
            raise SurveyError(
                "This test would drop a term and keep a higher power of a column far from 0, so it "
                "would depend on that column's origin. Test the higher powers with it, or center "
                "the column and fit again."
            )

    def outnumber_dof(self, count: int) -> bool:
        """Whether so many restrictions are more than the design's covariance can tell apart."""
        return count > max(self.design_dof, 1)

    @property
    def unblanked_covariance(self) -> Floats:
        """The covariance with no NaN for false zeros, which would spread to every combination."""
        return self.blind_spots.covariance if self.blind_spots else self.covariance

    @property
    def se(self) -> Floats:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))

    def table(self, conf_level: float | None = None) -> pd.DataFrame:
        """One row per term. A fixed value has no test."""
        level = self.conf_level if conf_level is None else conf_level
        written = self.as_written()
        dof = self.dof if written.term_dof is None else written.term_dof
        table = coefficient_rows(written.values, written.se, dof, level)
        table.insert(0, "term", list(self.names))
        return table


def coefficient_rows(
    values: Floats, se: Floats, dof: Floats | float, conf_level: float
) -> pd.DataFrame:
    """Each value with its test against 0 and its interval."""
    statistic = values / np.where(se > 0, se, np.nan)
    margin = se * t_multiplier(conf_level, dof)
    table = pd.DataFrame(
        {
            "estimate": values,
            "se": se,
            "statistic": statistic,
            "pvalue": two_sided_pvalue(statistic, dof),
            "ci_low": values - margin,
            "ci_high": values + margin,
            "dof": dof,
        }
    )
    return with_conf_level(table, conf_level)
