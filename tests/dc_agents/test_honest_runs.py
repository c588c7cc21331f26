"""What a run says of itself is so: its share, its reference, its validation, and what it saw."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import dc_gym
from dc_baselines import play
from dc_gym import InputError
from dc_gym.scenarios.seen import overlap, parts_of

pytest.importorskip("sb3_contrib")

import dc_agents
from dc_agents import run_folder
from dc_agents.checkpoint import Checkpoint
from dc_experiments.cli import main

FIXTURES = Path(__file__).parents[1] / "fixtures"
SMALL = {"name": "streams", "users": 8, "frames": 5}
TINY = {"validation": 2, "checkpoints": 2, "ppo.n_envs": 2, "ppo.n_steps": 4, "ppo.batch_size": 4}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def train(out="run", **arguments):
    return dc_agents.train(out=out, **{"steps": 16, "changes": TINY} | arguments)


def printed(capsys, line):
    changes = [f"--change={key}={value}" for key, value in TINY.items()]
    assert main(["train", *line.split(), *changes, "--steps=8", "--out=run", "--overwrite"]) == 0
    return capsys.readouterr().out


def test_against_a_reference_that_loses_there_is_a_difference_and_no_share(capsys):
    world = "--world streams --set frames=10 --set report_error_db=10 --set stall_seconds=50"
    line = printed(capsys, f"{world} --recipe per-user")
    best = max(dc_agents.load("run").curve, key=lambda row: row["utility"])
    assert best["expert"] < 0
    assert f"{best['utility'] - best['expert']:+.5g} against reserve (untuned)" in line
    assert "share" not in Path("run/curve.csv").read_text()


def test_the_reference_is_labelled_only_off_the_world_that_it_was_tuned_for(capsys):
    assert "× reserve on validation" in printed(capsys, "--world streams --set frames=5")
    assert "× reserve (untuned) on validation" in printed(
        capsys, "--world streams --set frames=5 --set report_delay=1"
    )
    assert dc_agents.load("run").curve[-1]["untuned"]
    assert {each.name for each in Path("run/tensorboard").iterdir() if any(each.iterdir())} == {
        "policy",
        "reserve-untuned",
    }


def test_one_given_case_validates_nothing_and_the_run_keeps_that_it_saw_it(capsys):
    dc_gym.world(SMALL).sample(0).save("one.npz")
    assert "validation" not in printed(capsys, "--world one.npz")
    assert dc_agents.load("run").curve[-1]["seen"]
    tested = parts_of(dc_gym.world("one.npz"), "test")
    assert overlap(dc_agents.load("run").seen, tested)
    assert overlap(train("later", world=SMALL, imitate="run").seen, tested)
    assert not train("fresh", world=SMALL).seen


def test_a_population_is_validated_apart_unless_the_first_weights_saw_all_of_it():
    dc_gym.scenario("overload").sample(0).save("city.npz")
    population = dc_gym.scenario("city.npz", users=6)
    apart = train(scenario=population)
    assert "seen" not in apart.curve[-1]
    assert not overlap(apart.seen, parts_of(population, "test"))
    assert "seen" not in train("again", scenario=population, imitate="run").curve[-1]
    train("whole", scenario="city.npz")
    assert train("after", scenario=population, imitate="whole").curve[-1]["seen"]


def test_a_run_holds_no_absolute_path_and_resumes_where_its_file_has_gone(tmp_path, monkeypatch):
    dc_gym.scenario("small", users=6).sample(0).save(city := tmp_path / "data" / "city.npz")
    train(scenario=[city, "small"])
    train("later", scenario=city, imitate=tmp_path / "run")
    files = [path for name in ("run", "later") for path in Path(name).rglob("*.*")]
    assert not any(tmp_path.name.encode() in path.read_bytes() for path in files)
    assert dc_agents.train(out="run", steps=24, resume=True).curve[-1]["steps"] == 24
    monkeypatch.chdir("data")
    with pytest.raises(InputError, match=r"no data/city\.npz here\. Give its --scenario"):
        dc_agents.train(out="../later", steps=24, resume=True)
    assert dc_agents.train("city.npz", "../later", steps=24, resume=True).curve[-1]["steps"] == 24


def priced_from_a_file(trace, record):
    return record.utility - float(Path("price").read_text()) * (record.associations >= 0).mean()


def test_a_users_utility_over_time_chooses_the_checkpoint_and_resuming_replays_it():
    Path("price").write_text("1e4")
    world = dc_gym.world(SMALL)
    policy = train(world=world, steps=32, imitate="wsr-frames", utility=priced_from_a_file)
    traces = [world.sample(seed, "validation") for seed in range(2)]
    policys, references = (
        np.mean([priced_from_a_file(trace, play(trace, each)) for trace in traces])
        for each in (policy, "reserve")
    )
    assert max(row["utility"] for row in policy.curve) == pytest.approx(policys)
    assert policy.curve[0]["expert"] == pytest.approx(references)
    assert policy.curve[0].keys() & {"share", "untuned"} == {"untuned"}

    Path("price").write_text("2e4")
    before = {path: path.read_bytes() for path in Path("run").glob("*.*")}
    with pytest.raises(InputError, match=r"last checkpoint scored .* and now scores .*--overwrite"):
        dc_agents.train(out="run", steps=40, resume=True, utility=priced_from_a_file)
    assert before == {path: path.read_bytes() for path in Path("run").glob("*.*")}


def test_a_utility_that_fails_is_named_and_costs_no_earlier_run():
    train(world=SMALL)
    before = Path("run", run_folder.BEST).read_bytes()
    with pytest.raises(InputError, match=r"utility priced_from_a_file raised FileNotFoundError.*Trace"):
        train(world=SMALL, utility=priced_from_a_file, overwrite=True)
    assert Path("run", run_folder.BEST).read_bytes() == before


class Drawn:
    capacity = dc_gym.scenario("small", users=6).capacity

    def __init__(self, offset):
        self.offset = offset

    def sample(self, seed, split="train"):
        return dc_gym.scenario("small", users=6).sample(seed + self.offset * (split == "train"), split)


def test_a_run_resumes_only_on_its_own_scenario_object():
    train(scenario=Drawn(1))
    with pytest.raises(InputError, match="its source_fingerprint was"):
        train(scenario=Drawn(2), steps=24, resume=True)
    assert train(scenario=Drawn(1), steps=24, resume=True).curve[-1]["steps"] == 24


@pytest.mark.parametrize(
    ("name", "kind", "trainer"),
    [
        ("run-v1-sweep", "lookahead", "ppo"),
        ("run-v1-wishes", "per-user", "cloning"),
        ("run-v2", "graph", "ppo"),
    ],
)
def test_stored_runs_open_score_the_same_and_go_on(name, kind, trainer):
    folder = shutil.copytree(FIXTURES / name, Path("run"))
    before = dc_agents.load(folder)
    assert before.weights.architecture.kind == kind
    after = dc_agents.train(out=folder, steps=32, resume=True)
    assert [row["utility"] for row in after.curve[: len(before.curve)]] == [
        row["utility"] for row in before.curve
    ]
    recipe = json.loads((folder / run_folder.RUN).read_text())["recipe"]
    assert (recipe["task"], recipe["trainer"], after.curve[-1]["steps"]) == (before.task, trainer, 32)
    assert Checkpoint.load(folder / run_folder.LAST).task == before.task


def test_former_spellings_of_a_recipe_still_load():
    train(world=SMALL, recipe="wishes", changes=TINY | {"network.kind": "wishes", "ppo.frame_discount": 0.5})
    recipe = run_folder.read_settings("run")["recipe"]
    assert (recipe["network"]["kind"], recipe["ppo"]["discount"]) == ("per-user", 0.5)
