"""Workbooks, Parquet files and MATLAB arrays, and the limits that they and XML have."""

import datetime
import io
import sys
import zipfile

import numpy as np
import pytest

import dc_gym
from dc_gym import InputError, Instance, MissingExtraError
from dc_gym.readers import formats, matlab, text
from oracles.tables import GPX, SAMPLES, as_matlab, as_parquet, as_workbook, read_sample, typed_rows

ENTITIES = '<!DOCTYPE a [<!ENTITY b "Hill"><!ENTITY c "&b;&b;&b;&b;">]>'
POWER_DBM = np.array([[-80.5, np.nan, -70, -309.5], [-101, -91.25, np.nan, -88], [-60, -70, -80, -90]])


def with_sheet(change):
    """The sites' workbook, with its sheet's XML changed."""
    packed = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(as_workbook(Data=typed_rows(SAMPLES["sites"])))) as old,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            xml = old.read(name).decode()
            new.writestr(name, change(xml) if name.endswith("sheet1.xml") else xml)
    return packed.getvalue()


def test_a_sheet_is_chosen_by_name_or_by_its_header(tmp_path):
    rows = typed_rows(SAMPLES["sites"])
    content, notes = as_workbook(Read=[["Read me"]], All=rows, Few=rows[:2]), []
    assert read_sample(tmp_path, "sites", content, notes.append).n_macros == 2
    assert any("read 'All', and not 'Read', 'Few'" in note for note in notes)
    assert read_sample(tmp_path, "sites", content, sheet="few").n_macros == 1
    with pytest.raises(InputError, match="Choose from: Read, All, Few"):
        read_sample(tmp_path, "sites", content, sheet="Other")


def test_a_bad_row_of_a_workbook_has_the_sheets_number(tmp_path):
    content = as_workbook(Data=[["Title\nin two lines"], [], ["lat", "lon"], [1, 2], [], ["north", 2]])
    with pytest.raises(InputError, match="line 6, column 'lat'"):
        read_sample(tmp_path, "sites", content)


def test_a_sheet_that_states_too_small_a_size_is_read_whole(tmp_path):
    content = with_sheet(lambda xml: xml.replace("A1:H5", "A1:B2"))
    assert read_sample(tmp_path, "sites", content) == read_sample(tmp_path, "sites")


def test_typed_times_are_times(tmp_path):
    header, *rows = typed_rows(SAMPLES["routes"])
    moments = [datetime.datetime.fromisoformat(row[1]).replace(tzinfo=None) for row in rows]
    split = [[row[0], at.date(), at.time(), *row[2:]] for row, at in zip(rows, moments, strict=True)]
    expected = read_sample(tmp_path, "routes").digest()
    workbook = as_workbook(Data=[["user", "Date", "Time", "lat", "lon"], *split])
    assert read_sample(tmp_path, "routes", workbook).digest() == expected

    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    columns |= {"time": arrow.array(moments, arrow.timestamp("ns", "UTC")), "nested": [[1]] * len(rows)}
    parquet.write_table(arrow.table(columns), data := io.BytesIO())
    assert read_sample(tmp_path, "routes", data.getvalue()).digest() == expected


@pytest.mark.parametrize("matrix", [POWER_DBM, POWER_DBM.T])
def test_a_matlab_matrix_has_its_cells_along_either_side(tmp_path, matrix):
    expected = Instance.from_power(
        np.where(POWER_DBM < -300, np.nan, POWER_DBM),
        ["macro", "macro", "pico", "pico"],
        parent=[-1, -1, 0, -1],
        user_names=["1", "2", "3"],
        cell_names=["Mé", "M2", "P1", "P2"],
    )
    content = as_matlab(True, power=matrix, title="a run", seed=3, other=np.ones((7, 7)))
    assert read_sample(tmp_path, "wide", content, unit="dbm") == expected


def test_matlab_vectors_are_a_tables_columns(tmp_path):
    (path := tmp_path / "sites.mat").write_bytes(as_matlab(x=[0, 500], y=[10, 20], power=[43, 46], seed=1))
    sites = dc_gym.read_sites(path)
    assert (sites.position.tolist(), sites.power_dbm.tolist()) == ([[0, 10], [500, 20]], [43, 46])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("sites", lambda: with_sheet(lambda xml: ENTITIES + xml.replace("<v>46<", "<v>&c;<")), "Entities"),
        (
            "sites",
            lambda: with_sheet(lambda xml: xml.replace('<row r="5"', '<row r="9999999999"')),
            "1,048,576",
        ),
        ("sites", lambda: b"\xd0\xcf\x11\xe0 and so on", "Save it as .xlsx"),
        ("routes", lambda: GPX.replace("<gpx", ENTITIES + "<gpx").replace("bus", "&c;"), "DOCTYPE"),
        ("routes", lambda: "<gpx>" + "<a>" * 1000, "limit of 100"),
        ("routes", lambda: '<?xml version="1.0"?><kml/>', "root 'kml'"),
        ("routes", lambda: "<gpx><!--" + "a" * 2**22, "limit of 1 MiB"),
        ("routes", lambda: GPX[:-9], "not well-formed"),
        (
            "wide",
            lambda: as_matlab(a=POWER_DBM).replace(b"\x09\0\0\0\x60", b"\xff\x7f\0\0\x60"),
            "no numbers",
        ),
        ("wide", lambda: b"MATLAB 7.3 MAT-file", "-v7"),
        ("wide", lambda: as_matlab(power=np.ones((3, 5))), "is 3 × 5, but there are 4 cells"),
        ("wide", lambda: as_matlab(power=np.ones((4, 4)) * 1j), "real numbers"),
        ("wide", lambda: as_matlab(power=np.ones((2, 3, 4))), "needs a matrix"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        read_sample(tmp_path, name, content())


@pytest.mark.parametrize("limit", ["MAX_VALUES", "MAX_BYTES"])
@pytest.mark.parametrize(
    "content",
    [
        lambda: as_workbook(Data=typed_rows(SAMPLES["wide"])),
        lambda: as_parquet(SAMPLES["wide"]),
        lambda: as_matlab(True, power=POWER_DBM),
    ],
    ids=["workbook", "Parquet", "MATLAB"],
)
def test_each_format_is_held_to_the_limits_once_unpacked(tmp_path, monkeypatch, content, limit):
    for module in (text,) if limit == "MAX_VALUES" else (formats, matlab):
        monkeypatch.setattr(module, limit, 10)
    with pytest.raises(InputError, match="more than the limit"):
        read_sample(tmp_path, "wide", content())


def test_parquet_without_its_extra_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(MissingExtraError, match=r"\[parquet\]"):
        read_sample(tmp_path, "sites", b"PAR1 and so on")
