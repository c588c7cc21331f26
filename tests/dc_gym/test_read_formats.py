"""Workbooks, Parquet files and MATLAB arrays, and the limits that they and XML have."""

import datetime
import io
import re
import struct
import uuid
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy.io import savemat

import dc_gym
from dc_gym import InputError, Instance
from dc_gym.readers import limits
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


def test_a_merged_cell_holds_its_value_in_each_of_its_rows(tmp_path):
    book = openpyxl.Workbook()
    rows = [["Sites of 2024"], ["Operator", "x", "y", "azimuth", "height"]]
    for operator, x in (("Alfa", 0), ("Alfa", 500), ("Bravo", 900)):
        rows += [[operator, x, 0, 0, 20], [None, None, None, 120], [None, None, None, 240]]
    for row in [*rows, [], ["Source: our survey"]]:
        book.active.append(row)
    for area in (
        "A1:E1",
        "A13:E13",
        *(f"{letter}{top}:{letter}{top + 2}" for letter in "ABCE" for top in (3, 6, 9)),
    ):
        book.active.merge_cells(area)
    book.save(tmp_path / "sites.xlsx")
    sites = dc_gym.read_sites(tmp_path / "sites.xlsx", where={"Operator": "Alfa"})
    assert (sites.position[:, 0].tolist(), sites.height_m.tolist()) == ([0] * 3 + [500] * 3, [20] * 6)


def test_a_formula_needs_its_stored_value_only_in_a_column_that_is_read(tmp_path):
    clean = read_sample(tmp_path, "sites")
    stored, bare, zero = (
        with_sheet(lambda xml, v=v: xml.replace("<v>46</v>", f"<f>40+6</f><v>{v}</v>")) for v in (46, "", 0)
    )
    assert read_sample(tmp_path, "sites", stored) == clean
    for content in (bare, zero):
        with pytest.raises(InputError, match="line 2: column 'power_dbm' has a formula with no stored value"):
            read_sample(tmp_path, "sites", content)
    assert read_sample(tmp_path, "sites", bare, columns={"power": "none"}).n_macros == 2


@pytest.mark.parametrize(
    "cell", ['<c r="F2" t="n"><f t="shared" si="0"/></c>', '<c s="0" r="F2">\n<f>1</f>\n</c>']
)
@pytest.mark.parametrize("prefix", ["", "x:"])
def test_a_formula_without_a_value_is_found_however_a_program_writes_it(tmp_path, cell, prefix):
    def change(xml):
        xml = xml.replace('<c r="F2" t="n"><v>46</v></c>', cell)
        return re.sub("(</?)", r"\1x:", xml).replace("xmlns=", "xmlns:x=") if prefix else xml

    with pytest.raises(InputError, match="line 2: column 'power_dbm' has a formula"):
        read_sample(tmp_path, "sites", with_sheet(change))


def test_a_table_may_lie_anywhere_in_its_sheet(tmp_path):
    rows = [[], *([None, None, *row] for row in typed_rows(SAMPLES["sites"]))]
    assert read_sample(tmp_path, "sites", as_workbook(Empty=[], Data=rows)) == read_sample(tmp_path, "sites")


def test_an_elapsed_time_that_is_none_is_refused(tmp_path):
    book = openpyxl.load_workbook(io.BytesIO(as_workbook(Log=[["t", "A"], [1.7e12, -80]])))
    book.active["A2"].number_format = "[h]:mm:ss"
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(InputError, match="the sheet 'Log' is damaged"):
        dc_gym.read_signals(tmp_path / "log.xlsx")


def test_a_workbooks_midnight_is_a_time(tmp_path):
    midnight = datetime.datetime(2024, 3, 1)
    rows = [[midnight + datetime.timedelta(seconds=seconds), -80, -90] for seconds in (-1, 0, 2)]
    trace = read_sample(tmp_path, "log", as_workbook(Log=[["t", 17, 23], *rows]), time_column="t")
    assert (trace.n_frames, trace.cells.macro_names) == (7, ("17", "23"))


def test_a_workbooks_elapsed_times_may_pass_a_day(tmp_path):
    rows = [[datetime.timedelta(hours=24, seconds=seconds), -80, -90] for seconds in (-1, 0.5, 2)]
    assert (
        read_sample(tmp_path, "log", as_workbook(Log=[["t", "A", "B"], *rows]), time_column="t").n_frames == 7
    )


@pytest.mark.parametrize("form", ["plain", "nullable", "text", "indexed", "categories"])
def test_every_reader_takes_a_data_frame(tmp_path, form):
    def frame(name):
        table = pd.read_csv(io.StringIO(SAMPLES[name]), dtype=str if form == "text" else None)
        if name == "routes" and form != "text":
            table["time"] = pd.to_datetime(table["time"], format="ISO8601").dt.tz_convert("+05:30")
        changes = {
            "nullable": table.convert_dtypes(),
            "indexed": table.set_index(table.columns[0]),
            "categories": table.astype("category"),
        }
        return changes.get(form, table)

    assert dc_gym.read_sites(frame("sites"), frame("users")) == read_sample(tmp_path, "sites")
    for name in ("long", "wide"):
        assert dc_gym.read_signals(frame(name), frame("cells")) == read_sample(tmp_path, name)
    assert (
        dc_gym.read_routes(frame("routes"), frame("sites")).digest()
        == read_sample(tmp_path, "routes").digest()
    )


