"""What the package assumes of the machine, of numba's cache and of its libraries' releases."""

import importlib
import os
import pkgutil
import subprocess
import sys
import warnings
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pytest
from numba.extending import is_jitted

from pandas_survey import kernels, machine
from pandas_survey.kernels import calibration, compile
from support import agrees, close, designed, random_sample


def run(code, **variables):
    variables["PYTHONPATH"] = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_processes_that_compile_for_different_dtypes_cannot_cross_in_the_cache(tmp_path):
    """Neither writer sees the other's entries, as when both read the cache before either writes."""
    code = """
import numpy as np
from numba.core.caching import IndexDataCacheFile
from pandas_survey.kernels.quantiles import negative_totals
{race}
for dtype in {dtypes}:
    out = np.zeros(1)
    negative_totals(np.zeros(2, np.int32), np.array([-1, -2], dtype), out)
    print(out[0])
"""
    blind = "IndexDataCacheFile._load_index = lambda self: {}"
    late = blind + "; IndexDataCacheFile._save_index = lambda self, entries: None"
    for race, dtypes in [(blind, ["int64"]), (late, ["float64"]), ("", ["int64", "float64"])]:
        printed = run(code.format(race=race, dtypes=dtypes), NUMBA_CACHE_DIR=str(tmp_path))
        assert printed.split() == ["3.0"] * len(dtypes)
    assert len(list(tmp_path.rglob("*.nbc"))) == 2


def test_damaged_cache_files_are_replaced(tmp_path):
    code = """
import os
from pathlib import Path
import numpy as np
from numba.core import event
from pandas_survey.kernels import compile, quantiles

def compilations():
    out = np.zeros(1)
    with event.install_recorder("numba:compile") as recorder:
        fresh = compile.kernel(quantiles.negative_totals.__wrapped__)
        fresh(np.zeros(2, np.int32), np.array([-1.0, -2.0]), out)
    assert out[0] == 3
    return len(recorder.buffer)

folder = Path(os.environ["NUMBA_CACHE_DIR"])
assert compilations() and not compilations()
for suffix, damage, keeps_checksum in [
    ("nbc", lambda data: b"", False),
    ("nbi", lambda data: data[: len(data) // 2], False),
    ("nbi", lambda data: b"garbage", True),
    ("nbc", lambda data: data[:400] + bytes(400) + data[800:], True),  # the pickle is still whole
]:
    (file,), (checksum,) = folder.rglob(f"*.{suffix}"), folder.rglob("*.sha256")
    file.write_bytes(damage(file.read_bytes()))
    if not keeps_checksum:
        checksum.unlink()
    assert compilations() and not compilations()
"""
    run(code, NUMBA_CACHE_DIR=str(tmp_path))


EVERY_KERNEL = """
import pandas as pd
from pandas_survey import datasets
from support import designed, random_sample

frame = random_sample(0).assign(home=lambda d: d.index // 2, ok=True, f=lambda d: d.psu * 7 % 5)
design = designed(frame.assign(w=frame.w.round().astype("int32")))
made = design.survey.jackknife().survey.calibrate({"x": 1200}, method="raking")
trips = datasets.travel_mode().query("individual % 3 == 0")
tables = [
    design.survey.poststratify("c", {"a": 5, "b": 6}).survey.proportion("g", by="c"),
    *(made.survey.weight_share(key, eligible="ok").survey.mean("y") for key in ("home", "f")),
    datasets.nhanes().survey.design(psu="SDMVSTRA").survey.proportion("race", by="agecat"),
    made.survey.quantile("y", 0.5, by="g"),
    made.survey.glm("I(y > 5) ~ x", family="binomial").tidy(),
    made.survey.glm("x ~ y", family="gamma", link="log").tidy(),
    trips.survey.asclogit("choice ~ gc", case="individual", alternatives="mode").tidy(),
    frame.survey.clogit("I(y > 5) ~ x", group="h").tidy(),
]
numbers = pd.concat(tables)[["estimate", "se"]].to_numpy().ravel().tolist()
print(*numbers)
"""


def test_everything_runs_with_the_compiler_off():
    compiled = {}
    exec(EVERY_KERNEL, compiled)
    close(
        np.array(run(EVERY_KERNEL, NUMBA_DISABLE_JIT="1").split(), float), compiled["numbers"], 1e-7
    )


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no control groups")
@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": "1000000", "cpu.max": "50000 100000"}),
        ("0::/a/b", {"a/memory.max": "1000000", "a/b/memory.max": "max", "a/b/cpu.max": "9 10"}),
        (
            "4:memory:/docker/x\n3:cpu,cpuacct:/docker/x",
            {
                "memory/memory.limit_in_bytes": "1000000",
                "cpu,cpuacct/docker/x/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/docker/x/cpu.cfs_period_us": "100000",
                "cpu/cpu.cfs_quota_us": "-1",
                "cpu/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_the_limits_of_control_groups(tmp_path, monkeypatch, membership, files):
    for name, text in {**files, "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "cpu_quotas", machine.cpu_quotas.__wrapped__)
    assert machine.usable_memory.__wrapped__() == 1_000_000
    assert min(machine.cpu_quotas()) == 1 and machine.usable_cores() == 1


def test_memory_on_windows(monkeypatch):
    expected = machine.usable_memory()
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert machine.usable_memory.__wrapped__() == expected


def test_replicates_do_not_fragment_the_frame():
    design = designed(random_sample(0))
    made = design.survey.bootstrap(160, seed=0).survey.trim(upper=8)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        made["z"] = 1
    assert np.shares_memory(made.y, design.y)


def test_compute_keeps_the_design_after_a_shuffle():
    design = designed(random_sample(0))
    spread = dd.from_pandas(design, npartitions=3)
    for moved in (spread.shuffle("g"), spread.set_index("x")):
        agrees(moved.compute().survey.mean("y"), design.survey.mean("y"))


def test_kernels_call_only_compiled_code_that_their_cache_watches():
    for found in pkgutil.iter_modules(kernels.__path__):
        module = importlib.import_module(f"{kernels.__name__}.{found.name}")
        watched = {f"{found.name}.py", *compile.SHARED_FILES}
        for value in vars(module).values():
            if is_jitted(value):
                assert Path(value.py_func.__code__.co_filename).name in watched, (found.name, value)


def test_a_change_in_a_shared_file_changes_the_cache_key(monkeypatch, tmp_path):
    for name in compile.SHARED_FILES:
        (tmp_path / name).write_text("")
    monkeypatch.setattr(compile, "__file__", str(tmp_path / "compile.py"))
    function = calibration.distance_terms.__wrapped__
    before = compile._source_of(function)
    (tmp_path / "exponential.py").write_text("# edited")
    assert compile._source_of(function) != before


def test_the_exponential_is_good_to_rounding():
    points = np.linspace(-700, 700, 20_001)
    found = calibration.distance_terms(points, calibration.shape_of(calibration.RAKING, 0, np.inf))
    np.testing.assert_allclose(found[0], np.exp(points), rtol=5e-16)
