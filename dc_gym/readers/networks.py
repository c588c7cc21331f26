"""Signs that one table holds several networks, and the flags that pick one."""

import re

import numpy as np
import pandas as pd

from dc_gym.readers.columns import Quantity, each, locate, squeeze
from dc_gym.readers.notes import flag, listing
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

_GENERATIONS = {"2G": "2g|gsm|gprs|edge", "3G": "3g|umts|cdma|hs[du]?pa", "4G": "4g|lte", "5G": "5g|nr"}
# A phone knows no operator for a neighbour, and writes one of these.
_NO_OPERATOR = ("", "-1", "65535", "2147483647")
_MOST_VALUES = 40


def operators_of(table: Table, column: int | None, is_log: bool = False) -> np.ndarray:
    """(rows,): each row's operator, or "" throughout if there is one. Several are a doubt."""
    spelling = dict.fromkeys(["0"] * is_log, "")

    def spelt(name: str) -> str:
        key = squeeze(name).lstrip("0") or "0"
        return "" if name in _NO_OPERATOR else spelling.setdefault(key, name)

    operator = table.labels(column).each(spelt, "")
    rows = pd.Series(operator[operator != ""], dtype=object).value_counts()
    # One pattern, such as Alfa*, takes in the spellings of one operator.
    asked = {key: values for key, values in table.choices.where.items() if not key.endswith("!")}
    is_one = any(
        len(values) == 1 and locate(table.headings, key) == [column] for key, values in asked.items()
    )
    if column is None or len(rows) < 2 or is_one:
        return np.full(len(table), "", object)
    heading = table.headings[column]
    mend = flag("where", heading, rows.index[0])
    if is_log and (operator == "").any():  # The neighbours' rows must stay.
        mend = " ".join(flag("where", f"{heading}!", other) for other in rows.index[1:9])
    words = f"{table.title(column)} has {len(rows):,} operators, {listing(rows.index, 6)}"
    table.doubt("operators", f"{words}, and a user could take a cell of any. To keep one, pass {mend}")
    return operator


def generations_of(table: Table, column: int | None) -> np.ndarray:
    """(rows,): "2G" to "5G" if the rows differ in that, and each has just one. Otherwise "" throughout."""

    def generation(name: str) -> str:
        return " ".join(key for key, words in _GENERATIONS.items() if re.search(words, name.lower()))

    labels = table.labels(column)
    found = set(map(generation, labels.names)) - {""}
    if column is None or len(found) < 2:
        return np.full(len(table), "", object)
    commonest = labels.names[np.bincount(labels.of_row + 1)[1:].argmax()]
    words = f"{table.title(column)} has several technologies, {listing(labels.names, 6)}"
    mend = flag("where", table.headings[column], commonest)
    table.note(f"{words}. A user may take a cell of any. To keep one, pass {mend}")
    return labels.each(generation, "") if found <= _GENERATIONS.keys() else np.full(len(table), "", object)


def check_twins(table: Table, place: np.ndarray, band: int | None) -> None:
    """Cells with the same number in `place` jam each other, as no network's do."""
    twins = (np.bincount(place)[place] > 1).sum()
    words = (
        f"{twins:,} of {len(place):,} cells share a position, tier, band and azimuth, so they jam each other"
    )
    if 2 * twins > len(place):
        if found := _tells_apart(table, place):
            heading, value = found
            both = heading if band is None else f"{table.headings[band]}+{heading}"
            words += f". If {heading!r} names networks or bands, pass {flag('where', heading, value)} or "
            words += flag("column", "band", both)
        table.doubt("twins", f"{words}. If they are sectors, pass --column azimuth=HEADING")
    elif twins:
        table.note(words)


def _tells_apart(table: Table, place: np.ndarray) -> tuple[str, str] | None:
    """The unread column of few values that best splits the twins, and its commonest value."""
    unread = [c for c, heading in enumerate(table.sheet.headings) if heading and c not in table.frame][:100]
    kinds = {column: count for column in unread if (count := table.fields(column).nunique()) <= _MOST_VALUES}
    texts = {column: pd.Series(each(table.fields(column))) for column in kinds}
    cells = {column: texts[column].groupby(place).nunique().sum() for column in kinds}
    best = max(kinds, key=lambda column: (cells[column], -kinds[column]), default=None)
    if best is None or cells[best] == place.max() + 1:
        return None
    return table.headings[best], texts[best].mode()[0]
