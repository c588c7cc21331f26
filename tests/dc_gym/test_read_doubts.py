"""A network that we believe to be wrong is refused, and each refusal's advice works as it is printed."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import dc_gym
from dc_experiments.cli import main
from dc_gym import InputError, Trace
from dc_gym.sites import Sites

SITES = "name,lat,lon\nWest,50,7.995\nEast,50,8.01\n"
OPERATORS = "id,operator,x,y\n1,Alfa,0,0\n2,Bravo Mobile,300,0\n3,Bravo Mobile,600,0\n"
PLACEHOLDER = "time,pci,rsrp\n" + "".join(
    f"{t},1,{-88 - t / 4}\n{t},2,{-30.0 if t in (2, 3) else -110}\n" for t in range(6)
)
NEIGHBOURS_OF_TWO = "time,mnc,pci,rsrp\n1,1,7,-80\n1,,8,-90\n2,1,7,-81\n2,,8,-91\n3,2,9,-70\n"


def walk(times, east=None):
    """A route along a parallel, at 7 m from one row to the next."""
    east = range(len(times)) if east is None else east
    return "time,lat,lon\n" + "".join(f"{t},50,{8 + n / 1e4}\n" for t, n in zip(times, east, strict=True))


def strongest_dbm(trace):
    return 10 * np.log10(trace.stored().links.max())


def top_speed(trace):
    return np.nanmax(trace.stored().speed_kmh)


# The doubt, the importer with its flags, the file, how the advice starts, and what following it gives.
CASES = {
    "operators": ("operators", "sites", OPERATORS, "--where", lambda sites: sites.names == ("2", "3")),
    "operators in a log": (
        "operators",
        "signals --time-column time",
        NEIGHBOURS_OF_TWO,
        "--where",
        lambda trace: trace.cells.macro_names == ("7", "8"),
    ),
    "twins": (
        "twins",
        "sites",
        "id,x,y,Kmitočet\n1,0,0,800\n2,0,0,1800\n3,500,0,800\n",
        "--column 'band",
        lambda sites: sites.band == ("800", "1800", "800"),
    ),
    "EIRP": (
        "radiated-power",
        "sites",
        "x,y,tier,power (dBW)\n0,0,macro,30\n500,0,macro,32\n90,0,pico,5\n",
        "--column 'eirp",
        lambda sites: sites.power_dbm.tolist() == [46, 48, 30],
    ),
    "ERP": (
        "radiated-power",
        "sites --column power=ERP",
        "x,y,ERP\n0,0,50\n",
        "--column erp",
        lambda sites: sites.power_dbm[0] == pytest.approx(50 + 2.15 - 14),
    ),
    "watts": (
        "radiated-power",
        "sites",
        "x,y,power\n0,0,100\n",
        "--column power_w",
        lambda sites: sites.power_dbm.tolist() == [50],
    ),
    "placeholder": (
        "placeholder",
        "signals --time-column time",
        PLACEHOLDER,
        "--missing",
        lambda trace: strongest_dbm(trace) == pytest.approx(-88 + 10 * np.log10(1e4 / 15)),
    ),
    "one false time": (
        "times",
        "routes",
        walk(["1970-01-01T00:00:00.1Z", *["1970-01-01T00:00:00Z"] * 11]),
        "--speed-kmh",
        lambda trace: trace.n_frames == 114,  # 78.9 m at 5 km/h
    ),
    "minutes": (
        "speeds",
        "routes",
        walk(range(20), range(0, 600, 30)),
        "--column time_minutes",
        lambda trace: top_speed(trace) == pytest.approx(12.9, abs=0.1),
    ),
    "a false fix": (
        "speeds",
        "routes",
        walk(range(20), [*range(9), 500, *range(10, 20)]),
        "--skip-bad-rows",
        lambda trace: (trace.user_id == 0).all() and top_speed(trace) < 26,
    ),
    "a teleport": (
        "speeds",
        "routes",
        walk(range(20), [*range(10), *range(500, 510)]),
        "--skip-bad-rows",
        lambda trace: trace.user_id.max() == 1 and top_speed(trace) < 26,
    ),
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Import a text, and give what was written, or the refusal."""
    monkeypatch.chdir(tmp_path)
    Path("sites.csv").write_text(SITES)

    def run(command, content, *flags):
        Path("given.csv").write_text(content, "utf-8")
        kind, *own = shlex.split(command)
        own += ["--sites", "sites.csv"] * (kind == "routes")
        if main(["import", kind, "given.csv", *own, *flags, "--out", "out.npz", "--overwrite"]):
            return capsys.readouterr().err
        return (Sites if kind == "sites" else Trace).load("out.npz")

    return run


