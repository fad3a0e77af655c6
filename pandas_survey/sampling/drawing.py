"""`sample()`: checks the request, draws each stage, and declares the design."""

from typing import Any, get_args

import pandas as pd

from pandas_survey.design.description import LonelyPsu
from pandas_survey.design.storage import stored_design
from pandas_survey.errors import SurveyError, check_option, listed
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, Names, as_names
from pandas_survey.kernels.types import Mask
from pandas_survey.sampling.by_stratum import ByStratum, counts_by_stratum
from pandas_survey.sampling.chance import Chance
from pandas_survey.sampling.declaring import with_design
from pandas_survey.sampling.population import NEEDS_A_LABEL, Population
from pandas_survey.sampling.stages import Method, first_stage, second_stage, whole_units


def sample(
    columns: Columns,
    n: ByStratum,
    *,
    strata: Names | None,
    psu: Names | None,
    size: Any,
    order: Names | None,
    method: Method | None,
    ssu: Names | None,
    ssu_n: ByStratum | None,
    lonely_psu: LonelyPsu,
    seed: int | None,
) -> pd.DataFrame:
    if stored_design(columns.frame) is not None:
        raise SurveyError(
            "This frame has a design, so it is a sample already, and weights from sample() would "
            "stand for its rows alone. For a second phase, mark its rows and call subsample(). If "
            "the frame is the whole population, remove the design with df.attrs.pop('survey')."
        )
    chance, order_names = Chance(seed), as_names(order, columns.frame)
    method = _checked_method(method, has_size=size is not None, has_order=bool(order_names))
    check_option("lonely_psu", lonely_psu, get_args(LonelyPsu))
    population = Population.of(columns, strata, psu)
    ssu_names = _second_stage_names(population, ssu, ssu_n)
    labels = population.stratum_key.labels
    wanted = counts_by_stratum("n", n, labels)
    wanted_inside = None if ssu_n is None else counts_by_stratum("ssu_n", ssu_n, labels)

    first = first_stage(population, wanted, chance, method=method, size=size, order=order_names)
    drawn = whole_units(population, first)
    if wanted_inside is not None:
        most = wanted_inside[first.quotas.stratum_of_draw]
        drawn = second_stage(population, drawn, most, ssu_names, chance)
    return with_design(
        population, first, drawn, ssu=ssu_names, is_sorted=bool(order_names), lonely_psu=lonely_psu
    )


def _checked_method(method: Method | None, *, has_size: bool, has_order: bool) -> Method:
    if method is None:
        return "systematic" if has_size or has_order else "simple"
    check_option("method", method, get_args(Method))
    if has_order and method != "systematic":
        raise SurveyError(
            f"method={method!r} makes no use of order=. Leave one of them out: with order= alone, "
            "the sample is systematic."
        )
    if has_size and method == "simple":
        raise SurveyError("method='simple' gives equal chances. Leave it out, or leave size= out.")
    if not has_size and method == "sampford":
        raise SurveyError("method='sampford' draws by size. Name the column in size=.")
    if method == "systematic" and not (has_size or has_order):
        raise SurveyError(
            "method='systematic' needs the columns to sort by, in order=. For the frame's own "
            "order, add one with df.assign(line=range(len(df))), and write order='line'."
        )
    return method


def _second_stage_names(
    population: Population, ssu: Names | None, ssu_n: ByStratum | None
) -> list[Name]:
    names = as_names(ssu, population.columns.frame)
    if (names or ssu_n is not None) and not population.psu:
        raise SurveyError("A second stage is drawn inside each PSU, so it needs psu= too.")
    if names and ssu_n is None:
        raise SurveyError("ssu= needs ssu_n=, the number of those units to draw in each PSU.")
    own_names = [name for name in names if name not in [*population.strata, *population.psu]]
    if names and not own_names:
        raise SurveyError(
            f"ssu= names {listed(names)}, which does not divide the PSUs. Name the units inside "
            "them, or leave it out to draw rows."
        )
    for name in own_names:  # as keys they are coded only in the drawn PSUs, which is far faster
        population.columns.refuse(
            name, _is_blank(population.columns.series(name)), "is missing", NEEDS_A_LABEL
        )
    return own_names


def _is_blank(labels: pd.Series) -> Mask:
    is_blank = labels.isna()
    if pd.api.types.infer_dtype(labels) in ("string", "categorical"):
        is_blank |= labels.astype("string").str.strip() == ""
    return is_blank.to_numpy(dtype=bool)
