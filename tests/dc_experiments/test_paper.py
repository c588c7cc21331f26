import csv
import json

import numpy as np
import pytest
from matplotlib.image import imread

from dc_baselines import solve
from dc_experiments.cli import main
from dc_experiments.paper.experiments import BUDGETS, MINIMUMS, run_experiments, value_against_budget
from dc_gym import scenario
from dc_gym.support import storage

TINY = {"rings": 0, "users": 18}
FLAGS = ["--set", "rings=0", "--set", "users=18"]


@pytest.mark.parametrize("seed", range(3))
def test_the_value_is_concave_in_the_budget_and_falls_as_minimums_rise(seed):
    values = np.array([value for _, value in value_against_budget(seed, {})]).reshape(
        len(MINIMUMS), len(BUDGETS)
    )
    assert np.nanmin(np.diff(values)) > 0
    assert np.nanmax(np.diff(values, n=2)) < 1e-9
    assert np.nanmax(np.diff(values, axis=0)) < 0
    infeasible = np.isnan(values).sum(axis=1)
    assert infeasible[0] == 0 < infeasible[-1]
    assert (np.diff(infeasible) >= 0).all()


def test_rows_are_the_means_and_gains_of_the_drops():
    figures = run_experiments(3, seed=5, overrides=TINY | {"bandwidth_mhz": 20})

    def rates(method, objective, **overrides):
        source = scenario("paper", **TINY | overrides, bandwidth_mhz=20)
        return np.array([solve(source.sample(seed, "test"), method, objective).rate for seed in (5, 6, 7)])

    (row,) = (
        r
        for r in figures["in-band"]
        if (r["users"], r["measure"], r["method"]) == (36, "5th percentile", "ospa")
    )
    ospa, baseline, single = (
        np.percentile(rates(method, "pf", users=36, band="in"), 5, axis=1).mean()
        for method in ("ospa", "max-sinr", "single")
    )
    assert row["value"] == pytest.approx(ospa / 20)
    assert row["gain_low"] < row["gain_percent"] == pytest.approx(100 * (ospa / baseline - 1))
    assert row["gain_over_single_percent"] == pytest.approx(100 * (ospa / single - 1))
    clusters = {row["method"]: row["value"] for row in figures["clusters"]}
    assert list(clusters) == ["max-sinr", "single", "gels-11", "gels-33"]
    assert clusters["gels-33"] == pytest.approx(rates("gels", "wsr", candidates=None).sum() / 3 / 3 / 20)
    best_single = rates("milp", "wsr", candidates=None, connectivity="single", min_rate=0)
    assert clusters["single"] == pytest.approx(best_single.sum() / 3 / 3 / 20)


def test_the_command_writes_four_figures_with_their_numbers_and_never_overwrites(tmp_path, capsys):
    command = ["paper", "--out", str(tmp_path / "out"), "--drops", "2", *FLAGS]
    assert main([*command, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert storage.read_json(tmp_path / "out" / "paper.json", "paper", 1)["figures"] == printed["figures"]
    assert len(printed["figures"]) == 4
    for name, rows in printed["figures"].items():
        with (tmp_path / "out" / f"{name}.csv").open() as file:
            assert [float(line["value"]) for line in csv.DictReader(file)] == [row["value"] for row in rows]
        assert imread(tmp_path / "out" / f"{name}.png").std() > 0.05
    assert main(command) == 2
    assert "already exists" in capsys.readouterr().err


def test_one_drop_with_users_out_of_coverage_has_no_intervals_and_no_gain_over_nothing(tmp_path, capsys):
    harsh = ["--set", "rate=truncated", "--set", "penetration_loss_db=65"]
    assert main(["paper", "--out", str(tmp_path), "--drops", "1", *FLAGS, *harsh]) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if "5th percentile  ospa" in line]
    assert len(lines) == 6
    assert all(line.endswith(" 0") for line in lines)


def test_a_setting_that_the_experiments_vary_is_refused(tmp_path, capsys):
    assert main(["paper", "--out", str(tmp_path), "--set", "band=in"]) == 2
    assert "set band themselves" in capsys.readouterr().err
