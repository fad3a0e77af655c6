"""A simulated health survey that is linked to deaths."""

import numpy as np
import pandas as pd


def follow_up() -> pd.DataFrame:
    """A simulated health survey of 1,200 adults, followed for 10 to 15 years.

    The hazard of death rises by 7% with each year of age, and smoking doubles it.

    Returns
    -------
    DataFrame
        The design is in ``stratum``, ``psu`` and ``weight``. ``age`` and ``smoker`` are as at the
        interview, ``years`` runs from then to death or the end of follow-up, and ``died`` says
        which.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> datasets.follow_up().shape
    (1200, 7)
    """
    rng, size = np.random.RandomState(17), 1200  # whose stream numpy promises never to change
    psu = np.arange(size) // 20
    age, smoker = rng.randint(40, 85, size), rng.random_sample(size) < 0.3
    hazard = 0.02 * 1.07 ** (age - 60) * 2.0**smoker * rng.lognormal(0, 0.2, 60)[psu]
    death, end = rng.exponential(1 / hazard), rng.uniform(10, 15, size)
    return pd.DataFrame(
        {
            "stratum": psu // 4,
            "psu": psu,
            "weight": rng.randint(500, 3000, size).astype(float),
            "age": age,
            "smoker": smoker,
            "years": np.ceil(10 * np.minimum(death, end)) / 10,
            "died": death <= end,
        }
    )
