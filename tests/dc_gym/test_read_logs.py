"""Drive tests as loggers write them, as instances and as traces."""

import re

import numpy as np
import pytest

import dc_gym
from dc_gym import InputError
from oracles.tables import as_matlab, read_sample

NAN = np.nan
BY_HAND = "user,cell,rsrp\n1,17,-80\n1,23,-90\n2,23,-85\n2,17,-95\n2,31,-100\n"
LOGGERS = {
    "numbers in front": (
        "Time,PCI,RSRP,N1_PCI,N1_RSRP,N2_PCI,N2_RSRP\n1,17,-80,23,-90,,\n2,23,-85,17,-95,31,-100\n"
    ),
    "lists of each kind, and an instant in two rows": (
        "Time,Physical cell identity (LTE detected) - 1,Physical cell identity (LTE detected) - 2,"
        "RSRP (LTE detected) - 1,RSRP (LTE detected) - 2,Physical cell identity (LTE pcell),"
        "RSRP (LTE pcell),SNR\n"
        "1,,,,,17,-80,\n1,23,17,-90,-80,,,\n1.5,,,,,,,6\n2,17, 31,-95, -100,23,,\n2,,,,,,-85,\n"
        "\nExported Measurements\nC:\\logs\\run1.nmfs\n"
    ),
    "a phone's own ids, and rows that end early": (
        "Timestamp\tNode\tCellID\tLevel\tARFCN\tPSC\tIMSI\tNCellid1\tNCell1\tNARFCN1\tNRxLev1\tNCellid2\tNCell2\tNRxLev2\n"
        "1\t501\t1\t-80\t1300\t17\t262\t0\t23\t1300\t-90\n2\t502\t1\t-85\t1300\t23\t262\t0\t17\t1300\t-95\t0\t31\t-100\t\n"
    ),
    "a row for each cell, and a global id for the serving one": (
        "deviceTime,eci,pci,rsrp\n1,9001,17,-80\n1,,23,-90\n2,9002,23,-85\n2,2147483647,17,-95\n2,,31,-100\n"
        "2,,40,2147483647\n"
    ),
    "words": (
        "5G Serving PCI,5G Serving SS-RSRP,Neighbor Top1 PCI,Neighbor Top1 SS-RSRP [dBm],Neighbor Top2 PCI,"
        "Neighbor Top2 SS-RSRP [dBm]\n17,-80,23,-90,-1,-200\n23.0,-85,17,-95,31,-100\n"
    ),
}


def read(folder, content, **keywords):
    return read_sample(folder, "log", content, accept="serving-only", **keywords)


def by_hand(folder, **keywords):
    return read(folder, BY_HAND, **keywords).replace(in_time_order=True)


def notes_of(folder, content, **keywords):
    read(folder, content, note=(notes := []).append, **keywords)
    return "\n".join(notes)


def powers(trace):
    """(frames, rows, cells) in dBm, NaN where unheard."""
    milliwatts = trace.stored().links.transpose(0, 2, 1)
    return 10 * np.log10(np.where(milliwatts > 0, milliwatts, NAN))


@pytest.mark.parametrize("logger", LOGGERS)
@pytest.mark.parametrize("with_cells", [False, True])
def test_each_logger_gives_what_a_table_made_by_hand_does(tmp_path, logger, with_cells):
    (cells := tmp_path / "known.csv").write_text("pci,tier\n17,macro\n23,macro\n31,pico\n")
    given = {"cells": cells} if with_cells else {}
    assert read(tmp_path, LOGGERS[logger], **given) == by_hand(tmp_path, **given)


def test_columns_that_no_rule_pairs_are_paired_by_the_user(tmp_path):
    content = "a,b,c,d,e,f\n17,-80,23,-90,,\n23,-85,17,-95,31,-100\n"
    roles = dict(zip(["cell", "value", "cell2", "value2", "cell3", "rsrp3"], "abcdef", strict=True))
    assert read(tmp_path, content, columns=roles) == by_hand(tmp_path)
    assert read(tmp_path, content, columns=roles | {"neighbours": "none"}, user_column="none").n_macros == 2


