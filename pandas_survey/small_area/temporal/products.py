"""Products of the covariates with a block for each area. Factors stay as codes."""

import numpy as np
from scipy import sparse

from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.matrices import Matrix, bilinear
from pandas_survey.small_area.temporal.panel import Panel, both


def block_gram(panel: Panel, x: Matrix, blocks: Floats) -> Floats:
    """X′MX, for the M that has these (areas, slots, slots) `blocks` on its diagonal."""
    if isinstance(x, np.ndarray):
        spread = panel.spread(x)
        return np.tensordot(spread, blocks @ spread, ((0, 1), (0, 1)))
    is_pair, rows = both(panel.is_row), panel.spread(np.arange(len(x)))
    partners = np.broadcast_to(rows[:, None, :], is_pair.shape)[is_pair]
    starts = np.append(0, np.cumsum(is_pair.sum(axis=2)[panel.is_row]))
    matrix = sparse.csr_array((blocks[is_pair], partners, starts), shape=(len(x), len(x)))
    cells = x.scores(np.ones(len(x)), np.ones(len(x), bool))
    return x.table.T @ ((cells.T @ (matrix @ cells)).toarray() @ x.table)


def diagonal_blocks(panel: Panel, x: Matrix, matrix: Floats) -> Floats:
    """The areas' (areas, slots, slots) blocks of XMX′."""
    if isinstance(x, np.ndarray):
        spread = panel.spread(x)
        return spread @ matrix @ spread.transpose(0, 2, 1)
    rows, areas = panel.spread(np.arange(len(x))), np.nonzero(panel.is_row)[0]
    columns = [bilinear(x, matrix, x.take(slot[areas])) for slot in rows.T]
    return panel.spread(np.column_stack(columns)) * both(panel.is_row)
