"""The result of `summary_table` and of the functions of `pandas_survey.tables`."""

from dataclasses import dataclass
from os import PathLike
from typing import IO

import pandas as pd

from pandas_survey.tables._excel import write_excel
from pandas_survey.tables._exports import Grid, as_html, as_latex, as_markdown, as_text


@dataclass(frozen=True, repr=False, eq=False)
class Table:
    """A table for a report. It prints as text or HTML, and labels stay text in every format.

    Markdown and Excel need the extra ``tables``.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
    >>> table = schools.survey.summary_table("api00")
    >>> table.to_frame()["Overall"].tolist()
    ['200', '662.3 (123.3)']
    """

    _grid: Grid
    _numbers: pd.DataFrame

    def __repr__(self) -> str:
        return as_text(self._grid)

    def _repr_html_(self) -> str:
        return as_html(self._grid)

    def tidy(self) -> pd.DataFrame:
        """The numbers behind the cells, at full precision.

        Returns
        -------
        DataFrame
            A row for each estimate, with its labels, standard error and interval.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> table = schools.survey.summary_table("api00")
        >>> table.tidy().set_index("statistic")["estimate"].round(1).to_dict()
        {'mean': 662.3, 'sd': 123.3}
        """
        return self._numbers.copy()

    def to_frame(self) -> pd.DataFrame:
        """The cells as text, for styling or for another format.

        Returns
        -------
        DataFrame
            The table as it prints, without its notes.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> table = schools.survey.summary_table("api00")
        >>> table.to_frame().shape
        (2, 2)
        """
        return pd.DataFrame(self._grid.rows, columns=list(self._grid.header))

    def to_html(self) -> str:
        """The table as HTML.

        Returns
        -------
        str
            A fragment, to put in a page.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> table = schools.survey.summary_table("api00")
        >>> "662.3 (123.3)</td>" in table.to_html()
        True
        """
        return as_html(self._grid)

    def to_markdown(self) -> str:
        """The table as Markdown.

        Returns
        -------
        str
            A pipe table, and its notes.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> table = schools.survey.summary_table("api00")
        >>> print(table.to_markdown().splitlines()[3])
        | api00, mean (SD) | 662.3 (123.3) |
        """
        return as_markdown(self._grid)

    def to_latex(self) -> str:
        """The table as LaTeX, for a document that uses the package booktabs.

        Greek letters and mathematical signs become commands, so that pdflatex takes them.

        Returns
        -------
        str
            A ``tabular``, and its notes.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> table = schools.survey.summary_table("api00")
        >>> "api00, mean (SD) & 662.3 (123.3)" in table.to_latex()
        True
        """
        return as_latex(self._grid)

    def to_excel(
        self,
        path: str | PathLike[str] | IO[bytes] | pd.ExcelWriter,
        *,
        sheet_name: str | None = None,
    ) -> None:
        """Write the cells on one sheet of a workbook, and `tidy` on another.

        Parameters
        ----------
        path : path, binary file or ExcelWriter
            Where to write. A path gets a new .xlsx file, which replaces one that exists. A writer
            gets two more sheets in its workbook.
        sheet_name : str, optional
            The name of the cells' sheet. The other has " numbers" after it. By default they are
            "Table" and "Numbers", or "Table 2" and "Numbers 2" if those are taken, and so on.

        Returns
        -------
        None

        Examples
        --------
        >>> import io
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> table = schools.survey.summary_table("api00")
        >>> table.to_excel(file := io.BytesIO())
        >>> file.getvalue()[:2]
        b'PK'
        """
        write_excel(self._grid, self._numbers, path, sheet_name)
