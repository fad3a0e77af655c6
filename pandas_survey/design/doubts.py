"""What the checks of rows and of replicates share: their tolerance and their warnings."""

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.errors import shown

FLOAT32_ROUNDING = 1e-6


REPEATED = (
    "Some rows occur more often than when the design was declared, as after a concat of subsets "
    "that overlap, melt, explode or sample(replace=True). Each copy counts as a sampled row, so "
    "estimates and standard errors are probably wrong. Remove the repeats. To resample, use "
    "bootstrap()."
)


def not_recognised(rows: int, declared_rows: int, design: Design) -> str:
    return (
        f"The frame has {rows:,} of the {declared_rows:,} rows declared, but some have a weight "
        f"({shown(design.weight)}) or a unit that no declared row had. If they are aggregates, "
        "estimate from the original rows with by=. If they are another sample, as when years "
        "share one parquet folder, declare their own design. If you edited the weight and then "
        "filtered, the result is right, and where= in place of the filter avoids this warning."
    )


def agree(now: object, declared: object, tolerance: float = FLOAT32_ROUNDING) -> bool:
    return bool(np.allclose(np.asarray(now), np.asarray(declared), rtol=tolerance, atol=0))