@pytest.mark.parametrize("case", CASES)
def test_a_doubt_is_refused_mended_by_its_advice_and_kept_if_accepted(run, case):
    doubt, command, content, start, is_right = CASES[case]
    refusal = run(command, content)
    assert refusal.rstrip().endswith(f"--accept {doubt}") and not Path("out.npz").exists()
    advice = re.match(r"--skip-bad-rows|\S+ ('[^']*'|[^\s.,]+)", refusal[refusal.index(start) :])[0]
    mended = run(command, content, *shlex.split(advice))
    assert mended.accepted == () and is_right(mended)
    assert run(command, content, "--accept", doubt).accepted == (doubt,)


def test_a_log_of_the_serving_cell_needs_its_neighbours_named_or_the_doubt_accepted(run):
    command, content = "signals --time-column t", "t,pci,rsrp,other,its\n0,7,-80,8,-91\n1,7,-90,8,-90\n"
    assert "--column cell2=HEADING --column value2=HEADING" in run(command, content)
    assert run(command, content, "--column", "cell2=other", "--column", "value2=its").cells.n_macros == 2
    assert run(command, content, "--accept", "serving-only").accepted == ("serving-only",)
    with pytest.raises(InputError, match="--accept serving-only"):
        dc_gym.read_signals("given.csv")
    assert dc_gym.read_signals("given.csv", accept="serving-only").accepted == ("serving-only",)


def test_a_log_that_a_spreadsheet_saved_without_seconds_is_refused(run):
    content = "t,A,B\n" + "".join(f"3/25/2024 9:0{row // 60},{-80 - row / 9},-90\n" for row in range(120))
    assert re.search("--row-seconds.*--accept times", run("signals --time-column t", content))
    assert run("signals --row-seconds 1", content).n_frames == 239


def test_only_a_doubt_that_arose_is_kept_and_an_unknown_one_is_named(run):
    assert run("sites", SITES, "--accept", "operators").accepted == ()
    assert "Did you mean 'operators'" in run("sites", SITES, "--accept", "operator")


@pytest.mark.parametrize(
    ("command", "content"),
    [
        ("sites --where operator=Bravo*", OPERATORS.replace("3,Bravo Mobile", "3,Bravo Ltd")),
        ("sites", "mnc,x,y\n01,0,0\n1,500,0\n"),
        ("signals --time-column time", NEIGHBOURS_OF_TWO.replace("3,2,", "3,2147483647,")),
        ("signals --time-column time", PLACEHOLDER.replace("-30.0", "-60")),
        ("routes", walk([step // 10 for step in range(60)], [step / 10 for step in range(60)])),
    ],
    ids=["one pattern", "a leading zero", "no operator", "a strong cell", "ten fixes a second"],
)
def test_an_ordinary_file_raises_no_doubt(run, command, content):
    assert run(command, content).accepted == ()


def test_a_site_lists_doubt_goes_with_its_routes_and_a_scenario_says_where_to_mend_it(run):
    Path("sites.csv").write_text(OPERATORS)
    route = "t,x,y\n0,0,9\n1,5,9\n"
    assert "run that first" in run("routes", route)
    assert run("routes", route, "--accept", "operators").accepted == ("operators",)
    with pytest.raises(InputError, match=r"(?s)--where.*dc-gym import sites"):
        dc_gym.scenario("sites.csv")


def test_a_track_without_times_among_others_names_the_speed(run):
    content = "user,time,lat,lon\na,,50,8\na,,50,8.001\nb,0,50,8\nb,5,50,8.001\n"
    assert "--speed-kmh 5" in run("routes", content)
    assert run("routes", content, "--speed-kmh", "5").n_users == 2


def test_a_file_without_a_header_is_told_to_number_its_columns(run):
    content = "A walk\nWGS 84\n0,2,255\n50,8,0,45356.375\n50,8.0001,0,45356.37505787\n"
    assert "--column latitude=#1" in run("routes", content)
    roles = "--column latitude=#1 --column longitude=#2 --column time=#4"
    assert run("routes", content, *roles.split()).n_frames == 11


def test_degrees_called_x_and_y_are_named_by_their_own_headings(run):
    content = "site_x,site_y\n8.123,50.123\n9.456,51.456\n"
    advice = run("sites", content).partition("pass ")[2]
    assert run("sites", content, *shlex.split(advice)).centre is not None


def test_dates_whose_order_matters_are_refused_until_it_is_given(run):
    rows = (
        f"{day} 09:00:0{s},{dbm},-99\n"
        for day, dbm in (("01/02/2024", -70), ("02/01/2024", -90))
        for s in "01"
    )
    content = "time,A,B\n" + "".join(rows)
    assert "--column time_dmy=time or --column time_mdy=time" in run("signals --time-column time", content)
    for role, first_dbm in (("time_dmy", -90), ("time_mdy", -70)):
        trace = run("signals --time-column time --unit dbm", content, "--column", f"{role}=time")
        assert 10 * np.log10(trace.stored().links[0, 0, 0]) == pytest.approx(first_dbm)
