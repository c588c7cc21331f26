import csv
import hashlib
import json
import shutil

import numpy as np
import pytest

import dc_gym
from dc_baselines import play
from dc_experiments import Report, compare, suite, sweep
from dc_experiments.cli import main
from dc_gym import InputError

SHORT = {"name": "downloads", "files": 100}


def played(method, count, **settings):
    world = dc_gym.world(SHORT | settings)
    return [play(world.sample(seed, "test"), method) for seed in range(count)]


def rows_of(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_the_columns_are_the_records_and_the_upper_reference_stands_apart(tmp_path):
    report = compare(SHORT, ["reassign", "selfish"], instances=3, out=tmp_path)
    assert list(report.rows) == ["robust", "greedy", "max-sinr", "selfish", "reassign"]
    fifth = {
        name: [np.percentile(each.throughput, 5) for each in played(name, 3)] for name in ("greedy", "robust")
    }
    assert report.summary["greedy"].measures["p5_mbps"] == pytest.approx(np.mean(fifth["greedy"]))
    assert report.versus("greedy", "robust", "p5_mbps").value == pytest.approx(
        np.mean(fifth["greedy"]) / np.mean(fifth["robust"])
    )
    assert "\n\nreassign (upper reference)" in str(report)
    assert "\\midrule\nreassign (upper reference)" in report.latex()
    assert (
        report.best_utilities == np.vstack([report.utilities(m) for m in list(report.rows)[:4]]).max(0)
    ).all()
    throughput = np.concatenate([each.throughput for each in played("greedy", 3)])
    for row in [row for row in rows_of(tmp_path / "figures" / "rates.csv") if row["method"] == "greedy"][
        ::40
    ]:
        below = 100 * np.mean(throughput <= float(row["rate_mbps"]))
        assert float(row["percent_at_or_below"]) == pytest.approx(below)


def test_a_method_that_jams_the_network_is_marked():
    methods = {"macros alone": lambda observation: np.arange(len(observation)) == 2}
    report = compare({"name": "downloads", "files": 600}, methods, instances=2)
    assert [report.summary[name].label for name in ("robust", *methods)] == [
        "robust",
        "macros alone (overloaded)",
    ]


def test_a_users_own_world_goes_where_ours_does():
    class Own:
        capacity = dc_gym.world(SHORT).capacity

        def sample(self, seed, split="train"):
            return dc_gym.world(SHORT).sample(seed, split)

    report = compare(Own(), ["greedy"], instances=2, untuned=True)
    assert report.utilities("greedy").tolist() == [[each.utility for each in played("greedy", 2)]]


def test_one_command_draws_the_gain_of_dual_connectivity_against_load(tmp_path, capfd):
    command = "compare --world downloads --set files=100 --methods greedy --instances 3 --untuned --json"
    swept = "--sweep load_mbps=30,60 --sweep connectivity=dual,single"
    assert main([*command.split(), *swept.split(), "--out", str(tmp_path)]) == 0
    assert json.loads(capfd.readouterr().out)["lines"] == ["dual", "single"]
    rows = [row for row in rows_of(tmp_path / "figures" / "gain.csv") if row["method"] == "greedy"]
    assert [(row["load_mbps"], row["connectivity"]) for row in rows] == [("30", "dual"), ("60", "dual")]
    dual, single = (
        np.mean([each.utility for each in played("greedy", 3, load_mbps=60, connectivity=connectivity)])
        for connectivity in ("dual", "single")
    )
    assert float(rows[1]["of_last"]) == pytest.approx(dual / single)
    assert float(rows[1]["of_last_low"]) < dual / single < float(rows[1]["of_last_high"])
    assert Report.load(tmp_path / "load_mbps=60,connectivity=single").summary["greedy"].utility == single


def test_a_sweep_of_the_energys_price_draws_throughput_against_watts(tmp_path):
    result = sweep(SHORT, ["greedy"], {"energy_price": [0, 0.1]}, instances=1, out=tmp_path, untuned=True)
    free, priced = (
        row for row in rows_of(tmp_path / "figures" / "trade-off.csv") if row["method"] == "greedy"
    )
    assert (
        float(priced["utility"])
        < float(priced["geometric_mean_mbps"])
        == pytest.approx(float(free["utility"]))
    )
    assert "watts" in str(result)


def test_a_metric_cannot_take_the_place_of_the_swept_setting():
    with pytest.raises(InputError, match="another name"):
        sweep(SHORT, ["greedy"], {"load_mbps": [3, 5]}, metrics={"load_mbps": lambda *_: 1})


def test_solve_gives_a_row_for_each_file(tmp_path, capfd):
    assert (
        main(["solve", "downloads", "--set", "files=100", "--json", "--out", str(tmp_path / "files.csv")])
        == 0
    )
    summary = json.loads(capfd.readouterr().out)
    assert (summary["method"], summary["utility"]) == ("robust", played("robust", 1)[0].utility)
    assert len(rows_of(tmp_path / "files.csv")) == 100


def test_the_suites_never_change():
    """Published results refer to these very episodes. Drawing one checks its hash."""
    small, large = suite("downloads"), suite("downloads-57")
    assert (
        hashlib.sha256("".join(small.digests + large.digests).encode()).hexdigest()[:16] == "c689897e8aa1eaed"
    )
    assert (len(small[:]), len(large), large[4].n_files) == (50, 5, 19_000)
    report = compare(small, ["greedy"], instances=1)
    assert (report.summary["robust"].label, report.summary["robust"].of_bound) == ("robust", None)


def test_the_second_version_of_the_files_opens(fixtures, tmp_path):
    folder = fixtures / "comparison-v2"
    saved, report = json.loads((folder / "report.json").read_text()), Report.load(folder)
    assert [{key: row[key] for key in saved["rows"][0]} for row in report.records()] == saved["rows"]
    assert report.summary["robust"].label == "robust (untuned)"
    assert suite("downloads-57", folder=folder).digests == suite("downloads-57").digests
    shutil.copy(folder / "sweep.json", tmp_path)
    with pytest.raises(InputError, match="holds a sweep of load_mbps and connectivity"):
        sweep(SHORT, ["greedy"], {"load_mbps": [50]}, out=tmp_path)
