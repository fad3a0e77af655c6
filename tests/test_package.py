import ast
import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd

import pandas_survey
from pandas_survey import datasets, plotting, studies

PACKAGE = Path(pandas_survey.__file__).parent
LAYERS = [
    {"__init__", "__main__"},
    {"distributed", "plotting", "studies", "datasets", "accessor"},
    {"small_area", "choice", "regression", "estimation"},
    {"inference"},
    {"variance"},
    {"weighting"},
    {"fitting"},
    {"design"},
    {"frame"},
    {"kernels"},
    {"errors", "machine"},
    {"guesses"},
]


def python(code, **options):
    done = subprocess.run([sys.executable, *code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


def test_imports_point_down_the_layout():
    depth = {name: number for number, names in enumerate(LAYERS) for name in names}
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            modules = [node.module] if isinstance(node, ast.ImportFrom) else []
            modules += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for top, *rest in (module.split(".") for module in modules):
                assert not (own == "kernels" and top == "pandas"), path
                if top == "pandas_survey" and rest:
                    assert depth[rest[0]] >= depth[own], (path, rest)


def test_importing_loads_nothing_heavy():
    found = python(["-c", "import sys, pandas_survey; print(*sys.modules)"]).stdout.split()
    assert not {"numba", "scipy", "formulaic", "dask", "matplotlib", "tqdm"} & set(found)


def test_the_reference_lists_the_whole_public_surface():
    reference = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    names = [name for name in dir(pd.DataFrame.survey) if not name.startswith("_")]
    for name in names:
        member = getattr(pd.DataFrame.survey, name)
        assert member.__doc__ and f"`{name}" in reference, name
        line = next(
            line
            for line in reference.splitlines()
            if line.startswith(f"| `{name}(") or line.startswith(f"| `{name}`")
        )
        if callable(member):
            assert all(
                argument in line for argument in list(inspect.signature(member).parameters)[1:]
            ), name
    for module in (pandas_survey, datasets, plotting, studies):
        assert all(f"{name}" in reference for name in module.__all__)


def test_the_tour_runs_without_a_warning():
    done = python(
        ["-W", "error::UserWarning", "-m", "pandas_survey"], env=os.environ | {"PYTHONUTF8": "1"}
    )
    assert "Root mean squared error" in done.stdout and "Wald chi2(5)" in done.stdout


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    """A file in each folder's place blocks even a user who may write anywhere."""
    shutil.copytree(
        PACKAGE, tmp_path / "pandas_survey", ignore=shutil.ignore_patterns("__pycache__")
    )
    (tmp_path / "pandas_survey" / "kernels" / "__pycache__").touch()
    (blocked := tmp_path / "home").touch()
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    env |= dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(blocked))
    code = (
        "import pandas as pd, pandas_survey as s; d = pd.DataFrame({'y': [1, 3]}).survey.design()"
    )
    done = python(
        ["-c", code + "; print(s.__file__, d.survey.mean('y').se[0])"], cwd=tmp_path, env=env
    )
    assert done.stdout.strip() == f"{tmp_path / 'pandas_survey' / '__init__.py'} 1.0"
    assert not list(tmp_path.rglob("*.nbi"))
