"""No default flatters: rules are tuned or labelled, no method meets what it saw, and doubts are shown."""

import base64
import csv
import functools
import json
import math
import re
import shutil

import numpy as np
import pytest

import dc_gym
from dc_baselines import play, tune
from dc_baselines.controllers import retuning
from dc_experiments import Report, compare, sweep
from dc_experiments.cli import main
from dc_gym import InputError, Instance

LIGHT = {"name": "downloads", "files": 60, "load_mbps": 60}
NAMED = ("report.html", "report.json", "results.csv", "table.tex", "figures/rates.csv", "figures/quality.csv")


@pytest.fixture
def tunings(monkeypatch):
    """The rules that `compare` tunes. Each gets two short generations, and ends with other settings."""
    rules = []

    def briefly(world, rule, **keywords):
        rules.append(rule)
        tuned = tune(dc_gym.world(world, files=60), rule, **keywords | {"generations": 2, "traces": 1})
        return tuned._replace(settings={name: 0.9 * value for name, value in tuned.settings.items()})

    monkeypatch.setattr(retuning, "tune", briefly)
    return rules


def text_of(report):
    return " ".join(str(report).split())


def test_the_reference_is_tuned_for_another_world_and_its_report_keeps_the_settings(tunings, tmp_path):
    report = compare(LIGHT, ["greedy"], instances=2, out=tmp_path)
    settings = Report.load(tmp_path).settings["methods"]["robust"][0]["settings"]
    assert (tunings, report.summary["robust"].label) == (["robust"], "robust")
    assert (
        report.rows["robust"][0].utility
        == play(dc_gym.world(LIGHT).sample(0, "test"), "robust", **settings).utility
    )
    shutil.rmtree(retuning._cache_folder())
    compare(LIGHT, ["selfish"], instances=2, out=tmp_path)
    compare({"name": "downloads", "files": 60}, ["greedy"], instances=1)
    assert tunings == ["robust"]
    with pytest.raises(InputError, match="--drop robust"):
        compare(LIGHT, ["greedy"], instances=2, out=tmp_path, untuned=True)


def test_the_label_untuned_goes_wherever_the_figure_goes(tunings, tmp_path):
    report = compare(
        LIGHT, ["greedy"], instances=2, out=tmp_path / "one", untuned=True, columns=["reference"]
    )
    assert not tunings
    assert re.search(r"% of robust .*\n.*\(untuned\)", str(report))
    assert all("robust (untuned)" in (tmp_path / "one" / name).read_text() for name in NAMED)
    sweep(LIGHT, ["greedy"], {"load_mbps": [40]}, instances=1, out=tmp_path, untuned=True)
    for name in ("report.html", "sweep.json", "table.tex", "figures/sweep.csv"):
        assert "robust (untuned)" in (tmp_path / name).read_text()


def test_the_users_utility_tunes_the_rules_and_is_compared_by_differences(tunings, monkeypatch):
    def on_time(arrivals, record):
        return 100 * np.mean(record.delay_seconds < 0.05)

    given = []
    briefly = retuning.tune
    monkeypatch.setattr(retuning, "tune", lambda *a, **k: given.append(k["utility"]) or briefly(*a, **k))
    report = compare({"name": "downloads", "files": 60}, ["greedy"], instances=2, utility=on_time)
    arrivals = dc_gym.world("downloads", files=60).sample(1, "test")
    assert given == [on_time]
    assert report.rows["greedy"][1].utility == on_time(arrivals, play(arrivals, "greedy"))
    assert "gain over" in text_of(report)
    assert "% of robust" not in text_of(report)


@pytest.mark.parametrize("fault", [lambda: math.nan, lambda: -math.inf, lambda: 1 / 0])
def test_a_utility_that_fails_is_named_with_its_case_and_loses_no_rows(fault, tmp_path):
    third, flag = dc_gym.world(LIGHT).sample(2, "test").digest(), tmp_path / "broken"

    def mine(arrivals, record):
        return fault() if flag.exists() and arrivals.digest() == third else record.utility

    run = functools.partial(compare, LIGHT, ["greedy"], instances=3, out=tmp_path, utility=mine, untuned=True)
    flag.touch()
    with pytest.raises(InputError, match=r"(?s)the utility mine .* episode 2, for"):
        run()
    assert (tmp_path / "journal.jsonl").read_text().count('"row"') == 6
    flag.unlink()
    assert run().utilities("greedy").shape == (1, 3)


@pytest.fixture
def tuned_file(tmp_path):
    def tuned(*world):
        path = tmp_path / "tuned.toml"
        assert (
            main(["tune", "--world", *world, "--generations", "1", "--traces", "1", "--out", str(path)]) == 0
        )
        return path

    return tuned


def test_a_file_that_was_tuned_for_this_world_is_the_reference(tunings, tuned_file):
    path = tuned_file("downloads", "--set", "files=60", "--set", "load_mbps=60")
    report = compare(LIGHT, {"mine": path}, instances=1)
    assert (report.reference, list(report.rows), tunings) == ("mine", ["greedy", "max-sinr", "mine"], [])
    weakened = compare(LIGHT, {"mine": path}, instances=1, options={"mine": {"others": 0}}, untuned=True)
    assert weakened.reference == "robust"
    elsewhere = compare({"name": "downloads", "files": 60}, {"mine": path}, instances=1)
    assert (elsewhere.reference, elsewhere.summary["mine"].label) == ("robust", "mine (untuned)")


