"""A table of figures, as every form of a report takes it, and its text in 80 columns."""

import io
import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from rich import table as rich_table
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

WIDTH, GAP = 80, 2
MOST_NAME_WIDTH = 28
NOTHING = "-"


class Column(NamedTuple):
    """The name by which a user chooses it, a heading in two lines, and a cell for each row."""

    key: str
    top: str
    bottom: str
    cells: list[str]

    @property
    def width(self) -> int:
        return max(map(cell_len, [self.top, self.bottom, *self.cells]))


Group = list[Column]
"""Columns that belong side by side."""


class Table(NamedTuple):
    """Plain text throughout.

    Attributes:
        names: The columns that say what each row is. Every block repeats them.
        blocks: The figures, as tables that go one under another.
        breaks: The rows that are set apart from those above them.
        warnings: What a reader must know first. A published table carries those that are `caveats`.
        notes: How to read it.
    """

    title: str
    names: Group
    blocks: list[list[Group]]
    breaks: Collection[int] = ()
    warnings: Sequence[str] = ()
    caveats: Sequence[str] = ()
    notes: Sequence[str] = ()

    def flat_blocks(self) -> list[list[Column]]:
        """Each block's columns, after the names."""
        return [list(itertools.chain(self.names, *block)) for block in self.blocks]


def as_text(table: Table) -> str:
    """The table in as many parts as fit `WIDTH` columns. A long name is folded."""
    console = Console(file=io.StringIO(), width=WIDTH, color_system=None, force_jupyter=False)
    room = WIDTH + GAP - sum(GAP + min(column.width, MOST_NAME_WIDTH) for column in table.names)
    parts: list[list[Column]] = []
    for block in table.blocks:
        for number, group in enumerate(block):
            if number == 0 or sum(GAP + column.width for column in parts[-1] + group) > room:
                parts.append([])
            parts[-1] += group
    with console.capture() as captured:
        for part in parts:
            console.print(_grid(table.names, part, table.breaks), "")
    notes = (line for note in (*table.warnings, *table.notes) for line in _wrapped(console, note))
    lines = [*_wrapped(console, table.title), "", *captured.get().splitlines(), *notes]
    return "\n".join(line.rstrip() for line in lines).strip("\n")


def of_records(title: str, records: Sequence[dict[str, str]], names: int = 1) -> str:
    """Rows that share their keys, as text. The first few keys say what a row is."""
    columns = [Column(key, *heading(key), [record[key] for record in records]) for key in records[0]]
    return as_text(Table(title, columns[:names], [[[column] for column in columns[names:]]]))


def heading(words: str) -> tuple[str, str]:
    """Two lines, as nearly alike in length as the words allow."""
    cuts = [(words[:at], words[at + 1 :]) for at, letter in enumerate(words) if letter == " "]
    return min(cuts, key=lambda lines: max(map(len, lines)), default=("", words))


def estimates(key: str, top: str, bottom: str, ends: Iterable[Any], form: str = ".4g") -> Group:
    """A column of figures and one of their intervals, from each row's (figure, low, high) or None."""

    def interval(low: float | None, high: float | None) -> str:
        if low is None or high is None:
            return NOTHING
        return f"{figure(low, form)}{' to ' if low < 0 else '-'}{figure(high, form)}"

    rows = [each or (None, None, None) for each in ends]
    return [
        Column(key, top, bottom, [figure(value, form) for value, _, _ in rows]),
        Column(f"{key}-interval", "95%", "interval", [interval(low, high) for _, low, high in rows]),
    ]


def figure(number: float | None, form: str) -> str:
    """As `format` does, but with no % sign, and under ".3g" and the like an exponent only at extremes."""
    if number is None:
        return NOTHING
    if form.endswith("g") and 1e-3 <= abs(number) < 1e7:
        form = f".{max(int(form[1:-1]) - 1 - math.floor(math.log10(abs(number))), 0)}f"
    return format(number, form).removesuffix("%")


def duration(seconds: float | None) -> str:
    if seconds is None:
        return NOTHING
    return f"{figure(seconds, '.2g')} s" if seconds >= 0.9995 else f"{figure(1000 * seconds, '.2g')} ms"


def _grid(names: Group, figures: list[Column], breaks: Collection[int]) -> rich_table.Table:
    grid = rich_table.Table(box=None, padding=(0, 0, 0, GAP), pad_edge=False)
    for column in names:
        grid.add_column(Text(f"{column.top}\n{column.bottom}"), max_width=MOST_NAME_WIDTH, overflow="fold")
    for column in figures:
        grid.add_column(Text(f"{column.top}\n{column.bottom}"), justify="right", overflow="fold")
    for number, cells in enumerate(zip(*(column.cells for column in names + figures), strict=True)):
        if number in breaks:
            grid.add_row()
        grid.add_row(*map(Text, cells))
    return grid


def _wrapped(console: Console, text: str) -> list[str]:
    first, *rest = (line.plain for line in Text(text).wrap(console, WIDTH - GAP))
    return [first, *(" " * GAP + line for line in rest)]
