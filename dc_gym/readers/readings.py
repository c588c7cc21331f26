"""A file of signals, whose header tells whether it is long or wide."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from dc_gym.errors import InputError
from dc_gym.radio.layout import check_cell_count
from dc_gym.readers.cells import BAND
from dc_gym.readers.choices import Choices
from dc_gym.readers.columns import Quantity, count_found, name_key, without_brackets
from dc_gym.readers.heard import ANY_VALUE, HEARD_CELL, UNAVAILABLE, VALUES, Readings
from dc_gym.readers.long import NEIGHBOURS, Long, has_plain_columns
from dc_gym.readers.neighbours import find_groups
from dc_gym.readers.networks import OPERATOR, TECHNOLOGY, warn_of_networks
from dc_gym.readers.notes import Note, listing, quoted
from dc_gym.readers.positions import COORDINATES, Plane
from dc_gym.readers.sheet import MAX_COLUMNS
from dc_gym.readers.table import Table
from dc_gym.readers.times import DATE, TIME
from dc_gym.readers.users import TERMS, USER, row_numbers
from dc_gym.readers.wide import columns_of_cells, columns_of_signals, read_wide
from dc_gym.support.storage import PathLike

LEAST_REPORTED_DBM = -160  # LTE and NR report nothing below -156.

_OF_ROW = (USER, TIME, DATE, OPERATOR, TECHNOLOGY, *COORDINATES, *TERMS.values())
ROLES = (HEARD_CELL, ANY_VALUE, BAND, NEIGHBOURS, *_OF_ROW)
NUMBERED_ROLES = ("cell", "value", "rsrp", "rssi", "band")

_LIKE_DATA = re.compile(r"\s*[-−]\d+([.,]\d+)?\s*")


class SignalsTable:
    """Call `find_shape`, `read` and `readings` in turn. Without `cell_names`, the file tells the cells.

    Attributes:
        wide: The cell's name for each column of a wide table.
        long: The columns of a long table.
    """

    def __init__(
        self,
        path: PathLike,
        cell_names: list[str] | None,
        unit: str,
        missing: tuple[str, ...],
        note: Note,
        choices: Choices,
    ) -> None:
        self._known, self._unit, self._missing = cell_names, unit, missing
        self._signal = dataclasses.replace(VALUES[unit], missing=(*missing, UNAVAILABLE))
        self._number_of = {name_key(name): number for number, name in enumerate(cell_names or ())}
        # The headings of the last matrix, and its shape in words.
        self._matrix: tuple[list[str], str] = [], ""
        self._kinds: dict[str, int | None] = {}
        self.table = Table(path, self._score, note, choices, self._name_columns)
        self.wide: dict[int, str] = {}
        self.long: Long | None = None

    def find_shape(self, not_cells: Sequence[int | None]) -> None:
        """Fill `wide` or `long`."""
        table, known = self.table, self._known
        if table.choices.within is not None:
            Plane.of([table], self._missing).keep_area(table)
        cell_of = columns_of_cells(table.sheet.headings, self._number_of)
        # A wide table may also give the serving cell and its signal.
        if len(cell_of) < 2 or table.is_given(ANY_VALUE):
            long = Long(table, self._signal, self._unit, known)
            if long.groups:
                self.long = long
                self._kinds = {"operators": table.guess(OPERATOR), "technologies": table.guess(TECHNOLOGY)}
                return
        if not any(
            _LIKE_DATA.fullmatch(each) for column, each in enumerate(table.headings) if column not in cell_of
        ):
            self.wide = (
                {column: known[cell] for column, cell in cell_of.items()}
                if known
                else columns_of_signals(table, self._signal, ROLES, not_cells)
            )
        if not self.wide:
            raise table.lacks(
                f"it needs a header with the columns cell and {self._signal.names[0]} (--column cell=HEADING "
                "and --column value=HEADING name them), or a column of signals for each cell"
                + (f" ({listing(known, 3)})" if known else "")
            )

    def read(self, labels: Sequence[int | None], numbers: dict[int, Quantity]) -> None:
        """Read the signals, and these columns with them."""
        table, groups = self.table, self.long.groups if self.long else []
        signals = [*self.wide, *(group.signal for group in groups)]
        own = [*signals, *(group.cell for group in groups)]
        if clashes := [table.headings[column] for column in own if column in (*labels, *numbers)]:
            raise table.lacks(f"the users' names, times or terms cannot be in column {quoted(clashes[0])}")
        for column in signals:
            if groups or without_brackets(table.headings[column]) != table.headings[column]:
                table.check_unit(column, self._signal)
        of_cells = self.long.labels if self.long else []
        table.read(
            [*labels, *of_cells, *self._kinds.values()], dict.fromkeys(signals, self._signal) | numbers
        )

    def readings(self, instant: np.ndarray | None) -> Readings:
        """Once the rows are settled. `instant` numbers the rows of a log that belong together."""
        table = self.table
        if self._matrix[0] == table.sheet.headings:
            table.note(self._matrix[1])
        warn_of_networks(
            table,
            [(column, kinds, "Their cells are read as one network") for kinds, column in self._kinds.items()],
        )
        found = self.long.readings(instant) if self.long else read_wide(table, self.wide, self._known)
        check_cell_count(len(found.cell_names), "Keep fewer rows")
        if (is_code := (found.value <= LEAST_REPORTED_DBM) & (found.value % 1 == 0)).any():
            codes = ", ".join(f"{code:g}" for code in np.unique(found.value[is_code])[:5])
            table.warn(
                f"{codes} is below any RSRP that a receiver reports, so it is read as a code for no signal, "
                f"in {is_code.sum():,} of {len(is_code):,} readings"
            )
            found.value[is_code] = -np.inf
        if not (heard := found.value[~is_code]).size:
            raise InputError(f"{table.path} holds no reading: every value is empty or missing")
        table.note(f"{heard.size:,} readings, from {heard.min():g} to {heard.max():g} {self._signal.unit}")
        if (
            silent := np.flatnonzero(np.bincount(found.cell[~is_code], minlength=len(found.cell_names)) == 0)
        ).size:
            table.note(f"nobody hears {listing((found.cell_names[cell] for cell in silent), 5)}")
        return found

    def _score(self, headings: list[str]) -> int:
        # If cells' names are numbers, a row of data may name more of them than the header, but is no wider.
        width = 1 + max(column for column, heading in enumerate(headings) if heading.strip())
        if has_plain_columns(headings) or find_groups(headings, True):
            return MAX_COLUMNS + width
        if self._known:
            return width if columns_of_cells(headings, self._number_of) else count_found([USER], headings)
        return 0 if any(map(_LIKE_DATA.fullmatch, headings)) else width

    def _name_columns(self, name: str, matrix: np.ndarray) -> tuple[list[str], np.ndarray]:
        """The cells lie along the side that is as long as their table, or else along the shorter."""
        headings, shape = self._known or row_numbers(min(matrix.shape)), " × ".join(map(str, matrix.shape))
        if len(headings) not in matrix.shape:
            raise InputError(f"the matrix {quoted(name)} is {shape}, but there are {len(headings):,} cells")
        side = "column" if matrix.shape[1] == len(headings) else "row"
        self._matrix = headings, f"{quoted(name)} is {shape}, and is read with a {side} for each cell"
        return headings, matrix if side == "column" else matrix.T
