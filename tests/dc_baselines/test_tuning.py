"""`tune`, its files, and the settings with which a rule is a fair opponent."""

import math

import pytest

import dc_gym
from dc_baselines import play, tune
from dc_baselines.controllers import retuning, tuning
from dc_baselines.controllers.retuning import is_tuned_for, settings_for
from dc_baselines.controllers.rules import read_rule
from dc_experiments.cli import main
from dc_gym import InputError

SHORT = dc_gym.world("streams", frames=30)
TINY = dc_gym.world("streams", users=6, rings=0, picos_per_macro=1)
QUICKLY = ["--generations", "2", "--traces", "1", "--method", "guard"]


def test_tuning_finds_the_guard():
    tuned = tune(SHORT, "guard", generations=6, traces=2, newcomer_factor=1)
    assert 0.35 < tuned.settings["newcomer_factor"] < 0.85 and tuned.utility > 1.1 * tuned.utility_before


def test_tuning_follows_a_users_utility():
    """Whoever counts only stalls should admit nobody."""
    tuned = tune(SHORT, "guard", utility=lambda _, played: -played.stalls.sum(), generations=8, traces=1)
    assert tuned.settings["newcomer_factor"] < 0.2 and tuned.utility > tuned.utility_before


@pytest.mark.parametrize("fault", [lambda: math.nan, lambda: -math.inf, lambda: 1 / 0])
def test_a_faulty_utility_is_named_with_its_case(fault):
    def mine(trace, played):
        return fault()

    with pytest.raises(InputError, match=r"the utility mine .* train split's case of seed 0"):
        tune(SHORT, "guard", utility=mine)


def test_a_file_records_what_it_was_tuned_for(tmp_path):
    command = [
        "tune",
        "--set",
        "frames=4",
        "--set",
        "stall_seconds=1",
        *QUICKLY,
        "--out",
        f"{tmp_path}/a.toml",
    ]
    assert (main(command), main(command)) == (0, 2)
    file, trace = read_rule(tmp_path / "a.toml"), SHORT.sample(0)
    assert play(trace, tmp_path / "a.toml").utility == play(trace, "guard", **file.settings).utility
    assert is_tuned_for(file.tuned_for, dc_gym.world("overload", stall_seconds=1.0, report_delay=0))
    assert not is_tuned_for(file.tuned_for, SHORT)
    assert not is_tuned_for(file.tuned_for, dc_gym.world(SHORT, stall_seconds=1), "pf")
    assert not is_tuned_for(file.tuned_for, dc_gym.world(SHORT, stall_seconds=1), utility=lambda *_: 1)


def test_one_given_trace_is_not_called_validation(tmp_path, capsys):
    (trace := SHORT.sample(3)).save(tmp_path / "one.npz")
    assert main(["tune", "--world", f"{tmp_path}/one.npz", *QUICKLY, "--out", f"{tmp_path}/a.toml"]) == 0
    text = (tmp_path / "a.toml").read_text()
    assert "validation" not in text + capsys.readouterr().out.partition("Wrote")[0]
    assert str(tmp_path) not in text
    assert read_rule(tmp_path / "a.toml").tuned_for["seen"] == [[trace.digest()[:16], 0, 1]]


@pytest.mark.parametrize("replaces", [False, True])
def test_an_interrupted_tuning_keeps_its_best_settings_and_the_old_file(tmp_path, monkeypatch, replaces):
    out, old = tmp_path / "a.toml", 'controller = "guard"\n'
    command = ["tune", "--set", "frames=4", *QUICKLY, "--out", str(out), *["--overwrite"] * replaces]
    if replaces:
        out.write_text(old)
    scored, calls = tuning.utilities_of, iter([True])

    def interrupted(*arguments):
        if not next(calls, False):
            raise KeyboardInterrupt
        return scored(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(tuning, "utilities_of", interrupted)
        assert main(command) == 130
    kept = read_rule(tmp_path / "a.unfinished.toml" if replaces else out)
    assert kept.settings and not is_tuned_for(kept.tuned_for, SHORT)
    assert (out.read_text() == old) == replaces
    assert main(command) == 0
    assert list(tmp_path.iterdir()) == [out] and is_tuned_for(read_rule(out).tuned_for, SHORT)


def test_overwriting_replaces_what_another_tuning_left(tmp_path):
    for name in ("a.toml", "a.unfinished.toml"):
        (tmp_path / name).write_text('controller = "a3"\n')
    assert main(["tune", "--set", "frames=4", *QUICKLY, "--out", f"{tmp_path}/a.toml", "--overwrite"]) == 0
    assert [read_rule(path).name for path in tmp_path.iterdir()] == ["guard"]


def test_a_utility_without_its_module_is_one_message(tmp_path, capsys):
    assert main(["tune", "--utility", "mine", "--out", f"{tmp_path}/a.toml"]) == 2
    assert "utility must be a function" in capsys.readouterr().err


def test_a_folder_is_refused_before_the_tuning(tmp_path):
    (tmp_path / "a.toml").mkdir()
    assert main(["tune", "--generations", "1000", "--out", f"{tmp_path}/a.toml"]) == 2


@pytest.mark.parametrize(
    ("world", "rule"),
    [
        (SHORT, "reserve"),
        (dc_gym.world({"name": "overload", "stall_seconds": 5}), "a3"),
        (dc_gym.world("moving", frames=7), "reserve"),
        (dc_gym.world("moving", users=5), "guard"),  # PF leaves it nothing to tune.
    ],
)
def test_a_change_that_cannot_matter_needs_no_tuning(world, rule):
    assert settings_for(world, rule, untuned=True).origin == "shipped"


def test_another_world_is_tuned_once(monkeypatch):
    world, generations = dc_gym.world(TINY, stall_seconds=0), []
    monkeypatch.setattr(retuning, "tune", lambda *given, **more: tune(*given, **more | {"traces": 1}))
    assert settings_for(world, "guard", may_tune=False).origin == "untuned"
    first = settings_for(world, "guard", progress=lambda done, _: generations.append(done))
    assert first.origin == "tuned" and generations
    assert first.settings["newcomer_factor"] > 0.8  # A stall is free, so there is nothing to guard against.
    monkeypatch.delattr(retuning, "tune")
    assert settings_for(dc_gym.world(world, frames=9), "guard") == first
    assert settings_for(world, "guard", untuned=True).origin == "untuned"


def test_a_rule_stays_untuned_where_tuning_would_cheat_or_take_too_long(monkeypatch):
    assert "no cases apart" in settings_for(dc_gym.world(TINY.sample(0)), "guard").why
    assert "no cases apart" in settings_for(TINY, "guard", split="train").why
    monkeypatch.setattr(retuning, "MOST_CPU_SECONDS", 0)
    assert "CPU minutes" in settings_for(TINY, "guard").why
