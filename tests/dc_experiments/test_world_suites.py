"""The worlds' suites are the traces that they say they are, under ceilings that hold."""

import hashlib
import json
import shutil

import gymnasium as gym
import pytest

import dc_gym
from dc_baselines import ceiling, play
from dc_experiments import compare, suite
from dc_experiments.cli import main
from dc_experiments.suites import pins
from dc_experiments.suites.builder import build_suites
from dc_experiments.suites.fixed_suite import SHIPPED
from dc_gym import InputError

TRACE_SUITES = ("streams", "streams-57", "moving")


def test_the_traces_never_change(capsys):
    """Published results refer to these very traces. The command draws each, and checks its hash."""
    files = (json.loads(next(SHIPPED.glob(f"{name}.*.json")).read_text()) for name in TRACE_SUITES)
    digests = "".join(each["digest"] for file in files for each in file["traces"])
    assert hashlib.sha256(digests.encode()).hexdigest()[:16] == "e88344dc79fd078e"
    assert main(["suite", *TRACE_SUITES, "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)
    assert [(row["traces"], row["objective"]) for row in rows] == [(50, "wsr"), (5, "wsr"), (50, "pf")]


def test_a_stored_ceiling_lies_between_free_changes_and_the_relaxation():
    traces = suite("streams")
    free = traces[3].replace(stall_seconds=0, pico_gap_seconds=0, macro_gap_seconds=0, candidates=None)
    assert 0.95 * traces.ceiling[3] < play(free, "local-search").utility <= traces.ceiling[3]
    assert traces.ceiling[3] <= ceiling(traces[3])


def test_a_suite_brings_its_ceilings_and_serves_only_for_tests():
    traces = suite("moving")
    report = compare(traces, ["ospa"], instances=1)
    assert (report.objective, report.cases[0].bound) == ("pf", traces.ceiling[0])
    assert 0.8 < report.summary["reserve"].of_bound.value < 1
    gym.make("dc_gym/PFFrames-v0", world=traces, split="test").reset(seed=0)
    with pytest.raises(InputError, match="only test traces"):
        gym.make("dc_gym/PFFrames-v0", world=traces).reset(seed=0)
    with pytest.raises(InputError, match="dc-gym suite moving --objective wsr"):
        compare(traces, ["gels"], "wsr")


def test_another_trace_is_refused(tmp_path):
    shutil.copy(SHIPPED / "moving.pf.json", tmp_path / "streams.pf.json")
    with pytest.raises(InputError, match="trace 0 of the suite streams is not the one"):
        suite("streams", "pf", tmp_path)[0]


def test_building_resumes_and_more_time_lowers_the_ceilings(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(pins.COUNTS, "streams", 2)
    monkeypatch.setattr(pins, "world", lambda name: dc_gym.world(name, frames=2))

    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        build_suites(tmp_path, ["streams"], seconds=0, progress=interrupt)
    (quick,) = build_suites(tmp_path, ["streams"], seconds=0)
    assert "reused 1 of 2 cases" in capsys.readouterr().err
    (tight,) = build_suites(tmp_path, ["streams"], seconds=30)
    assert (tight.ceiling < quick.ceiling).all()


def test_improving_takes_each_ceiling_that_is_lower(tmp_path):
    content = json.loads((SHIPPED / "streams-57.wsr.json").read_text())
    content["traces"][0]["ceiling"] += 1
    content["traces"][1]["ceiling"] -= 1
    (tmp_path / "streams-57.wsr.json").write_text(json.dumps(content))
    build_suites(tmp_path, ["streams-57"], seconds=0, improve=True)
    change = suite("streams-57", folder=tmp_path).ceiling - suite("streams-57").ceiling
    assert change == pytest.approx([0, -1, 0, 0, 0])
