"""What is kept of a census: each unit's x′β, and the covariates' means in narrow cells of it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.progress import progress
from pandas_survey.kernels.threads import spans
from pandas_survey.kernels.types import Floats, Ints, Sparse
from pandas_survey.small_area.units.model import Prediction
from pandas_survey.small_area.units.population import Population

PIECE = 250_000  # rows
CELL_WIDTH = 0.25  # standard deviations of the unit error
_BINS = 2**32  # in one area


@dataclass(frozen=True)
class Census:
    """Units are sorted by area and then by x′β, so each cell is a run of them."""

    linear: Floats  # (units,): x′β
    sizes: Ints  # (areas,)
    cell_areas: Ints  # (cells,)
    cell_sizes: Floats  # (cells,)
    cell_means: Sparse  # (cells, columns of Z), where X = Z · table
    table: Sparse

    @classmethod
    def read(cls, population: Population, fitted: Prediction, centre: float) -> "Census":
        """One pass over pieces of the rows. Cells are laid out from x′β = `centre`."""
        areas, table = population.areas, population.encoder.table
        require_memory(4.0 * len(areas), "The census", "Fit one region at a time.")
        width = CELL_WIDTH * np.sqrt(fitted.variances.unit)
        linear, cells = np.empty(len(areas)), _Cells(table.shape[0])
        for rows in progress(spans(len(areas), PIECE), "reading the census"):
            x = population.covariates(rows)
            linear[rows] = x @ fitted.beta
            bins = np.clip(np.floor((linear[rows] - centre) / width + _BINS / 2), 0, _BINS - 1)
            keys = areas[rows].astype(np.int64) * _BINS + bins.astype(np.int64)
            cells.add(keys, x.scores(np.ones(len(x)), np.ones(len(x), bool)))
        sizes = np.bincount(areas)
        linear = linear[np.argsort(areas, kind="stable")]
        for of_area in np.split(linear, np.cumsum(sizes)[:-1]):
            of_area.sort()
        means = cells.totals
        means.data /= np.repeat(cells.sizes, np.diff(means.indptr))
        return cls(linear, sizes, cells.keys // _BINS, cells.sizes, means, table)

    def in_cells(self, beta: Floats) -> Floats:
        """Each cell's mean of x′β."""
        return self.cell_means @ (self.table @ beta)

    def mean_of_cells(self, values: Floats) -> Floats:
        """Each area's mean over its units, of a value for each cell."""
        return np.bincount(self.cell_areas, self.cell_sizes * values) / self.sizes

    def covariate_means(self) -> Floats:
        """(areas, p)."""
        shares = self.cell_sizes / self.sizes[self.cell_areas]
        members = sparse.csr_array((shares, (self.cell_areas, np.arange(len(shares)))))
        return (members @ self.cell_means @ self.table).toarray()


class _Cells:
    """The count and the covariates' totals of each cell that has been met."""

    def __init__(self, width: int) -> None:
        self.keys: Ints = np.zeros(0, np.int64)
        self.sizes: Floats = np.zeros(0)
        self.totals = sparse.csr_array((0, width))

    def add(self, keys: Ints, rows: Sparse) -> None:
        require_memory(
            4.5 * (self.totals.nnz + rows.nnz),
            "The summary of the census",
            "Use larger areas or fewer terms, or fit one region at a time.",
        )
        self.keys, cells = np.unique(np.concatenate([self.keys, keys]), return_inverse=True)
        self.sizes = np.bincount(cells, np.concatenate([self.sizes, np.ones(len(keys))]))
        members = sparse.csr_array((np.ones(len(cells)), (cells, np.arange(len(cells)))))
        self.totals = sparse.csr_array(members @ sparse.vstack([self.totals, rows], format="csr"))
