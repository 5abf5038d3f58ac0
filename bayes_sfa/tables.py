"""Tables as CSV, Markdown, LaTeX and HTML, in all of which a name stays text."""

import csv
import html
import io
import os
import re
from collections.abc import Callable
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.data.names import plain
from bayes_sfa.data.writing import replacing
from bayes_sfa.errors import SFAError
from bayes_sfa.noted_table import NotedTable

_DECIMALS = {"ess_bulk": 0, "ess_tail": 0, "log_evidence": 2, "log_bayes_factor": 2, "pareto_k": 2}
_DECIMALS |= dict.fromkeys(["elpd", "elpd_se", "elpd_diff", "elpd_diff_se"], 1)
_DECIMALS |= {"inefficiency_factor": 1, "probability": 3, "p_best": 3, "p_value": 3, "p_positive": 3}
_NEGATIVE_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}  # after \\, they would be read as its options
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "−": "$-$"}
)


def _with_notes(table: pd.DataFrame) -> pd.DataFrame:
    return table.with_notes() if isinstance(table, NotedTable) else table


def _figure(value: float, decimals: int | None) -> str:
    if np.isinf(value):
        return str(value)
    if decimals is not None:
        return f"{value:z.{decimals}f}"
    if value == 0 or 0.00995 <= abs(value) < 1e7:
        return f"{value:z.{3 if abs(value) < 1000 else 0}f}"
    return f"{value:#.2g}"


def _shown(column: pd.Series) -> list[str]:
    """A column rounded for reading. Missing values are blank."""
    known = column.dropna()
    halves = column.dtype.kind == "f" and ((2 * known).round() == 2 * known).all() and 1 < known.max() < 1e7
    decimals = _DECIMALS.get(column.name, int((known.round() != known).any()) if halves else None)

    def one(value: Any) -> str:
        if pd.isna(value):
            return ""
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        return _figure(float(value), decimals) if isinstance(value, float | np.floating) else plain(value)

    return [one(value) for value in column]


def _header(table: pd.DataFrame) -> list[str]:
    names = [" ".join(map(plain, name)) if isinstance(name, tuple) else plain(name) for name in table.columns]
    return [*("" if name is None else plain(name) for name in table.index.names), *names]


def _labels(table: pd.DataFrame) -> list[list[Any]]:
    return [list(table.index.get_level_values(k)) for k in range(table.index.nlevels)]


def _cells(table: pd.DataFrame) -> tuple[list[str], list[tuple[str, ...]], list[bool]]:
    """The header and the rows as text, labels first, and whether each column holds numbers."""
    columns = [[plain(name) for name in level] for level in _labels(table)]
    columns += [_shown(column) for _, column in table.items()]
    numeric = [False] * table.index.nlevels + [dtype.kind in "iuf" for dtype in table.dtypes]
    return _header(table), list(zip(*columns, strict=True)), numeric


def _escaped(table: pd.DataFrame, escape: Callable[[str], str]) -> tuple[list[list[str]], list[bool]]:
    """The header and the rows, with each text on one line and escaped, and which columns hold numbers."""
    header, rows, numeric = _cells(table)
    return [
        [
            cell if number and k else escape(" ".join(cell.split()))
            for cell, number in zip(row, numeric, strict=True)
        ]
        for k, row in enumerate([header, *rows])
    ], numeric


def as_text(table: pd.DataFrame) -> str:
    table = _with_notes(table)
    return pd.DataFrame({name: _shown(column) for name, column in table.items()}, table.index).to_string()


