import csv
import json
import math

import pytest

import dc_baselines
import dc_gym
from dc_experiments.cli import main
from dc_gym import Instance
from oracles.tables import SAMPLES, read_sample, write_samples


@pytest.fixture(autouse=True)
def samples(tmp_path, monkeypatch):
    write_samples(tmp_path)
    monkeypatch.chdir(tmp_path)


def run(line):
    return main(line.split())


def solved(line):
    assert run(f"solve {line} --out served.csv --overwrite") == 0
    with open("served.csv", encoding="utf-8-sig", newline="") as file:  # noqa: PTH123
        return [list(row.values()) for row in csv.DictReader(file)]


def test_import_sites_passes_every_flag_on_and_prints_what_it_assumed(tmp_path, capsys):
    flags = "--missing -999 --min-rate 1 --max-rate 90 --candidates 2 --seed 4 --set band=in"
    assert run(f"import sites sites.csv --users users.csv {flags} --out city.npz") == 0
    keywords = {"min_rate": 1, "max_rate": 90, "candidates": 2, "seed": 4, "band": "in"}
    assert Instance.load("city.npz") == read_sample(tmp_path, "sites", **keywords)
    printed = capsys.readouterr().out
    assert "'104' -> " in printed
    assert "Wrote city.npz: 2 macros and 2 picos; 3 users (0 out of coverage)" in printed


def test_import_sites_without_users_gives_a_scenario_with_fresh_users(tmp_path):
    write_samples(tmp_path, sites=SAMPLES["sites"].replace("tier", "remark"))
    assert run("import sites sites.csv --pico-pattern MINICELL --out city.npz") == 0
    instance = dc_gym.scenario("city.npz", users=7).sample(0)
    assert (instance.n_users, instance.macro_names) == (7, ("101", "102", "104"))


def test_import_signals_prints_only_json_when_asked(tmp_path, capsys):
    flags = "--unit dbm --candidates all --set bandwidth_mhz=20 --json"
    assert run(f"import signals wide.csv --cells cells.csv {flags} --out drive.npz") == 0
    expected = read_sample(tmp_path, "wide", unit="dbm", candidates=None, bandwidth_mhz=20)
    assert Instance.load("drive.npz") == expected
    printed = json.loads(capsys.readouterr().out)
    assert (printed["users"], printed["macros"], printed["picos"]) == (2, 2, 2)
    assert any("5 readings, from -101 to -70 dBm" in note for note in printed["assumed"])


def test_import_sites_takes_the_choices_and_prints_warnings_first(capsys):
    assert run("import sites register.csv --accept operators --out all.npz") == 0
    assert capsys.readouterr().out.startswith("Warning: register.csv: column 'Operator' has 2 operators")
    flags = (
        "--where Operator=Alfa --where Azimut!=240 --column tier=none --within 48.857,2.353,1 --encoding gbk"
    )
    assert run(f"import sites register.csv {flags} --skip-bad-rows --json --out one.npz") == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["macros"], printed["picos"], printed["accepted"]) == (2, 0, [])


