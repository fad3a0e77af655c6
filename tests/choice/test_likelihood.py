import itertools

import numpy as np
import pandas as pd
from hypothesis import given
from scipy import sparse, special, stats

from pandas_survey.choice.likelihood import ConditionalLikelihood
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.inference.delta import jacobian
from support import close, seeds


def random_cases(seed):
    """Cases of 2 to 5 among 5 alternatives, some with several chosen, and their full matrix."""
    rng = np.random.default_rng(seed)
    offered = [rng.permutation(5)[: rng.integers(2, 6)] for _ in range(8)]
    picks = np.array([rng.integers(1, len(own)) for own in offered])
    chosen = np.concatenate(
        [rng.permutation(len(own)) < k for own, k in zip(offered, picks, strict=True)]
    )
    sizes, others = [*map(len, offered)], np.concatenate(offered).astype(np.int32) - 1
    x, z = rng.normal(size=(len(others), 2)), rng.normal(size=(8, 2))
    crossed = (others[:, None] == np.arange(4))[:, :, None] * np.repeat(z, sizes, axis=0)[:, None]
    cases = ConditionalLikelihood(
        np.cumsum([0, *sizes]),
        ModelMatrix.of(x),
        ModelMatrix.of(z),
        others,
        chosen,
        rng.normal(size=len(x)),
        picks,
        np.eye(10),
        sparse.csr_array(np.eye(10)),
    )
    return (
        cases,
        np.hstack([x, crossed.reshape(len(x), -1)]),
        rng.normal(size=10),
        rng.uniform(1, 2, 8),
    )


@given(seeds)
def test_the_likelihood_equals_listing_the_subsets(seed):
    cases, matrix, params, weights = random_cases(seed)
    eta, expected = matrix @ params + cases.offset, []
    for (first, end), picks in zip(itertools.pairwise(cases.starts), cases.n_chosen, strict=True):
        sums = [sum(subset) for subset in itertools.combinations(eta[first:end], picks)]
        expected.append(eta[first:end] @ cases.chosen[first:end] - special.logsumexp(sums))
    close(cases.evaluate(params, weights).llf, weights @ expected)


@given(seeds)
def test_derivatives_equal_finite_differences(seed):
    cases, _, params, weights = random_cases(seed)
    scores, steps = cases.case_scores(params).by_cell.toarray(), np.ones(10)
    evaluation = cases.evaluate(params, weights)
    score, information = evaluation.score, evaluation.information
    close(
        score,
        jacobian(lambda p: np.array([cases.evaluate(p, weights).llf]), params, steps)[0],
        atol=1e-8,
    )
    close(
        information, -jacobian(lambda p: cases.evaluate(p, weights).score, params, steps), atol=1e-8
    )
    close(weights @ scores, score, atol=1e-12)


def test_a_group_of_2000_with_half_positive():
    """With one 0/1 covariate this is Fisher's conditional estimate of an odds ratio."""
    table = np.array([[700, 300], [300, 700]])
    cells = np.repeat(np.arange(4), table.ravel())
    frame = pd.DataFrame({"x": 500.0 * (cells // 2), "y": cells % 2, "g": 1})
    fit = frame.survey.clogit("y ~ x", group="g")
    odds = np.exp(500 * fit.params["x"])
    close(odds, stats.contingency.odds_ratio(table).statistic, 1e-7)
    close(500 * fit.bse, 1 / stats.nchypergeom_fisher(2000, 1000, 1000, odds).std(), 1e-7)