def test_a_bad_row_of_a_data_frame_is_named_and_the_frame_is_left_alone():
    table = pd.DataFrame({"lat": [50, 95], "lon": [8, 8], "other": [[1], {}]}, index=[7, 7])
    with pytest.raises(InputError, match="the DataFrame of sites, row 2, column 'lat'"):
        dc_gym.read_sites(table)
    assert (table.shape, table.index.tolist()) == ((2, 3), [7, 7])
    with pytest.raises(InputError, match="must be a path or a pandas DataFrame, not ndarray"):
        dc_gym.read_sites(np.zeros((2, 2)))


@pytest.mark.parametrize(
    "places", [[(8, 50), (8.01, 50)], [(4e5, 5e6), (4e5 + 716.96, 5e6)]], ids=["degrees", "metres"]
)
def test_geoparquets_points_are_positions_and_other_columns_do_no_harm(tmp_path, places):
    columns = {
        "geometry": [struct.pack("<BIdd", 1, 1, *places[0]), struct.pack(">BIdd", 0, 1, *places[1])],
        "key": pa.array([uuid.UUID(int=2**128 - 1).bytes] * 2, pa.binary(16)),
        "bbox": [{"xmin": 0, "xmax": 1}] * 2,
        "tags": [["a"], []],
    }
    parquet.write_table(pa.table(columns), tmp_path / "sites.parquet")
    west, east = dc_gym.read_sites(tmp_path / "sites.parquet").position
    np.testing.assert_allclose(east - west, [716.96, 0], atol=0.01)


@pytest.mark.parametrize(
    "system", ['"name": "WGS 84 / Pseudo-Mercator"', '"unit": {"name": "US survey foot"}']
)
def test_geoparquet_whose_distances_are_not_metres_is_refused(tmp_path, system):
    table = pa.table({"geometry": [struct.pack("<BIdd", 1, 1, east, 6e6) for east in (9e5, 9.01e5)]})
    about = '{"columns": {"geometry": {"crs": {SYSTEM}}}}'.replace("SYSTEM", system)
    parquet.write_table(table.replace_schema_metadata({"geo": about}), tmp_path / "sites.parquet")
    with pytest.raises(InputError, match=r"not true metres.*to_crs"):
        dc_gym.read_sites(tmp_path / "sites.parquet")


def test_a_matlab_file_of_version_4_or_with_an_object_is_read(tmp_path):
    """A string, a table or a datetime is an array of class 17, with no shape."""
    body = struct.pack("<IIII", 6, 8, 17, 0) + b"".join(
        struct.pack("<HH4s", 1, 4, word) for word in (b"note", b"MCOS")
    )
    vectors = {"x": [0.0, 500], "y": [10.0, 20]}
    (tmp_path / "new.mat").write_bytes(
        as_matlab(**vectors, gain=[1j, 2]) + struct.pack("<II", 14, len(body)) + body
    )
    savemat(tmp_path / "old.mat", vectors, format="4")
    for name in ("new.mat", "old.mat"):
        assert dc_gym.read_sites(tmp_path / name).position.tolist() == [[0, 10], [500, 20]]


def test_typed_times_are_times(tmp_path):
    header, *rows = typed_rows(SAMPLES["routes"])
    moments = [datetime.datetime.fromisoformat(row[1]).replace(tzinfo=None) for row in rows]
    split = [[row[0], at.date(), at.time(), *row[2:]] for row, at in zip(rows, moments, strict=True)]
    expected = read_sample(tmp_path, "routes").digest()
    workbook = as_workbook(Data=[["user", "Date", "Time", "lat", "lon"], *split])
    assert read_sample(tmp_path, "routes", workbook).digest() == expected

    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    columns |= {"time": pa.array(moments, pa.timestamp("ns", "UTC")), "nested": [[1]] * len(rows)}
    parquet.write_table(pa.table(columns), data := io.BytesIO())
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
        ("sites", lambda: with_sheet(lambda xml: ENTITIES + xml.replace("<v>46<", "<v>&c;<")), "entities"),
        (
            "sites",
            lambda: with_sheet(lambda xml: xml.replace('<row r="5"', '<row r="9999999999"')),
            "damaged or too large",
        ),
        ("sites", lambda: with_sheet(lambda xml: xml.replace('r="A5"', 'r="XFD1048576"')), "too large"),
        (
            "sites",
            lambda: with_sheet(lambda xml: xml.replace('r="A5"', 'r="AB1000000"')),
            "25,000,000 values",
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
        ("wide", lambda: as_matlab(power=np.ones((3, 5))), "as long as the cells table.*power: 3 × 5"),
        ("wide", lambda: as_matlab(power=np.ones((4, 4)) * 1j), "real numbers"),
        ("wide", lambda: as_matlab(power=np.ones((2, 3, 4))), "needs a matrix"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        read_sample(tmp_path, name, content())


@pytest.mark.parametrize("limit", ["values", "bytes"])
@pytest.mark.parametrize(
    "content",
    [
        lambda: as_workbook(Data=typed_rows(SAMPLES["wide"])),
        lambda: as_parquet(SAMPLES["wide"] + "x" * 9000 + ",-80,-80,-80,-80,1\n"),
        lambda: as_matlab(True, power=np.tile(POWER_DBM, (99, 1))),
    ],
    ids=["workbook", "Parquet", "MATLAB"],
)
def test_each_format_is_held_to_the_limits_once_unpacked(tmp_path, monkeypatch, content, limit):
    (path := tmp_path / "wide").write_bytes(content())
    monkeypatch.setitem(limits.MOST, limit, 10 if limit == "values" else path.stat().st_size)
    with pytest.raises(InputError, match="more than the limit"):
        dc_gym.read_signals(path)
