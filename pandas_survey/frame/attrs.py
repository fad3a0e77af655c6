"""Keeps a frame's attrs out of work that is done for each column.

pandas deep-copies attrs into every column that it hands out. Those of a frame from `read_spss` hold
all the file's labels, and take far longer to copy than a column takes to read.
"""

import pandas as pd


def without_attrs(frame: pd.DataFrame) -> pd.DataFrame:
    """A new frame on the same data. Unlike `copy`, the constructor leaves attrs behind."""
    bare = pd.DataFrame(frame, copy=False)
    bare.attrs = {}
    return bare


def cheap_to_read(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame without its attrs, unless they are only text, which is never really copied."""
    is_cheap = all(isinstance(value, str) for value in frame.attrs.values())
    return frame if is_cheap else without_attrs(frame)