def test_a_physical_id_on_another_carrier_is_another_cell_and_does_not_interfere(tmp_path):
    instance = read(tmp_path, "time,pci,earfcn,rsrp\n1,17,1300,-80\n1,17,6300,-80\n")
    assert instance.macro_names == ("17 1300", "17 6300")
    np.testing.assert_allclose(instance.tuple_macro_rate, [[143.6378] * 2], atol=1e-4)
    both = read(tmp_path, "LTE_PCI,LTE_RSRP,NR_PCI,NR_RSRP\n17,-80,400,-80\n")
    np.testing.assert_allclose(both.tuple_macro_rate, instance.tuple_macro_rate)


def test_a_cell_is_named_by_its_node_too(tmp_path):
    content, cells = "Timestamp,Node,CellID,Level\n1,501,1,-80\n2,502,1,-90\n", tmp_path / "known.csv"
    assert read(tmp_path, content).macro_names == ("501 1", "502 1")
    for table in ("cell,tier\n501-1,macro\n502-1,macro\n", "Node,CellID,tier\n501,1,macro\n502,1,macro\n"):
        cells.write_text(table)
        instance = read(tmp_path, content, cells=cells, columns={"cell": "Node+CellID"})
        np.testing.assert_allclose(
            dc_gym.allocate(instance, [0, 1], "pf").rate, [143.6378, 110.4247], atol=1e-4
        )
    cells.write_text("cell,tier\n1,macro\n")
    assert "under two nodes" in notes_of(tmp_path, content, cells=cells)


def test_a_whole_number_below_any_report_is_no_signal(tmp_path):
    content = "Timestamp,CellID,RSRP,NRxRSRP\n1,7,-80,-91\n2,7,-200,-\n"
    assert read(tmp_path, content).covered.tolist() == [True, False]
    assert "no receiver reports -200" in notes_of(tmp_path, content)
    assert "no receiver reports" not in notes_of(tmp_path, BY_HAND + "2,40,-200.5\n")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("time,tech,pci,rsrp\n1,4G,1,-80\n1,4G,2,-80\n2,3G,3,-70\n", "several technologies.*--where tech=4G"),
        ("CellID,Level,NCellid1,NRxLev1\n1,-80,301,-90\n2,-80,302,-90\n3,-80,301,-90\n", "ever a neighbour"),
        ("pci,rsrp,n1_pci,n1_rsrp\n1,-80,2,-90\n2,-80,,-90\n", "left out 1 of 4 readings"),
        ("RSRP1,RSRP2\n-80,-90\n", "is read as one cell throughout"),
        (
            "pci,rsrp,n1_pci,n1_rsrp\n1,-80,2,-90\n" + "2,-80,,\n" * 20,
            "20 of 21 users or frames hear only one cell",
        ),
    ],
)
def test_what_is_odd_about_a_log_is_said(tmp_path, content, words):
    assert re.search(words, notes_of(tmp_path, content))


def test_a_log_over_time_is_interpolated_in_db_and_a_cell_comes_and_goes_at_the_nearer_instant(tmp_path):
    trace = read_sample(tmp_path, "log", time_column="Time", unit="dbm", frame_seconds=0.5, min_rate=2)
    expected = [
        [-80, -90, NAN],
        [-82, -88, NAN],
        [-84, -86, -100],
        [-86.75, -85.875, -100],
        [-89.5, -85.75, -100],
        [-92.25, -85.625, NAN],
        [-95, -85.5, NAN],
    ]
    np.testing.assert_allclose(powers(trace)[:, 0], expected)
    assert trace.cells.macro_names == ("17", "23", "31")
    assert next(trace.instances()).min_rate.tolist() == [2]


def test_a_frame_at_an_instant_is_that_instants_user(tmp_path):
    snapshot = read_sample(tmp_path, "log", pico_pattern="31", bandwidth_mhz=20)
    frames = list(
        read_sample(tmp_path, "log", pico_pattern="31", bandwidth_mhz=20, time_column="Time").instances()
    )
    for user, frame in enumerate([frames[0], frames[2], frames[6]]):
        np.testing.assert_allclose(frame.tuple_macro_rate[0], snapshot.tuple_macro_rate[user])
        np.testing.assert_allclose(frame.tuple_pico_rate[0], snapshot.tuple_pico_rate[user])


