"""Runs Dask in this process, with each step, reduction and total pickled as for a worker."""

import cloudpickle
import dask
import pytest

from pandas_survey.distributed import mapped, part, partitions


def shipped(value):
    """The value as another process would receive it."""
    return cloudpickle.loads(cloudpickle.dumps(value))


class ShippedReducer(part.Reducer):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.pickled = cloudpickle.dumps(part.Reducer(*arguments))

    def __call__(self, partition):
        return shipped(cloudpickle.loads(self.pickled)(partition))


def change_shipped_on(change, frame, on=mapped.Change.on):
    return on(shipped(change), frame)


@pytest.fixture(autouse=True)
def in_this_process(request, monkeypatch):
    if "cluster" in request.fixturenames:
        yield
        return
    monkeypatch.setattr(partitions, "Reducer", ShippedReducer)
    monkeypatch.setattr(mapped.Change, "on", change_shipped_on)
    with dask.config.set({"scheduler": "synchronous", "dataframe.shuffle.method": "tasks"}):
        yield
