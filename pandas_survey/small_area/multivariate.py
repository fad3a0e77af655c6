"""`multivariate_fay_herriot()`: from its arguments to its result."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from pandas_survey.errors import SurveyError, check_fraction, check_option, listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import response_values
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import Name, Names
from pandas_survey.frame.parsing import parse_formula
from pandas_survey.inference.coefficients import Coefficients
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.areas import Areas, is_indefinite
from pandas_survey.small_area.basis import Basis
from pandas_survey.small_area.checks import AreaChecks, Comparison
from pandas_survey.small_area.estimates import AreaEstimates, BiasCorrectedMse
from pandas_survey.small_area.matrices import Matrix
from pandas_survey.small_area.multivariate_model import ModelAtSigma, Responses
from pandas_survey.small_area.multivariate_mse import multivariate_mse
from pandas_survey.small_area.multivariate_result import MultivariateFit
from pandas_survey.small_area.multivariate_sigma import estimate_sigma
from pandas_survey.small_area.options import MultivariateMethod, require_variance_for_each
from pandas_survey.small_area.sampling_variances import independent_areas_z, warn_of_dependence


def multivariate_fay_herriot(
    columns: Columns,
    formulas: Sequence[str],
    *,
    sampling_variance: Sequence[Name],
    covariance: Mapping[tuple[str, str], Name] | None,
    area: Names | None,
    method: MultivariateMethod,
    conf_level: float,
) -> MultivariateFit:
    """Read each response, fit the model in standard units, and report it in the data's."""
    check_option("method", method, get_args(MultivariateMethod))
    check_fraction("conf_level", conf_level)
    require_variance_for_each(formulas, sampling_variance, what="formulas")
    areas = Areas(columns, area)
    floats_needed = 12.0 * len(columns) * len(formulas) ** 2 + len(formulas) ** 4
    require_memory(floats_needed, "The model", "Use fewer responses.")

    parsed = [parse_formula(formula, columns.frame) for formula in formulas]
    names = [response.label for response, _ in parsed]
    if len(set(names)) < len(names):
        raise SurveyError(f"Each formula needs a response of its own, not {listed(names)}.")
    direct = np.column_stack([response_values(response, columns) for response, _ in parsed])
    variances = areas.variances_of_each(sampling_variance, direct)
    observed = ~np.isnan(variances)
    sampling_covariance = _sampling_covariances(areas, names, variances, covariance)
    covariates = [
        areas.covariates(terms, rows) for (_, terms), rows in zip(parsed, observed.T, strict=True)
    ]

    units = _StandardUnits(direct, variances, [each.matrix for each in covariates])
    data = units.responses(sampling_covariance)
    model = ModelAtSigma(data, estimate_sigma(data, method, names))
    mse = units.mse(multivariate_mse(model, method)).positive(areas.labels)
    means = units.estimates(model)
    estimates = AreaEstimates.with_normal_interval(means.ravel(), mse.ravel(), conf_level)

    total_variances = np.diag(units.sigma(model)) + variances
    for k, name in enumerate(sampling_variance):
        y, psi = direct[:, k], variances[:, k]
        own = AreaEstimates.with_normal_interval(means[:, k], mse[:, k], conf_level)
        warn_of_dependence(
            columns,
            name,
            Comparison(direct=y, sampling_variance=psi, modelled=own),
            model_variances=psi,
            statistic=partial(independent_areas_z, covariates[k].matrix, y, total_variances[:, k]),
        )
    checks = AreaChecks.of(
        Comparison(direct=direct.ravel(), sampling_variance=variances.ravel(), modelled=estimates),
        residuals=model.standardised_residuals().ravel(),
    )
    encoders = [each.encoder for each in covariates]
    return MultivariateFit(
        nobs=int(observed.sum()),
        llf=units.log_likelihood(model),
        method=method,
        _coefficients=Coefficients(
            names=_prefixed(names, [encoder.names for encoder in encoders]),
            values=units.beta(model),
            covariance=units.beta_covariance(model),
            conf_level=conf_level,
        ),
        _omitted=_prefixed(names, [encoder.omitted for encoder in encoders]),
        _estimates=_row_labels(areas, names).assign(
            direct=direct.ravel(), **estimates.columns(), gamma=model.gamma().ravel()
        ),
        _checks=checks,
        _sigma=pd.DataFrame(units.sigma(model), index=names, columns=names),
        _encoders=encoders,
        _area_index=areas.labels.index,
    )


