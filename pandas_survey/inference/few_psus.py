"""Warns of the coefficients whose standard errors rest on too few PSUs."""

from collections.abc import Sequence

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Linearised
from pandas_survey.errors import listed
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.variance.few_dof import FewDof, warn_of_few_dof
from pandas_survey.variance.result import Variance
from pandas_survey.variance.unit_information import RowInformation


def warn_of_few_psus(
    source: Source,
    design: Design,
    linear: Linearised,
    variance: Variance,
    information: RowInformation,
    *,
    names: Sequence[str],
    slopes: Floats,
    dof: float,
    has_error: Mask,
) -> None:
    """Each named estimate moves with a row's score as the product with its column of `slopes`."""
    nominal = np.full(len(names), min(dof, variance.dof[0]))
    signs = FewDof.of(source, design, linear, variance, nominal, width=len(slopes))
    if signs is None or not has_error.any():
        return
    found = signs.rest_on_few_units(information, slopes)
    if len(names) == len(slopes):
        found |= signs.dominated_by_spread()
    if (found := found & has_error).any():
        named = listed([name for name, is_found in zip(names, found, strict=True) if is_found])
        warn_of_few_dof(named, "it rests on a few PSUs")
