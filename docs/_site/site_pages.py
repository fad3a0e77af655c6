"""A Sphinx extension for what only the site has: the API pages and the sidebar.

The API pages are written to docs/api, which git ignores. They list whatever the package exports, so
a new verb, result class or data set appears without a change here.
"""

import inspect
import shutil
from dataclasses import dataclass
from pathlib import Path

from docutils import nodes
from sphinx import addnodes

import pandas_survey
from pandas_survey import SurveyAccessor, datasets, plotting, studies, tables

SIDEBAR = {
    "Start": ["docs/tutorial", "docs/surveys", "docs/from-r-and-stata"],
    "Methods": [
        "docs/designs",
        "docs/unequal-probabilities",
        "docs/two-phases",
        "docs/replicates",
        "docs/few-psus",
        "docs/sampling",
        "docs/estimates",
        "docs/income",
        "docs/weighting",
        "docs/panels",
        "docs/weight-sharing",
        "docs/regression",
        "docs/categorical",
        "docs/survival",
        "docs/small-areas",
        "docs/unit-level",
        "docs/rare-proportions",
        "docs/space-and-time",
        "docs/choice",
        "docs/nested-logit",
        "docs/mixed-logit",
    ],
    "In practice": ["docs/tables", "docs/frames", "docs/dask", "docs/performance", "docs/studies"],
    "Reference": ["docs/api", "CHANGELOG"],
    "For developers": ["CONTRIBUTING", "docs/architecture"],
}
TITLE_OF_VERBS = {
    "DesignVerbs": "Designs and replicates",
    "SamplingVerbs": "Drawing a sample",
    "WeightingVerbs": "Weighting",
    "EstimationVerbs": "Estimates",
    "RegressionVerbs": "Regression and tests",
    "SurvivalVerbs": "Survival",
    "SmallAreaVerbs": "Small areas",
    "UnitLevelVerbs": "Small areas from units",
    "ChoiceVerbs": "Choice models",
    "NlogitVerbs": "Nested logit",
    "MixlogitVerbs": "Mixed logit",
}


@dataclass(frozen=True)
class Entry:
    """One public object. `path` is its name inside `module`, and `label` is what a user types."""

    module: str
    path: str
    label: str
    value: object

    @property
    def is_result(self):
        is_class = inspect.isclass(self.value) and self.value is not SurveyAccessor
        return is_class and not issubclass(self.value, Exception)

    def directive(self):
        """The reStructuredText that makes autodoc describe the object."""
        name = f"{self.module}.{self.path}"
        if self.is_result:
            return f".. autoclass:: {name}()\n   :members:\n   :inherited-members:\n"
        if inspect.isclass(self.value):
            return f".. autoclass:: {name}()\n"
        if isinstance(self.value, property):
            return f".. autoproperty:: {name}\n"
        if "." in self.path:
            return f".. automethod:: {name}\n"
        return f".. autofunction:: {name}\n"

    def table_row(self):
        """A Markdown row with a link to the object and its docstring's first paragraph."""
        summary = " ".join(inspect.getdoc(self.value).split("\n\n")[0].split()).replace("|", r"\|")
        return f"| {{py:obj}}`{self.label} <{self.module}.{self.path}>` | {summary} |"


def verbs(topic):
    """The verbs that a base class of the accessor has or inherits, in the order of the source."""
    names = dict.fromkeys(name for owner in topic.__mro__ for name in vars(owner))
    return [
        Entry("pandas_survey", f"SurveyAccessor.{name}", name, getattr(SurveyAccessor, name))
        for name in names
        if not name.startswith("_")
    ]


def exports(module):
    return [Entry(module.__name__, name, name, getattr(module, name)) for name in module.__all__]


def sections():
    """The entries of the API reference, by the title of their section."""
    by_title = {TITLE_OF_VERBS[topic.__name__]: verbs(topic) for topic in SurveyAccessor.__bases__}
    top_level = exports(pandas_survey)
    return by_title | {
        "Results": [entry for entry in top_level if entry.is_result],
        "Functions and errors": [entry for entry in top_level if not entry.is_result],
        "Data sets": exports(datasets),
        "Plots": exports(plotting),
        "Tables": exports(tables),
        "Studies": exports(studies),
    }


def api_pages():
    """The entries on each API page, by its title. A result class is long, so it has its own."""
    pages = {}
    for title, entries in sections().items():
        pages |= {e.label: [e] for e in entries} if title == "Results" else {title: entries}
    return pages


def file_name(title):
    return title.lower().replace(",", "").replace(" ", "-")


def write_api_pages(app):
    folder = Path(app.confdir) / "api"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for title, entries in api_pages().items():
        parts = [f"{title}\n{'=' * len(title)}\n", *(entry.directive() for entry in entries)]
        (folder / f"{file_name(title)}.rst").write_text("\n".join(parts), encoding="utf-8")


def toctree(pages, caption=None):
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def add_navigation(app, page, source):
    """Append directives that a git host could not show, so that the files stay plain Markdown."""
    if page == app.config.root_doc:
        source[0] += "".join(toctree(pages, caption) for caption, pages in SIDEBAR.items())
    if page == "docs/api":
        source[0] += toctree(f"api/{file_name(title)}" for title in api_pages())
        for title, entries in sections().items():
            head = ["", f"## {title}", "", "| Name | Summary |", "|---|---|"]
            source[0] += "\n".join([*head, *(entry.table_row() for entry in entries), ""])


def show_names_as_typed(app, doctree):
    """Head a verb `df.survey.mean`, and a function of a submodule `datasets.nhanes`."""
    for signature in doctree.findall(addnodes.desc_signature):
        submodule = (signature.get("module") or "").partition(".")[2]
        if signature.get("class") == "SurveyAccessor":
            for prefix in signature.findall(addnodes.desc_addname):
                prefix[:] = [nodes.Text("df.survey.")]
        elif submodule:
            signature.insert(0, addnodes.desc_addname(text=f"{submodule}."))


def link_result_classes(app, doctree):
    """Link a return type such as GlmFit to its class.

    numpydoc's own links also send `bool` and `False` to Python's manual, which needs the network.
    """
    for term in list(doctree.findall(nodes.term)):
        if term.astext() in pandas_survey.__all__:
            target = f"pandas_survey.{term.astext()}"
            link = addnodes.pending_xref(refdomain="py", reftype="class", reftarget=target)
            link += nodes.inline(text=term.astext())
            term[:] = [link]


def copy_front_page(app, error):
    """Web servers look for index.html."""
    if error is None and app.builder.name == "html":
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("builder-inited", write_api_pages)
    app.connect("source-read", add_navigation)
    app.connect("doctree-read", show_names_as_typed)
    app.connect("doctree-read", link_result_classes)
    app.connect("build-finished", copy_front_page)