def test_a_long_gap_ends_a_user_and_rows_are_used_again(tmp_path):
    times = {"a": [0, 1, 2, 40, 41], "b": [1, 2], "c": [5, 6]}
    content = "user,t,M\n" + "".join(f"{user},{t},-80\n" for user in times for t in times[user])
    user_id = read(tmp_path, content, time_column="t", frame_seconds=1).user_id
    assert user_id[:, 0].tolist() == [0] * 3 + [-1] * 37 + [1] * 2
    assert user_id[:8, 1].tolist() == [-1, 2, 2, -1, -1, 3, 3, -1]
    assert (read(tmp_path, content, time_column="t", max_gap_seconds=38).user_id[:, 0] == 0).all()


def test_a_night_between_two_drives_is_left_out(tmp_path):
    content = "t,M\n0,-80\n1,-80\n86400,-70\n86401,-70\n"
    assert read(tmp_path, content, time_column="t").user_id[:, 0].tolist() == [0, 0, 0, -1, 1, 1, 1]


def test_neighbours_that_are_logged_a_moment_later_are_in_the_same_frame(tmp_path):
    content = "t,pci,rsrp\n" + "".join(f"{t},1,-80\n{t}.02,2,-90\n" for t in range(4))
    trace = read(tmp_path, content, time_column="t", unit="dbm", frame_seconds=1)
    np.testing.assert_allclose(powers(trace)[:, 0], [[-80, -90]] * 4)


def in_turn():
    """A modem reports two cells on one carrier every 1.5 s, and one on another carrier every 0.2 s."""
    slow = [(1.5 * n, f"100,11,{-80 - n}") for n in range(5)] + [(1.5 * n, "100,12,-90") for n in range(5)]
    quick = [(n / 10, "3000,31,-105") for n in range(1, 60, 2)]
    return "time,earfcn,pci,rsrp\n" + "".join(f"{time:g},{rest}\n" for time, rest in sorted(slow + quick))


def test_carriers_that_are_logged_in_turn_are_each_interpolated_between_their_own_reports(tmp_path):
    trace = read(tmp_path, in_turn(), time_column="time", unit="dbm")
    np.testing.assert_allclose(powers(trace)[:, 0], [[-80 - frame / 3, -90, -105] for frame in range(13)])


def test_a_round_of_carriers_is_one_user(tmp_path):
    rows = "".join(
        f"{1.5 * n:g},100,11,{-80 - n}|100,12,-90|3000,31,-105\n".replace("|", f"\n{1.5 * n:g},")
        for n in range(5)
    )
    joined, together = (read(tmp_path, text) for text in (in_turn(), "time,earfcn,pci,rsrp\n" + rows))
    assert (joined.user_names, joined.accepted) == (("0", "1.5", "3", "4.5", "6"), ())
    np.testing.assert_allclose(joined.tuple_macro_rate, together.tuple_macro_rate)


def test_a_carrier_that_is_lost_is_not_made_up(tmp_path):
    times = [*range(0, 10, 2), *range(40, 50, 2)]
    rows = "".join(f"{t + 0.5},1,1,-80\n" + f"{t},2,2,-90\n" * (t in times) for t in range(50))
    trace = read(tmp_path, "time,earfcn,pci,rsrp\n" + rows, time_column="time", frame_seconds=1)
    is_heard = ~np.isnan(powers(trace)[:, 0, 1])
    assert is_heard[:9].all() and is_heard[40:49].all() and not is_heard[12:37].any()


def test_rows_that_are_stamped_a_moment_apart_are_one_user_and_users_are_in_time_order(tmp_path):
    content = "t,pci,rsrp\n" + "".join(f"{t},1,-80\n{t}.02,2,-90\n" for t in (3, 2, 1))
    instance = read(tmp_path, content)
    assert (instance.user_names, instance.accepted, instance.in_time_order) == (("1", "2", "3"), (), True)
    assert read(tmp_path, "time,A,B\n1,-80,-90\n2,-81,-90\n").in_time_order
    assert not read(tmp_path, "time,A,B\n2,-80,-90\n1,-81,-90\n").in_time_order
    assert not read(tmp_path, BY_HAND).in_time_order


