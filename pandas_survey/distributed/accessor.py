"""`ddf.survey`: the same verbs, on partitions."""

from typing import Any, NoReturn

from pandas_survey.accessor import SurveyAccessor
from pandas_survey.accessor.overview import overview
from pandas_survey.design.storage import require_design
from pandas_survey.design.weights import replicate_frame, require_columns
from pandas_survey.distributed.partitions import Partitions
from pandas_survey.errors import SurveyError
from pandas_survey.inference.summary import Summary


class DaskAccessor(SurveyAccessor):
    """Complex-survey statistics on a Dask DataFrame. Frames stay lazy; estimates are computed."""

    @property
    def _source(self) -> Partitions:
        return Partitions(self._frame)

    @property
    def _columns(self) -> NoReturn:
        raise SurveyError(
            "This verb does not run on Dask, and it will not pull the data into one process. "
            "Filter to the rows that it needs and call compute(), which keeps the design."
        )

    def _overview(self) -> Summary:
        return overview(self._source.frame, describe=None)

    @property
    def weights(self) -> Any:
        """The current weight, as a Dask Series."""
        meta = self._source.frame
        weight = require_design(meta).weight
        require_columns(meta, [weight])
        return self._frame[weight]

    @property
    def replicate_weights(self) -> Any:
        """The current replicate weights, as a Dask DataFrame."""
        return self._frame[list(replicate_frame(self._source.frame).columns)]
