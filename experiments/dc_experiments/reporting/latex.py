"""Tables as LaTeX, with users' names kept as text."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from dc_experiments.comparison.results import Results
from dc_experiments.reporting import table
from dc_experiments.reporting.table import Column

# About what a 3.5-inch column holds in \footnotesize, with three characters between cells.
COLUMN_CHARACTERS = 66

_ESCAPES = str.maketrans(
    {letter: "\\" + letter for letter in "&%$#_{}"}
    | {letter: "{" + letter + "}" for letter in "[]*`"}  # After \\, a [ or * would be read as its argument.
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def as_latex(results: Results, label: str, columns: Sequence[str] | None = None) -> str:
    """A comparison's table: one tabular of the chosen columns, or by default two, of quality and service."""
    blocks = table.blocks(results) if columns is None else [table.chosen(results, columns)]
    labels = [results.label(name) for name in results.rows]
    notes = [
        *results.caveats(),
        *table.explanations(results, {each.key for block in blocks for each in block}),
    ]
    comments = [*results.warnings(), *table.hints(results)]
    return table_of(table.title(results), label, "method", labels, blocks, notes, comments)


def label_of(folder: Path) -> str:
    """A label from the folder's name, so that two reports' tables can stand in one paper."""
    return "tab:" + (re.sub(r"[^A-Za-z0-9]+", "-", folder.resolve().name).strip("-") or "dc-gym")


def table_of(
    title: str,
    label: str,
    heading: str,
    names: list[str],
    blocks: list[list[Column]],
    notes: Iterable[str],
    comments: Iterable[str],
) -> str:
    """A `table` if it fits a page's column, and otherwise a `table*`. The notes are printed under it."""
    width = max(map(len, [heading, *names])) + max(sum(3 + each.width for each in block) for block in blocks)
    kind = "table" if width <= COLUMN_CHARACTERS else "table*"
    lines = [r"% Needs \usepackage{booktabs}", *(f"% {' '.join(comment.split())}" for comment in comments)]
    lines += [rf"\begin{{{kind}}}", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
    lines += [rf"\caption{{{title.translate(_ESCAPES)}.}}", rf"\label{{{label}}}\smallskip"]
    for block in blocks:
        cells = zip(["", heading, *names], *([c.top, c.bottom, *c.cells] for c in block), strict=True)
        top, bottom, *body = (" & ".join(map(_cell, row)) + r" \\" for row in cells)
        alignment = "".join("l" if column.key == "method" else "r" for column in block)
        lines += [rf"\begin{{tabular}}{{l{alignment}}}", r"\toprule", top, bottom, r"\midrule", *body]
        lines += [r"\bottomrule", r"\end{tabular}\par\medskip"]
    lines += [r"\raggedright", *(note.translate(_ESCAPES) for note in notes), rf"\end{{{kind}}}"]
    return "\n".join(lines) + "\n"


def _cell(text: str) -> str:
    if re.fullmatch(r"(\d[\d.]*)?-(\d[\d.]*)?", text) and not re.fullmatch(r"-[\d.]+", text):
        return text.replace("-", "--")
    if re.fullmatch(r"[-+]?[\d.]+( to [-+]?[\d.]+)?", text):
        return text.replace("-", "$-$")
    return text.translate(_ESCAPES)
