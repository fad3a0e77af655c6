"""Simulates the bias of the analytic MSE, and the coverage, of the spatial and Rao-Yu models."""

import warnings

import numpy as np
import pandas as pd

import pandas_survey  # noqa: F401

RUNS = 150


def report(name, rows, g, error_correlation, **options):
    rng, roots = np.random.default_rng(0), np.linalg.cholesky([g, error_correlation])
    is_sampled, runs = rng.random(len(rows)) > 0.1, []
    for _ in range(RUNS):
        truth, errors = (root @ rng.normal(size=len(rows)) for root in roots)
        frame = rows.assign(y=np.where(is_sampled, truth + errors, np.nan), se=1.0)
        table = frame.survey.fay_herriot("y ~ 1", se="se", area="area", **options).estimates
        covered = ((table.ci_low <= truth) & (truth <= table.ci_high)).to_numpy()
        squares = ((table.estimate - truth) ** 2).mean()
        runs.append(
            [table.mse.mean(), squares, *(covered[k].mean() for k in (is_sampled, ~is_sampled))]
        )
    mean, error = np.mean(runs, axis=0), np.std(runs, axis=0) / RUNS**0.5
    ratio_error = np.std(np.array(runs)[:, :2] @ [1, -mean[0] / mean[1]]) / mean[1] / RUNS**0.5
    print(
        f"| {name} | {mean[0] / mean[1]:.2f} ± {ratio_error:.2f} "
        f"| {mean[2]:.1%} ± {error[2]:.1%} | {mean[3]:.1%} ± {error[3]:.1%} |"
    )


def main():
    warnings.simplefilter("ignore")
    cells = np.indices((10, 10)).reshape(2, -1).T
    adjacent = np.abs(cells[:, None] - cells).sum(axis=2) == 1
    spread = np.eye(100) - 0.6 * adjacent / adjacent.sum(axis=1, keepdims=True)
    pairs, areas = pd.DataFrame(np.argwhere(adjacent)), pd.DataFrame({"area": range(100)})
    report(
        "100 areas on a grid",
        areas,
        np.linalg.inv(spread.T @ spread),
        np.eye(100),
        neighbours=pairs,
    )
    area, year = np.indices((50, 5)).reshape(2, -1)
    rows = pd.DataFrame({"area": area, "year": year})
    same, lag = area[:, None] == area, np.abs(year[:, None] - year)
    g, panel = same * (1 + 0.6**lag), same * 0.5**lag
    report("50 areas in 5 years", rows, g, np.eye(250), time="year")
    report(
        "errors correlated 0.5, and declared", rows, g, panel, time="year", sampling_correlation=0.5
    )
    report("errors correlated 0.5, not declared", rows, g, panel, time="year")


if __name__ == "__main__":
    main()
