"""The verb that takes a panel from one wave to the next, and the function that stacks waves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Mapping

    import pandas as pd

    from pandas_survey.frame.names import Name, Names


class WaveVerbs(Verbs):
    def follow(
        self,
        earlier: pd.DataFrame,
        *,
        person: Names,
        keep: Names | Mapping[Name, str] | None = None,
        name: str | None = None,
    ) -> pd.DataFrame:
        """Give this wave's rows the weights and the design of an earlier wave.

        Each person brings their current weight, replicates and original sampling unit. Newcomers
        get 0. People who are gone stay as zeros in their PSUs, so a PSU that died out still counts.
        The result is the longitudinal weight; `weight_share` then makes it cross-sectional.

        Whoever has no row counts as having left the population. So first adjust for those who
        were not traced, with `nonresponse` on the earlier frame, and keep all its rows.

        Parameters
        ----------
        earlier : pandas.DataFrame
            The earlier wave, with its design and weighting steps, and one row for each person.
        person : column name or list
            The identifier, in both frames. Numbers match whatever their dtype, also as text.
        keep : column name, list or dict, optional
            Columns of the earlier frame to bring along, as ``<column>_before``. A dict maps each
            to a name of your own.
        name : str, optional
            The new weight's name. The default is ``panel_weight``.

        Returns
        -------
        pandas.DataFrame
            This frame with the weight, its replicates, and the column ``<name>_source``, which
            ties each row to its sampling units.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> first = pd.DataFrame({"person": [1, 2, 3], "w": [10, 20, 30]}).survey.design("w")
        >>> later = pd.DataFrame({"person": [3, 4, 1]}).survey.follow(first, person="person")
        >>> later["panel_weight"].tolist()
        [30.0, 0.0, 10.0]
        """
        from pandas_survey.weighting.carried.following import follow

        return follow(self._columns, earlier, person=person, keep=keep, name=name)


def stack(
    frames: Mapping[Any, pd.DataFrame],
    *,
    by: str = "wave",
    independent: bool = False,
    name: str | None = None,
) -> pd.DataFrame:
    """Put weighted frames one under another, with a design that knows how they are related.

    Waves of one panel share their PSUs, so their estimates are correlated. Stack them to estimate
    change with ``by="wave"`` and `difference`. Each row keeps its own frame's weight, so a total
    over all rows adds up the waves' populations.

    Parameters
    ----------
    frames : dict
        Maps a label to each frame. They must come from one first frame, as by `follow`, but
        may add or lack other samples. Text labels keep this order.
    by : str, default "wave"
        The name of the new column of labels.
    independent : bool, default False
        Whether the frames are instead samples that were drawn apart, such as overlapping panels or
        a panel and its top-up.
    name : str, optional
        The new weight's name. The default is ``stacked_weight``.

    Returns
    -------
    pandas.DataFrame
        All rows under a new index, with the labels, the weight, its replicates, and the column
        ``<name>_source``.

    Examples
    --------
    >>> import pandas as pd
    >>> import pandas_survey
    >>> first = pd.DataFrame({"person": [1, 2, 3], "y": [10, 20, 60]}).survey.design()
    >>> later = pd.DataFrame({"person": [1, 2, 3], "y": [11, 22, 63]})
    >>> both = pandas_survey.stack({1: first, 2: later.survey.follow(first, person="person")})
    >>> means = both.survey.mean("y", by="wave", covariance=True)
    >>> means.survey.contrast({"change": {2: 1, 1: -1}})[["estimate", "se"]].round(2)
       estimate    se
    0       2.0  0.58
    """
    from pandas_survey.weighting.carried import stacking

    return stacking.stack(frames, by=by, independent=independent, name=name)