class _StandardUnits:
    """Takes the data to units in which the fit is well conditioned, and brings its results back.

    Each response's covariates become an orthonormal basis. The response becomes its least-squares
    residual, divided by a `scale` of about that residual's size.
    """

    def __init__(self, direct: Floats, variances: Floats, covariates: list[Matrix]) -> None:
        self.observed = ~np.isnan(variances)  # (areas, K)
        direct = np.where(self.observed, direct, 0)
        bases = list(map(Basis.orthonormal_in, covariates, self.observed.T))
        self.bases = [basis.columns for basis in bases]
        self.from_basis = block_diag(*(np.linalg.inv(basis.triangle) for basis in bases))  # (p, p)
        projections = [y @ basis for basis, y in zip(self.bases, direct.T, strict=True)]
        self.least_squares_beta = np.concatenate(projections)  # (p,) on the bases
        self.least_squares_fit = np.column_stack(  # (areas, K)
            [basis @ beta for basis, beta in zip(self.bases, projections, strict=True)]
        )
        self.residuals = (direct - self.least_squares_fit) * self.observed  # (areas, K)
        mean_squares = (self.residuals**2).sum(axis=0) / self.observed.sum(axis=0)
        self.scale = np.sqrt(mean_squares + np.nanmedian(variances, axis=0))  # (K,)
        self.beta_scale = np.repeat(self.scale, [x.shape[1] for x in covariates])  # (p,)

    def responses(self, sampling_covariance: Floats) -> Responses:
        """The data in standard units. Every other method gives a result in the data's units."""
        return Responses(
            direct=self.residuals / self.scale,
            sampling_covariance=sampling_covariance / np.outer(self.scale, self.scale),
            observed=self.observed,
            covariates=self.bases,
        )

    def estimates(self, model: ModelAtSigma) -> Floats:
        return self.least_squares_fit + (model.synthetic + model.area_effects()) * self.scale

    def mse(self, standard: BiasCorrectedMse) -> BiasCorrectedMse:
        return BiasCorrectedMse(
            corrected=standard.corrected * self.scale**2,
            uncorrected=standard.uncorrected * self.scale**2,
        )

    def beta(self, model: ModelAtSigma) -> Floats:
        return self.from_basis @ (self.least_squares_beta + model.beta * self.beta_scale)

    def beta_covariance(self, model: ModelAtSigma) -> Floats:
        jacobian = self.from_basis * self.beta_scale
        return jacobian @ model.beta_covariance @ jacobian.T

    def sigma(self, model: ModelAtSigma) -> Floats:
        return model.sigma * np.outer(self.scale, self.scale)

    def log_likelihood(self, model: ModelAtSigma) -> float:
        constant = float(self.observed.sum(axis=0) @ np.log(np.sqrt(2 * np.pi) * self.scale))
        return model.log_likelihood(restricted=False) - constant


def _sampling_covariances(
    areas: Areas,
    names: list[str],
    variances: Floats,
    covariance: Mapping[tuple[str, str], Name] | None,
) -> Floats:
    """Each area's Ψ, (areas, K, K), with 0 in the rows and columns of missing responses."""
    if not isinstance(covariance, Mapping | None):
        raise SurveyError(
            "covariance= must map pairs of responses to columns, as in {('a', 'b'): 'cov_ab'}."
        )
    observed, identity = ~np.isnan(variances), np.eye(len(names))
    matrices = np.nan_to_num(variances)[:, :, None] * identity
    if not covariance:
        return matrices
    for pair, column in covariance.items():
        first, second = _cell_of(pair, names)
        values = areas.columns.numbers(column)
        both = observed[:, first] & observed[:, second]
        fix = "Give 0 where the two estimates are independent."
        areas.columns.refuse(column, both & np.isnan(values), "is missing", fix)
        matrices[:, first, second] = matrices[:, second, first] = np.where(both, values, 0)
    # A variance of 1 for each missing response keeps it from making the matrix singular.
    singular = is_indefinite(matrices + ~observed[:, :, None] * identity, floor=1e-10)
    if singular.any():
        raise SurveyError(
            f"The sampling covariances {listed(covariance.values())} imply a correlation of 1 or "
            f"more for {areas.named(singular)}. Correct or smooth them."
        )
    return matrices


def _cell_of(pair: Any, names: list[str]) -> tuple[int, int]:
    """The row and column of Ψ that a key of `covariance` fills."""
    is_pair = isinstance(pair, tuple) and len(pair) == 2
    if not is_pair or len({str(name) for name in pair} & set(names)) != 2:
        raise SurveyError(
            f"covariance= names {shown(pair)}, which is not a pair of responses. Name two of "
            f"{listed(names, 10)}."
        )
    return names.index(str(pair[0])), names.index(str(pair[1]))


def _row_labels(areas: Areas, names: list[str]) -> pd.DataFrame:
    """A row for each area and response, with the area's labels and the column `variable`."""
    n_areas = len(areas.labels)
    labels = areas.labels.iloc[np.repeat(np.arange(n_areas), len(names))].reset_index(drop=True)
    labels["variable"] = names * n_areas
    return labels


def _prefixed(names: list[str], terms_by_response: Sequence[Sequence[str]]) -> list[str]:
    """Each response's terms, as "response:term"."""
    pairs = zip(names, terms_by_response, strict=True)
    return [f"{name}:{term}" for name, terms in pairs for term in terms]
