"""Tables as people save them give the clean file's instance, or a message with the cause."""

import gzip
import io
import re
import subprocess
import sys
import unicodedata

import pandas as pd
import pytest

import dc_gym
from dc_gym import InputError
from dc_gym.readers import limits
from oracles.tables import PLAIN, SAMPLES, as_parquet, as_workbook, read_sample, typed_rows


def by_row(change):
    """A variant that changes each row's fields. `change` also gets the row's number, 0 for the header."""
    return lambda t: "".join(
        ",".join(change(row.split(","), n)) + "\n" for n, row in enumerate(t.splitlines())
    )


def in_header(change):
    return by_row(lambda fields, n: fields if n else [change(field) for field in fields])


def empty_as(word):
    return by_row(lambda fields, n: [field or word for field in fields])


def with_summary(word, statistic):
    def change(text):
        table = pd.read_csv(io.StringIO(text))
        numbers = table.select_dtypes("number").agg(statistic).round(2).reindex(table.columns[1:])
        return text + ",".join([word, *map(str, numbers)]).replace("nan", "") + "\n"

    return change


USUAL_NAMES = {
    "latitude": "Lat",
    "longitude": "lng (°)",
    "rsrp": "RSRP (dBm)",
    "user": "UE ID",
    "cell": "Cell-ID",
    "power_dbm": "Tx Power [dBm]",
    "min_rate": "Min rate (Mbit/s)",
    "site_id": "Site ID",
    "M2": "M2 (dBm)",
}
VARIANTS = {
    "semicolons": lambda t: t.replace(",", ";"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "quoted decimal commas": by_row(lambda fields, n: [f'"{f.replace(".", ",")}"' for f in fields]),
    "tabs": lambda t: t.replace(",", "\t"),
    "tabs and decimal commas": lambda t: t.replace(",", "\t").replace(".", ","),
    "bars": lambda t: t.replace(",", "|"),
    "spaces": lambda t: t.replace(",", " , "),
    "no-break spaces": lambda t: t.replace(" ", "\xa0"),
    "CRLF": lambda t: t.replace("\n", "\r\n"),
    "CR": lambda t: t.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "BOM": lambda t: t.encode("utf-8-sig"),
    "UTF-16": lambda t: t.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 LE without a mark": lambda t: t.encode("utf-16-le"),
    "UTF-16 BE without a mark": lambda t: t.encode("utf-16-be"),
    "UTF-32": lambda t: t.encode("utf-32"),
    "Windows-1252": lambda t: t.encode("cp1252"),
    "separate accents": lambda t: unicodedata.normalize("NFD", t),
    "upper-case header": in_header(str.upper),
    "usual names": in_header(lambda name: USUAL_NAMES.get(name, name)),
    "line break in a heading": in_header(lambda name: f'"{name}\n"'),
    "upper-case tiers": lambda t: t.replace("macro", "MACRO").replace("pico", "Small cell"),
    "reversed columns": by_row(lambda fields, n: fields[::-1]),
    "extra column": by_row(lambda fields, n: ['"a, b; c"' if n else "remark", *fields]),
    "pandas index": by_row(lambda fields, n: [str(n - 1) if n else "", *fields]),
    "trailing separator": by_row(lambda fields, n: [*fields, ""]),
    "trailing separator below the header": by_row(lambda fields, n: [*fields, ""] if n else fields),
    "blank rows": lambda t: "\n" + t.replace("\n", "\n\n  \n,,,\n"),
    "title": lambda t: 'Survey; north, "final"\nCell,M2\nUser:,Ann\n\n' + t,
    "Excel's separator line": lambda t: "sep=;\n" + t.replace(",", ";"),
    "footer": lambda t: t + "\nExported by Planner 3\nC:\\logs\\run1\n",
    "padded footer": lambda t: t + "\nSource: our survey" + "," * t.splitlines()[0].count(",") + "\n",
    "units that say nothing": lambda t: t.replace("\n", "\n" + ",-" * t.splitlines()[0].count(",") + "\n", 1),
    "header repeated": lambda t: t.replace(t.splitlines()[2], t.splitlines()[0] + "\n" + t.splitlines()[2]),
    "workbook": lambda t: as_workbook(Notes=[["About this file"]], Data=[["Survey"], [], *typed_rows(t)]),
    "Parquet": as_parquet,
    "NaN": empty_as("NaN"),
    "NA": empty_as("NA"),
    "#N/A": empty_as("#N/A"),
    "typographic minus": lambda t: t.replace("-", "\u2212"),
    "negatives in brackets": lambda t: re.sub(r"-([\d.]+)", r"(\1)", t),
    "minus signs behind": lambda t: re.sub(r"-([\d.]+)", r"\1-", t),
    "totals": with_summary("Total", "sum"),
    "averages, and then a footer": lambda t: with_summary("Average:", "mean")(t) + "\nSource: our survey\n",
    "exponents": lambda t: re.sub(r"-?\d+\.\d+", lambda number: f"{float(number[0]):.12E}", t),
    "ids with exponents": lambda t: t.replace("\n101,", "\n1.01E+02,"),
    "whole numbers as floats": lambda t: re.sub(r"(?<![\w.])(\d+)(?![\w.])", r"\1.0", t),
}
FAULTS = {
    "empty": (lambda t: "", "is empty"),
    "header only": (lambda t: t.splitlines()[0], "no rows below its header"),
    "no header": (lambda t: t.split("\n", 1)[1], "Line 1 has"),
    "cut short": (lambda t: t + "x,1", r"line \d+: the header has \d fields, but this row has 2"),
    "a field too many": (
        by_row(lambda fields, n: [*fields, "5"] if n == 2 else fields),
        "line 3: .* needs quotes",
    ),
    "open quote": (
        by_row(lambda fields, n: ['"x', *fields[1:]] if n == 1 else fields),
        "line 2: .* stray quote",
    ),
    "a total that is none": (lambda t: t + "Total" + ",-99" * t.splitlines()[0].count(","), "summary row"),
    "column twice": (by_row(lambda fields, n: [fields[0], *fields]), "mean the same"),
    "gzip": (lambda t: gzip.compress(t.encode()), "gzip"),
    "workbook": (lambda t: b"PK\x03\x04" + t.encode(), "workbook"),
    "other encoding": (lambda t: t.encode() + b"\x81\xff", "not text in UTF-8"),
    "half of UTF-16": (lambda t: t.encode("utf-16")[:-1], "not text in UTF-8"),
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", PLAIN)
def test_a_variant_gives_the_clean_result(tmp_path, name, variant):
    assert read_sample(tmp_path, name, VARIANTS[variant](SAMPLES[name])) == read_sample(tmp_path, name)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", PLAIN)
def test_a_fault_names_its_file_and_cause(tmp_path, name, fault):
    change, message = FAULTS[fault]
    with pytest.raises(InputError, match=f"{name}.csv.*{message}"):
        read_sample(tmp_path, name, change(SAMPLES[name]))


@pytest.mark.parametrize(
    ("separator", "field", "rate"),
    [(";", "1,234", 1.234), (",", "1.234", 1.234), (";", "0.234", 0.234), ("\t", "1,23", 1.23)],
)
def test_a_mark_that_is_certain_is_read(tmp_path, separator, field, rate):
    instance = read_sample(tmp_path, "wide", f"user{separator}M2\nann{separator}{field}\n", unit="mbps")
    assert instance.tuple_macro_rate.max() == rate


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("user;M2\nann;1.234\nbo;950\n", "'1.234' may be decimal or may separate thousands"),
        ('user,M2\nann,"1,234"\n', "'1,234' may be decimal or may separate thousands"),
        ("user;M2\nann;1.234\nbo;9,5\n", "line 3, column 'M2': '9,5' has another decimal mark than '1.234'"),
        ("user,M2\nann,1_000\n", "line 2, column 'M2': '1_000' is not a number"),
        ("user,M2,remark\nann,12,\nbo,12,5,\n", "line 3: .* needs quotes"),
        ("user,M2,\nann,12,5,\n", "line 2: .* needs quotes"),
    ],
)
def test_a_mark_in_doubt_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_sample(tmp_path, "wide", content, unit="mbps")


