"""A synthetic establishment survey of wages.

A seed must keep giving the same data, so the order of the random draws must not change.
"""

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_count, shown
from pandas_survey.kernels.types import Floats, Ints, Mask

_OCCUPATIONS = np.array(["professional", "technical", "managerial", "sales", "clerical", "service"])
_PREMIUM = np.array([0.35, 0.15, 0.45, -0.1, -0.1, -0.35])  # on the log wage, by occupation
_INDUSTRIES = 15
_LEVELS = 10
_QUOTES = 4  # jobs drawn in an establishment
_QUOTES_IF_CERTAIN = 12


def establishment_population(*, establishments: int = 6_000, seed: int = 0) -> pd.DataFrame:
    """Simulate a labour market, in which establishments are of very unequal sizes.

    Draw samples from it with `sample_establishments`, to study estimators where the truth is known.

    Parameters
    ----------
    establishments : int, default 6000
        The number of establishments, at least 600. They are spread evenly over 15 industries.
    seed : int, default 0
        The same seed gives the same population.

    Returns
    -------
    DataFrame
        A row for each job in an establishment, with `industry`, `establishment`, `occupation`,
        `level` (1 to 10, the high ones rare), the number of `workers`, and their total annual
        `hours` and `wages`.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> datasets.establishment_population(establishments=600).head(3)
       industry  establishment    occupation  level  workers   hours     wages
    0         0              0  professional      6        3  4626.0  120480.0
    1         0              0         sales      1        4  8776.0   86798.0
    2         0              0       service      2        2  2552.0   18779.0
    """
    check_count("establishments", establishments, 600)
    rng = np.random.default_rng(seed)
    sizes = np.clip(rng.lognormal(3.6, 1.35, establishments), 8, 12_000)
    job_counts = np.ceil(2 * np.sqrt(sizes)).astype(int)
    establishment = np.repeat(np.arange(establishments), job_counts)
    industry = establishment % _INDUSTRIES
    occupation = _draw_occupations(rng, industry, establishment)
    level = np.clip(np.round(rng.gamma(4, 1 + _PREMIUM[occupation])), 1, _LEVELS).astype(int)
    workers = 1 + rng.poisson((sizes / job_counts)[establishment] * 1.6 * 0.85**level)

    industry_effect = rng.normal(0, 0.15, _INDUSTRIES)[industry]
    establishment_effect = rng.normal(0, 0.15, establishments)[establishment]
    job_effect = rng.normal(0, 0.1 + 0.02 * level)
    log_hourly_wage = 2.2 + 0.14 * level + _PREMIUM[occupation] + industry_effect
    log_hourly_wage += establishment_effect + job_effect
    hours = workers * rng.uniform(1_200, 2_200, len(establishment)).round()
    return pd.DataFrame(
        {
            "industry": industry,
            "establishment": establishment,
            "occupation": _OCCUPATIONS[occupation],
            "level": level,
            "workers": workers,
            "hours": hours,
            "wages": (hours * np.exp(log_hourly_wage)).round(),
        }
    )


def _draw_occupations(rng: np.random.Generator, industry: Ints, establishment: Ints) -> Ints:
    """Each job's occupation, from its industry's mix as tilted by its establishment."""
    n_occupations, n_establishments = len(_OCCUPATIONS), establishment.max() + 1
    log_odds = np.log(rng.dirichlet(np.full(n_occupations, 2.0), _INDUSTRIES))[industry]
    log_odds += rng.normal(0, 0.7, (n_establishments, n_occupations))[establishment]
    # The largest of the log odds plus Gumbel noise is a draw with those odds.
    return (log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=1)


