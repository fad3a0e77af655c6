"""The verbs that carry weights to other units."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    import pandas as pd

    from pandas_survey.frame.names import Name, Names


class LinkVerbs(Verbs):
    def link_weights(
        self,
        sample: pd.DataFrame,
        links: pd.DataFrame,
        *,
        source: Names,
        target: Names,
        total: Name,
        strength: Name | None = None,
        cluster: Names | None = None,
        name: str | None = None,
    ) -> pd.DataFrame:
        """Weight this frame's units through their links from the units of a sample.

        This is Lavallée's generalised weight share method. A unit's weight is Σ w · strength over
        its links from sampled units, divided by its `total` from the whole population.

        Parameters
        ----------
        sample : pandas.DataFrame
            The sampled units, with their design.
        links : pandas.DataFrame
            One row for each link, with the columns `source` and `target`.
        source : column name or list
            The identifier of the sample's units.
        target : column name or list
            The identifier of this frame's units.
        total : column name
            This frame's column of each unit's links, or their strength, from the whole population,
            sampled or not.
        strength : column name, optional
            The links' own weights, a column of `links`. The default is 1.
        cluster : column name or list, optional
            Units of one cluster pool their links, and get one weight.
        name : str, optional
            The new weight's name. The default is ``linked_weight``.

        Returns
        -------
        pandas.DataFrame
            This frame with its weight, and with the sample's design for standard errors.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> parents = pd.DataFrame({"parent": ["a", "b"], "w": [10, 20]}).survey.design("w")
        >>> links = pd.DataFrame({"parent": ["a", "a", "b"], "child": [1, 2, 2]})
        >>> children = pd.DataFrame({"child": [1, 2], "parents": [2, 2]})
        >>> children.survey.link_weights(
        ...     parents, links, source="parent", target="child", total="parents"
        ... )["linked_weight"].tolist()
        [5.0, 15.0]
        """
        from pandas_survey.weighting.carried.links import link_weights

        return link_weights(
            self._columns,
            sample,
            links,
            source=source,
            target=target,
            total=total,
            strength=strength,
            cluster=cluster,
            name=name,
        )

    def households(
        self,
        household: Names,
        *,
        keep: Names | None = None,
        add: Names | None = None,
        name: str | None = None,
    ) -> pd.DataFrame:
        """One row for each household, with its members' common weight, for household estimates.

        Parameters
        ----------
        household : column name or list
            The household. Its members must have one weight, as they do after `weight_share`.
        keep : column name or list, optional
            Columns that have one value in each household.
        add : column name or list, optional
            Columns to add up over the members. A missing value makes the sum missing.
        name : str, optional
            The new weight's name. The default is ``household_weight``.

        Returns
        -------
        pandas.DataFrame
            The households, with their weight and the persons' design.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> wave = datasets.sample_panel(datasets.panel_population())
        >>> design = wave.survey.design("w0", strata="stratum", psu="psu")
        >>> shared = design.survey.weight_share("household", eligible="eligible")
        >>> list(shared.survey.households("household", keep="province", add="income"))
        ['household', 'province', 'income', 'household_weight']
        """
        from pandas_survey.weighting.carried.households import households

        return households(self._columns, household, keep=keep, add=add, name=name)
