"""A table of signals whose rows name their cells: one in a row, or a serving cell and its neighbours."""

import re

import numpy as np

from dc_gym.errors import InputError
from dc_gym.readers.cells import BAND
from dc_gym.readers.columns import Quantity, count_found, name_key, whole
from dc_gym.readers.faults import BadRows
from dc_gym.readers.heard import ANY_VALUE, HEARD_CELL, UNAVAILABLE, Readings, suggests_another_unit
from dc_gym.readers.neighbours import GLOBAL, PHYSICAL, Group, find_groups, naming_of
from dc_gym.readers.notes import flag, listing, quoted
from dc_gym.readers.numbers import is_empty
from dc_gym.readers.table import Table

NEIGHBOURS = Quantity(("neighbours", "neighbors"))

_NODE = Quantity(("node", "enb", "enb_id", "enodeb", "enodeb_id", "gnb", "gnb_id", "node_id"))
_NR = "NR"


def has_plain_columns(headings: list[str]) -> bool:
    return count_found((HEARD_CELL, ANY_VALUE), headings) == 2


class Long:
    """The columns of each reading in a row. There are no `groups` if the table is not long."""

    def __init__(self, table: Table, signal: Quantity, unit: str, known: list[str] | None) -> None:
        self._table, self._unit, self._known = table, unit, known
        self._exact = {name_key(name): number for number, name in enumerate(known or ())}
        self._loose = {_loose(name): number for number, name in enumerate(known or ())}
        self.groups = self._find_groups(signal)
        self._node = table.guess(_NODE) if self.groups and self.groups[0].naming == GLOBAL else None
        if len(self.groups) > 1:  # Loggers end a row after the last neighbour that they heard.
            serving = max(self.groups[0].cell, self.groups[0].signal)
            table.sheet.least_fields = min(table.sheet.least_fields, serving + 1)

    @property
    def labels(self) -> list[int | None]:
        """The columns of names to read."""
        return [self._node, *(column for group in self.groups for column in (group.cell, group.band))]

    def readings(self, instant: np.ndarray | None) -> Readings:
        """Once the table has been read. `instant` numbers the rows of a log that belong together."""
        names, bands, parts = dict[str, int](), dict[str, int](), []
        for group in self.groups:
            value = self._table.numbers[group.signal]
            name = self._numbered(group.cell, names, np.isnan(value), instant)
            if group is self.groups[0]:
                name = self._with_nodes(name, names)
            band = np.full(len(name), -1)
            if group.band is not None:
                band = self._numbered(group.band, bands, np.isnan(value), instant)
            if group.is_nr:
                band[band < 0] = bands.setdefault(_NR, len(bands))
            rows = np.flatnonzero(~np.isnan(value))
            parts.append((rows, name[rows], band[rows], value[rows]))
        self._note_groups([name[name >= 0] for _, name, _, _ in parts])
        row, name, band, value = map(np.concatenate, zip(*parts, strict=True))
        kept = self._without(name < 0, row, "a reading has no cell", instant is not None or len(parts) > 1)
        row, name, value = row[kept], name[kept], value[kept]
        band = _fill_bands(name, band[kept], bands)

        # A physical id is used again on each carrier, so a cell is a name on a band.
        _, first, cell = np.unique(name * (len(bands) + 1) + band, return_index=True, return_inverse=True)
        spelt, band_spelt, band_of = list(names), [*bands, ""], band[first]
        pairs = [(spelt[name[each]], band_spelt[band[each]]) for each in first.tolist()]
        if self._known is None:
            is_reused = np.bincount(name[first])[name[first]] > 1
            cell_names = [
                " ".join(pair[: 1 + reused]).strip() for pair, reused in zip(pairs, is_reused, strict=True)
            ]
            return Readings(row, cell, value, cell_names, band_of if len(set(band_of)) > 1 else None)

        number = np.array([self._look_up(*pair) for pair in pairs], np.int64)
        unknown = list(dict.fromkeys(pairs[each][0] for each in cell[number[cell] < 0].tolist()))
        others = f", nor are {listing(unknown[1:], 8)}" if len(unknown) > 1 else ""
        kept = self._without(
            number[cell] < 0, row, f"the cell {listing(unknown[:1])} is not in the cells table{others}"
        )
        found, band_of = number[number >= 0], band_of[number >= 0]
        if len(set(found)) < len(found):
            self._table.warn(
                "some names occur on several carriers, and each is read as one cell. Keep one carrier with "
                "--where, or give the cells table a row for each, named as in '17 1300'"
            )
        of_cell = np.full(len(self._known), len(bands))
        of_cell[found] = band_of
        by_cell = of_cell if len(set(band_of)) > 1 else None
        return Readings(row[kept], number[cell][kept], value[kept], self._known, by_cell)

    def _find_groups(self, quantity: Quantity) -> list[Group]:
        """The serving cell's columns come first."""
        table = self._table
        role_of = {column: role for role, column in table.roles.items()}
        headings = [role_of.get(column, heading) for column, heading in enumerate(table.headings)]
        by_rest = {} if self._unit == "mbps" else find_groups(headings, self._unit == "rsrp")
        groups = [
            by_rest[rest] for rest in sorted(by_rest, key=lambda rest: (rest != "", rest[-1:].isdigit()))
        ]
        is_alone = table.is_given(NEIGHBOURS)
        if has_plain_columns(headings):
            if (signal := table.find(quantity)) is None:
                heading = quoted(table.headings[table.require(ANY_VALUE)])
                raise InputError(
                    f"{table.path}: column {heading} does not suit the unit {self._unit}. Pass another --unit"
                )
            goes_with_others = "" in by_rest and len(groups) > 1 and not is_alone
            cell = (
                groups[0].cell if goes_with_others and not table.is_given(HEARD_CELL) else self._cell_column()
            )
            plain = Group(cell, signal, table.guess(BAND), naming_of(table.headings[cell]))
            groups = [plain, *groups["" in by_rest :]]
        if self._unit == "mbps" or (table.is_given(BAND) and table.find(BAND) is None):
            groups = [group._replace(band=None) for group in groups]
        return groups[:1] if is_alone else groups

    def _cell_column(self) -> int:
        """A logger may know the serving cell's global id, but only the physical ids of the others."""
        table = self._table
        best = table.require(HEARD_CELL)
        others = [
            column for column, heading in enumerate(table.headings) if HEARD_CELL.rank(heading) is not None
        ]
        if table.is_given(HEARD_CELL) or len(others) < 2:
            return best
        sample = table.sample()

        def count_named(column: int) -> int:
            names = [name_key(field) for field in sample[column] if not is_empty(field)]
            return sum(
                name in self._exact if self._known else name not in ("-1", UNAVAILABLE) for name in names
            )

        return max([best, *others], key=count_named)

    def _look_up(self, name: str, band: str) -> int:
        if name_key(name) in self._exact:
            return self._exact[name_key(name)]
        if band and _loose(f"{name} {band}") in self._loose:
            return self._loose[_loose(f"{name} {band}")]
        return self._loose.get(_loose(name), -1) if " " in name else -1

    def _numbered(
        self, column: int, numbers: dict[str, int], is_silent: np.ndarray, instant: np.ndarray | None
    ) -> np.ndarray:
        """(rows,): a column's names, as `numbers` counts them over all the groups."""
        spelling = {name_key(name): name for name in numbers}

        def number(name: str) -> int:
            if name_key(name) in ("-1", UNAVAILABLE) and name_key(name) not in self._exact:
                return -1
            return numbers.setdefault(spelling.get(name_key(name), whole(name)), len(numbers))

        index = self._table.labels[column].each(number, -1)
        if instant is None:
            return index
        # Some loggers put an instant's cell in one row and its signal in another.
        most, least = np.full(instant.max() + 1, -1), np.full(instant.max() + 1, len(numbers))
        alone = is_silent & (index >= 0)
        np.maximum.at(most, instant[alone], index[alone])
        np.minimum.at(least, instant[alone], index[alone])
        return np.where(index < 0, np.where(most == least, most, -1)[instant], index)

    def _with_nodes(self, name: np.ndarray, names: dict[str, int]) -> np.ndarray:
        """Some loggers number the cells within each node, so that every node has a cell 1."""
        table = self._table
        if self._node is None or table.is_given(HEARD_CELL):
            return name
        (nodes, node), spelt = table.labels[self._node], list(names)
        pairs, pair = np.unique(np.column_stack([node, name]), axis=0, return_inverse=True)
        joined = [f"{nodes[a]} {spelt[b]}" if min(a, b) >= 0 else "" for a, b in pairs.tolist()]
        cells = pairs[(pairs >= 0).all(axis=1), 1]
        is_reused, own = len(cells) > len(set(cells)), table.headings[self.groups[0].cell]
        heading = f"{table.headings[self._node]}+{own}"
        if is_reused if self._known is None else any(_loose(each) in self._loose for each in joined):
            table.note(f"a cell is named by {quoted(heading)}")
            numbers = [names.setdefault(each, len(names)) if each else -1 for each in joined]
            return np.array(numbers)[pair.ravel()]
        if is_reused:
            table.warn(
                f"a {quoted(own)} occurs under two nodes, and is read as one cell. Name the cells by both in "
                f"their table, as in {quoted(max(joined))}, and pass {flag('column', 'cell', heading)}"
            )
        return name

    def _without(self, is_bad: np.ndarray, row: np.ndarray, cause: str, is_usual: bool = False) -> np.ndarray:
        """Which readings to keep. The rest of a bad one's row is still good."""
        table, bad = self._table, BadRows(self._table.path)
        if is_bad.any():
            bad.add(cause, table.lines[row[is_bad]].tolist(), f": {cause}")
            words = bad.describe(len(table.lines))
            if is_bad.all() or not (is_usual or table.choices.skip_bad_rows):
                raise InputError(words + "\n--skip-bad-rows leaves such readings out" * (not is_bad.all()))
            table.warn(f"left out {is_bad.sum():,} of {len(row):,} readings:\n{words}")
        return ~is_bad

    def _note_groups(self, named: list[np.ndarray]) -> None:
        """`named` holds the names that each group's readings have."""
        table = self._table
        cell, signal = (table.headings[column] for column in self.groups[0][:2])
        more = listing((table.headings[group.signal] for group in self.groups[1:]), 4)
        table.note(
            f"cells and signals are in the columns {listing([cell, signal])}"
            + (f", and beside {more}. --column neighbours=none reads only the first pair" if more else "")
        )
        if suggests_another_unit(signal, self._unit):
            table.note(f"column {quoted(signal)} is read in the unit {self._unit}. Is --unit right?")
        serving, others = set(named[0].tolist()), {name for each in named[1:] for name in each.tolist()}
        namings = {group.naming for group, each in zip(self.groups, named, strict=True) if each.size}
        if others and serving.isdisjoint(others) and (len(serving) > 2 or namings >= {GLOBAL, PHYSICAL}):
            table.warn(
                f"no cell in {quoted(cell)} is ever a neighbour. If the columns name cells in different "
                "ways, one cell counts as two: pick the column that goes with the neighbours' by --column "
                "cell=HEADING"
            )


def _loose(name: str) -> str:
    """A name of several parts, whatever joins them."""
    return re.sub(r"[-_/+:.@ ]+", " ", name_key(name))


def _fill_bands(name: np.ndarray, band: np.ndarray, bands: dict[str, int]) -> np.ndarray:
    """A reading without a band takes the first that its name has elsewhere, or else the commonest."""
    is_known = (band >= 0) & (band != bands.get(_NR, -1))
    usual = np.bincount(band[is_known]).argmax() if is_known.any() else len(bands)
    of_name = np.full(name.max(initial=0) + 1, usual)
    distinct, first = np.unique(name[is_known], return_index=True)
    of_name[distinct] = band[is_known][first]
    return np.where(band < 0, of_name[name], band)
