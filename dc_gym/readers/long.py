"""A table of signals whose rows name their cells: one in a row, or a serving cell and its neighbours."""

import re
from typing import Any

import numpy as np
import pandas as pd

from dc_gym.errors import InputError
from dc_gym.readers.cells import BAND
from dc_gym.readers.columns import Quantity, count_found, each, name_key
from dc_gym.readers.heard import ANY_VALUE, HEARD_CELL, UNAVAILABLE, Readings, suggests_another_unit
from dc_gym.readers.neighbours import GLOBAL, PHYSICAL, Group, find_groups, naming_of
from dc_gym.readers.notes import flag, listing, quoted
from dc_gym.readers.numbers import is_empty
from dc_gym.readers.table import Table

NEIGHBOURS = Quantity(("neighbours", "neighbors"))

_NODE = Quantity(("node", "enb", "enb_id", "enodeb", "enodeb_id", "gnb", "gnb_id", "node_id"))
_NR, _NO_CELL = "NR", ("-1", UNAVAILABLE)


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

    @property
    def labels(self) -> list[int | None]:
        """The columns of names to read."""
        return [self._node, *(column for group in self.groups for column in (group.cell, group.band))]

    def readings(self, instant: np.ndarray | None, generation: np.ndarray) -> Readings:
        """Once the table has been read. `instant` numbers the rows of a log that belong together."""
        names, bands, parts = dict[str, int](), dict[str, int](), list[pd.DataFrame]()
        for group in self.groups:
            value = self._table.numbers(group.signal)
            name = self._numbered(group.cell, names, np.isnan(value), instant)
            if group is self.groups[0]:
                name = self._with_nodes(name, names)
            band = self._numbered(group.band, bands, np.isnan(value), instant)
            # Without carriers, LTE and NR still differ. A row's technology says nothing of its neighbours'.
            if group.is_nr:
                band[band < 0] = bands.setdefault(_NR, len(bands))
            elif group.band is None and len(self.groups) == 1:
                of_row, words = pd.factorize(generation)
                numbers = [bands.setdefault(word, len(bands)) if word else -1 for word in words]
                band = np.take(numbers, of_row)
            row = np.flatnonzero(~np.isnan(value))
            part = pd.DataFrame({"row": row, "name": name[row], "band": band[row]}, dtype=np.int32)
            parts.append(part.assign(value=value[row], is_neighbour=bool(parts)))
        self._note_groups([set(part["name"].unique()) - {-1} for part in parts])
        heard, is_usual = pd.concat(parts, ignore_index=True), instant is not None or len(parts) > 1
        parts.clear()
        heard = self._without(heard, heard["name"] < 0, "a reading has no cell", is_usual)

        # A physical id is used again on each carrier, so a cell is a name on a band.
        key = heard.pop("name").to_numpy(int) * (len(bands) + 1) + heard.pop("band").to_numpy() + 1
        of_reading, keys = pd.factorize(key)
        name, band = np.divmod(keys, len(bands) + 1)
        cells = pd.DataFrame({"name": name, "band": band - 1, "readings": np.bincount(of_reading)})
        # A reading without a band takes the first that its name has elsewhere, or else the commonest.
        stated = cells["band"].where(~cells["band"].isin([-1, bands.get(_NR, -1)]))
        commonest = cells["readings"].groupby(stated).sum().idxmax() if stated.notna().any() else len(bands)
        usual = stated.groupby(name).transform("first").fillna(commonest).astype(int)
        by_cell = cells.assign(band=cells["band"].where(band > 0, usual)).groupby(["name", "band"])
        heard["cell"], cells = by_cell.ngroup().to_numpy(np.int32)[of_reading], by_cell.size().reset_index()
        spelt, carriers, band = list(names), [*bands, ""], cells["band"].to_numpy()
        pairs = [(spelt[name], carriers[carrier]) for name, carrier in zip(cells["name"], band, strict=True)]
        if self._known is not None:
            return self._of_known_cells(heard, pairs, band, self._known)
        is_reused = cells["name"].duplicated(keep=False)
        cell_names = [
            " ".join(pair[: 1 + reused]).strip() for pair, reused in zip(pairs, is_reused, strict=True)
        ]
        return Readings(heard, cell_names, band if len(set(band)) > 1 else None)

    def _of_known_cells(
        self, heard: pd.DataFrame, pairs: list[tuple[str, str]], band: np.ndarray, known: list[str]
    ) -> Readings:
        """`heard` numbers the cells as `pairs` does, which holds their names and carriers."""
        number = np.array([self._look_up(*pair) for pair in pairs], np.int64)
        is_unknown = number[heard["cell"]] < 0
        unknown = list(dict.fromkeys(pairs[cell][0] for cell in heard["cell"][is_unknown].unique()))
        others = f", nor are {listing(unknown[1:], 8)}" if len(unknown) > 1 else ""
        heard = self._without(
            heard, is_unknown, f"the cell {listing(unknown[:1])} is not in the cells table{others}"
        )
        found, band = number[number >= 0], band[number >= 0]
        if len(set(found)) < len(found):
            self._table.note(
                "some names occur on several carriers, and each is read as one cell. Keep one carrier with "
                "--where, or give the cells table a row for each, named as in '17 1300'"
            )
        of_cell = np.full(len(known), band.max(initial=0) + 1)
        of_cell[found] = band
        return Readings(
            heard.assign(cell=number[heard["cell"]]), known, of_cell if len(set(band)) > 1 else None
        )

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
                    f"{table.name}: column {heading} does not suit the unit {self._unit}. Pass another --unit"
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
        others = [column for column, heading in enumerate(table.headings) if HEARD_CELL.fits(heading)]
        if table.is_given(HEARD_CELL) or len(others) < 2:
            return best

        def count_named(column: int) -> int:
            names = [name for name in each(table.head(column), name_key) if not is_empty(name)]
            return sum(name in self._exact if self._known else name not in _NO_CELL for name in names)

        return max([best, *others], key=count_named)

    def _look_up(self, name: str, band: str) -> int:
        if name_key(name) in self._exact:
            return self._exact[name_key(name)]
        if band and _loose(f"{name} {band}") in self._loose:
            return self._loose[_loose(f"{name} {band}")]
        return self._loose.get(_loose(name), -1) if " " in name else -1

    def _numbered(
        self, column: int | None, numbers: dict[str, int], is_silent: np.ndarray, instant: np.ndarray | None
    ) -> np.ndarray:
        """(rows,): a column's names, as `numbers` counts them over all the groups."""
        spelling = {name_key(name): name for name in numbers}

        def number(name: str) -> int:
            if name_key(name) in _NO_CELL and name_key(name) not in self._exact:
                return -1
            return numbers.setdefault(spelling.get(name_key(name), name), len(numbers))

        index = self._table.labels(column).each(number, -1)
        if instant is None or not (is_alone := is_silent & (index >= 0)).any():
            return index
        # Some loggers put an instant's cell in one row and its signal in another.
        alone = pd.Series(index[is_alone]).groupby(instant[is_alone]).agg(["min", "max"])
        only = alone["min"][alone["min"] == alone["max"]].reindex(instant, fill_value=-1)
        return np.where(index < 0, only, index)

    def _with_nodes(self, name: np.ndarray, names: dict[str, int]) -> np.ndarray:
        """Some loggers number the cells within each node, so that every node has a cell 1."""
        table = self._table
        if self._node is None or table.is_given(HEARD_CELL):
            return name
        (node, nodes), spelt = table.labels(self._node), list(names)
        pairs, pair = np.unique(np.column_stack([node, name]), axis=0, return_inverse=True)
        joined = [f"{nodes[a]} {spelt[b]}" if min(a, b) >= 0 else "" for a, b in pairs.tolist()]
        cells = pairs[(pairs >= 0).all(axis=1), 1]
        is_reused, own = len(cells) > len(set(cells)), table.headings[self.groups[0].cell]
        heading = f"{table.headings[self._node]}+{own}"
        if is_reused if self._known is None else any(_loose(both) in self._loose for both in joined):
            table.note(f"a cell is named by {quoted(heading)}")
            numbers = [names.setdefault(both, len(names)) if both else -1 for both in joined]
            return np.array(numbers)[pair.ravel()]
        if is_reused:
            table.note(
                f"a {quoted(own)} occurs under two nodes, and is read as one cell. Name the cells by both in "
                f"their table, as in {quoted(max(joined))}, and pass {flag('column', 'cell', heading)}"
            )
        return name

    def _without(self, heard: pd.DataFrame, is_bad: Any, cause: str, is_usual: bool = False) -> pd.DataFrame:
        """The other readings. The rest of a bad one's row is still good."""
        if not is_bad.any():
            return heard
        table = self._table
        words = table.describe([(table.lines[heard["row"][is_bad]], f": {cause}")])
        if is_bad.all() or not (is_usual or table.choices.skip_bad_rows):
            raise InputError(words + "\n--skip-bad-rows leaves such readings out" * (not is_bad.all()))
        table.note(f"left out {is_bad.sum():,} of {len(heard):,} readings:\n{words}")
        return heard[~is_bad].reset_index(drop=True)

    def _note_groups(self, named: list[set[int]]) -> None:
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
        serving, others = named[0], set().union(*named[1:])
        namings = {group.naming for group, names in zip(self.groups, named, strict=True) if names}
        if others and serving.isdisjoint(others) and (len(serving) > 2 or namings >= {GLOBAL, PHYSICAL}):
            table.note(
                f"no cell in {quoted(cell)} is ever a neighbour. If the columns name cells in different "
                "ways, one cell counts as two: pick the column that goes with the neighbours' by --column "
                "cell=HEADING"
            )


def _loose(name: str) -> str:
    """A name of several parts, whatever joins them."""
    return re.sub(r"[-_/+:.@ ]+", " ", name_key(name))
