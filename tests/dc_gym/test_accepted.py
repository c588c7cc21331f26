"""What an import accepted, and whether it was a log, stay with all that is made from it."""

import dataclasses

import numpy as np
import pytest

import dc_gym
from dc_gym import InputError, Instance
from dc_gym.sites import Sites

DOUBTS = ("operators", "radiated-power")


def drive(**origin):
    rate = np.arange(1.0, 101)[:, None]
    return Instance.from_rates(rate, rate, [0], **origin)


def listed():
    sites = Sites.create([[0, 0], [90, 0]], ["macro", "pico"])
    return dataclasses.replace(sites, accepted=DOUBTS)


def test_the_third_versions_open(fixtures):
    assert Instance.load(fixtures / "instance-v3.npz") == drive(accepted=DOUBTS, in_time_order=True)
    assert Sites.load(fixtures / "sites-v3.npz").digest() == listed().digest()


def test_the_digests_of_earlier_files_are_those_that_reports_hold(fixtures):
    assert Instance.load(fixtures / "instance-v2.npz").digest().startswith("aaaeb2c0dba9")
    assert Sites.load(fixtures / "sites-v1.npz").digest().startswith("7577d14cb46a")
    assert Sites.load(fixtures / "sites-v2.npz").digest().startswith("d76a3a39c3b7")


def test_an_instance_hands_on_what_was_accepted(tmp_path):
    instance = drive(accepted=list(DOUBTS[::-1]))
    instance.save(tmp_path / "drive.npz")
    for made in (
        Instance.load(tmp_path / "drive.npz"),
        instance.take_users([3, 1]),
        instance.replace(weight=2),
        instance.replace(tuple_pico_rate=instance.tuple_pico_rate * 2),
        dc_gym.scenario(instance, users=5).sample(0),
    ):
        assert made.accepted == DOUBTS
    with pytest.raises(InputError, match="accepted must be a list of names"):
        drive(accepted="operators")


def test_a_site_list_hands_on_what_was_accepted(tmp_path):
    listed().save(path := tmp_path / "sites.npz")
    assert dc_gym.scenario(path, users=3).sample(0).accepted == DOUBTS
    assert dc_gym.world({"file": str(path), "users": 3}, frames=2).sample(0).cells.accepted == DOUBTS


def test_a_population_of_a_log_splits_into_unbroken_stretches():
    def rows(instance, split):
        return (dc_gym.scenario(instance, users=25).sample(0, split).tuple_pico_rate[:, 0] - 1).tolist()

    log = drive(in_time_order=True)
    assert max(rows(log, "train")) < 50
    assert rows(log, "validation") + rows(log, "test") == list(range(50, 100))
    assert min(rows(drive(), "test")) < 50
    assert log.take_users([1, 5]).in_time_order and not log.take_users([5, 1]).in_time_order
