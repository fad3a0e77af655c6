import numpy as np
import pandas as pd
import pytest
from scipy import stats

from support import R, close, refused, warned

AREAS = pd.DataFrame(R["areas"])


def fit(frame=AREAS, formula="y ~ x", **options):
    return frame.survey.fay_herriot(formula, **{"sampling_variance": "psi"} | options)


def test_transformed_scales_return_the_conditional_mean():
    frame = AREAS.assign(p=stats.norm.cdf((AREAS.y - 11) / 5).round(1), n=20)
    frame["psi"] *= (frame.y / frame.y.mean()) ** 2
    assert frame.p.isin([0, 1]).any()
    cases = [
        (
            fit(frame, transform="log"),
            frame.assign(z=np.log(frame.y), psi=frame.psi / frame.y**2),
            np.exp,
        ),
        (
            fit(frame, "p ~ x", transform="arcsine", effective_size="n", sampling_variance=None),
            frame.assign(z=np.arcsin(frame.p**0.5), psi=1 / 80),
            lambda z: np.sin(np.clip(z, 0, np.pi / 2)) ** 2,
        ),
    ]
    nodes = np.linspace(-10, 10, 40_001)
    weights = stats.norm.pdf(nodes)
    for found, by_hand, back in cases:
        table = fit(by_hand, "z ~ x").estimates
        draws = table.estimate.to_numpy()[:, None] + np.outer(
            (table.gamma * by_hand.psi) ** 0.5, nodes
        )
        close(found.estimates.estimate, back(draws) @ weights / weights.sum())
        close(found.estimates.ci_high[:3], back(table.ci_high[:3]))
        draws = back(table.estimate.to_numpy()[:, None] + np.outer(table.se, nodes))
        close(found.estimates.mse, [np.cov(row, aweights=weights, ddof=0) for row in draws])


@pytest.mark.parametrize("method", ["ratio", "difference"])
def test_benchmarking_meets_the_total(method):
    found = fit()
    table = found.benchmark(700, sizes=AREAS.psi2, method=method)
    close(table.estimate @ AREAS.psi2, 700)
    close(table.mse, found.estimates.mse + (table.estimate - found.estimates.estimate) ** 2)
    close(table.ci_high, table.estimate + stats.norm.ppf(0.975) * table.se)
    with refused("each of the 30"):
        found.benchmark(700, sizes=[1, 2])


def test_arcsine_estimates_never_turn_back():
    frame = AREAS.assign(p=stats.norm.cdf((AREAS.y - 11) / 5).round(1), n=20)
    found = fit(frame, "p ~ x", transform="arcsine", effective_size="n", sampling_variance=None)
    table = found.predictions(pd.DataFrame({"x": np.linspace(-20, 30, 50)}))
    assert (table.estimate.diff()[1:] >= -1e-12).all()
    assert table.estimate.between(table.ci_low, table.ci_high).all()


@pytest.mark.parametrize("transform", [None, "arcsine"])
@pytest.mark.parametrize(("mean", "method"), [(0.99, "ratio"), (0.02, "difference")])
def test_benchmarking_a_proportion_out_of_its_range(transform, mean, method):
    shares = AREAS.assign(y=AREAS.y.rank() / 50 + 0.2, psi=0.002)
    found = fit(shares, transform=transform)
    with warned("outside 0 to 1"):
        found.benchmark(30 * mean, method=method)
    close(found.benchmark(30 * 0.52, method=method).estimate.mean(), 0.52)
