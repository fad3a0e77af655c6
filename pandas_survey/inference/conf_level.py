"""A table remembers an unusual level of its confidence limits, so that pooling can keep it."""

import pandas as pd

KEY = "survey_conf_level"
USUAL_LEVEL = 0.95


def with_conf_level(table: pd.DataFrame, conf_level: float) -> pd.DataFrame:
    """The table, marked in place. At the usual level it has no mark."""
    table.attrs.pop(KEY, None)
    if conf_level != USUAL_LEVEL:
        table.attrs[KEY] = float(conf_level)
    return table
