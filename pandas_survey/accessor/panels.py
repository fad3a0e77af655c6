"""The verbs that weight the later waves of a panel."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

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
        top_up: Names | None = None,
        top_up_eligible: Names | None = None,
        panel_share: float | Name | Sequence[float | Name] | None = None,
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
            The region at wave 1 and now, to share by region: movers then count as entrants
            for the first panel.
        regions : tuple of two column names, optional
            The same pair, only to have `describe` count the movers.
        person : column name, optional
            Each person's identifier, with `mother`.
        mother : column name, optional
            The mother's identifier, to give births her weight under "original_sample". It may name
            another parent. If she has no row, the child gets 0, with a warning.
        top_up : column name or list, optional
            Yes for people whose weight comes from a further, independent sample: a top-up, a later
            panel or a supplement of entrants. A list has a column for each such sample.
        top_up_eligible : column name or list, optional
            Yes for members of that sample's population. The default is everyone. A list is as long
            as `top_up`, with None for everyone.
        panel_share : float, column name or list, optional
            The part that the first panel counts for, among people whom both samples could select.
            A list has a share for each sample, the first panel first, and only their ratios matter.
            A column lets a share vary, for example by province; a number is always a share, never
            a column's name. It is not needed if nobody is in two samples' populations.
        weight : column name, optional
            The wave-1 weight of a frame with no design. A missing weight is then read as 0.
        name : str, optional
            The new weight's name. The default is ``shared_weight``.

        Returns
        -------
        pandas.DataFrame
            The frame with the new weight, which estimates then use, and with its replicates if the
            design has any.

        Notes
        -----
        With further samples, a person's part for sample s is share_s·e_s / Σ_t share_t·e_t, where e
        says whether that sample could select them. Under "equal_person" a household's weight is
        Σ part·w over its members, divided by the number whom any sample could select. Under
        "original_sample" each person keeps part·w. Otherwise it is Σ_s θ_s·W_s, where θ_s is those
        members' mean part, and W_s the weight from sample s alone: by `scheme` or `shares` for the
        first panel, and by equal persons for the others. Households that only further samples
        reached need no `origin`, `probability` or `shares`. Fix the shares before the draws, and
        give each sample strata and household numbers of its own.

        A birth is someone who names a mother and whom no sample could select. Giving 0 when she has
        no row is unbiased if she would have a row whenever she was sampled, as when she merely
        lives elsewhere. It undercovers children whose mother has died, has left the population, was
        never in it, or was sampled and not traced. Name another parent for those, by a rule that
        does not depend on who was sampled.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> wave = pd.DataFrame({"home": [1, 1, 1, 2], "w": [30, 0, 0, 20], "old": [1, 1, 0, 1]})
        >>> shared = wave.survey.weight_share("home", eligible="old", weight="w")
        >>> shared["shared_weight"].tolist()
        [15.0, 15.0, 15.0, 20.0]

        Three samples of one population, of which the first counts for half:

        >>> waves = pd.DataFrame({"home": [1, 2, 3], "w": 40, "b": [0, 1, 0], "c": [0, 0, 1]})
        >>> shared = waves.assign(old=True).survey.weight_share(
        ...     "home", eligible="old", weight="w", top_up=["b", "c"], panel_share=[2, 1, 1]
        ... )
        >>> shared["shared_weight"].tolist()
        [20.0, 10.0, 10.0]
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
