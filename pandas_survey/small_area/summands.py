"""Each area's part in the measurement-error equations: xx′, xy − c and C, in one row."""

import numpy as np

from pandas_survey.frame.limits import require_memory
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.small_area.matrices import Matrix, dense_rows, gram, take
from pandas_survey.small_area.model import AreaData

_ALL = slice(None)


class Summands:
    """An array's rows are stored, so that one product gives all sums. Those of codes are not."""

    def __init__(self, basis: Matrix, data: AreaData) -> None:
        self._basis, self._direct = basis, data.direct
        self._covariances = data.errors.covariances.reshape(len(data), -1)
        self._shared = data.errors.with_response
        self._noisy_rows = np.linalg.inv(data.basis.triangle)[data.errors.positions]
        self.width = basis.shape[1] * (basis.shape[1] + 1) + self._covariances.shape[1]
        self._stored: Floats | None = None
        if isinstance(basis, np.ndarray):
            self.require_memory_for(2 * len(data))
            self._stored = self.of(_ALL)

    def require_memory_for(self, n_rows: int) -> None:
        require_memory(float(n_rows) * self.width, "The model's cross-products", "Use fewer terms.")

    def of(self, areas: Ints | slice) -> Floats:
        """The rows of a few areas."""
        if self._stored is not None:
            return self._stored[areas]
        x = dense_rows(self._basis, areas)
        products = (x[:, :, None] * x[:, None, :]).reshape(len(x), -1)
        with_direct = x * self._direct[areas, None]
        if self._shared is not None:
            with_direct -= self._shared[areas] @ self._noisy_rows
        return np.hstack([products, with_direct, self._covariances[areas]])

    def totals(self, weights: Floats, areas: slice = _ALL) -> Floats:
        """The weighted sums, (fits, width), for `weights` of (fits, areas)."""
        if self._stored is not None:
            return weights @ self._stored[areas]
        x, y, errors = take(self._basis, areas), self._direct[areas], self._covariances[areas]
        sums = np.array([np.hstack([gram(x, w).ravel(), (w * y) @ x, w @ errors]) for w in weights])
        if self._shared is not None:
            p = x.shape[1]
            sums[:, p**2 : p**2 + p] -= weights @ self._shared[areas] @ self._noisy_rows
        return sums
