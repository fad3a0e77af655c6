"""Builds the site from the Markdown that a git host shows, and from the docstrings.

sphinx-build -W -c docs . build/site     from the top of the clone; needs the extra `docs`

The sources start at the top of the clone, so that one relative link serves both the git host and
the site. Nothing here uses the network.
"""

import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parent
sys.path[:0] = [str(DOCS.parent), str(DOCS / "_site")]

import pandas_survey  # noqa: E402

project = "pandas-survey"
release = pandas_survey.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "site_pages"]

root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/*.md", "docs/api/*.rst"]
exclude_patterns = [".*", "build"]
myst_heading_anchors = 3
smartquotes = False

default_role = "literal"  # docstrings put names in single backticks
autodoc_typehints = "none"  # the Parameters sections give the types in words
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False
toc_object_entries_show_parents = "hide"
add_module_names = False

html_theme = "furo"
html_title = "pandas-survey"
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False
