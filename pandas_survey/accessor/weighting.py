"""The weighting verbs. Each adds the column `name`, and redoes its work on every replicate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_survey.accessor.links import LinkVerbs
from pandas_survey.accessor.panels import PanelVerbs
from pandas_survey.accessor.waves import WaveVerbs

if TYPE_CHECKING:
    from collections.abc import Mapping

    import pandas as pd

    from pandas_survey.frame.names import Name, Names
    from pandas_survey.weighting.calibration.verbs import CalibrationMethod, Missing


class WeightingVerbs(PanelVerbs, LinkVerbs, WaveVerbs):
    def nonresponse(
        self,
        responded: Name,
        *,
        by: Names | None = None,
        propensity: str | None = None,
        in_scope: Name | None = None,
        cluster: Names | None = None,
        name: str | None = None,
    ) -> pd.DataFrame:
        """Move the weight of nonrespondents to respondents like them. All rows stay.

        Keep the nonrespondents' rows, whose weight is now 0: Taylor variance needs them to reflect
        the adjustment. For a panel's attrition, adjust the earlier wave and then `follow` it.

        Parameters
        ----------
        responded : column name
            Yes for respondents.
        by : column name or list, optional
            The weighting classes. Each keeps its total weight.
        propensity : str, optional
            In place of classes, the predictors of a logistic model of response, such as
            ``"age + C(region)"``. Respondents' weights are divided by its probabilities.
        in_scope : column name, optional
            Yes, no (ineligible), or missing where that is unknown. Unknown cases give their weight
            to the known ones of their class, and ineligible cases end with weight 0.
        cluster : column name or list, optional
            The rows that respond together, such as households. It matters only to standard errors
            under an fpc. The default is the PSUs, second-stage units or sharing households if
            they are seen to respond whole, and else single rows.
        name : str, optional
            The new weight's name. The default is ``nonresponse_weight``.

        Returns
        -------
        pandas.DataFrame
            The frame with the new weight, which estimates then use, and with its replicates if the
            design has any.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> sample = pd.DataFrame({"w": 10, "area": list("aaaabb"), "answered": [1, 0, 1, 1, 1, 1]})
        >>> adjusted = sample.survey.design("w").survey.nonresponse("answered", by="area")
        >>> adjusted["nonresponse_weight"].round(1).tolist()
        [13.3, 0.0, 13.3, 13.3, 10.0, 10.0]
        """
        from pandas_survey.weighting.nonresponse.verb import nonresponse

        return nonresponse(
            self._source,
            responded,
            by=by,
            propensity=propensity,
            in_scope=in_scope,
            cluster=cluster,
            name=name,
        )

    def poststratify(self, by: Names, totals: Any, *, name: str | None = None) -> pd.DataFrame:
        """Scale the weights of each category to its known total.

        Parameters
        ----------
        by : column name or list
            The post-strata.
        totals : dict, pandas.Series or pandas.DataFrame
            Each category's total. A table has the `by` columns and one column of totals.
        name : str, optional
            The new weight's name. The default is ``poststratified_weight``.

        Returns
        -------
        pandas.DataFrame
            The frame with the new weight, which estimates then use, and with its replicates if the
            design has any.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools("cluster").survey.design("pw", psu="dnum", fpc="fpc")
        >>> adjusted = schools.survey.poststratify("stype", {"E": 4421, "H": 755, "M": 1018})
        >>> adjusted.survey.mean("api00")[["estimate", "se"]].round(2)
           estimate     se
        0    642.31  23.92
        """
        from pandas_survey.weighting.calibration.verbs import poststratify

        return poststratify(self._source, by, totals, name=name)

    def rake(
        self,
        targets: Mapping[Any, Any],
        *,
        bounds: tuple[float, float] | None = None,
        integrate: Names | None = None,
        missing: Missing = "error",
        name: str | None = None,
    ) -> pd.DataFrame:
        """Adjust the weights until they meet the known totals of several margins at once.

        It is `calibrate` with ``method="raking"``, which keeps the weights positive.

        Parameters
        ----------
        targets : dict
            Maps a column, or a tuple of columns, to its categories' totals as a dict or a Series.
            Maps a numeric column to its total.
        bounds : tuple of two floats, optional
            The lowest and highest ratio of new weight to old.
        integrate : column name or list, optional
            The household, to give its members one weight.
        missing : {"error", "proportional"}, default "error"
            With "proportional", a margin's variable may be missing. The rows that have it then
            get the targets' shares, or their mean, and all rows together get the grand total.
        name : str, optional
            The new weight's name. The default is ``raked_weight``.

        Returns
        -------
        pandas.DataFrame
            The frame with the new weight, which estimates then use, and with its replicates if the
            design has any.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools("cluster").survey.design("pw", psu="dnum", fpc="fpc")
        >>> known = datasets.schools("population")
        >>> raked = schools.survey.rake({c: known[c].value_counts() for c in ["stype", "awards"]})
        >>> raked.groupby("stype")["raked_weight"].sum().round().tolist()
        [4421.0, 755.0, 1018.0]
        """
        from pandas_survey.weighting.calibration.verbs import rake

        return rake(
            self._source, targets, bounds=bounds, integrate=integrate, missing=missing, name=name
        )

    def calibrate(
        self,
        targets: Mapping[Any, Any],
        *,
        method: CalibrationMethod = "linear",
        bounds: tuple[float, float] | None = None,
        integrate: Names | None = None,
        missing: Missing = "error",
        name: str | None = None,
    ) -> pd.DataFrame:
        """Find the weights nearest to the present ones that meet known totals.

        Parameters
        ----------
        targets : dict
            Maps a column, or a tuple of columns, to its categories' totals as a dict or a Series.
            Maps a numeric column to its total.
        method : {"linear", "raking", "logit"}, default "linear"
            The ratio of new weight to old is 1 + x′λ, exp(x′λ), or a logistic curve of x′λ between
            the `bounds`, which "logit" needs.
        bounds : tuple of two floats, optional
            The lowest and highest ratio of new weight to old.
        integrate : column name or list, optional
            The household, to give its members one weight.
        missing : {"error", "proportional"}, default "error"
            With "proportional", a margin's variable may be missing. The rows that have it then
            get the targets' shares, or their mean, and all rows together get the grand total.
        name : str, optional
            The new weight's name. The default is ``calibrated_weight``.

        Returns
        -------
        pandas.DataFrame
            The frame with the new weight, which estimates then use, and with its replicates if the
            design has any.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools("cluster").survey.design("pw", psu="dnum", fpc="fpc")
        >>> targets = {"stype": {"E": 4421, "H": 755, "M": 1018}, "api99": 3914069}
        >>> schools.survey.calibrate(targets).survey.mean("api00")[["estimate", "se"]].round(2)
           estimate    se
        0    665.31  3.44
        """
        from pandas_survey.weighting.calibration.verbs import calibrate

        return calibrate(
            self._source,
            targets,
            method=method,
            bounds=bounds,
            integrate=integrate,
            missing=missing,
            name=name,
        )

    def trim(
        self,
        *,
        lower: float | None = None,
        upper: float | None = None,
        by: Names | None = None,
        name: str | None = None,
    ) -> pd.DataFrame:
        """Hold the weights within limits, and give what is cut off back to the other rows.

        Weights of 0 stay 0. Standard errors reflect the step, by Taylor and on replicates.

        Parameters
        ----------
        lower : float, optional
            The lowest weight.
        upper : float, optional
            The highest weight.
        by : column name or list, optional
            The groups that each keep their total. The default is the whole sample.
        name : str, optional
            The new weight's name. The default is ``trimmed_weight``.

        Returns
        -------
        pandas.DataFrame
            The frame with the new weight, which estimates then use, and with its replicates if the
            design has any.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> sample = pd.DataFrame({"w": [10, 20, 70]}).survey.design("w")
        >>> sample.survey.trim(upper=40)["trimmed_weight"].round(6).tolist()
        [20.0, 40.0, 40.0]
        """
        from pandas_survey.weighting.trimming.verb import trim

        return trim(self._source, lower=lower, upper=upper, by=by, name=name)
