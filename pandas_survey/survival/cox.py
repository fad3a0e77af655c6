"""Cox's proportional hazards model, with Binder's design-based covariance."""

import re
from typing import get_args

import numpy as np
import pandas as pd

from pandas_survey.design.weights import current_weights
from pandas_survey.errors import (
    SurveyError,
    check_fraction,
    check_option,
    check_test_dof,
)
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.frame.parsing import bound_formula
from pandas_survey.frame.where import Where, columns_named, where_mask
from pandas_survey.inference.lone_groups import warn_of_lone_categories, with_lone_category
from pandas_survey.inference.model_variance import guarded_coefficients
from pandas_survey.survival.lone_groups import warn_of_few_events
from pandas_survey.survival.model import Specification, Ties
from pandas_survey.survival.result import CoxFit
from pandas_survey.variance.replicate_formula import VarianceMethod

_AS_IN_R = re.compile(r"(^|[~+])\s*(Surv|strata)\(")


def cox(
    columns: Columns,
    formula: str,
    *,
    event: Name,
    start: Name | None,
    strata: Names | None,
    ties: Ties,
    where: Where,
    variance: VarianceMethod | None,
    conf_level: float,
    dof: float | None,
) -> CoxFit:
    check_option("ties", ties, get_args(Ties))
    check_fraction("conf_level", conf_level)
    check_test_dof(dof)
    if isinstance(formula, str) and _AS_IN_R.search(formula):
        raise SurveyError(
            f"The formula {formula!r} is R's. Put just the time left of the ~, and the rest in "
            "options: cox('time ~ x', event='died', start='entry', strata='site')."
        )
    stratum_names = [] if strata is None else as_names(strata, columns.frame)
    needed = [
        one_name(event, columns.frame),
        *stratum_names,
        *columns_named(formula, columns.frame),
    ]
    domain = where_mask(columns.frame, where, needed)
    specification = Specification(
        bound_formula(formula, columns.frame), event, start, stratum_names, ties, variance
    )
    model = specification.model(columns, domain)
    sample, used = model.sample, model.used
    assert sample.matrix is not None
    fit, llf = model.fit()
    lone = with_lone_category(sample, used)
    coefficients = guarded_coefficients(sample, fit, conf_level, dof=dof, lone=lone)
    warn_of_lone_categories(lone)
    warn_of_few_events(sample, used, model.follow_up.event == 1, len(fit.params))
    eta = np.full(len(columns), np.nan)
    eta[used] = sample.matrix.select(model.keep) @ fit.params
    return CoxFit(
        _title="Survey-weighted Cox proportional hazards model",
        _formula=formula,
        _encoder=model.encoder,
        _coefficients=coefficients,
        _omitted=model.encoder.omitted,
        _refits=fit.refits,
        _incomplete=int(np.count_nonzero(current_weights(columns, sample.design)[domain]))
        - sample.nobs,
        _specification=specification,
        _fitted_eta=pd.Series(eta, columns.frame.index),
        _baseline=model.baseline(fit.params, model.weights),
        nobs=sample.nobs,
        n_events=int(model.follow_up.event.sum()),
        llf=llf,
    )
