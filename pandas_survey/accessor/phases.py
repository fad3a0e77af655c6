"""The verb that declares a second phase."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    import pandas as pd

    from pandas_survey.frame.names import Name, Names
    from pandas_survey.weighting.calibration.verbs import CalibrationMethod


class PhaseVerbs(Verbs):
    def subsample(
        self,
        selected: Name,
        *,
        by: Names | None = None,
        calibrate: Name | list[Names] | None = None,
        method: CalibrationMethod = "linear",
        bounds: tuple[float | None, float | None] | None = None,
        name: str | None = None,
    ) -> pd.DataFrame:
        """Declare a second phase: a stratified random sample of the rows of this sample.

        Selected rows have their weight divided by their class's sampling fraction, and the others
        get 0. Standard errors then hold the variance of both phases.

        Parameters
        ----------
        selected : column name
            Yes for the rows that are in the second phase.
        by : column name or list, optional
            The classes within which they were drawn. Each needs two selected rows, or all it has.
        calibrate : column name or list, optional
            Columns known in the whole first phase, whose totals there the subsample is made to
            match. A numeric column has one total. Text, a categorical, yes/no, or a tuple of
            columns in the list has one for each category. The sum of the weights is matched too.
        method : {"linear", "raking", "logit"}, default "linear"
            How the weights are calibrated, as in `calibrate`.
        bounds : tuple of float, optional
            The limits of the calibration factor, as in `calibrate`.
        name : str, optional
            The new weight's column; by default ``subsample_weight``.

        Returns
        -------
        pandas.DataFrame
            All the rows, with the new weight.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> visited = schools.assign(visited=lambda d: d.index % 4 == 0)
        >>> second = visited.survey.subsample("visited", by="stype", calibrate="api99")
        >>> second.survey.mean("api00")[["estimate", "se", "n"]].round(1)
           estimate    se   n
        0     665.2  10.0  50
        """
        from pandas_survey.weighting.subsample.verb import subsample

        return subsample(
            self._columns,
            selected,
            by=by,
            calibrate=calibrate,
            method=method,
            bounds=bounds,
            name=name,
        )
