"""The result of `nested_error()`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pandas_survey.errors import SurveyError, check_count, check_positive, counted, is_real, shown
from pandas_survey.inference.summary import Summary
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.area_fit import AreaFit
from pandas_survey.small_area.units.agreement import sizes_in_order
from pandas_survey.small_area.units.intervals import estimates_of
from pandas_survey.small_area.units.predictor import Predictor
from pandas_survey.small_area.units.simulation import Simulation
from pandas_survey.small_area.units.transforms import Shortfall


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class NestedErrorFit(AreaFit):
    """A fitted nested-error model, as `nested_error()` returns it.

    `estimates` holds the mean of each area of the population, sorted by area. Under a `transform`,
    the coefficients and the two variances are on the transformed scale.

    The fit holds the sample's rows and each census unit's x′β, so guard its pickle as the data.

    Attributes
    ----------
    sigma2 : float
        The variance of the area effects.
    unit_variance : float
        The variance of the units' errors.
    power : float or None
        Box and Cox's λ, which is 0 for the log, and None with no transform.
    method : str
        How the variances were estimated.
    nobs : int
        The number of sampled units that were used.
    llf : float
        The full log-likelihood of the untransformed response, at the unweighted estimates.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> census = datasets.schools("population")
    >>> fit = census.iloc[::12].survey.nested_error(
    ...     "api00 ~ meals + ell", area="cname", population=census, n_replicates=40
    ... )
    >>> fit.nobs, round(fit.sigma2), round(fit.unit_variance)
    (517, 504, 4319)
    """

    sigma2: float
    unit_variance: float
    power: float | None
    _formula: str
    _incomplete: int
    _predictor: Predictor

    def poverty(self, line: float, *, alpha: float = 0) -> pd.DataFrame:
        """Estimate each area's poverty rate, gap or severity from the census.

        This is the empirical best predictor of the area's mean of (1 − y/line)^alpha, which is 0
        for y at or above the line. It needs no simulation. The MSE is the parametric bootstrap's.

        Parameters
        ----------
        line : float
            The poverty line, on the scale of the data.
        alpha : float, default 0
            0 gives the share below the line, 1 the poverty gap, and 2 the severity.

        Returns
        -------
        DataFrame
            A row for each area, sorted, with the columns of `estimates`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> census = datasets.schools("population")
        >>> fit = census.iloc[::12].survey.nested_error(
        ...     "api00 ~ meals + ell", area="cname", population=census, n_replicates=40
        ... )
        >>> fit.poverty(600)[["cname", "direct", "estimate"]].head(3).round(2)
             cname  direct  estimate
        0  Alameda    0.21      0.24
        1   Amador    0.00      0.02
        2    Butte    0.00      0.21
        """
        check_positive("line", line)
        if not is_real(alpha) or not 0 <= alpha < math.inf:
            raise SurveyError(
                f"alpha={shown(alpha)} must be a number from 0 up, such as 0, 1 or 2."
            )
        predictor = self._predictor
        if line <= predictor.scale.least_value:
            raise SurveyError(
                f"line={shown(line)} is not above {predictor.scale.least_value:g}, the least value "
                "that shift= allows. Give the line on the scale of the data."
            )
        shortfall = Shortfall(predictor.scale, float(line), float(alpha))
        estimates = estimates_of(predictor, shortfall)
        return predictor.table(predictor.direct(shortfall.observed(predictor.y)), estimates)

    def indicator(self, func: Callable[[Floats], Any], *, n_draws: int = 200) -> pd.DataFrame:
        """Estimate any function of each area's values, by simulating the census.

        The estimate is the mean over `n_draws` censuses, drawn given the sample. The MSE and the
        percentile interval come from one more census for each of the fit's bootstrap replicates.

        Parameters
        ----------
        func : callable
            Takes the array of one area's values, on the scale of the data, and returns a number.
            The order of the values has no meaning.
        n_draws : int, default 200
            The number of censuses behind the estimate. The MSE includes their Monte Carlo error.

        Returns
        -------
        DataFrame
            A row for each area, sorted, with the columns of `estimates`. `direct` is NaN.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> census = datasets.schools("population")
        >>> fit = census.iloc[::12].survey.nested_error(
        ...     "api00 ~ meals + ell", area="cname", population=census, n_replicates=40
        ... )
        >>> medians = fit.indicator(lambda scores: sorted(scores)[len(scores) // 2], n_draws=10)
        >>> len(medians), bool(medians["estimate"].between(400, 900).all())
        (57, True)
        """
        if not callable(func):
            raise SurveyError(f"func={shown(func)} must be a function, such as numpy.median.")
        check_count("n_draws", n_draws)
        return Simulation(self._predictor, func).table(n_draws)

    def summary(self) -> Summary:
        """Describe the model, its coefficients and how well it fits.

        Returns
        -------
        Summary
            What the fit prints: text in a terminal, and HTML in a notebook.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> census = datasets.schools("population")
        >>> fit = census.iloc[::12].survey.nested_error(
        ...     "api00 ~ meals + ell", area="cname", population=census, n_replicates=40
        ... )
        >>> print(str(fit.summary()).splitlines()[0])
        Nested-error model
        """
        predictor, options = self._predictor, self._predictor.options
        scale: str = options.transform or "as given"
        if options.transform == "boxcox":
            scale += f", power {self.power:.4g}"
        if options.shift:
            scale += f", shift {options.shift:g}"
        sampled = int((predictor.model.counts > 0).sum())
        facts = [
            ("formula", self._formula),
            ("MSE", options.mse_or_default),
            ("scale", scale),
            ("method", self.method),
            ("survey weights", "used" if options.weighted else "not used"),
            ("rows used", f"{self.nobs:,}"),
            ("areas", f"{len(self._estimates):,}, of which {sampled:,} with a sample"),
            ("sigma2", self.sigma2),
            ("unit variance", self.unit_variance),
            *self._likelihood_facts(),
            *self._check_facts(),
        ]
        notes = self._notes()
        if self._incomplete:
            notes.append(f"Left out for a missing value: {counted(self._incomplete, 'row')}.")
        return Summary("Nested-error model", facts, [self._table()], notes)

    def _sizes_in_order(self, sizes: Any) -> Any:
        return sizes_in_order(sizes, self._predictor.labels, self._predictor.sizes)

    def _parameter_count(self) -> int:
        options = self._predictor.options
        return len(self.params) + 2 + (options.transform == "boxcox" and options.power is None)
