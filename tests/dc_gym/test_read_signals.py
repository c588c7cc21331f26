import csv
import math
import tracemalloc

import numpy as np
import pytest

import dc_gym
from dc_gym import InputError, Instance
from oracles.tables import SAMPLES, read_sample, write_samples

NAN = np.nan
LONE = {"accept": "serving-only"}


def test_long_and_wide_tables_give_what_from_power_does(tmp_path):
    expected = Instance.from_power(
        [[-80.5, NAN, -70, NAN], [-101, -91.25, NAN, -88]],
        ["macro", "macro", "pico", "pico"],
        weight=[1, 2.5],
        user_names=["Zoë Lee", "Bo Chen"],
        cell_names=["Mé", "M2", "P1", "P2"],
    )
    assert expected.parent.tolist() == [0, 1]
    assert read_sample(tmp_path, "long", unit="dbm") == expected
    assert read_sample(tmp_path, "wide", unit="dbm") == expected


@pytest.mark.parametrize(("settings", "hertz"), [({}, 15e3), ({"subcarrier_khz": 30}, 30e3)])
def test_rsrp_competes_with_the_noise_of_one_subcarrier(tmp_path, settings, hertz):
    """A reading at three times that noise gives log2(1 + 3) = 2 bit/s/Hz."""
    rsrp = -174 + 9 + 10 * math.log10(3 * hertz)
    instance = read_sample(tmp_path, "long", f"user,cell,rsrp\nann,M2,{rsrp}\n", **LONE, **settings)
    assert instance.tuple_macro_rate.max() == pytest.approx(20)


def test_cells_interfere_only_within_a_band(tmp_path):
    """Two equal signals far above the noise get 1 bit/s/Hz each if they share a band."""

    def macro_rate(cells, **settings):
        write_samples(tmp_path, cells=cells, wide="M,P\n-40,-40\n")
        instance = dc_gym.read_signals(tmp_path / "wide.csv", tmp_path / "cells.csv", unit="dbm", **settings)
        return instance.tuple_macro_rate[0, 0]

    alone = pytest.approx(10 * math.log2(1 + 10**5.5))
    assert macro_rate("cell,tier\nM,macro\nP,pico\n") == alone
    assert macro_rate("cell,tier,band\nM,macro,B3\nP,pico,n78\n") == alone
    assert macro_rate("cell,tier,band\nM,macro,B3\nP,pico,b3\n") == pytest.approx(10, abs=1e-3)
    assert macro_rate("cell,tier\nM,macro\nP,pico\n", band="in") == pytest.approx(10, abs=1e-3)


def test_a_simulators_watts_are_converted_once_they_are_named(tmp_path):
    content = "user,cell,rsrp\nann,M2,1e-11\nann,P1,1e-10\n"
    with pytest.raises(InputError, match="--column value_w=HEADING"):
        read_sample(tmp_path, "long", content)
    in_dbm = read_sample(tmp_path, "long", "user,cell,rsrp\nann,M2,-80\nann,P1,-70\n")
    assert read_sample(tmp_path, "long", content, columns={"value_w": "rsrp"}) == in_dbm


def test_ready_rates_are_kept_as_they_are(tmp_path):
    content = "user,cell,Rate (Mbit/s)\nann,M2,12\nann,P2,30\nann,P1,0\nbo,,\n"
    instance = read_sample(tmp_path, "long", content, unit="mbps")
    assert instance.user_names == ("ann", "bo")
    assert instance.tuple_pico.tolist() == [[1], [-1]]
    assert (instance.tuple_macro_rate[0, 0], instance.tuple_pico_rate[0, 0]) == (12, 30)


def test_a_given_parent_stands_and_an_inferred_one_is_said(tmp_path):
    notes, content = [], SAMPLES["cells"].replace("pico,Mé", "pico,m2").replace(",,", ",-1,")
    instance = read_sample(tmp_path, "cells", content, notes.append)
    assert instance.parent[:2].tolist() == [1, 1]
    assert any(note.endswith("where it is heard: 'P2' -> 'M2'") for note in notes)


@pytest.mark.parametrize(
    ("field", "code"), [("100", 100), ("-999.0", "-999"), ("No signal", [0, "no signal"])]
)
def test_a_coded_value_is_unheard_only_when_named(tmp_path, field, code):
    content = SAMPLES["wide"].replace(",,", f",{field},")
    assert read_sample(tmp_path, "wide", content, missing=code) == read_sample(tmp_path, "wide")
    with pytest.raises(InputError, match=f"line 2, column 'M2': '{field}' is not a"):
        read_sample(tmp_path, "wide", content)


