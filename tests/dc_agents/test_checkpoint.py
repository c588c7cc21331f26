"""Checkpoints: what is saved comes back, and anything else gets a clear error."""

import json
import pickle
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import dc_gym
from dc_gym import InputError

pytest.importorskip("sb3_contrib")

import safetensors.torch
import torch

import dc_agents
from dc_agents import run_folder
from dc_agents.checkpoint import Checkpoint, Weights
from oracles.networks import random_network
from oracles.runs import save_policy

FIXTURE = Path(__file__).parents[1] / "fixtures" / "run-v1"


@pytest.fixture
def run(tmp_path):
    curve = [
        {"steps": 0, "seconds": 0.5, "share": 0.9},
        {"steps": 8, "seconds": 1.0, "share": 1.1, "loss": 2.0},
    ]
    network = random_network(width=4, cell_width=4, layers=1)
    save_policy(tmp_path / "run", network, objective="pf", env={"moves": "add"}, curve=curve)
    return tmp_path / "run"


def test_a_saved_policy_comes_back(run):
    policy = dc_agents.load(run)
    assert (policy.objective, policy.env) == ("pf", {"moves": "add"})
    assert policy.curve[0] == {"steps": 0, "seconds": 0.5, "share": 0.9}
    assert policy.curve[1]["loss"] == 2
    assert repr(policy).startswith("<Policy for PF") and str(run) in repr(policy)
    original = random_network(width=4, cell_width=4, layers=1)
    torch.testing.assert_close(policy.network.state_dict(), original.state_dict())
    assert run_folder.read_settings(run)["versions"]["torch"] == torch.__version__


def test_a_copied_checkpoint_takes_no_curve_from_its_new_folder(run, tmp_path):
    (tmp_path / run_folder.CURVE).write_text("load,name\n1,another study\n")
    assert dc_agents.load((run / run_folder.BEST).rename(tmp_path / "mine.safetensors")).curve[1]["loss"] == 2


def test_cut_or_altered_bytes_are_refused_or_harmless(run):
    path, rng = run / run_folder.BEST, np.random.default_rng(0)
    content, weights = path.read_bytes(), dc_agents.load(run).weights.flat
    for length in (0, 7, 100, len(content) - 1):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=r"best\.safetensors is damaged"):
            dc_agents.load(run)
    refused = 0
    for place in rng.integers(len(content), size=200):
        altered = bytearray(content)
        altered[place] ^= 1 << rng.integers(8)
        path.write_bytes(altered)
        try:
            np.testing.assert_array_equal(Checkpoint.load(path).weights.flat, weights)
        except InputError:
            refused += 1
    assert refused > 190


def test_foreign_files_are_refused(run):
    path = run / run_folder.BEST
    safetensors.torch.save_file({"weight": torch.ones(2)}, path)
    with pytest.raises(InputError, match="is not a dc-gym checkpoint"):
        dc_agents.load(run)
    path.write_bytes(pickle.dumps({"weight": 1}))
    with pytest.raises(InputError, match="is not a dc-gym checkpoint"):
        dc_agents.load(run)
    header = json.dumps({"format": "dc-gym checkpoint", "version": 99})
    safetensors.torch.save_file({}, path, {"dc-gym": header})
    with pytest.raises(InputError, match="Upgrade dc-gym"):
        dc_agents.load(run)


def test_weights_for_an_unknown_column_name_it(tmp_path):
    for name, key, cause in (("wsr-v0", "picos", "no column 'colour'"), ("wsr-v1", "offers", "other inputs")):
        stored = Checkpoint.load(name)
        tensors = stored.weights.tensors()
        stored.weights.columns[key][0] = "colour"
        with mock.patch.object(Weights, "tensors", return_value=tensors):
            stored.save(tmp_path / name)
        with pytest.raises(InputError, match=f"cannot use .*{name}: .*{cause}"):
            Checkpoint.load(tmp_path / name)


def test_a_wrong_name_or_folder_says_what_would_be_right(run):
    with pytest.raises(
        InputError, match=r"neither a shipped policy \(pf, .*wsr, wsr-frames, wsr-frames-v0, wsr-v0, wsr-v1\)"
    ):
        dc_agents.load("wrs")
    with pytest.raises(InputError, match=r"Name one of the runs in it, such as .*run"):
        dc_agents.load(run.parent)


def test_a_run_of_format_1_still_opens_and_scores_the_same():
    policy, last = dc_agents.load(FIXTURE), Checkpoint.load(FIXTURE / run_folder.LAST)
    assert last.optimizer
    assert policy.curve == last.curve
    recipe = run_folder.read_settings(FIXTURE)["recipe"]
    scenario = dc_gym.scenario(recipe["scenario"])
    values = [policy.solve(scenario.sample(seed, "validation")).value for seed in range(recipe["validation"])]
    assert np.mean(values) == pytest.approx(max(policy.curve, key=lambda row: row["share"])["utility"])