def test_a_log_and_routes_become_traces_that_controllers_play(tmp_path, capsys):
    assert run("import signals log.csv --time-column Time --set frame_seconds=1 --out log.npz") == 0
    assert "a trace of 4 frames of 1 s" in capsys.readouterr().out
    assert run("import sites sites.csv --out city.npz") == 0
    assert run("import routes routes.csv --sites city.npz --seed 2 --min-rate 1 --out routes.npz") == 0
    expected = read_sample(tmp_path, "routes", seed=2, min_rate=1)
    assert dc_gym.Trace.load("routes.npz").digest() == expected.digest()
    for name in ("log.npz", "routes.npz"):
        trace = dc_gym.world(name, users=5, frames=4).sample(0)
        assert dc_baselines.play(trace, "a3").utility > 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("import sites sites.csv --where tier --out a.npz", "--where takes HEADING=VALUE"),
        ("import sites sites.csv --set frame_seconds=1 --out a.npz", "frame_seconds"),
        ("import routes routes.csv --sites taken.npz --out a.npz", "taken.npz is damaged"),
        ("import sites sites.csv --out sites.csv --overwrite", "must name an .npz file"),
        ("import sites sites.csv --out taken.npz", "already exists"),
        ("import sites cells.csv --out a.npz", "latitude and longitude"),
        ("import sites sites.csv --users users.csv --set seed=1 --out a.npz", "--seed"),
        ("import sites sites.csv --users users.csv --set note=1 --out a.npz", "unknown setting"),
        ("import signals long.csv --cells cells.csv --candidates some --out a.npz", "candidates must be"),
        ("solve small --out taken.npz", "already exists"),
        ("solve small --method gel", "Did you mean 'gels'"),
        ("solve small --method gels --objective pf", "serves only"),
        ("solve small --method gels --seconds 1", "no option 'seconds'"),
        ("solve absent.npz", "cannot read absent.npz"),
    ],
)
def test_a_mistake_exits_2_and_writes_nothing(tmp_path, capsys, line, message):
    (tmp_path / "taken.npz").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert run(line) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.fixture
def named(tmp_path, samples):
    """Ann has both of North's cells to herself, Bo has South, Cy asks for too much, and Di hears nothing."""
    write_samples(
        tmp_path,
        cells="cell,tier\nNorth,macro\nSouth,macro\n=Café,pico\n",
        wide="user,North,South,=Café,min_rate\nAnn,10,,30,\nBo,,8,,\nCy,,2,,5\nDi,,,,\n",
    )
    assert run("import signals wide.csv --cells cells.csv --unit mbps --out drive.npz") == 0


def test_solve_writes_who_is_served_by_what_under_the_users_names(named, capsys):
    assert solved("drive.npz") == [
        ["Ann", "served", "North", "'=Café", "1.0", "1.0", "40.0"],
        ["Bo", "served", "South", "", "1.0", "0.0", "8.0"],
        ["Cy", "not served", "", "", "0.0", "0.0", "0.0"],
        ["Di", "out of coverage", "", "", "0.0", "0.0", "0.0"],
    ]
    printed = capsys.readouterr().out
    assert "gels: weighted sum rate 48.00" in printed
    assert "4 users: 2 served, 1 not served, 1 out of coverage\n  users on two legs: 1.00" in printed


def test_solve_shows_a_single_cell_method_with_its_own_shares(named):
    ann, _, cy, _ = solved("drive.npz --method max-sinr")
    assert ann[4:] == ["0.0", "1.0", "30.0"]
    assert cy == ["Cy", "below minimum", "South", "", "0.5", "0.0", "1.0"]


def test_solve_gives_json_for_pf(named, capsys):
    capsys.readouterr()
    assert run("solve drive.npz --objective pf --json") == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["method"], printed["value"]) == ("ospa", pytest.approx(math.log(40 * 4 * 1)))
    assert printed["utility"] == pytest.approx(160 ** (1 / 3))
    assert [user["status"] for user in printed["users"]] == ["served"] * 3 + ["out of coverage"]


def test_solve_takes_a_scenario_and_a_users_own_solver(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "first_tuples.py").write_text("def solve(instance):\n    return instance.tuple_pico[:, 0]\n")
    rows = solved("small --set users=9 --seed 2 --objective pf --method first_tuples:solve")
    instance = dc_gym.scenario("small", users=9).sample(2, "test")
    assert [(int(row[0]), int(row[3])) for row in rows] == list(enumerate(instance.tuple_pico[:, 0]))


def test_solve_takes_a_shipped_policy_and_its_objective(capsys):
    pytest.importorskip("torch")
    import dc_agents

    assert run("solve small --method pf --json") == 0
    printed = json.loads(capsys.readouterr().out)
    expected = dc_agents.load("pf").solve(dc_gym.scenario("small").sample(0, "test"))
    assert printed["objective"] == "pf"
    assert [user["pico"] for user in printed["users"]] == expected.association.tolist()
