"""The shipped suite is what it says it is, and the command that rebuilds it resumes."""

import hashlib
import json
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from dc_baselines import solve, upper_bound
from dc_experiments import suite
from dc_experiments.cli import main
from dc_experiments.suites import builder as suite_builder
from dc_experiments.suites.builder import build_suites
from dc_experiments.suites.fixed_suite import SHIPPED, SUITES
from dc_gym import Add, InputError, scenario
from dc_gym.support import storage
from oracles.allocators import wsr_by_lp

FIXTURE = Path(__file__).parents[1] / "fixtures" / "suite-v1"


@pytest.fixture
def folder(tmp_path):
    """Three instances of `overload`, without answers."""
    shutil.copy(FIXTURE / "overload.npz", tmp_path)
    return tmp_path


def test_the_instances_never_change():
    """Published results refer to these very numbers."""
    digests = "".join(instance.digest() for name in SUITES for instance in suite(name))
    assert hashlib.sha256(digests.encode()).hexdigest()[:16] == "170eb75822da63ea"
    assert sum(file.stat().st_size for file in SHIPPED.iterdir()) < 5e6


@pytest.mark.parametrize("name", SUITES)
def test_the_instances_are_the_scenarios_first_test_draws(name):
    fixed = suite(name)
    assert len(fixed) == SUITES[name]
    assert fixed.capacity == scenario(name).capacity
    for seed, stored in enumerate(fixed):
        drawn = scenario(name).sample(seed, "test").to_arrays()[0]
        for key, array in stored.to_arrays()[0].items():
            np.testing.assert_allclose(drawn[key], array, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", SUITES)
def test_an_lp_solver_confirms_the_wsr_answers_and_all_are_proven(name):
    fixed = suite(name)
    for instance, association, value in zip(fixed, fixed.associations, fixed.best_known, strict=True):
        assert wsr_by_lp(instance, association) == pytest.approx(value, rel=1e-8)
    assert fixed.optimal.all()


@pytest.mark.parametrize("objective", ["wsr", "pf"])
@pytest.mark.parametrize("name", SUITES)
def test_the_bounds_are_close_and_annealing_stays_under_them(name, objective):
    fixed = suite(name, objective)  # Loading has checked every association with the allocator.
    assert fixed.gap.min() >= 0 and fixed.gap.max() < 0.01
    for number in range(len(fixed) // 10):
        start = fixed.associations[number]
        assert (
            solve(fixed[number], "anneal", objective, start=start, evaluations=50_000).value
            <= fixed.bound[number]
        )
    assert fixed.best_known[0] <= upper_bound(fixed[0], objective)


@pytest.mark.parametrize(("name", "objective"), [("overload", "wsr"), ("mixed", "wsr"), ("small", "pf")])
def test_the_answers_replay_in_the_environment(name, objective):
    fixed = pickle.loads(pickle.dumps(suite(name, objective)))
    env = gym.make(f"dc_gym/{objective.upper()}-v0", scenario=fixed, split="test")
    for number, association in enumerate(fixed.associations):
        env.reset(seed=number)
        for user in np.flatnonzero(association >= 0):
            *_, info = env.step(env.unwrapped.encode(Add(user, association[user])))
            assert not info["invalid"]
        assert info["value"] == pytest.approx(fixed.best_known[number], rel=1e-9)


def test_nothing_trains_on_it_by_accident():
    with pytest.raises(InputError, match="only test instances"):
        gym.make("dc_gym/WSR-v0", scenario=suite("overload")).reset(seed=0)


def test_the_first_format_opens():
    fixed, shipped = suite("overload", folder=FIXTURE), suite("overload")
    assert list(fixed) == shipped[:3]
    assert fixed.best_known == pytest.approx(shipped.best_known[:3], rel=1e-5)
    assert fixed.optimal.all()


def test_an_interrupted_build_resumes_and_solves_nothing_twice(folder):
    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        build_suites(folder, ["overload"], ["wsr"], progress=interrupt)
    with pytest.raises(InputError, match="only 1 of 3"):
        suite("overload", folder=folder)
    calls = []
    (built,) = build_suites(folder, ["overload"], ["wsr"], progress=lambda *call: calls.append(call))
    assert calls == [(1, 2), (2, 2)]
    assert built.best_known == pytest.approx(suite("overload").best_known[:3], rel=1e-5)


def test_more_seconds_improve_the_answers_and_the_same_seconds_do_nothing(folder):
    (hasty,) = build_suites(folder, ["overload"], ["wsr"], seconds=0)
    build_suites(folder, ["overload"], ["wsr"], seconds=0, progress=lambda *_: pytest.fail("solved again"))
    (patient,) = build_suites(folder, ["overload"], ["wsr"], seconds=60)
    assert not hasty.optimal.any() and patient.optimal.all()
    assert (hasty.best_known <= patient.best_known).all() and (patient.bound < hasty.bound).all()


def test_improving_starts_from_the_shipped_answers(tmp_path, monkeypatch):
    monkeypatch.setattr(suite_builder, "SHIPPED", FIXTURE)
    build_suites(tmp_path, ["overload"], ["wsr"], seconds=0)
    (built,) = build_suites(tmp_path, ["overload"], ["wsr"], seconds=0, improve=True)
    assert (built.best_known >= suite("overload", folder=FIXTURE).best_known).all() and built.optimal.all()


def test_the_command_redraws_and_rebuilds_on_two_jobs(tmp_path, capfd, monkeypatch):
    monkeypatch.setitem(suite_builder.SUITES, "mixed", 2)
    arguments = ["mixed", "--objective", "wsr", "--out", str(tmp_path), "--redraw", "--jobs", "2", "--json"]
    assert main(["suite", *arguments]) == 0
    (row,) = json.loads(capfd.readouterr().out)
    assert (row["instances"], row["proven"]) == (2, 2)
    assert row["mean_best_known"] == pytest.approx(suite("mixed").best_known[:2].mean(), rel=1e-5)


def test_the_command_shows_the_shipped_suite(capsys):
    assert main(["suite", "overload"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[:3] for line in lines[2:]] == [["overload", "wsr", "100"], ["overload", "pf", "100"]]
    assert max(map(len, lines)) <= 80


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["overlaod"], "Did you mean 'overload'"),
        (["--improve"], "--out"),
        (["--objective", "x"], "objective"),
    ],
)
def test_the_command_names_a_mistake(arguments, message, capsys):
    assert main(["suite", *arguments]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("key", "change", "message"),
    [
        ("value", lambda old: old * 0.99, "is worth"),
        ("bound", lambda old: old * 0.99, "under a bound"),
        ("bound", lambda old: old * np.nan, "bound"),
        ("association", lambda old: old + 99, "association"),
        ("number", lambda old: old[::-1], "another instance"),
        ("number", lambda old: old + 3, "number"),
        ("seconds", lambda old: old[:1], "seconds"),
    ],
)
def test_changed_answers_are_refused(folder, key, change, message):
    arrays, header = storage.read_arrays(FIXTURE / "overload.wsr.npz", "suite answers", 1)
    storage.write_arrays(
        folder / "overload.wsr.npz", "suite answers", 1, arrays | {key: change(arrays[key])}, header
    )
    with pytest.raises(InputError, match=f"overload.wsr.npz is damaged.*{message}"):
        suite("overload", folder=folder)


def test_a_foreign_file_in_the_folder_is_left_alone(folder):
    (folder / "overload.wsr.npz").write_text("mine")
    with pytest.raises(InputError, match="not a dc-gym suite answers file"):
        build_suites(folder, ["overload"], ["wsr"])
    assert (folder / "overload.wsr.npz").read_text() == "mine"
