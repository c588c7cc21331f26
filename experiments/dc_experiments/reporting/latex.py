"""Tables as LaTeX, with users' names kept as text."""

import re

from dc_experiments.reporting.table import Table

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


def as_latex(table: Table, label: str) -> str:
    """A `table` if it fits a page's column, and otherwise a `table*`. Diagnostics go in its comments."""
    blocks, names = table.flat_blocks(), len(table.names)
    width = max(sum(3 + column.width for column in block) - 3 for block in blocks)
    kind = "table" if width <= COLUMN_CHARACTERS else "table*"
    lines = [r"% Needs \usepackage{booktabs}", *(f"% {' '.join(each.split())}" for each in table.warnings)]
    lines += [rf"\begin{{{kind}}}", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
    lines += [rf"\caption{{{table.title.translate(_ESCAPES)}.}}", rf"\label{{{label}}}\smallskip"]
    for block in blocks:
        cells = zip(*([column.top, column.bottom, *column.cells] for column in block), strict=True)
        top, bottom, *body = (" & ".join(map(_cell, row)) + r" \\" for row in cells)
        sides = "l" * names + "r" * (len(block) - names)
        lines += [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", top, bottom]
        for number, row in enumerate(body):
            lines += [r"\midrule", row] if number == 0 or number in table.breaks else [row]
        lines += [r"\bottomrule", r"\end{tabular}\par\medskip"]
    notes = (note.translate(_ESCAPES) for note in (*table.caveats, *table.notes))
    return "\n".join([*lines, r"\raggedright", *notes, rf"\end{{{kind}}}"]) + "\n"


def _cell(text: str) -> str:
    if re.fullmatch(r"(\d[\d.]*)?-(\d[\d.]*)?", text) and not re.fullmatch(r"-[\d.]+", text):
        return text.replace("-", "--")
    if re.fullmatch(r"[-+]?[\d.]+( to [-+]?[\d.]+)?", text):
        return text.replace("-", "$-$")
    return text.translate(_ESCAPES)
