"""The verbs that plan and draw a sample, and the function that sets its size."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pandas_survey.accessor.base import Verbs
from pandas_survey.guesses.keywords import SAMPLE_SIZE_ADVICE
from pandas_survey.mistakes import with_checked_call

if TYPE_CHECKING:
    import pandas as pd

    from pandas_survey.design.description import LonelyPsu
    from pandas_survey.frame.names import Name, Names
    from pandas_survey.sampling.by_stratum import ByStratum
    from pandas_survey.sampling.stages import Method


class SamplingVerbs(Verbs):
    def sample(
        self,
        n: ByStratum,
        *,
        strata: Names | None = None,
        psu: Names | None = None,
        size: Name | None = None,
        order: Names | None = None,
        method: Method | None = None,
        ssu: Names | None = None,
        ssu_n: ByStratum | None = None,
        lonely_psu: LonelyPsu = "error",
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Draw a sample from this population without replacement, and declare its design.

        A seed gives the same sample whatever the order of the rows. A PSU is known by its labels,
        and a row by its named index and then its columns, from the left.

        Parameters
        ----------
        n : int, dict, Series or DataFrame
            How many rows to draw, or PSUs if `psu` is given. A single number applies to **each**
            stratum. A dict or Series gives each stratum's, as does the table from `allocate`.
        strata : column name or list, optional
            The groups that are sampled apart.
        psu : column name or list, optional
            The clusters to draw. Their labels are nested in the strata.
        size : column name or ``len``, optional
            Draw with probabilities in proportion to this column, which is summed over a PSU's
            rows. ``size=len`` is their number. Units too large for that are taken with certainty.
        order : column name or list, optional
            Sort by these columns, and draw systematically. Ties fall in random order.
        method : {"simple", "systematic", "sampford"}, optional
            The default is "systematic" with `size` or `order`, and else "simple". "sampford" draws
            by size with known joint probabilities, and so has an unbiased variance.
        ssu : column name or list, optional
            The second-stage units, such as households. The default is rows.
        ssu_n : int, dict, Series or DataFrame, optional
            How many of them to draw at random in each PSU, for all strata or for each. A PSU with
            fewer is taken whole. The default is one stage.
        lonely_psu : {"error", "certainty", "adjust", "average"}, default "error"
            As in `design`: the rule for a stratum, or a PSU, in which one unit is drawn.
        seed : int, optional
            Makes the draw repeatable.

        Returns
        -------
        pandas.DataFrame
            The drawn rows, with their index, stratum by stratum in the order of selection. The
            weight is ``design_weight``, and the other new columns also start with ``design_``.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools("population")
        >>> drawn = schools.survey.sample({"E": 100, "H": 50, "M": 50}, strata="stype", seed=1)
        >>> drawn.groupby("stype")["design_weight"].first().round(2).to_dict()
        {'E': 44.21, 'H': 15.1, 'M': 20.36}
        >>> drawn.survey.mean("api00")[["dof", "n"]]
           dof    n
        0  197  200
        """
        from pandas_survey.sampling.drawing import sample

        return sample(
            self._columns,
            n,
            strata=strata,
            psu=psu,
            size=size,
            order=order,
            method=method,
            ssu=ssu,
            ssu_n=ssu_n,
            lonely_psu=lonely_psu,
            seed=seed,
        )

    def allocate(
        self,
        n: int | None = None,
        *,
        strata: Names,
        variable: Name | None = None,
        psu: Names | None = None,
        cost: str | ByStratum | None = None,
        budget: float | None = None,
        minimum: ByStratum = 2,
        maximum: ByStratum | None = None,
    ) -> pd.DataFrame:
        """Share a sample among strata, in whole numbers that add up.

        A stratum's share follows N · S / √c: its population, the standard deviation of `variable`
        and the cost of a unit. S and c count as equal everywhere unless you give them. The frame is
        the population or, if it has a design, a sample whose weights estimate N and S.

        Parameters
        ----------
        n : int, optional
            The size of the whole sample. Give this or `budget`.
        strata : column name or list
            The groups to share it among.
        variable : column name, optional
            The variable whose mean should be most precise (Neyman's allocation).
        psu : column name or list, optional
            Allocate these clusters and not rows. S is then that of their totals.
        cost : column name, number, dict or Series, optional
            The cost of one unit in each stratum.
        budget : float, optional
            The most that the units may cost together. The variance is then the least it can buy.
        minimum : int, dict or Series, default 2
            The fewest units in a stratum, unless it has fewer. Two allow a variance.
        maximum : int, dict or Series, optional
            The most units in a stratum. None ever gets more than its population.

        Returns
        -------
        pandas.DataFrame
            A row for each stratum: its labels, ``population``, ``sd`` and ``cost`` where they were
            used, and ``n``. Pass it to `sample` as its `n`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools("population")
        >>> schools.survey.allocate(300, strata="stype", variable="api00").round(1)
          stype  population     sd    n
        0     E        4421  131.3  221
        1     H         755  107.7   31
        2     M        1018  124.7   48
        """
        from pandas_survey.sampling.allocation import allocate

        return allocate(
            self._columns,
            n,
            strata=strata,
            variable=variable,
            psu=psu,
            cost=cost,
            budget=budget,
            minimum=minimum,
            maximum=maximum,
        )


@with_checked_call(SAMPLE_SIZE_ADVICE)
def sample_size(
    *,
    margin: float | None = None,
    difference: float | None = None,
    sd: float | None = None,
    proportion: float | None = None,
    power: float | None = None,
    population_size: float | None = None,
    conf_level: float = 0.95,
    design_effect: float = 1.0,
    response_rate: float = 1.0,
) -> int:
    """Find how many units to draw, for a margin of error or for the power to see a difference.

    A margin uses the normal interval. A difference is between two independent groups of equal
    size, in a two-sided test: Student's for means, as in R's ``power.t.test``, and the normal
    approximation for proportions, as in ``power.prop.test``.

    Parameters
    ----------
    margin : float, optional
        The half-width of the confidence interval. Give this or `difference`.
    difference : float, optional
        The second group's mean or proportion less the first's.
    sd : float, optional
        For a mean, the variable's standard deviation. Give this or `proportion`.
    proportion : float, optional
        The proportion that you expect; with `difference`, in the first group.
    power : float, optional
        With `difference`, the chance that the test sees it. The default is 0.8.
    population_size : float, optional
        With `margin`, the population's size, for the finite population correction.
    conf_level : float, default 0.95
        The interval's level, or 1 less the test's.
    design_effect : float, default 1
        The design's variance over that of a simple random sample of as many respondents.
    response_rate : float, default 1
        The share of the drawn units that you expect to respond.

    Returns
    -------
    int
        The number of units to draw, rounded up. With `difference`, it is for **each** group.

    Examples
    --------
    >>> from pandas_survey import sample_size
    >>> sample_size(margin=0.03, proportion=0.5)
    1068
    >>> sample_size(difference=5, sd=20, design_effect=1.5, response_rate=0.7)
    541
    """
    from pandas_survey.sampling import planning

    return planning.sample_size(
        margin=margin,
        difference=difference,
        sd=sd,
        proportion=proportion,
        power=power,
        population_size=population_size,
        conf_level=conf_level,
        design_effect=design_effect,
        response_rate=response_rate,
    )
