"""The bootstraps' draws, whose exact moments follow from their being linear in the normals."""

import numpy as np
import pandas as pd
import pytest

from pandas_survey.frame.columns import Columns
from pandas_survey.small_area.temporal.effects import TemporalEffects
from pandas_survey.small_area.temporal.panel import Panel
from support import close


class UnitVector:
    """Stands in for a generator. One of the standard normals that it gives is 1, and all else 0."""

    def __init__(self, position):
        self.position, self.drawn = position, 0

    def standard_normal(self, shape):
        places = self.drawn + np.arange(np.prod(shape))
        self.drawn += len(places)
        return (places == self.position).astype(float).reshape(shape)

    def normal(self, mean, sd, size):
        return mean + sd * self.standard_normal(size)


def loadings(draw):
    """A row for each normal that `draw` takes, with the draw's response to it."""
    counter = UnitVector(-1)
    origin = draw(counter)
    return np.array([draw(UnitVector(place)) - origin for place in range(counter.drawn)])


@pytest.mark.parametrize("rho", [0.7, -0.5])
@pytest.mark.parametrize("correlation", [0.6, [0.5, 0.2]])
def test_rao_yu_draws_have_the_models_covariances(rho, correlation):
    rows = [(a, t) for a in range(5) for t in (1, 2, 3, 5, 6) if (a + t) % 4]
    frame = pd.DataFrame(rows, columns=["area", "year"])
    panel = Panel.read(Columns(frame), ["area"], "year")
    area, year = frame.to_numpy()[panel.order].T
    psi = np.random.default_rng(0).uniform(0.3, 3, len(frame))
    effects = TemporalEffects(panel, psi, correlation)
    same, lag = np.equal.outer(area, area), np.abs(np.subtract.outer(year, year))

    root = loadings(lambda rng: effects.draw_effects(np.array([2, 3, rho]), rng))
    close(root.T @ root, same * (2 + 3 * rho**lag), atol=1e-12)
    by_lag = 0.6 ** np.arange(6) if correlation == 0.6 else np.array([1, 0.5, 0.2, 0, 0, 0])
    root = loadings(effects.draw_errors)
    close(root.T @ root, same * by_lag[lag] * np.sqrt(np.outer(psi, psi)), atol=1e-12)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("size", [None, "size"])
def test_nested_error_draws_have_the_analytic_mse_at_known_variances(weighted, size, monkeypatch):
    rng, area = np.random.default_rng(0), np.repeat(np.arange(6), 10)
    census = pd.DataFrame({"a": area, "x": rng.normal(area), "w": rng.uniform(1, 5, 60)})
    census["y"] = rng.normal(census.x + np.array([2, -3, 0, 4, -2, 1])[area])
    sample = census[np.arange(60) % 10 < np.array([10, 1, 3, 5, 7, 0])[area]].survey.design("w")
    means = census.groupby("a", as_index=False).agg(x=("x", "mean"), size=("x", "size"))
    predictor = sample.survey.nested_error(
        "y ~ x", area="a", population=means if size else census, size=size, weighted=weighted
    )._predictor
    model, fitted = predictor.model, predictor.fitted
    monkeypatch.setattr(model, "fit", lambda y: model.given(y, fitted.variances))

    def errors(generator):
        return predictor.errors(model.replicate(fitted, generator), None)

    mse = (loadings(lambda generator: errors(generator).mean) ** 2).sum(axis=0)
    close(mse + errors(rng).variance, predictor.mse_at_known_variances(fitted), atol=1e-12)
    replicates = [predictor.errors(each, None) for each in predictor.replicates()]
    squares = [each.mean**2 + each.variance for each in replicates]
    close(predictor.bootstrap_mse(None), np.mean(squares, axis=0))
