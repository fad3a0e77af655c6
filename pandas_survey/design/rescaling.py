"""Recognises declared rows whose weights were all multiplied by one number."""

import numpy as np
import pandas as pd

from pandas_survey.design.description import Design
from pandas_survey.design.roster import marks_of
from pandas_survey.design.tally import Tally
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import lookup
from pandas_survey.frame.source import Source

_FEWEST_MATCHES = 10


_MOST_PAIRS = 500_000


def is_rescaled(source: Source, design: Design, declared: Tally) -> bool:
    """Whether many different declared weights are at hand in their own units, all times one factor.

    Normalising a weight, or dividing it to pool years, does that. Another sample does not.
    """
    if not isinstance(source, Columns) or len(np.unique(declared.weights)) < _FEWEST_MATCHES:
        return False
    units, weights = source.key(design.psu_key, ids=True), source.numbers(design.base_weight)
    marks = lookup(marks_of(units.labels) << np.uint64(32), units.codes, 0)
    rows = pd.DataFrame({"mark": marks, "now": weights})[weights > 0].drop_duplicates()
    keys = pd.DataFrame({"mark": declared.marks, "then": declared.weights})
    keys = keys.sample(frac=1, random_state=0)  # only the first are paired, if they are many
    partners = keys["mark"].map(rows["mark"].value_counts()).fillna(0)
    pairs = keys[(partners > 0) & (partners.cumsum() <= _MOST_PAIRS)].merge(rows)
    pairs = pairs.assign(ratio=np.log(pairs["now"] / pairs["then"])).sort_values("ratio")
    are_whole = not (pairs[["now", "then"]] % 1).any(axis=None)  # these share ratios by chance
    if len(pairs) < _FEWEST_MATCHES or are_whole:
        return False
    ratios = pairs["ratio"].to_numpy()
    alike = np.searchsorted(ratios, ratios + 3e-7) - np.arange(len(ratios))  # float32's rounding
    matched = pairs.iloc[alike.argmax() : alike.argmax() + alike.max()]
    # Of a true subset, about its share of the sampled keys is at hand.
    expected = len(pairs[["mark", "then"]].drop_duplicates()) * len(source) / design.rows
    is_enough = matched["then"].nunique() >= _FEWEST_MATCHES and len(matched) > expected / 4
    return bool(is_enough and abs(matched["ratio"].iloc[0]) > 1e-6)
