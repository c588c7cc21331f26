"""Signs that one table holds several networks, and the flags that pick one."""

import collections
from collections.abc import Iterable

import numpy as np

from dc_gym.readers.columns import Quantity, name_key, squeeze
from dc_gym.readers.notes import flag, quoted
from dc_gym.readers.table import Table

OPERATOR = Quantity(
    (
        *("operator", "operator_name", "licensee", "mno", "plmn", "mnc", "net", "provider", "operateur"),
        *("opérateur", "adm_lb_nom", "operadora", "operador", "operatore", "betreiber", "оператор", "运营商"),
    ),
    like=r".*operat(or|eur)(name|id|code)?|nomop|licen[cs]ee.*|nazwaoperatora|nomeentidade",
)
TECHNOLOGY = Quantity(
    (
        *("technology", "tech", "radio", "rat", "network_tech", "network_type", "network_mode", "act"),
        *("trans_type", "generation", "standard", "technologie", "tecnologia"),
    )
)

_MOST_VALUES = 40


def warn_of_networks(table: Table, columns: Iterable[tuple[int | None, str, str]]) -> None:
    """Each column comes with what its values are, and with what follows if there are several."""
    for column, kinds, effect in columns:
        # LTE and LTE+ are one technology.
        if column is None or len(set(map(squeeze, table.labels[column].names))) < 2:
            continue
        (names, index), heading = table.labels[column], table.headings[column]
        count = collections.Counter(dict(zip(names, np.bincount(index[index >= 0]).tolist(), strict=True)))
        shown = ", ".join(f"{quoted(name)} ({rows:,})" for name, rows in count.most_common(6))
        shown += " and more" * (len(names) > 6)
        words = f"column {quoted(heading)} has {len(names):,} {kinds}: {shown}. {effect}"
        if any(column == table.column(asked.removesuffix("!")) for asked, _ in table.choices.where):
            table.note(words)  # The user has already chosen among them.
        else:
            table.warn(
                f"this looks like several networks: {words}. To keep one, pass "
                + flag("where", heading, count.most_common(1)[0][0])
            )


def warn_of_twins(table: Table, place: np.ndarray, has_azimuth: bool) -> None:
    """Cells with the same number in `place` jam each other. An unread column may tell them apart."""
    if not (twins := len(place) - len(np.unique(place))):
        return
    words = (
        f"{twins:,} of {len(place):,} cells repeat another's position, tier, band and azimuth, so they jam "
        "each other"
    )
    if found := _tells_apart(table, place):
        heading, value = found
        words += (
            f". Column {quoted(heading)} tells some apart. If it names networks or bands, pass "
            f"{flag('where', heading, value)} or {flag('column', 'band', heading)}"
        )
    table.warn(words + ("" if has_azimuth else ". If they are sectors, pass --column azimuth=HEADING"))


def _tells_apart(table: Table, place: np.ndarray) -> tuple[str, str] | None:
    """The unread column of few values that best splits the twins, and its commonest value."""
    place_of = dict(zip(table.lines.tolist(), place.tolist(), strict=True))
    read = {*table.labels, *table.numbers}
    unread = [c for c, heading in enumerate(table.sheet.headings) if heading and c not in read][:100]
    values = {column: collections.Counter[str]() for column in unread}
    pairs: dict[int, set[tuple[int, str]]] = {column: set() for column in unread}
    for line, row in table.rows():
        if line in place_of:
            for column in list(values):
                values[column][row[column].strip()] += 1
                pairs[column].add((place_of[line], name_key(row[column])))
                if len(values[column]) > _MOST_VALUES:
                    del values[column], pairs[column]
    best = max(values, key=lambda column: (len(pairs[column]), -len(values[column])), default=None)
    if best is None or len(pairs[best]) == len(set(place_of.values())):
        return None
    return table.headings[best], values[best].most_common(1)[0][0]
