import csv
import json
import shutil

import numpy as np
import pytest

import dc_gym
from dc_baselines import play
from dc_experiments import Report, compare, sweep
from dc_experiments.cli import main
from dc_gym import InputError, Trace

TINY = {"name": "streams", "users": 12, "frames": 5}


def fading(first):
    """One user who needs 20. It can have 10 + `first`, and then only 12, so serving it ends in a stall."""
    return Trace.from_rates([[[10]], [[10]]], [[[first]], [[2]]], parent=[0], min_rate=20, speed_kmh=3)


FADING = [fading(30), fading(50)]


class Abstains:
    def reset(self):
        self.last = None

    def act(self, frame):
        self.last = frame.index
        return np.full(frame.instance.n_users, -1)


def text_of(report):
    return " ".join(str(report).split())


def test_every_figure_of_traces_worked_by_hand():
    """GELS earns 40 or 60, and then pays 5 s of 20 Mbit/s in half a second: means of -80 and -70."""
    metrics = {"worst frame": lambda trace, played: played.values.min()}
    report = compare(FADING, {"mine": Abstains()}, against="gels", bound_seconds=5, metrics=metrics)
    gels, mine = report.summary["gels"], report.summary["mine"]
    assert list(report.rows) == ["reserve", "gels", "mine"]
    assert (gels.utility, gels.of_bound.value) == pytest.approx((-75, -75 / 25), rel=1e-4)
    expected = {"delivered_mbps": 25, "stalls_per_admission": 1, "served at 3 km/h": 0.5, "worst frame": -200}
    assert {key: gels.measures[key] for key in expected} == pytest.approx(expected)
    assert mine.measures["stalls_per_admission"] is None
    np.testing.assert_allclose(report.over_time("gels")[:2], [[0.25, 0.75], [50, -200]])
    assert report.rates("gels").tolist() == pytest.approx([20, 30])

    assert mine.of_reference is None
    assert mine.over_reference.low < mine.over_reference.value == pytest.approx(75)
    assert "gain over" in text_of(report)
    assert "$-$75.00" in report.latex()


def test_a_failure_does_not_beat_a_negative_utility(tmp_path):
    compare(FADING, {"fails": lambda _: 1 / 0}, bound=False, out=tmp_path)
    assert Report.load(tmp_path).utilities("fails").tolist() == [[-80, -70]]


@pytest.mark.parametrize(("name", "expert"), [("streams", "gels"), ("moving", "ospa")])
def test_a_worlds_rows_are_what_play_gives_on_its_test_traces(name, expert, fixtures, tmp_path):
    world, tuned = dc_gym.world(TINY | {"name": name}), fixtures / "controller-v1.toml"
    methods = {"a3": "a3", "tuned": tuned, "anneal": "anneal"}
    report = compare(world, methods, instances=2, seed=1, evaluations=50, out=tmp_path, untuned=True)
    assert (report.reference, report.objective, report.ceiling) == ("reserve", world.objective, "ceiling")
    for method, controller in (methods | {"reserve": "reserve", expert: expert}).items():
        row, budget = report.rows[method][1], {"evaluations": 50} if method == "anneal" else {}
        played = play(world.sample(10_001, "test"), controller, world.objective, seed=row.seed, **budget)
        assert row.utility == played.utility <= report.cases[1].bound
    assert Report.load(tmp_path).as_dict() == report.as_dict()
    assert (tmp_path / "figures" / "over-time.pdf").exists()


def test_a_controller_with_a_memory_resumes_and_workers_agree(tmp_path, capsys):
    same = {"scenario": TINY, "methods": {"mine": Abstains()}, "instances": 2, "bound": False}
    same["untuned"] = True
    first = compare(**same, out=tmp_path)
    compare(**same, out=tmp_path)
    assert "reused 6 of 6 rows" in capsys.readouterr().err
    assert compare(**same, jobs=2).utilities("reserve").tolist() == first.utilities("reserve").tolist()


def test_nothing_else_can_pass_for_reserve():
    options = {"reserve": {"ongoing_charge": 1}}
    assert compare(FADING, ["reserve"], options=options, bound=False).reference == "reserve (default)"


@pytest.mark.parametrize(
    ("source", "methods", "keywords", "message"),
    [
        ("small", ["reserve"], {}, "needs a world of the task 'frames'"),
        (TINY, ["guard"], {"options": {"guard": {"newcomer_factor": 9}}}, "newcomer_factor"),
        (TINY, ["missing.toml"], {}, "cannot read missing.toml"),
        (TINY, ["robust"], {}, "needs a world of the task 'downloads'"),
        ({"name": "streams", "frames": 2_000_000}, ["guard"], {}, "limit"),
        ("downloads", ["greedy"], {"bound_seconds": 1}, "has none"),
        (TINY, ["guard"], {"metrics": {"delivered_mbps": len}}, "another name"),
        (TINY, ["guard"], {"metrics": {"served at 3 km/h": len}}, "another name"),
        (FADING, ["guard"], {"metrics": {"frame_ms": len}}, "another name"),
        ("moving", ["gels"], {}, "gels serves only"),
    ],
)
def test_a_mistake_is_refused_at_once(source, methods, keywords, message):
    with pytest.raises(InputError, match=message):
        compare(source, methods, **keywords)


def test_a_world_is_swept():
    result = sweep(FADING, ["gels"], {"stall_seconds": [0, 1]}, bound=False)
    assert [each["utility"] for each in result.records() if each["method"] == "gels"] == pytest.approx(
        [25, 5]
    )


def test_the_commands_take_a_traces_file(tmp_path, capfd):
    FADING[0].save(path := tmp_path / "drive.npz")
    assert main(["compare", "--world", str(path), "--methods", "guard", "--no-bound", "--json"]) == 0
    report = json.loads(capfd.readouterr().out)
    assert (report["summary"]["gels"]["utility"], report["settings"]["repeats_left_out"]) == (-80, 0)
    assert main(["solve", str(path), "--method", "gels", "--out", str(tmp_path / "served.csv")]) == 0
    assert "net utility -80.000" in capfd.readouterr().out
    with (tmp_path / "served.csv").open() as file:
        rows = [(row["frame"], row["status"], row["pico"], row["rate_mbps"]) for row in csv.DictReader(file)]
    assert rows == [("0", "served", "0", "40.0"), ("1", "stalled", "", "0.0")]


def test_the_first_journal_of_traces_opens(fixtures, tmp_path):
    shutil.copy(fixtures / "comparison-v1" / "journal-of-traces.jsonl", tmp_path / "journal.jsonl")
    summary = Report.load(tmp_path).summary["gels"]
    assert (summary.utility, summary.measures["delivered_mbps"]) == (-75, 25)


def test_a_finished_report_takes_a_learning_curve(tmp_path):
    report = compare(TINY, ["guard"], instances=1, bound=False, untuned=True)
    report.add_curve("guard", [{"steps": 0, "share": 0.1}, {"steps": 10, "share": 0.9}])
    report.save(tmp_path)
    assert Report.load(tmp_path).curves["guard"][0][-1]["share"] == 0.9


def test_the_best_utility_may_be_negative():
    report = compare(FADING, {"again": "gels"}, bound=False, utility=lambda _, played: played.utility - 1000)
    assert (
        report.best_utilities.tolist() == np.vstack(list(map(report.utilities, report.rows))).max(0).tolist()
    )
    assert (report.best_utilities < 0).all()
