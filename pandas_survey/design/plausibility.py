"""Warns of supplied replicates whose names or values contradict their declaration."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from pandas_survey.design.description import Design, Replicates
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats

_SAMPLED_ROWS = 256
_FEWEST_ROWS = 20  # on fewer, a column can equal the weight by chance
_NUMBERED = re.compile(r"(.*?)(\d+)(\D*)", re.DOTALL)


def warn_of_doubtful_replicates(
    source: Source, design: Design, selection: Any, *, has_own_scale: bool
) -> None:
    """`selection` is the `replicates=` argument: a pattern, or a list of names."""
    replicates = design.replicates
    assert replicates is not None
    _warn_of_partial_family(source.frame, design, isinstance(selection, str | re.Pattern))
    sample = source.first_part().add(_sampled_weights, design)
    weights, factors = sample[:, 0], sample[:, 1:] / sample[:, :1]
    if len(factors) >= _FEWEST_ROWS:
        _warn_of_full_weight(design, replicates, factors)
        if not has_own_scale:
            _warn_of_wrong_method(replicates, factors, weights)
    if design.center == "replicates" and replicates.method == "jk2":
        warn_of_centring(1 / len(replicates.columns))


def warn_of_centring(lost_share: float) -> None:
    """`lost_share` is the part of a total's variance that centring on the replicates takes off."""
    if lost_share > 0.01:
        warn(
            "These replicates do not average to the full sample, so center='replicates' takes "
            f"about {lost_share:.0%} off the variance. Declare the design with center='estimate'."
        )


def _sampled_weights(columns: Columns, design: Design) -> Floats:
    """The weight and then its replicates in some weighted rows, (rows, 1 + replicates)."""
    weights = current_weights(columns, design)
    rows = np.linspace(0, len(columns) - 1, min(len(columns), _SAMPLED_ROWS)).astype(np.intp)
    if not weights[rows].all():
        weighted = np.flatnonzero(weights)
        rows = weighted[:: len(weighted) // _SAMPLED_ROWS + 1]
    replicates = [columns.stored(name, rows) for name in design.replicate_columns]
    return np.column_stack([weights[rows], *replicates])


@dataclass(frozen=True)
class _NumberedName:
    family: tuple[str, str]  # the text before and after the number
    number: int


def _numbered(name: Name) -> _NumberedName | None:
    match = _NUMBERED.fullmatch(str(name))
    return _NumberedName((match[1], match[3]), int(match[2])) if match else None


def _warn_of_partial_family(frame: Any, design: Design, is_pattern: bool) -> None:
    """Some bootstrap replicates can stand for all. So a list of those is taken as meant, unless it
    stops one short, as range(1, 80) does.
    """
    taken = [numbered for name in design.replicate_columns if (numbered := _numbered(name))]
    families, chosen = {name.family for name in taken}, {design.weight, *design.replicate_columns}
    left_out = {
        name: numbered.number
        for name in frame.columns
        if name not in chosen and (numbered := _numbered(name))
        if numbered.family in families and numbered.number > 0
    }
    stops_short = list(left_out.values()) == [len(taken) + 1] and len(taken) > 8
    assert design.replicates is not None
    needs_all = design.replicates.method not in ("bootstrap", "other")
    if left_out and (is_pattern or needs_all or stops_short):
        prefix, suffix = map(re.escape, taken[0].family)
        warn(
            f"replicates= takes {len(design.replicate_columns)} columns and leaves out "
            f"{listed(left_out, 3)}, which are numbered like them. For all of them, write "
            f"r'{prefix}0*[1-9]\\d*{suffix}'. If they do not belong, drop them from the frame."
        )


def _warn_of_full_weight(design: Design, replicates: Replicates, factors: Floats) -> None:
    """A jackknife replicate may equal the weight in the rows at hand, so there the name decides."""
    numbers = [numbered and numbered.number for numbered in map(_numbered, replicates.columns)]
    is_copy = (np.abs(factors - 1) < 1e-4).all(axis=0)
    stands_apart = np.array([not number for number in numbers]) & any(numbers)
    # A Hadamard matrix has a row of ones, whose successive differences are all 0.
    is_whole_sdr = replicates.method == "sdr" and len(is_copy) % 4 == 0
    if not (replicates.method.startswith("jk") or replicates.method == "other" or is_whole_sdr):
        stands_apart |= is_copy.sum() == 1
    if (is_copy & stands_apart).any():
        name = replicates.columns[int((is_copy & stands_apart).argmax())]
        warn(
            f"replicates= takes {shown(name)}, which repeats the full-sample weight "
            f"{shown(design.weight)} and so changes the scale and the dof. Leave it out, with a "
            "pattern such as r'REPWGT[1-9]\\d*'."
        )


def _warn_of_wrong_method(replicates: Replicates, factors: Floats, weights: Floats) -> None:
    """One row's weight w has the variance w² under every method, less any fpc.

    So scale · Σ rscales (factor − 1)² is about 1 in each row. Calibration adds a little, and a
    stratum that is split unevenly moves it both ways, so most rows and their mean must be far off.
    """
    variances = replicates.scale * (factors - 1) ** 2 @ np.array(replicates.rscales)
    varies = variances > 1e-12  # rows taken with certainty do not
    variances, fpc = variances[varies], 1 - 1 / weights[varies]
    # In one stage of sampling 1/w is the sampling fraction, so an fpc is known by its size.
    if len(variances) < _FEWEST_ROWS or np.mean(np.abs(variances - fpc) < 0.02 * fpc) > 0.5:
        return
    middle, high = np.quantile(variances, [0.5, 0.8])
    too_much = 1.8 if replicates.method in ("sdr", "bootstrap") else 1.45
    # Half-samples that nothing has adjusted show their Fay factor exactly.
    is_exact = replicates.method == "brr" and np.ptp(variances) < 0.05 * middle
    too_little, too_much = (0.88, 1.12) if is_exact else (0.7, too_much)
    if max(high, variances.mean()) < too_little or min(middle, variances.mean()) > too_much:
        fay = f", fay={replicates.fay:g}" if replicates.fay else ""
        low_factor, high_factor = np.quantile(factors, [0.1, 0.9])
        implied_fay = 1 - np.median(np.abs(factors - 1))
        is_halved = np.quantile(np.abs(factors - 1), 0.2) > 0.7 * (1 - implied_fay) > 0
        guess = f" They look like method='brr', fay={max(implied_fay, 0):.2g}." if is_halved else ""
        warn(
            f"The replicate weights lie mostly from {low_factor:.2g} to {high_factor:.2g} times "
            f"the weight, which does not fit method={replicates.method!r}{fay}: standard errors "
            f"would be about {np.sqrt(middle):.2g} times their size.{guess} Check the producer's "
            "formula. If it is right, as when the weights hold an fpc, confirm it with scale=."
        )