def test_terms_come_from_columns_and_flags_fill_the_gaps(tmp_path):
    content = "user,cell,rsrp,weight,max_rate\na,M2,-80,,inf\na,P1,-80,100,\nb,M2,-80,,7\n"
    instance = read_sample(tmp_path, "long", content, weight=3, min_rate=5, max_rate=50, missing=100)
    assert instance.weight.tolist() == [100, 3]
    assert (instance.min_rate.tolist(), instance.max_rate.tolist()) == ([5, 5], [math.inf, 7])


def test_repeated_readings_are_averaged_in_milliwatts_when_asked(tmp_path):
    content = f"user,cell,rsrp\na,M2,-90\na,M2,{-90 + 10 * math.log10(3)}\n"
    mean = read_sample(tmp_path, "long", f"user,cell,rsrp\na,M2,{-90 + 10 * math.log10(2)}\n", **LONE)
    averaged = read_sample(tmp_path, "long", content, average_repeats=True, **LONE)
    np.testing.assert_allclose(averaged.tuple_macro_rate, mean.tuple_macro_rate)


@pytest.mark.parametrize(
    ("content", "keywords", "names"),
    [
        ("M2,P1\n-80,\n-90,-70\n", {}, ("1", "2")),
        (",M2\na,-80\nb,-90\n", {}, ("a", "b")),
        ("USERID,M2\n0,-80\n0,-90\n0,-70\n", {}, ("1", "2", "3")),
        ("user,M2\na,-80\na,-90\n", {"user_column": "none"}, ("1", "2")),
        ("user,scan,M2\na,s1,-80\na,s2,-90\n", {"user_column": "Scan"}, ("s1", "s2")),
        ("user,pci,rsrp,M2,P1\n007,M2,-80,-80,\nNan,P1,-70,,-70\n", {}, ("007", "Nan")),
    ],
)
def test_who_the_rows_of_a_wide_table_are(tmp_path, content, keywords, names):
    assert read_sample(tmp_path, "wide", content, **keywords, **LONE).user_names == names


def test_cells_named_by_numbers_do_not_make_a_row_the_header(tmp_path):
    write_samples(
        tmp_path,
        cells="pci,tier\n1,macro\n2,pico\n3,pico\n4,pico\n",
        long="user,pci,rate,weight\n1,2,3,4\n",
        wide="user,2,weight\n1,3,4\n",
    )
    for name in ("long.csv", "wide.csv"):
        instance = dc_gym.read_signals(tmp_path / name, tmp_path / "cells.csv", unit="mbps")
        assert (instance.tuple_pico_rate.tolist(), instance.weight.tolist()) == ([[3]], [4])


@pytest.mark.parametrize(
    ("name", "content", "keywords", "message"),
    [
        ("long", "user,cell,rsrp\na,M2,100\n", {}, "'100' is not a received power.*--missing"),
        ("long", "user,cell,rsrp\na,M2,0\n", {}, "'0' is not a received power"),
        ("long", "user,cell,value\na,M2,-80\n", {"unit": "mbps"}, "'-80' is not a rate"),
        ("long", "user,cell,rate\na,M2,12\n", {}, "'rate' does not suit the unit rsrp"),
        ("long", "user,cell,rate_kbps\na,M2,12\n", {"unit": "mbps"}, "is in kbit/s"),
        ("long", "user,cell,rsrp\na,M2,-80\nb,M2,-80\na,m2,-80\n", {}, "line 4: .* repeated from line 2"),
        ("long", "user,cell,rsrp\na,M9,-80\n", {}, "line 2: the cell 'M9' is not in the cells table"),
        ("long", "user,cell,rsrp\na,,-80\n", {}, "line 2: a reading has no cell"),
        ("long", "user,cell,rsrp\na,M2,-80\n,M2,-80\n", {}, "line 3: column 'user' has no value"),
        ("long", "user,cell,rsrp\na,M2,\n", {}, "holds no reading"),
        ("long", "user,cell,rsrp,weight\na,M2,-80,1\na,P1,-80,2\n", {}, "line 3: .* has 2, but 1 earlier"),
        ("long", "user,cell,rsrp,min_rate\na,M2,-80,9\n", {"max_rate": 5}, "line 2: min_rate is 9, above"),
        ("long", None, {"weight": -1}, "weight must be a number"),
        ("long", None, {"unit": "watts"}, "unknown unit"),
        ("long", None, {"band": "in"}, "has a band column"),
        ("long", None, {"unit": "mbps", "bandwidth_mhz": 20}, "does not apply"),
        ("long", None, {"user_column": "cell"}, "cannot be in column 'cell'"),
        ("wide", "user,M2\na,-80\na,-81\n", {}, "line 3: .* repeated from line 2"),
        ("wide", "user,M2,m2\na,-80,-81\n", {}, "two columns name the cell 'M2'"),
        ("wide", "user,M2 (dB)\na,-9\n", {}, "is in dB,"),
        ("cells", "cell,tier\nM,macro\nm,pico\n", {}, "line 3: 'M' is repeated from line 2"),
        ("cells", "cell,tier\nM,relay\n", {}, "line 2: .* macro or pico, not 'relay'"),
        ("cells", "cell,tier\nP,pico\n", {}, "only picos"),
        ("cells", "cell,tier,parent\nM,macro,\nP,pico,X\n", {}, "line 3: the parent 'X' is no cell"),
        ("cells", "cell,tier,parent\nM,macro,\nP,pico,P\n", {}, "line 3: the parent 'P' is a pico"),
        ("cells", "cell,tier,parent\nM,macro,N\nN,macro,\n", {}, "line 2: a macro has no parent"),
        ("cells", "cell,tier,band\nM,macro,3\nN,macro,\n", {}, "line 3: column 'band' has no value"),
    ],
)
def test_bad_input_is_named(tmp_path, name, content, keywords, message):
    with pytest.raises(InputError, match=message):
        read_sample(tmp_path, name, content, **keywords)


