"""Stored rows stand only for the method that made them, and an old report lasts until a new one is whole."""

import collections
import functools
import os
import shutil

import numpy as np
import pytest

import dc_gym
from dc_baselines import solve
from dc_baselines.controllers.frames.reserve import Reserve
from dc_experiments import Report, compare, sweep
from dc_experiments.comparison import contenders
from dc_gym import InputError

SMALL = {"name": "overload", "users": 12}
TINY = {"name": "streams", "users": 12, "frames": 5}


@pytest.fixture
def weights(tmp_path):
    """A file that names the method which `from_file` runs."""
    (tmp_path / "weights").write_text("greedy")
    return tmp_path / "weights"


@pytest.fixture
def from_file(weights):
    return lambda instance: solve(instance, weights.read_text())


@pytest.fixture
def run(tmp_path):
    return functools.partial(compare, SMALL, instances=3, out=tmp_path / "out", bound=False)


def stop_at(count):
    def progress(done, total):
        if done >= count:
            raise KeyboardInterrupt

    return progress


def test_a_method_whose_file_has_changed_is_refused_and_the_advice_works(run, from_file, weights):
    before = run({"mine": from_file}).summary["mine"].utility
    weights.write_text("random")
    with pytest.raises(InputError, match=r"mine has changed: on case 2 it gave .* --drop mine"):
        run({"mine": from_file})
    assert run(["gels"]).summary["mine"].utility == before
    assert run({"mine": from_file}, drop=["mine"]).summary["mine"].utility < before


def test_a_change_in_our_own_code_is_seen(tmp_path, monkeypatch):
    run = functools.partial(compare, TINY, ["gels"], instances=2, out=tmp_path, bound=False, untuned=True)
    run()
    monkeypatch.setattr(Reserve, "act", lambda self, frame: np.full(len(frame.previous), -1))
    monkeypatch.delattr(Reserve, "play", raising=False)
    with pytest.raises(InputError, match="reserve has changed"):
        run()


class Remembers:
    def __init__(self, length):
        self.recent = collections.deque(maxlen=length)

    def solve(self, instance):
        self.recent.append(instance.n_users)
        return [-1] * instance.n_users


def test_an_object_is_known_by_its_state_before_it_runs(run, capsys):
    same = Remembers(1)
    run({"mine": same})
    run({"mine": same})
    assert "reused 9 of 9" in capsys.readouterr().err
    with pytest.raises(InputError, match="its source or its state differs"):
        run({"mine": Remembers(10)})


def unseeded(instance):
    return solve(instance, "random", seed=int.from_bytes(os.urandom(4)))


@pytest.mark.parametrize("method", [unseeded, "anneal"])
def test_answers_that_do_not_repeat_go_by_hashes_that_hold_our_source(method, run, capsys, monkeypatch):
    first = run({"mine": method}, seconds=0.001)
    assert run({"mine": method}, seconds=0.001).rows["mine"] == first.rows["mine"]
    assert "mine does not repeat its answers" in capsys.readouterr().err
    monkeypatch.setattr(contenders, "package_fingerprint", lambda: "another")
    with pytest.raises(InputError, match="own code has changed"):
        run({"mine": method}, seconds=0.001)


def test_a_method_that_is_not_named_again_stays_with_its_version(fixtures, tmp_path):
    shutil.copy(fixtures / "comparison-v1" / "journal.jsonl", tmp_path)
    report = compare({"name": "overload", "users": 4}, ["greedy"], instances=2, out=tmp_path)
    assert report.rows["random"] == Report.load(fixtures / "comparison-v1").rows["random"]
    assert "The rows of random are as dc-gym 0.1.0 made them" in str(Report.load(tmp_path))


def test_an_unfinished_method_must_be_named_again_or_dropped(run):
    with pytest.raises(KeyboardInterrupt):
        run(["random"], progress=stop_at(5))
    with pytest.raises(InputError, match=r"random is unfinished.*--drop random"):
        run(["greedy"])


def test_overwriting_keeps_the_old_report_until_the_new_one_is_whole(run, tmp_path):
    old = run(["random"]).as_dict()
    with pytest.raises(InputError, match="ZeroDivisionError"):
        run(["greedy"], utility=lambda *_: 1 / 0, overwrite=True)
    with pytest.raises(KeyboardInterrupt):
        run(["greedy"], overwrite=True, progress=stop_at(5))
    assert Report.load(tmp_path / "out").as_dict() == old == run(["random"]).as_dict()
    run(["greedy"])  # It goes on with the overwriting.
    assert list(Report.load(tmp_path / "out").rows) == ["gels", "local-search", "greedy"]
    assert "tab:out}" in (tmp_path / "out" / "table.tex").read_text()
    assert not (tmp_path / "out" / "unfinished").exists()


def test_an_overwritten_sweep_keeps_no_old_point(from_file, weights, tmp_path):
    out = tmp_path / "out"

    def run(users, **keywords):
        result = sweep(SMALL, {"mine": from_file}, {"users": users}, instances=1, bound=False, **keywords)
        return [each["utility"] for each in result.records() if each["method"] == "mine"]

    run([12, 14], out=out)
    (out / "users=12" / "notes.txt").write_text("mine")
    weights.write_text("random")
    with pytest.raises(KeyboardInterrupt):
        run([10, 12], out=out, overwrite=True, progress=stop_at(1))
    assert (out / "users=14" / "report.html").exists()
    assert run([10, 12], out=out) == run([10, 12])
    assert sorted(path.name for path in out.glob("users=*")) == ["users=10", "users=12"]
    assert (out / "users=12" / "notes.txt").read_text() == "mine"


def test_a_controller_cannot_change_the_trace_for_the_others():
    class Meddles:
        def act(self, frame):
            position = frame.instance.pico_position
            np.ctypeslib.as_array(np.ctypeslib.as_ctypes_type(float).from_address(position.ctypes.data))[
                ...
            ] = 0
            return frame.start

    same = {"instances": 1, "bound": False, "untuned": True}
    beside = compare(TINY, {"mine": Meddles(), "guard": "guard"}, **same)
    assert beside.summary["mine"].failures == 0
    assert beside.summary["guard"].utility == compare(TINY, ["guard"], **same).summary["guard"].utility


def test_a_traces_radio_is_simulated_once_before_its_methods_play(monkeypatch):
    hashed, digest = [], dc_gym.Trace.digest
    monkeypatch.setattr(dc_gym.Trace, "digest", lambda self: hashed.append(self.key) or digest(self))
    monkeypatch.delattr(dc_gym.Trace, "user_id")
    compare(TINY, ["gels"], instances=3, bound=False, untuned=True)
    assert (hashed.count((1, 2)), hashed.count((2, 2))) == (1, 1)


def test_rows_are_refused_after_what_a_metric_reads_has_changed(run, weights):
    metrics = {"letters": lambda *_: len(weights.read_text())}
    run(["random"], metrics=metrics)
    weights.write_text("few")
    with pytest.raises(InputError, match=r"its metric 'letters' was 6\.0, and is now 3\.0"):
        run(["greedy"], metrics=metrics)


def test_overwriting_spares_a_folder_of_the_users_that_is_called_unfinished(run, tmp_path):
    run(["random"])
    (own := tmp_path / "out" / "unfinished").mkdir()
    (own / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        run(["greedy"], overwrite=True)
    assert (own / "notes.txt").read_text() == "mine"