@pytest.mark.parametrize(("longitude", "users"), [(8.00021, 1), (8.003, 2)])
def test_a_logs_own_positions_tell_a_stop_from_a_gap(tmp_path, longitude, users):
    places = {0: 8, 1: 8.0001, 2: 8.0002, 40: longitude, 41: longitude + 0.0001}
    content = "t,lat,lon,A,B\n" + "".join(f"{t},50,{east},-80,-90\n" for t, east in places.items())
    assert read(tmp_path, content, time_column="t").user_id.max() + 1 == users


@pytest.mark.parametrize("over_time", [{}, {"time_column": "t"}])
def test_each_tier_has_its_own_bandwidth_and_beam_gain(tmp_path, over_time):
    """An RSRP at three times a subcarrier's noise gives 2 bit/s/Hz in any width, and 4 with a gain of 5."""
    rsrp = -165 + 10 * np.log10(3 * 15e3)
    content, gain = f"t,M,P\n0,{rsrp},{rsrp}\n1,{rsrp},{rsrp}\n", 10 * np.log10(5)
    found = read(
        tmp_path, content, pico_pattern="P", pico_bandwidth_mhz=200, pico_beam_gain_db=gain, **over_time
    )
    found = next(found.instances()) if over_time else found
    assert (found.tuple_macro_rate[0, 0], found.tuple_pico_rate[0, 0]) == pytest.approx((20, 800))


def test_a_matrix_of_steps_is_sampled_at_each_frame(tmp_path):
    steps = np.random.default_rng(0).uniform(-120, -60, (3, 501))
    steps[1, 100] = NAN
    trace = read(tmp_path, as_matlab(rsrp=steps), row_seconds=0.01, unit="dbm")
    np.testing.assert_allclose(powers(trace)[:, 0], steps.T[::50])


def test_a_matrix_is_a_log_if_each_row_is_nearly_the_one_before(tmp_path):
    steps = np.random.default_rng(0).normal(size=(3, 400))
    assert read(tmp_path, as_matlab(rsrp=steps.cumsum(axis=1) - 110)).in_time_order
    assert not read(tmp_path, as_matlab(rsrp=8 * steps - 110)).in_time_order