@pytest.mark.parametrize(
    "east",
    [
        ("951,234.5", "951,300", "1,000,000", "12.5"),
        ("951.234,5", "951.300", "1.000.000", "12,5"),
        ("951\xa0234,5", "951 300", "1\u202f000\u202f000", "12,5"),
        ("951'234.5", "951’300", "1'000'000", "12.5"),
    ],
)
def test_thousands_are_read_where_one_field_leaves_no_doubt(tmp_path, east):
    instance = read_sample(tmp_path, "wide", "M2\tx\n" + "".join(f"{n}\t1\n" for n in east), unit="mbps")
    assert instance.tuple_macro_rate.ravel().tolist() == [951_234.5, 951_300, 1_000_000, 12.5]


@pytest.mark.parametrize(
    "content", ["x;y\n451,234;5,412,345\n452,100;5,412,000\n", 'x,y,power\n0,0,"1,500 W"\n900,0,20 W\n']
)
def test_a_mark_that_may_separate_thousands_is_never_taken_as_decimal(tmp_path, content):
    (path := tmp_path / "sites.csv").write_text(content)
    with pytest.raises(InputError, match="may be decimal or may separate thousands"):
        dc_gym.read_sites(path)


def test_a_last_site_called_total_is_not_dropped_as_a_summary(tmp_path):
    (path := tmp_path / "sites.csv").write_text("name;position\nA;50, 8\nB;50, 8.1\nTotal;50, 8.2\n")
    with pytest.raises(InputError, match="line 4: 'Total' starts a summary row"):
        dc_gym.read_sites(path)