def sample_establishments(
    population: pd.DataFrame, *, per_industry: int = 20, seed: int = 0
) -> pd.DataFrame:
    """Draw a two-stage sample of jobs from a simulated labour market.

    Establishments are drawn in each industry by systematic sampling, in random order, with
    probability proportional to employment; the largest are certain. Jobs (quotes) are then drawn
    with replacement in proportion to their workers: 4, or 12 in a certainty establishment.

    Parameters
    ----------
    population : DataFrame
        The result of `establishment_population`.
    per_industry : int, default 20
        The number of establishments to draw in each industry: at least 4, and fewer than it has.
    seed : int, default 0
        The same seed gives the same sample.

    Returns
    -------
    DataFrame
        A row for each quote, with the population's columns and three more: `certain` marks
        certainty establishments, `quote` numbers the rows, and `w` is the weight. It has no design
        yet.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> population = datasets.establishment_population(establishments=600)
    >>> sample = datasets.sample_establishments(population, per_industry=4, seed=1)
    >>> sample[["establishment", "occupation", "certain", "quote", "w"]].head(3).round(1)
       establishment occupation  certain  quote    w
    0            270      sales     True      0  4.9
    1            270      sales     True      1  5.4
    2            270      sales     True      2  7.8
    """
    check_count("per_industry", per_industry, 4)
    rng = np.random.default_rng(seed)
    employment = population.groupby(["industry", "establishment"])["workers"].sum()
    available = employment.groupby("industry").size()
    if per_industry >= available.min():
        raise SurveyError(
            f"per_industry={per_industry} leaves nothing to chance in industry "
            f"{shown(available.idxmin())}, which has {available.min()} establishments. Draw fewer "
            "than that, or make a larger population with establishments=."
        )
    drawn = pd.concat(
        _draw_establishments(rng, sizes, per_industry)
        for _, sizes in employment.groupby("industry")
    )
    drawn["n_quotes"] = np.where(drawn["probability"] == 1, _QUOTES_IF_CERTAIN, _QUOTES)
    quotes = drawn.loc[drawn.index.repeat(drawn["n_quotes"])]
    sample = population.iloc[_draw_jobs(rng, population, quotes["size"])].reset_index(drop=True)
    workers_per_quote = quotes["size"] / quotes["probability"] / quotes["n_quotes"]
    return sample.assign(
        certain=quotes["probability"].to_numpy() == 1,
        quote=np.arange(len(sample)),
        w=workers_per_quote.to_numpy() / sample["workers"].to_numpy(),
    )


def _draw_establishments(rng: np.random.Generator, sizes: pd.Series, n: int) -> pd.DataFrame:
    """The size and probability of n of one industry's establishments, the certain ones first."""
    certain = _certain_establishments(sizes.to_numpy(), n)
    probability = _probabilities(sizes.to_numpy(), n, certain)
    shuffled = rng.permutation(np.flatnonzero(~certain))
    points = rng.random() + np.arange(n - certain.sum())
    hits = shuffled[np.searchsorted(np.cumsum(probability[shuffled]), points)]
    drawn = np.append(np.flatnonzero(certain), hits)
    return pd.DataFrame(
        {"size": sizes.to_numpy()[drawn], "probability": probability[drawn]},
        index=sizes.index.get_level_values("establishment")[drawn],
    )


def _certain_establishments(sizes: Ints, n: int) -> Mask:
    """Those whose probability reaches 1. Setting them aside can bring others up to 1."""
    certain = np.zeros(len(sizes), dtype=bool)
    while True:
        newly_certain = (_probabilities(sizes, n, certain) == 1) & ~certain
        if not newly_certain.any():
            return certain
        certain |= newly_certain


def _probabilities(sizes: Ints, n: int, certain: Mask) -> Floats:
    """The draws that the `certain` leave, shared among the others by size. None passes 1."""
    return np.minimum(sizes * (n - certain.sum()) / sizes[~certain].sum(), 1)


def _draw_jobs(rng: np.random.Generator, population: pd.DataFrame, sizes: pd.Series) -> Ints:
    """The row of a random worker's job, for each establishment in the index of `sizes`."""
    establishment = population["establishment"].to_numpy()
    order = np.argsort(establishment, kind="stable")
    # With workers numbered in this order, each establishment and each job is a run of numbers.
    job_ends = np.cumsum(population["workers"].to_numpy()[order])
    first_job = np.searchsorted(establishment[order], sizes.index)
    first_worker = np.append(0, job_ends)[first_job]
    worker = first_worker + rng.integers(0, sizes)
    return order[np.searchsorted(job_ends, worker, side="right")]
