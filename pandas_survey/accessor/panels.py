"""The verbs that weight the later waves of a panel."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Mapping

    import pandas as pd

    from pandas_survey.frame.names import Name, Names
    from pandas_survey.weighting.sharing.rule import Scheme


class PanelVerbs(Verbs):
    def weight_share(
        self,
        household: Names,
        *,
        eligible: Name,
        scheme: Scheme = "equal_person",
        origin: Names | None = None,
        probability: Name | None = None,
        joint: Mapping[Any, float] | pd.Series | pd.DataFrame | None = None,
        shares: Name | None = None,
        within: tuple[Name, Name] | None = None,
        regions: tuple[Name, Name] | None = None,
        person: Name | None = None,
        mother: Name | None = None,
        top_up: Name | None = None,
        top_up_eligible: Name | None = None,
        panel_share: float | None = None,
        weight: Name | None = None,
        name: str | None = None,
    ) -> pd.DataFrame:
        """Give everyone in a household one weight, made of its sampled members' weights.

        At a later wave of a panel, people who were not sampled live with people who were. Each
        member gets Σ α·w over the household, where w is the wave-1 weight (0 for the unsampled) and
        the α of those who could have been sampled add up to 1. The frame has one row for each
        person now in a surveyed household.

        Parameters
        ----------
        household : column name or list
            The household that the person lives in now.
        eligible : column name
            Yes for members of the wave-1 population, sampled or not.
        scheme : str, default "equal_person"
            How α is set: "equal_person", "equal_household" (which needs `origin`), "optimal" or
            "inverse_probability" (which need `origin` and `probability`), or "original_sample",
            which shares nothing.
        origin : column name or list, optional
            The household at wave 1, for every eligible person.
        probability : column name, optional
            That household's probability of selection.
        joint : dict, pandas.Series or pandas.DataFrame, optional
            Maps tuples of origins to the probability that all are selected. Others are independent.
        shares : column name, optional
            Your own α.
        within : tuple of two column names, optional
            The region at wave 1 and now, to share by region: movers then count as entrants.
        regions : tuple of two column names, optional
            The same pair, only to have `describe` count the movers.
        person : column name, optional
            Each person's identifier, with `mother`.
        mother : column name, optional
            The mother's identifier, to give births her weight under "original_sample".
        top_up : column name, optional
            Yes for people whose weight comes from a second, independent sample.
        top_up_eligible : column name, optional
            Yes for members of that sample's population. The default is everyone.
        panel_share : float, optional
            The part that the panel counts for, among people whom both samples could select.
        weight : column name, optional
            The wave-1 weight of a frame with no design. A missing weight is then read as 0.
        name : str, optional
            The new weight's name. The default is ``shared_weight``.

        Returns
        -------
        pandas.DataFrame
            The frame with the new weight, which estimates then use, and with its replicates if the
            design has any.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> wave = pd.DataFrame({"home": [1, 1, 1, 2], "w": [30, 0, 0, 20], "old": [1, 1, 0, 1]})
        >>> shared = wave.survey.weight_share("home", eligible="old", weight="w")
        >>> shared["shared_weight"].tolist()
        [15.0, 15.0, 15.0, 20.0]
        """
        from pandas_survey.weighting.sharing.verb import weight_share

        return weight_share(
            self._source,
            household,
            eligible=eligible,
            scheme=scheme,
            origin=origin,
            probability=probability,
            joint=joint,
            shares=shares,
            within=within,
            regions=regions,
            person=person,
            mother=mother,
            top_up=top_up,
            top_up_eligible=top_up_eligible,
            panel_share=panel_share,
            weight=weight,
            name=name,
        )

    def adjust_movers(
        self, regions: tuple[Name, Name], totals: Any, *, name: str | None = None
    ) -> pd.DataFrame:
        """Before sharing, scale the weights of people who moved between regions to known counts.

        A flow is skipped, with a warning, if its count would take its mean weight further from
        that of the stayers in its new region.

        Parameters
        ----------
        regions : tuple of two column names
            The region at wave 1, and the region now.
        totals : dict, pandas.Series or pandas.DataFrame
            The number of movers for each pair (from, to).
        name : str, optional
            The new weight's name. The default is ``movers_weight``.

        Returns
        -------
        pandas.DataFrame
            The frame with the new weight, which estimates then use, and with its replicates if the
            design has any.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> wave = pd.DataFrame({"then": list("AABB"), "now": list("ABBB"), "w": [50, 50, 10, 10]})
        >>> design = wave.survey.design("w")
        >>> adjusted = design.survey.adjust_movers(("then", "now"), {("A", "B"): 25})
        >>> adjusted["movers_weight"].tolist()
        [50.0, 25.0, 10.0, 10.0]
        """
        from pandas_survey.weighting.calibration.movers import adjust_movers

        return adjust_movers(self._columns, regions, totals, name=name)