def as_html(table: pd.DataFrame) -> str:
    (header, *rows), numeric = _escaped(_with_notes(table), html.escape)
    kinds, levels = [' class="number"' if number else "" for number in numeric], table.index.nlevels
    head = "".join(f'<th scope="col"{kind}>{cell}</th>' for cell, kind in zip(header, kinds, strict=True))
    body = "\n".join(
        "<tr>"
        + "".join(f'<th scope="row">{cell}</th>' for cell in row[:levels])
        + "".join(f"<td{kind}>{cell}</td>" for cell, kind in zip(row[levels:], kinds[levels:], strict=True))
        + "</tr>"
        for row in rows
    )
    return f"<table>\n<thead><tr>{head}</tr></thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def _as_csv(table: pd.DataFrame) -> str:
    def cell(value: Any) -> Any:
        if pd.isna(value):
            return None
        if isinstance(value, bool | np.bool_):
            return bool(value)
        if isinstance(value, Real):
            return int(value) if isinstance(value, Integral) else float(value)
        text = plain(value)
        formula = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(tuple("=+-@＝＋－＠"))
        return f"'{text}" if formula and not _NEGATIVE_NUMBER.fullmatch(text) else text

    text, rows = io.StringIO(), zip(*_labels(table), *(column for _, column in table.items()), strict=True)
    writer = csv.writer(text, quoting=csv.QUOTE_STRINGS, lineterminator="\n")
    writer.writerows(map(cell, row) for row in [_header(table), *rows])
    return text.getvalue()


def _as_markdown(table: pd.DataFrame) -> str:
    special = re.compile(r"[\\`*\[\]<>|&$~^@]|(?<![^\W_])_|_(?![^\W_])")  # _ is harmless inside a word
    (header, *rows), numeric = _escaped(table, lambda text: special.sub(r"\\\g<0>", text))
    rule = ["---:" if number else "---" for number in numeric]
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, rule, *rows])


def _as_latex(table: pd.DataFrame) -> str:
    (header, *rows), numeric = _escaped(table, lambda text: text.translate(_LATEX))
    rows = [
        [cell.replace("-", "$-$") if number else cell for cell, number in zip(row, numeric, strict=True)]
        for row in rows
    ]
    head, *body = (" & ".join(row) + r" \\" for row in [header, *rows])
    opening = rf"\begin{{tabular}}{{{''.join('lr'[number] for number in numeric)}}}"
    return "\n".join([opening, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


_FORMATS = {".csv": _as_csv, ".md": _as_markdown, ".tex": _as_latex}


def checked_path(path: Any, suffixes: list[str]) -> Path:
    """A path that ends in one of `suffixes`, in a folder that exists."""
    if not isinstance(path, str | os.PathLike):
        raise SFAError(f"path must be a file name; got {type(path).__name__}.")
    file = Path(path).expanduser()
    if file.suffix.lower() not in suffixes:
        raise SFAError(f"Cannot write {path}: the name must end in {' or '.join(suffixes)}.")
    if not file.resolve().parent.is_dir():
        raise SFAError(f"Cannot write {path}: its folder does not exist. Make it first.")
    return file


def write_text(text: str, file: Path) -> Path:
    try:
        with replacing(file) as scratch:
            scratch.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise SFAError(
            f"Cannot write {file}: {error.strerror or error}. Any earlier file there is unchanged."
        ) from error
    return file


def export(table: pd.DataFrame | pd.Series, path: str | os.PathLike[str]) -> Path:
    """Write a table as CSV, Markdown or LaTeX, with every name kept as text.

    CSV keeps all digits, and puts an apostrophe before text that a spreadsheet would run as a
    formula. Markdown and LaTeX are rounded for reading; the LaTeX needs no package.

    Parameters
    ----------
    table : pandas.DataFrame or pandas.Series
        Such as ``fit.summary()`` or ``comparison.coefficients()``.
    path : str or path
        Ends in ``.csv``, ``.md`` or ``.tex``. A failure leaves any old file whole.

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> table = sfa.datasets.load("front41").describe().table
    >>> sfa.reporting.export(table, "data.tex").name
    'data.tex'
    """
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise SFAError(
            f"Expected a table, such as fit.summary() or comparison.table; got {type(table).__name__}."
        )
    file = checked_path(path, list(_FORMATS))
    frame = table.to_frame("value" if table.name is None else table.name) if table.ndim == 1 else table
    return write_text(_FORMATS[file.suffix.lower()](_with_notes(frame)), file)