def test_memory_grows_with_the_rows_and_not_with_users_times_cells(tmp_path):
    """A dense array of these 10,000 users and 2,000 cells would take 160 MB."""
    cells = "cell,tier\n" + "".join(f"c{cell},{'pico' if cell % 4 else 'macro'}\n" for cell in range(2000))
    rows = "".join(f"u{row // 3},c{row % 2000},-{60 + row % 50}\n" for row in range(30_000))
    read_sample(tmp_path, "long")  # Loading the kernels is no part of it.
    write_samples(tmp_path, cells=cells, long="user,cell,rsrp\n" + rows)
    tracemalloc.start()
    try:
        instance = dc_gym.read_signals(tmp_path / "long.csv", tmp_path / "cells.csv")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert instance.n_users == 10_000
    assert peak < 20e6


def test_ujiindoorloc_imports_and_its_long_form_gives_the_same(shared, tmp_path):
    folder, notes = shared / "data" / "ujiindoorloc", []
    wide = dc_gym.read_signals(
        folder / "validationData.csv", folder / "cells.csv", unit="dbm", missing=100, note=notes.append
    )
    assert (wide.n_users, wide.n_macros, wide.n_picos - wide.n_placeholders) == (1111, 40, 480)
    assert any("ignored the columns 'LONGITUDE', 'LATITUDE', 'FLOOR'" in note for note in notes)
    with (folder / "validationData.csv").open() as file:
        rows = [
            f"{number},{cell},{value}\n"
            for number, scan in enumerate(csv.DictReader(file), 1)
            for cell, value in reversed(scan.items())
            if cell.startswith("WAP") and value != "100"
        ]
    (tmp_path / "long.csv").write_text("user,cell,value\n" + "".join(rows))
    assert dc_gym.read_signals(tmp_path / "long.csv", folder / "cells.csv", unit="dbm") == wide


def test_a_wide_scan_log_of_our_own_imports_and_its_long_form_gives_the_same(tmp_path):
    chance, cells = np.random.default_rng(0), [f"WAP{number:03}" for number in range(60)]
    scans = np.where(chance.random((80, 60)) < 0.1, chance.integers(-102, -34, (80, 60)), 100)
    scans[:, 0] = -90
    write_samples(
        tmp_path,
        cells="cell,tier\n"
        + "".join(f"{cell},{'pico' if n % 6 else 'macro'}\n" for n, cell in enumerate(cells)),
        wide=",".join([*cells, "LONGITUDE,LATITUDE,FLOOR,USERID,TIMESTAMP\n"])
        + "".join(",".join([*map(str, scan), "-7515.9,4864889.6,1,0,1380872703\n"]) for scan in scans),
        long="user,cell,value\n"
        + "".join(
            f"{n + 1},{cells[c]},{scan[c]}\n"
            for n, scan in enumerate(scans)
            for c in np.flatnonzero(scan < 0)[::-1]
        ),
    )
    wide = dc_gym.read_signals(tmp_path / "wide.csv", tmp_path / "cells.csv", unit="dbm", missing=100)
    assert (wide.n_users, wide.n_macros, wide.n_picos - wide.n_placeholders) == (80, 10, 50)
    assert dc_gym.read_signals(tmp_path / "long.csv", tmp_path / "cells.csv", unit="dbm") == wide
    alone = dc_gym.read_signals(tmp_path / "wide.csv", unit="dbm", missing=100, pico_pattern="WAP0[1-5]")
    assert (alone.macro_names, alone.n_picos - alone.n_placeholders) == (tuple(cells[:10]), 50)
