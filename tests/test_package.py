"""Rules for the package as a whole: its layout, its public surface and its help."""

import ast
import doctest
import functools
import graphlib
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pandas_survey
from pandas_survey import datasets, plotting, studies, tables

PACKAGE = Path(pandas_survey.__file__).parent
PINNED_SURFACE = Path(__file__).with_name("public_surface.txt")
MOST_LINES = 300
LAYERS = [
    {"__init__", "__main__"},
    {"distributed", "plotting", "studies", "datasets", "tables", "accessor"},
    {"small_area", "choice", "regression", "estimation", "survival", "sampling"},
    {"inference"},
    {"variance"},
    {"weighting"},
    {"fitting"},
    {"design"},
    {"frame"},
    {"kernels"},
    {"errors", "machine", "mistakes"},
    {"guesses"},
]


def python(code, **options):
    done = subprocess.run([sys.executable, *code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


def module_name(path):
    parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


SOURCES = {module_name(path): path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}


@functools.cache
def imports_of(module):
    """The modules that one imports, also inside functions and under TYPE_CHECKING."""
    imported = set()
    for node in ast.walk(ast.parse(SOURCES[module])):
        if isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                imported.add(submodule if submodule in SOURCES else node.module)
    return imported


def layer_of(module):
    folder = f"{module}.__init__".split(".")[1]
    return next(depth for depth, folders in enumerate(LAYERS) if folder in folders)


def test_imports_point_down_the_layout():
    for module in SOURCES:
        for imported in imports_of(module):
            if imported in SOURCES:
                assert layer_of(imported) >= layer_of(module), (module, imported)
            if module.startswith("pandas_survey.kernels"):
                assert imported.split(".")[0] != "pandas", module


def test_no_imports_go_round_a_circle():
    graph = {module: imports_of(module) & SOURCES.keys() for module in SOURCES}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


def test_no_source_file_is_long():
    lengths = {module: len(source.splitlines()) for module, source in SOURCES.items()}
    assert not {module: lines for module, lines in lengths.items() if lines > MOST_LINES}


def test_importing_loads_nothing_heavy():
    code = "import sys, pandas_survey; dir(pandas_survey); print(*sys.modules)"
    loaded = python(["-c", code]).stdout.split()
    assert not {"numba", "scipy", "formulaic", "dask", "matplotlib", "tqdm"} & set(loaded)


def test_the_public_submodules_need_no_import_of_their_own():
    code = "import pandas_survey as s; s.plotting.estimates, s.datasets.schools, s.studies.__all__"
    python(["-c", code])


def test_exported_names_are_listed_and_others_are_refused():
    assert set(pandas_survey.__all__) <= set(dir(pandas_survey))
    assert not hasattr(pandas_survey, "GlmFitt")


def members_of(cls):
    """A class's public methods and properties, and its plain attributes as None."""
    members = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("pandas_survey"):
            members |= vars(base) | dict.fromkeys(inspect.get_annotations(base))
    return {name: member for name, member in members.items() if not name.startswith("_")}


def public_surface():
    """Every public function, class and member of a class, by its dotted name."""
    surface = {}
    for module in (pandas_survey, datasets, plotting, studies, tables):
        for name in module.__all__:
            path = f"{module.__name__}.{name}".removeprefix("pandas_survey.")
            surface[path] = getattr(module, name)
            if inspect.isclass(surface[path]):
                members = members_of(surface[path])
                surface |= {f"{path}.{member}": members[member] for member in members}
    return surface


SURFACE = public_surface()
FUNCTIONS = [name for name, member in SURFACE.items() if inspect.isfunction(member)]
CLASSES_AND_PROPERTIES = [
    name
    for name, member in SURFACE.items()
    if isinstance(member, type | property | functools.cached_property)
]


def parameters_of(function):
    parameters = inspect.signature(function).parameters.values()
    return [parameter for parameter in parameters if parameter.name != "self"]


def pinned_form(name):
    """A name with its parameters and their defaults, but not their types."""
    if name not in FUNCTIONS:
        return name
    parameters = [each.replace(annotation=each.empty) for each in parameters_of(SURFACE[name])]
    return f"{name}{inspect.Signature(parameters)}"


def test_the_public_surface_is_pinned():
    pinned = set(PINNED_SURFACE.read_text(encoding="utf-8").splitlines())
    current = set(map(pinned_form, SURFACE))
    lost, added = ("\n".join(sorted(lines)) for lines in (pinned - current, current - pinned))
    assert not lost, f"Calls that users may rely on:\n{lost}\nNow there is only:\n{added}"
    assert not added, f"Add these lines to {PINNED_SURFACE.name}:\n{added}"


def sections_of(member):
    """The text under each heading of a numpydoc docstring. The summary is under ""."""
    summary, *parts = re.split(r"^(\w[\w ]*)\n-{3,}$", inspect.getdoc(member) or "", flags=re.M)
    return {"": summary.strip(), **dict(zip(parts[::2], parts[1::2], strict=True))}


def has_example(sections):
    return bool(doctest.DocTestParser().get_examples(sections.get("Examples", "")))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_its_parameters_its_result_and_an_example(name):
    sections = sections_of(SURFACE[name])
    entries = re.findall(r"^\S[^:\n]*", sections.get("Parameters", ""), flags=re.M)
    documented = set(re.findall(r"\w+", " ".join(entries)))
    assert documented == {parameter.name for parameter in parameters_of(SURFACE[name])}
    assert sections[""] and sections.get("Returns", "").strip() and has_example(sections)


@pytest.mark.parametrize("name", CLASSES_AND_PROPERTIES)
def test_a_class_or_property_has_a_summary_and_an_example(name):
    sections = sections_of(SURFACE[name])
    assert sections[""] and has_example(sections)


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
