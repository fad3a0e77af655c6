"""Runs the manual's examples, and writes their output and pictures into it.

python tools/manual.py [PAGE ...]     needs the extra `test`; with no page, it refreshes them all

The `python` blocks of a page run in order and share their variables. A `text` block shows what the
`python` block before it prints, so add an empty one to show an example's output. A PNG file that an
example saves is copied to docs/images. tests/test_docs.py fails when a shown output is out of date.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import pyplot

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"
PAGES = [
    *(ROOT / name for name in ["README.md", "CHANGELOG.md", "CONTRIBUTING.md"]),
    *sorted((ROOT / "docs").glob("*.md")),
]
BLOCK = re.compile(r"^```(?P<language>\w*)\n(?P<body>.*?)^```", re.MULTILINE | re.DOTALL)
# pandas would otherwise drop columns to fit the terminal of whoever runs this.
WIDE_TABLES = ("display.width", 120, "display.max_columns", None)
STAND_IN_ROWS = 120


def stand_ins():
    """Small frames with the column names of the public files in docs/surveys.md."""
    rng, rows = np.random.default_rng(0), np.arange(STAND_IN_ROWS)
    answers = pd.DataFrame({"answer": rng.integers(0, 2, len(rows)), "MONTHCODE": rows % 12 + 1})
    return {
        "acs": answers.assign(PWGTP=10.0).join(_replicates(rng, "PWGTP", 80)),
        "asec": answers.assign(PWWGT0=10.0).join(_replicates(rng, "PWWGT", 160)),
        "sipp": answers.assign(WPFINWGT=10.0, REPWGT0=10.0).join(_replicates(rng, "REPWGT", 240)),
        "brfss": answers.assign(_LLCPWT=1e6, _STSTR=rows % 4, _PSU=rows % 12),
        "dhs": answers.assign(v005=1e6, v022=rows % 4, v021=rows % 12),
        "cbecs": answers.assign(FINALWT=10.0).join(
            _replicates(rng, "FINALWT", 197, distance=10 / 197**0.5)
        ),
    }


def _replicates(rng, prefix, count, distance=5.0):
    """Replicate weights that lie `distance` above or below a full-sample weight of 10."""
    weights = 10 + rng.choice([-distance, distance], (STAND_IN_ROWS, count))
    return pd.DataFrame(weights, columns=[f"{prefix}{number + 1}" for number in range(count)])


@dataclass
class PageRun:
    """The state of one page's examples, as its blocks are met from top to bottom."""

    name: str
    variables: dict
    unshown_output: str = ""

    def refreshed(self, block):
        """The block as the page should have it. A `python` block is run on the way."""
        if block["language"] == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(block["body"], self.name, "exec"), self.variables)
            self.unshown_output = printed.getvalue()
        if block["language"] != "text":
            return block[0]
        if not self.unshown_output:
            raise ValueError(f"{self.name} has a text block that follows no example that prints.")
        lines = [line.rstrip() for line in self.unshown_output.splitlines()]
        self.unshown_output = ""
        return "\n".join(["```text", *lines, "```"])


def with_real_output(page, folder):
    """The page's text with what its examples print now. They save their files in `folder`."""
    run = PageRun(page.name, stand_ins() if page.stem == "surveys" else {})
    try:
        with contextlib.chdir(folder), pd.option_context(*WIDE_TABLES):
            return BLOCK.sub(run.refreshed, page.read_text(encoding="utf-8"))
    finally:
        pyplot.close("all")


def refresh(page):
    with tempfile.TemporaryDirectory() as folder:
        page.write_text(with_real_output(page, folder), encoding="utf-8", newline="\n")
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, IMAGES)


if __name__ == "__main__":
    sys.path.insert(0, str(ROOT))  # the clone's code, even if another copy is installed
    matplotlib.use("Agg")
    for path in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        refresh(path)