def test_rates_over_time_are_interpolated_as_they_are(tmp_path):
    trace = read_sample(
        tmp_path, "wide", "time,M2,P2\n0,10,\n1,20,8\n", unit="mbps", columns={"time": "time"}
    )
    assert [(each.tuple_macro_rate[0, 0], each.tuple_pico_rate[0, 0]) for each in trace.instances()] == [
        (10, 0),
        (15, 4),
        (20, 8),
    ]


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("time", "7|9|10"),
        ("time (ms)", "500|2500|3500"),
        ("time", "1709337599|1709337601|1709337602"),
        ("time", "1709337599100|1709337601100|1709337602100"),
        ("time", "1709337599000000000|1709337601000000000|1709337602000000000"),
        ("time", "45352,5|45352,50002315|45352,50003472"),
        ("time", "23:59:59|0:00:01|00:00:02"),
        ("time", "23:59:59:100|00:00:01,1|00:00:02.100"),
        ("time", "11:59:59 AM|12:00:01 PM|12:00:02 pm"),
        ("time", "09:59.5|10:01.5|10:02.5"),
        ("time", "2024-02-29 23:59:59|2024-03-01T00:00:01Z|2024-03-01 01:00:02+01:00"),
        ("time", "2024.02.29_23.59.59|2024.03.01_00.00.01|2024.03.01_00.00.02"),
        ("time", "20240229235959|20240301000001|20240301000002"),
        ("time", "29/02/2024 23:59:59|01/03/2024 00:00:01|01/03/2024 00:00:02"),
        ("time", "2/29/24 11:59:59 PM|3/1/24 12:00:01 AM|3/1/24 12:00:02 AM"),
        ("time", "03/01/2024 23:59:59|03/02/2024 00:00:01|03/02/2024 00:00:02"),
        ("time", "29-Feb-2024 23:59:59|Mar 1 2024 00:00:01|Fri, 01 Mar 2024 00:00:02 GMT"),
        ("time", "12/03/2024 23:59:59 CET|13/03/2024 00:00:01 CET|13/03/2024 00:00:02 CET"),
        ("time", "Sun Oct 27 02:59:59 CEST 2024|Sun Oct 27 02:00:01 CET 2024|Sun Oct 27 02:00:02 CET 2024"),
        (
            "time",
            "Oct 27 2024 02:59:59 GMT+0200 (Summer)|Oct 27 2024 02:00:01 GMT+0100|27 Oct 2024 1:00:02 Z",
        ),
        ("time", "2024-03-01 09:00:00 XYZT|2024-03-01 09:00:02 XYZT|2024-03-01 09:00:03 XYZT"),
        ("time", "2024-03-01-09-00-00|2024-03-01-09-00-02|2024-03-01-09-00-03"),
        ("time", "Mar 1 23:59:59|Mar 2 00:00:01|Mar 2 00:00:02"),
        ("time", "2024-3-1 9:0:59|2024-3-1 9:1:1|2024-3-1 9:1:2"),
        ("date;time", "20240301;095959|20240301;100001|20240301;100002"),
        ("time", "119:59:59|120:00:01|120:00:02"),
        ("time", "59:59.5|00:01.5|00:02.5"),
        ("time", "0 days 23:59:59|1 day, 0:00:01|1 days 00:00:02"),
        ("timestep_time", "23:59:59|1:00:00:01|1:00:00:02.00"),
        ("date;time", "45356;23:59:59|45357;00:00:01|45357;00:00:02"),
        ("date;time", "45356;0,999988426|45357;0,000011574|45357;0,000023148"),
        ("date;time", "29.02.2024;23:59:59|01.03.2024;00:00:01|01.03.2024;00:00:02"),
    ],
)
def test_times_in_their_usual_spellings(tmp_path, heading, times):
    rows = "".join(f"{time};{dbm}\n" for time, dbm in zip(times.split("|"), (-80, -90, -70), strict=True))
    column = heading.split(";")[-1].split()[0]
    trace = read(tmp_path, f"{heading};M\n{rows}", time_column=column, unit="dbm", frame_seconds=1)
    np.testing.assert_allclose(powers(trace).ravel(), [-80, -85, -90, -70])


@pytest.mark.parametrize(
    ("content", "keywords", "message"),
    [
        ("cell,rsrp\n1,-80\n", {}, "--user-column"),
        ("time,lte_rssi,lte_rsrp\n1,-60,-90\n", {}, "--column cell=HEADING"),
        ("PCell_RSRP_max,SCell_RSRP_max,PCell_Cell_ID\n-80,-90,17\n", {}, "--column cell=HEADING"),
        ("user,time,cell,rsrp\na,1,7,-80\nb,1,7,-80\na,2,7,-81\n", {}, "repeated from line 2.*--time-column"),
        (
            "t,M\n1,-80\nnoon,-80\n2,-80\n,-80\n3,-80\n",
            {"time_column": "t"},
            "(?s)line 3: .*'noon'.*lines 3 and 5",
        ),
        ("t,M\n1,-80\n", {"time_column": "t"}, "no user has two different times"),
        ("t,M\n0,-80\n1000,-80\n", {"time_column": "t"}, "every step between times is a gap"),
        ("t,M\n0,-80\n1e15,-80\n", {"columns": {"time_s": "t"}, "max_gap_seconds": np.inf}, "limit of"),
        ("t,M\n9:00:00 ABC,-80\n9:00:01 XYZ,-80\n", {"time_column": "t"}, "time zones 'abc', 'xyz'"),
        ("t,M\n0.375,-80\n0.37501,-80\n", {"time_column": "t"}, "--column time_days=HEADING.*--accept times"),
        (None, {"time_column": "Clock"}, "no column is named 'Clock'"),
        (None, {"time_column": "Time", "row_seconds": 1}, "either"),
        (None, {"frame_seconds": 1}, "only over time"),
    ],
)
def test_bad_input_is_named(tmp_path, content, keywords, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, **keywords)
