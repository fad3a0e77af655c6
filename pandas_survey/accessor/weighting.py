"""The weighting verbs. Each adds the column `name`, and redoes its work on every replicate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Mapping

    import pandas as pd

    from pandas_survey.frame.names import Name, Names
    from pandas_survey.weighting.calibration.verbs import CalibrationMethod
    from pandas_survey.weighting.sharing.verb import Scheme


class WeightingVerbs(Verbs):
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
        """Give everyone in a household the weight Σ α·w over its members, where the α add up to 1.

        The frame has one row per person now in a surveyed household, and w is the wave-1 weight,
        0 for the unsampled. The new weight is `shared_weight` unless `name` is given.

        eligible: yes for members of the wave-1 population, sampled or not.
        scheme: "equal_person"; "equal_household", which needs `origin`; "optimal" and
            "inverse_probability", which need `origin` and `probability`; or "original_sample".
        origin, probability: the wave-1 household, and its selection probability.
        joint: {(origin, origin, ...): probability that all are selected}. Others are independent.
        shares: a column of your own α.
        within: (region at wave 1, region now), to share by region: movers count as entrants.
        regions: the same pair, only to have the report count movers.
        person, mother: identifiers that give births their mother's weight in "original_sample".
        top_up: yes for people whose w comes from a second, independent sample.
        top_up_eligible: yes for members of that sample's population (default: everyone).
        panel_share: the part that the panel counts for, for people whom both could select.
        weight: the wave-1 weight of a frame with no design. A missing weight is then read as 0.
        """
        from pandas_survey.weighting.sharing.verb import weight_share

        roles = {
            "household": household,
            "eligible": eligible,
            "origin": origin,
            "probability": probability,
            "shares": shares,
            "within": within,
            "regions": regions,
            "person": person,
            "mother": mother,
            "top_up": top_up,
            "top_up_eligible": top_up_eligible,
        }
        return weight_share(self._source, roles, scheme, joint, panel_share, weight, name)

    def adjust_movers(
        self, regions: tuple[Name, Name], totals: Any, *, name: str | None = None
    ) -> pd.DataFrame:
        """Before sharing, scale movers' weights to known counts, as `movers_weight`.

        regions: (region at wave 1, region now).
        totals: {(from, to): count}. A flow is skipped, with a warning, if its count would take its
            mean weight further from that of the stayers in its new region.
        """
        from pandas_survey.weighting.calibration.movers import adjust_movers

        return adjust_movers(self._columns, regions, totals, name)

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
        """Weight this frame's units through their links from a `sample`, as `linked_weight`.

        This is Lavallée's generalised weight share method: Σ w · strength over the links from
        sampled units, divided by `total`. The result carries the sample's design.

        links: one row per link, with the columns `source` and `target`.
        source, target: the identifier of the sample's units, and of this frame's.
        total: this frame's column of each unit's links (or their strength) from the whole
            population, sampled or not.
        strength: the links' own weights, a column of `links`. Default: 1.
        cluster: units of one cluster pool their links and get one weight.
        """
        from pandas_survey.weighting.links import link_weights

        roles = {
            "source": source,
            "target": target,
            "total": total,
            "strength": strength,
            "cluster": cluster,
        }
        return link_weights(self._columns, sample, links, roles, name)

    def households(
        self,
        household: Names,
        *,
        keep: Names | None = None,
        add: Names | None = None,
        name: str | None = None,
    ) -> pd.DataFrame:
        """One row per household, with its members' common weight as `household_weight`.

        The result carries the design, for household estimates.

        keep: columns that have one value in each household.
        add: columns to add up over the members. A missing value makes the sum missing.
        """
        from pandas_survey.weighting.links import households

        return households(self._columns, household, keep, add, name)

    def nonresponse(
        self,
        responded: Name,
        *,
        by: Names | None = None,
        propensity: str | None = None,
        in_scope: Name | None = None,
        name: str | None = None,
    ) -> pd.DataFrame:
        """Move nonrespondents' weight to respondents, as `nonresponse_weight`. All rows stay.

        by: the weighting classes.
        propensity: instead, the predictors of a logistic model of response, as "age + C(region)".
        in_scope: yes, no (ineligible), or missing where that is unknown. Unknown cases give their
            weight to the known ones of their class, and ineligible cases end with weight 0.

        Taylor variance holds the adjustment fixed; replicates redo it.
        """
        from pandas_survey.weighting.nonresponse import nonresponse

        return nonresponse(self._columns, responded, by, propensity, in_scope, name)

    def poststratify(self, by: Names, totals: Any, *, name: str | None = None) -> pd.DataFrame:
        """Scale each category of `by` to its known total, as `poststratified_weight`.

        totals: {category: total}, a Series, or a table of the `by` columns and one of totals.
        """
        from pandas_survey.weighting.calibration.verbs import poststratify

        return poststratify(self._source, by, totals, name)

    def rake(
        self,
        targets: Mapping[Any, Any],
        *,
        bounds: tuple[float, float] | None = None,
        integrate: Names | None = None,
        name: str | None = None,
    ) -> pd.DataFrame:
        """Rake to several margins, as `raked_weight`. It is `calibrate(method="raking")`."""
        from pandas_survey.weighting.calibration.verbs import calibrate

        return calibrate(self._source, "rake", targets, "raking", bounds, integrate, name)

    def calibrate(
        self,
        targets: Mapping[Any, Any],
        *,
        method: CalibrationMethod = "linear",
        bounds: tuple[float, float] | None = None,
        integrate: Names | None = None,
        name: str | None = None,
    ) -> pd.DataFrame:
        """Find the nearest weights that meet known totals, as `calibrated_weight`.

        targets: maps a column (or a tuple of them) to {category: total} or a Series, and a numeric
            column to its total.
        method: the ratio of new weight to old is 1 + x′λ, exp(x′λ), or a logistic curve of x′λ.
        bounds: (low, high) on that ratio. "logit" needs them.
        integrate: the household, to give its members one weight.
        """
        from pandas_survey.weighting.calibration.verbs import calibrate

        return calibrate(self._source, "calibrate", targets, method, bounds, integrate, name)

    def trim(
        self,
        *,
        lower: float | None = None,
        upper: float | None = None,
        by: Names | None = None,
        name: str | None = None,
    ) -> pd.DataFrame:
        """Hold weights within limits, as `trimmed_weight`. Weights of 0 stay 0.

        The other weights of each `by` group are scaled so that it keeps its total. Taylor variance
        holds the adjustment fixed; replicates redo it.
        """
        from pandas_survey.weighting.trimming import trim

        return trim(self._columns, lower, upper, by, name)