def test_a_method_is_refused_on_the_cases_that_it_saw(tunings, tuned_file, tmp_path):
    dc_gym.world(LIGHT).sample(3).save(one := tmp_path / "one.npz")
    path = tuned_file(str(one))
    with pytest.raises(InputError, match=r"mine trained or was tuned on these test episodes.*--seen"):
        compare(one, {"mine": path})
    assert compare(one, {"mine": path}, seen=True).summary["mine"].label == "mine (seen)"
    alone = compare(one, ["greedy"])
    assert (alone.summary["robust"].label, tunings) == ("robust (untuned)", [])
    assert "no cases apart from those tested" in text_of(alone)


def test_a_policy_is_refused_on_a_population_of_the_instance_that_it_trained_on():
    city = dc_gym.scenario("small", users=16).sample(0)

    class Trained:
        task, objective, curve, seen = "snapshot", "wsr", (), ([city.digest()[:16], 0, 1],)

        def solve(self, instance):
            return [-1] * instance.n_users

    with pytest.raises(InputError, match="--seen"):
        compare(dc_gym.scenario(city, users=2), {"mine": Trained()}, instances=2)
    assert compare("small", {"mine": Trained()}, instances=1, bound=False).summary["mine"].label == "mine"


def test_a_method_without_admission_control_is_marked():
    report = compare({"name": "overload", "users": 12}, ["max-sinr"], instances=1, bound=False)
    assert [each.label for each in report.summary.values()] == [
        "gels",
        "local-search",
        "max-sinr (no admission)",
    ]
    assert "no admission control" in report.latex()


def test_what_an_import_accepted_shows_in_every_report(tmp_path, capfd):
    Instance.from_rates([[10], [20]], [[30], [5]], [0], accepted=["serving-only"]).save(
        path := tmp_path / "a.npz"
    )
    compare(path, ["gels"], out=tmp_path / "one")
    sweep(path, ["gels"], {"min_rate": [1]}, out=tmp_path / "swept")
    names = [*(f"one/{name}" for name in NAMED[:4]), "swept/table.tex", "swept/figures/sweep.csv"]
    assert all("serving-only" in (tmp_path / name).read_text() for name in names)
    assert main(["solve", str(path)]) == 0
    assert "serving-only" in capfd.readouterr().out


def test_no_report_holds_an_absolute_path(tuned_file, tmp_path):
    dc_gym.world(LIGHT).sample(3).save(one := tmp_path / "one.npz")
    path = tuned_file("downloads", "--set", "files=60")
    shutil.copytree(tmp_path, tmp_path / "other")
    methods = {str(each): each for each in (path, tmp_path / "other" / "tuned.toml")}
    methods["fails"] = lambda observation: (tmp_path / "my weights" / "missing.npy").read_bytes()
    report = compare(one, methods, out=tmp_path / "out", against=str(tmp_path / "other" / "tuned.toml"))
    assert report.reference == "other/tuned.toml"
    assert report.rows["fails"][0].error.endswith("'missing.npy'")
    for file in filter(lambda each: each.is_file(), (tmp_path / "out").rglob("*")):
        assert str(tmp_path.parent).encode() not in file.read_bytes(), file.name
    assert (
        json.loads((tmp_path / "out" / "report.json").read_text())["settings"]["world"]["file"] == "one.npz"
    )


def test_learning_curves_are_a_mean_in_a_band_and_keep_their_first_point(tmp_path):
    report = compare({"name": "small", "users": 4}, ["wsr", "random"], instances=1, bound=False)
    seeds = [[{"steps": 0, "share": first}, {"steps": 10, "share": 1}] for first in (-1.5, 0.5)]
    report.add_curve("random", [*seeds, [{"steps": step, "share": step / 20 - 0.5} for step in (0, 5, 20)]])
    report.save(tmp_path)
    with (tmp_path / "figures" / "learning.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["method"] for row in rows} == {"random"}
    drawn = [[float(row[key]) for key in ("steps", "share", "least", "greatest")] for row in rows]
    np.testing.assert_allclose(drawn, [[0, -0.5, -1.5, 0.5], [5, 1 / 12, -0.25, 0.75], [10, 2 / 3, 0, 1]])


def test_a_gain_over_an_untuned_line_has_that_label(tmp_path):
    world, lines = {"name": "downloads", "files": 60}, ["dual", "single"]
    result = sweep(
        world,
        ["greedy"],
        {"load_mbps": [100], "connectivity": lines},
        instances=1,
        out=tmp_path,
        untuned=True,
    )
    first = result.records()[0]
    assert (first["connectivity"], first["label"], first["last"]) == ("dual", "robust", "robust (untuned)")
    gain = re.findall(r"base64,([^\"]+)", (tmp_path / "report.html").read_text())[1]
    assert b"robust (untuned)" in base64.b64decode(gain)


def test_a_method_has_the_labels_of_all_its_seeds(tuned_file, tmp_path):
    fitting = tuned_file("downloads", "--set", "files=60").rename(tmp_path / "fitting.toml")
    methods = {"mine": [fitting, tuned_file("downloads", "--set", "files=60", "--set", "load_mbps=60")]}
    report = compare({"name": "downloads", "files": 60}, methods, instances=1)
    assert (report.reference, report.summary["mine"].label) == ("robust", "mine (untuned)")