def test_a_first_row_of_negatives_in_brackets_is_no_row_of_units(tmp_path):
    assert read_sample(tmp_path, "wide", "Mé,M2\n(80),(90)\n(81),(91)\n").n_users == 2
    assert read_sample(tmp_path, "wide", "Mé,M2\n(1),(2)\n-81,-91\n").n_users == 1


def test_a_fault_far_down_gets_its_own_line_number(tmp_path):
    rows = "".join(f"u{row},M2,-80\n\n" for row in range(700))
    with pytest.raises(InputError, match="line 1403, column 'rsrp': 'weak' is not a number"):
        read_sample(tmp_path, "long", f"Title\nuser,cell,rsrp\n{rows}last,M2,weak\n")


def test_what_was_skipped_or_guessed_is_said(tmp_path):
    notes = []
    content = "Title\n" + VARIANTS["extra column"](SAMPLES["long"]).replace("Bo Chen,P2", "BO CHEN,P2")
    assert read_sample(tmp_path, "long", content.encode("cp1252"), notes.append).n_users == 2
    for words in ("Windows-1252", "starts below line 2", "ignored the columns 'remark'", "'BO CHEN'"):
        assert any(words in note for note in notes), words


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("user,cell,rsrp\n" + "\n" * limits.MOST["lines"], "limit of 5,000,000 lines"),
        (
            "user,cell,rsrp\n" + "," * (limits.MOST["characters in a row"] + 1),
            "line 2: a row is longer than the limit",
        ),
        ("user,cell,rsrp\n" + ('"\n",' * 300_000), "line 2: a row is longer than the limit"),
        ("x," * limits.MOST["columns"] + "x\n", "limit of 50,000 columns"),
    ],
    ids=["lines", "long line", "long row", "columns"],
)
def test_limits_are_refused_before_the_rows_are_read(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_sample(tmp_path, "long", content)


def test_too_many_cells_are_refused_at_the_limit(tmp_path):
    with pytest.raises(InputError, match="limit of 50,000 rows"):
        read_sample(tmp_path, "sites", "lat,lon\n" + "1,2\n" * 60_000 + "never,read\n")


def test_only_the_values_that_are_read_count_towards_their_limit(tmp_path, monkeypatch):
    monkeypatch.setitem(limits.MOST, "values", 24)
    assert read_sample(tmp_path, "long", VARIANTS["extra column"](SAMPLES["long"])).n_users == 2
    with pytest.raises(InputError, match="limit of 6 rows of 4 values"):
        read_sample(tmp_path, "long", SAMPLES["long"] + "Cy,M2,-80,1\n")


def test_too_many_values_are_refused_before_the_rows_are_read(tmp_path, monkeypatch):
    monkeypatch.setitem(limits.MOST, "values", 10_000)
    content = "date,time,A,B\n" + "2024-03-01,09:00:00,-80,-90\n" * 6000 + '"never read\n'
    with pytest.raises(InputError, match="limit of 5,000 rows of 2 values"):
        read_sample(tmp_path, "log", content, time_column="time")


def test_a_file_too_large_or_absent_is_refused(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(limits.MOST["bytes"] + 1)
    for name, message in (
        ("large.csv", "limit of 256 MiB"),
        ("absent.csv", "cannot read"),
        ("", "cannot read"),
    ):
        with pytest.raises(InputError, match=message):
            dc_gym.read_sites(tmp_path / name)


def test_only_the_readers_load_pandas():
    code = "import sys, dc_gym; dc_gym.scenario, dc_gym.world; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_all_bad_rows_are_named_and_can_be_skipped(tmp_path):
    rows = ["a,1,2,macro", "b,x,2,macro", "c,1,,macro", "d,y,2,pico", "e,1,2", "f,5,6,relay", "g,7,8,pico"]
    (path := tmp_path / "sites.csv").write_text("\n".join(["id,x,y,tier", *rows]))
    with pytest.raises(InputError) as error:
        dc_gym.read_sites(path)
    assert [re.search(r"line (\d)", line)[1] for line in str(error.value).splitlines()[:-1]] == list("3467")
    assert "2 of 7 rows: lines 3 and 5" in str(error.value)
    notes = []
    assert dc_gym.read_sites(path, skip_bad_rows=True, note=notes.append).names == ("a", "g")
    assert any("left out these bad rows" in note and "lines 3 and 5" in note for note in notes)


def test_a_message_stays_short_however_many_rows_are_bad(tmp_path):
    rows = "".join(f"u{row},M2,{'weak' if row % 2 else -80}\n" for row in range(5000))
    with pytest.raises(InputError, match=r"2,500 of 5,000 rows: lines 3, 5, .* 41 and 2,480 more"):
        read_sample(tmp_path, "long", "user,cell,rsrp\n" + rows)


@pytest.mark.parametrize(
    ("encoding", "name"), [("gbk", "东门站"), ("cp1251", "Вокзал"), ("shift_jis", "駅前")]
)
def test_a_named_encoding_is_used_and_a_companion_may_still_be_unicode(tmp_path, encoding, name):
    content = SAMPLES["sites"].replace("101", name).replace("é", "e").encode(encoding)
    instance = read_sample(tmp_path, "sites", content, encoding=encoding)
    assert (instance.macro_names[0], instance.user_names[0]) == (name, "Zoë Lee")


def test_a_row_of_units_gives_the_units(tmp_path):
    (path := tmp_path / "sites.csv").write_text("id,x,y,power,height\n,[m],[m],W,ft\na,0,0,20,100\n")
    sites = dc_gym.read_sites(path)
    assert (sites.power_dbm[0], sites.height_m[0]) == pytest.approx((43.0103, 30.48))


def test_a_simulators_spaces_separate_fields(tmp_path):
    spaced = read_sample(tmp_path, "long", "user  cell rsrp\na     M2   -80\na P1  -70\n")
    assert spaced == read_sample(tmp_path, "long", "user,cell,rsrp\na,M2,-80\na,P1,-70\n")


def test_a_last_user_who_hears_nothing_is_no_footer(tmp_path):
    assert read_sample(tmp_path, "wide", SAMPLES["wide"] + "Cy Diaz,,,,,\n").n_users == 3


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"columns": {"teir": "name"}}, "Did you mean 'tier'"),
        ({"columns": {"tier": "Layer"}}, "no column 'Layer' to take as tier"),
        ({"columns": ["tier=name"]}, "columns must be a dict"),
        ({"where": {"Operator": "A"}}, "no column is named 'Operator'"),
        ({"where": {"tier": "femto"}}, "none of its 4 rows has tier=femto. 'tier' holds 'macro', 'pico'"),
        ({"within": (10, 10, 1)}, "none of its 4 rows has a position within 1 km"),
        ({"within": (144, -37, 1)}, "starts with a latitude"),
        ({"within": "1,2"}, "within must be"),
        ({"encoding": "zip"}, "unknown encoding"),
        ({"sheet": "Data"}, "is no workbook"),
    ],
)
def test_a_wrong_choice_is_named(tmp_path, keywords, message):
    with pytest.raises(InputError, match=message):
        read_sample(tmp_path, "sites", **keywords)
