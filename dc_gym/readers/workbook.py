"""The sheets of an .xlsx workbook as rows of text, with their merged cells filled."""

import datetime
import functools
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from dc_gym.errors import InputError, prefixed
from dc_gym.readers import limits
from dc_gym.readers.numbers import NO_RESULT
from dc_gym.readers.text import BREAK, Row, Text
from dc_gym.support.storage import PathLike

_DAY_0 = datetime.datetime(1899, 12, 31)
# A cell of no type but a number's, whose formula has no value or 0.
_FORMULA = re.compile(
    rb"""<(?P<x>\w+:|)c (?![^<>]*\st="[^n]) (?=[^<>]*?(?P<place>\sr="\w+")|) (?:\s[^<>]*)? > \s*
    <(?P=x)f [^<>]* (?: /> | >[^<]*</(?P=x)f> ) \s*
    (?: <(?P=x)v\s*/> | <(?P=x)v>(?P<zero>0)?</(?P=x)v> )? \s* (?=</)""",
    re.VERBOSE,
)


def workbook_sheets(path: PathLike, data: bytes) -> dict[str, Text]:
    """The visible sheets come first. Only one is in memory at a time."""
    book = CalamineWorkbook.from_filelike(_with_formulas_marked(path, data))
    limits.check(path, "sheets", len(book.sheet_names))
    load = functools.lru_cache(1)(functools.partial(book.get_sheet_by_name, load_merged_cells=True))

    def rows(name: str) -> Iterator[Row]:
        with prefixed(f"{path}: the sheet {name!r} is damaged or too large", CalamineError, OverflowError):
            yield from _rows(load(name))

    sheets = sorted(book.sheets_metadata, key=lambda sheet: sheet.visible != SheetVisibleEnum.Visible)
    names = [sheet.name for sheet in sheets if sheet.typ == SheetTypeEnum.WorkSheet]
    if not names:
        raise InputError(f"{path} is empty")
    return {name: Text(functools.partial(rows, name)) for name in names}


def _with_formulas_marked(path: PathLike, data: bytes) -> io.BytesIO:
    """A program that computes no formulas stores nothing, or 0, for each. Calamine would not tell us."""

    def mark(cell: re.Match[bytes]) -> bytes:
        is_result = cell["zero"] and is_computed
        return (
            cell[0] if is_result else cell.expand(rb'<\g<x>c\g<place> t="str"><v>%s</v>' % NO_RESULT.encode())
        )

    with zipfile.ZipFile(io.BytesIO(data)) as given, zipfile.ZipFile(marked := io.BytesIO(), "w") as archive:
        if "xl/workbook.xml" not in given.namelist():
            raise InputError(f"{path} is a zip archive, but no .xlsx workbook. Unpack it, or save it as one")
        limits.check(path, "bytes", sum(member.file_size for member in given.infolist()))
        is_computed = b'fullCalcOnLoad="1"' not in given.read("xl/workbook.xml")
        for name in given.namelist():
            if b"<!ENTITY" in (content := given.read(name)):  # Calamine would leave them out in silence.
                raise InputError(f"{path} declares XML entities, which no spreadsheet program writes")
            archive.writestr(name, _FORMULA.sub(mark, content))
    return io.BytesIO(marked.getvalue())


def _rows(sheet: Any) -> Iterator[Row]:
    if sheet.start is None or sheet.end is None:
        return
    limits.check("it", "lines", sheet.end[0] + 1)
    limits.check("it", "values", (sheet.end[0] + 1) * (sheet.end[1] + 1))
    merged, area = dict[int, list[tuple[int, slice]]](), 0
    for (top, left), (bottom, right) in sheet.merged_cell_ranges:
        merged.setdefault(top, []).append((bottom, slice(left, right + 1)))
        limits.check("it", "values", area := area + (bottom - top + 1) * (right - left + 1))
    spans: list[tuple[int, slice, list[str]]] = []
    for number, values in enumerate(sheet.iter_rows(preserve_errors=True)):
        texts = [""] * sheet.start[1] + list(map(_text, values))
        if not any(texts):
            continue
        spans = [span for span in spans if span[0] >= number]
        if sum(map(bool, texts)) > 1:  # A title or a remark spans its row alone.
            spans += [(bottom, columns, texts[columns][:1]) for bottom, columns in merged.get(number, ())]
        for _, columns, first in spans:
            texts[columns] = first * len(texts[columns])
        yield number + 1, BREAK.join(texts).rstrip(BREAK)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    if type(value) is datetime.date:  # Calamine drops the time at midnight.
        value = datetime.datetime.combine(value, datetime.time())
    if isinstance(value, datetime.datetime) and value.year == 1900:  # A clock that has run past a day.
        value -= _DAY_0
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value).replace(BREAK, "").strip()
