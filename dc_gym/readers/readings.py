"""A file of signals, whose header tells whether it is long or wide."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dc_gym.errors import InputError
from dc_gym.radio.layout import check_cell_count
from dc_gym.readers import limits
from dc_gym.readers.cells import BAND
from dc_gym.readers.choices import Choices
from dc_gym.readers.columns import count_found, name_key, without_brackets
from dc_gym.readers.heard import ANY_VALUE, HEARD_CELL, VALUES, Readings
from dc_gym.readers.long import NEIGHBOURS, Long, has_plain_columns
from dc_gym.readers.neighbours import find_groups
from dc_gym.readers.networks import OPERATOR, TECHNOLOGY, generations_of, operators_of
from dc_gym.readers.notes import listing
from dc_gym.readers.positions import COORDINATES, Plane
from dc_gym.readers.table import Source, Table
from dc_gym.readers.times import DATE, TIME
from dc_gym.readers.users import TERMS, USER, row_numbers, term_columns
from dc_gym.readers.wide import columns_of_cells, columns_of_signals, read_wide

MOST_REPORTED_DBM = -44  # The top of LTE's range of RSRP.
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

    def __init__(self, source: Source, cell_names: list[str] | None, unit: str, choices: Choices) -> None:
        self._known, self._unit, self._signal = cell_names, unit, VALUES[unit]
        self._number_of = {name_key(name): number for number, name in enumerate(cell_names or ())}
        self.table = Table(source, "signals", self._score, choices, from_matrix=self._from_matrix)
        self.wide: dict[int, str] = {}
        self.long: Long | None = None

    def find_shape(self, not_cells: Sequence[int | None]) -> None:
        """Fill `wide` or `long`."""
        table, known = self.table, self._known
        if table.choices.within is not None:
            Plane.of(table).keep_area(table)
        cell_of = columns_of_cells(table.sheet.headings, self._number_of)
        # A wide table may also give the serving cell and its signal.
        may_be_long = len(cell_of) < 2 or table.is_given(ANY_VALUE)
        if may_be_long and (long := Long(table, self._signal, self._unit, known)).groups:
            self.long = long
        elif not any(_LIKE_DATA.fullmatch(text) for c, text in enumerate(table.headings) if c not in cell_of):
            self.wide = (
                {column: known[cell] for column, cell in cell_of.items()}
                if known
                else columns_of_signals(table, self._signal, ROLES, not_cells)
            )
        if not self.wide and not self.long:
            raise table.lacks(
                f"it needs a header with the columns cell and {self._signal.names[0]} (--column cell=HEADING "
                "and --column value=HEADING name them), or a column of signals for each cell"
                + (f" ({listing(known, 3)})" if known else "")
            )

    def read(self, labels: Sequence[int | None], time: int | None = None) -> None:
        """Read the signals and the users' terms, and these columns with them."""
        table, groups, terms = self.table, self.long.groups if self.long else [], term_columns(self.table)
        signals = [*self.wide, *(group.signal for group in groups)]
        for column in {*signals, *(group.cell for group in groups)} & {*labels, time, *terms}:
            raise table.lacks(f"the users' names, times or terms cannot be in {table.title(column)}")
        for column in signals:
            if groups or without_brackets(table.headings[column]) != table.headings[column]:
                table.check_unit(column, self._signal)
        of_cells = [*self.long.labels, table.guess(OPERATOR), table.guess(TECHNOLOGY)] if self.long else []
        # Loggers end a row after the last neighbour that they heard.
        least = max(groups[0].cell, groups[0].signal) + 1 if len(groups) > 1 else None
        table.read([*labels, *of_cells], dict.fromkeys(signals, self._signal) | terms, least_fields=least)

    def readings(self, instant: np.ndarray | None) -> Readings:
        """Once the rows are settled. `instant` numbers the rows of a log that belong together."""
        table = self.table
        if self.long:
            operators_of(table, table.guess(OPERATOR), is_log=True)
            found = self.long.readings(instant, generations_of(table, table.guess(TECHNOLOGY)))
        else:
            found = read_wide(table, self.wide, self._known)
        check_cell_count(len(found.cell_names), "Keep fewer rows")
        value = found.heard["value"].to_numpy()
        if (is_code := (value <= LEAST_REPORTED_DBM) & (value % 1 == 0)).any():
            codes = ", ".join(f"{code:g}" for code in np.unique(value[is_code])[:5])
            table.note(f"no receiver reports {codes}, so {is_code.sum():,} readings are read as no signal")
            found.heard["value"] = np.where(is_code, -np.inf, value)
        if not (value := value[~is_code]).size:
            raise InputError(f"{table.name} holds no reading: every value is empty or missing")
        table.note(f"{value.size:,} readings, from {value.min():g} to {value.max():g} {self._signal.unit}")
        if self._unit != "mbps":
            self._check_placeholders(value)
        if len(
            silent := np.setdiff1d(np.arange(len(found.cell_names)), found.heard["cell"][~is_code].unique())
        ):
            table.note(f"nobody hears {listing((found.cell_names[cell] for cell in silent), 5)}")
        return found

    def _check_placeholders(self, dbm: np.ndarray) -> None:
        """Modems write a fixed number, far above any reading, for a cell that they have not yet measured."""
        values, count = (part[::-1] for part in np.unique(dbm, return_counts=True))
        for top in range(1, min(len(values), 4)):
            below = count[top:].sum()
            are_fixed = ((count[:top] > 1) | ((values[:top] % 1 == 0) & (below >= 20))).all()
            is_apart = values[top - 1] - values[top] >= (15 if self._unit == "rsrp" else 30)
            if values[top - 1] >= MOST_REPORTED_DBM and are_fixed and is_apart and below >= 5:
                mend = " ".join(f"--missing {value:.10g}" for value in values[:top])
                words = f"{count[:top].sum():,} readings lie far above the next, of {values[top]:g} dBm"
                self.table.doubt("placeholder", f"{words}. If they stand for no reading, pass {mend}")
                return

    def _score(self, headings: list[str]) -> int:
        # If cells' names are numbers, a row of data may name more of them than the header, but is no wider.
        width = max((n for n, heading in enumerate(headings, 1) if heading.strip()), default=0)
        if has_plain_columns(headings) or find_groups(headings, True):
            return limits.MOST["columns"] + width
        if self._known:
            return width if columns_of_cells(headings, self._number_of) else count_found([USER], headings)
        return 0 if any(map(_LIKE_DATA.fullmatch, headings)) else width

    def _from_matrix(self, matrix: np.ndarray) -> pd.DataFrame | None:
        """The cells lie along the side that is as long as their table, or else along the shorter."""
        headings = self._known or row_numbers(min(matrix.shape))
        if len(headings) not in matrix.shape:
            return None
        return pd.DataFrame(
            matrix if matrix.shape[1] == len(headings) else matrix.T, columns=headings, dtype=float
        )
