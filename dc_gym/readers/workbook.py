"""The sheets of an .xlsx workbook as rows of text, with their merged cells filled."""

import datetime
import functools
import io
import zipfile
from collections.abc import Iterator
from typing import Any

import openpyxl  # It parses with defusedxml, which refuses entities.

# Of the public readers, one knows no merged cells, and the other takes gigabytes for a million rows.
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from dc_gym.errors import InputError
from dc_gym.readers import limits
from dc_gym.readers.numbers import NO_RESULT
from dc_gym.support.storage import PathLike

_DAY_0 = datetime.datetime(1899, 12, 31)


def workbook_sheets(path: PathLike, data: bytes) -> dict[str, "Worksheet"]:
    """The visible sheets come first."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{path} is a zip archive, but no .xlsx workbook. Unpack it, or save it as one")
        limits.check(path, "bytes", sum(member.file_size for member in archive.infolist()))
        is_computed = b'fullCalcOnLoad="1"' not in archive.read("xl/workbook.xml")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    limits.check(path, "sheets", len(book.worksheets))
    sheets = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
    return {sheet.title: Worksheet(path, sheet, is_computed) for sheet in sheets}


class Worksheet:
    """A call gives the rows as they are stored. The merged ranges follow them, so `merged` reads all."""

    def __init__(self, path: PathLike, sheet: Any, is_computed: bool) -> None:
        self._path, self._sheet, self._is_computed, self._values = path, sheet, is_computed, 0

    def __call__(self) -> Iterator[tuple[int, list[str]]]:
        sheet, book = self._sheet, self._sheet.parent
        formats = book.epoch, book._date_formats, book._timedelta_formats
        self._parser = _Parser(sheet._get_source(), sheet._shared_strings, True, *formats)
        self._parser.is_computed, self._values = self._is_computed, 0
        for line, cells in self._parser.parse():
            limits.check(self._path, "lines", line)
            texts = {cell["column"]: _text(cell["value"]) for cell in cells if cell["value"] is not None}
            if any(texts.values()):
                self._count(max(texts))
                yield line, [texts.get(column + 1, "") for column in range(max(texts))]

    def merged(self) -> functools.partial[Iterator[tuple[int, list[str]]]]:
        rows = dict(self())
        for area in self._parser.merged_cells.mergeCell if self._parser.merged_cells else ():
            left, top, right, bottom = area.bounds
            self._count((right - left + 1) * (bottom - top + 1))
            first = rows.get(top, [])
            if len(first) < left or sum(map(bool, first)) < 2:  # A title or a remark spans its row alone.
                continue
            for row in filter(None, map(rows.get, range(top, bottom + 1))):
                self._count(max(right - len(row), 0))
                row += [""] * (right - len(row))
                row[left - 1 : right] = [first[left - 1]] * (right - left + 1)
        return functools.partial(iter, rows.items())

    def _count(self, values: int) -> None:
        self._values += values
        limits.check(self._path, "values", self._values)


class _Parser(WorkSheetParser):
    """A program that computes no formulas stores nothing, or 0, for each."""

    is_computed: bool

    def parse_cell(self, element: Any) -> dict[str, Any]:
        cell: dict[str, Any] = super().parse_cell(element)
        if not cell["value"] and element.get("t", "n") == "n" and element.find(FORMULA_TAG) is not None:
            cell["value"] = 0 if cell["value"] == 0 and self.is_computed else NO_RESULT
        return cell


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.year == 1900:  # A clock that has run past a day.
        value -= _DAY_0
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value).replace("\0", "").strip()
