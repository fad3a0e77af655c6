"""Seeded synthetic frames for the benchmarks."""

import numpy as np
import pandas as pd

REPLICATES = [f"w{r}" for r in range(1, 81)]
MARGINS = ["state", "sex", "age_group", "education"]


def persons(rows, replicates=True, occupations=500, seed=1):
    """Like an ACS person file: 100 strata of 20 PSUs, and whole-number weights, an array each."""
    rng = np.random.default_rng(seed)
    sizes = {"psu": 2000, "state": 50, "occupation": occupations, "sex": 2, "education": 5}
    data = {name: rng.integers(size, size=rows) for name, size in sizes.items()}
    age, hours = 16 + rng.integers(74, size=rows), 500 + 2000 * rng.random(rows)
    pay = 2.7 + 0.004 * age + 0.1 * rng.standard_normal(2000)[data["psu"]]
    data |= {
        "stratum": data["psu"] % 100,
        "age": age,
        "age_group": age // 10,
        "hours": hours,
        "income": hours * np.exp(pay + 0.6 * rng.standard_normal(rows)),
        "insured": 1 * (0.03 * age + hours / 2500 + rng.logistic(size=rows) > 1),
        "w": 20 + rng.integers(280, size=rows),
    }
    for name in REPLICATES if replicates else []:
        signs = rng.integers(2, size=(2, rows), dtype=np.int8)
        data[name] = np.round(data["w"] * (1 + (signs[0] - signs[1]) / 2**0.5)).astype(np.int64)
    return pd.DataFrame(data, copy=False)


def questionnaire(rows, items):
    """The person file with numeric answers, each missing for a different twentieth of the rows."""
    rng = np.random.default_rng(7)
    answers = {
        f"q{k}": np.where(rng.random(rows) < 0.05, np.nan, k + rng.standard_normal(rows))
        for k in range(1, items + 1)
    }
    return pd.DataFrame(dict(persons(rows).items()) | answers, copy=False)


def items_of(frame):
    return [name for name in frame.columns if name.startswith("q")]


def households(rows):
    """Households of 2.3 persons, who share a state, a PSU and their weights."""
    frame, rng = persons(rows), np.random.default_rng(8)
    household = np.sort(rng.integers(round(rows / 2.3), size=rows))
    head = np.searchsorted(household, household)
    shared = ["state", "stratum", "psu", "w", *REPLICATES]
    columns = dict(frame.items()) | {name: frame[name].to_numpy()[head] for name in shared}
    return pd.DataFrame(columns | {"household": household}, copy=False)


def targets(frame):
    """Margins within a tenth of the sample's own, on one population total."""
    rng, total, found = np.random.default_rng(2), 1.04 * frame["w"].sum(), {}
    for name in MARGINS:
        counts = frame.groupby(name)["w"].sum()
        counts = counts * (0.9 + 0.2 * rng.random(len(counts)))
        found[name] = dict(zip(counts.index.tolist(), counts * (total / counts.sum()), strict=True))
    return found


def later_wave(rows):
    """Households of 2.3 persons. 15% were not sampled at wave 1, and 5% were not in its frame."""
    frame, rng = persons(rows), np.random.default_rng(3)
    luck = rng.random(rows)
    for name in ["w", *REPLICATES]:
        frame[name] = frame[name] * (luck > 0.15).astype(float)
    households = np.sort(rng.integers(round(rows / 2.3), size=rows))
    return pd.concat(
        [frame, pd.DataFrame({"household": households, "eligible": luck > 0.05})], axis=1
    )


def two_waves(rows, shuffled=False):
    """Two files of that size. A tenth of the people have moved to another place in the file."""
    first, rng = later_wave(rows), np.random.default_rng(5)
    first["person"] = 100 * first["household"] + first.groupby("household").cumcount()
    has_moved = rng.random(rows) < (1 if shuffled else 0.1)
    order = np.argsort(np.where(has_moved, rng.integers(rows, size=rows), np.arange(rows)))
    second = first[["person", "eligible"]].take(order).reset_index(drop=True)
    return first, second.assign(household=first["household"])


def choices(cases):
    """Five alternatives, four of their variables and three of the case's: 20 coefficients."""
    rng = np.random.default_rng(4)
    x, z = rng.standard_normal((4, cases, 5)), rng.standard_normal((3, cases))
    utility = np.tensordot([0.7, -0.6, 0.4, -0.9], x, 1) + z.T @ rng.uniform(-0.6, 0.6, (3, 5))
    best = (utility + np.linspace(-0.6, 0.6, 5) + rng.gumbel(size=(cases, 5))).argmax(axis=1)
    case, alt = np.divmod(np.arange(5 * cases), 5)
    data = {"case": case, "alt": alt, "chosen": 1 * (best[case] == alt)}
    data |= {f"x{k}": values.ravel() for k, values in enumerate(x, 1)}
    return pd.DataFrame(data | {f"z{k}": values[case] for k, values in enumerate(z, 1)})


def counties(count):
    """A direct estimate y of variance psi, five covariates, and x1 again with error variance c."""
    rng = np.random.default_rng(5)
    frame = pd.DataFrame(5 + 3 * rng.standard_normal((count, 5))).rename(
        columns=lambda k: f"x{k + 1}"
    )
    psi, c = 2 * rng.standard_gamma(5, count), 0.2 + 0.8 * rng.random(count)
    y = rng.normal(1 + frame.to_numpy() @ [3, -1, 0.5, 0.25, 0], np.sqrt(4 + psi))
    return frame.assign(
        area=range(count), y=y, psi=psi, c=c, x1_hat=rng.normal(frame["x1"], c**0.5)
    )
