"""Damaged files give an `InputError`, or an instance that the kernels can take.

For a longer run, set DC_GYM_FUZZ to the number of rounds.
"""

import io
import json
import os
import random
import re
import tracemalloc
import zipfile

import numpy as np
import pytest

import dc_gym
from dc_gym import InputError, Instance, Trace
from dc_gym.sites import Sites
from oracles.tables import (
    GPX,
    SAMPLES,
    SUMO,
    as_matlab,
    as_parquet,
    as_workbook,
    read_sample,
    typed_rows,
)

ROUNDS = int(os.environ.get("DC_GYM_FUZZ", "150"))
MOST_BYTES = 50e6

pytestmark = pytest.mark.filterwarnings("error")

FIELDS = [
    *(b"", b" ", b'"', b'""', b",", b";", b"\t", b"\n", b"\r", b"\0", b"\xff\xfe", b"\xef\xbb\xbf", b"\xe9"),
    *(b"nan", b"inf", b"-inf", b"1e999", b"1e-320", b"1e30", b"-0", b"0", b"-1", b"100", b"-299", b"9" * 400),
    *(b"1,5", b"1.234", b"90", b"180", b"101", b"(W)", b"[", "²٣".encode(), b"x" * 3000),
    *(b"user", b"cell", b"id", b"name", b"rsrp", b"weight", b"max_rate", b"x", b"y", b"lat", b"parent"),
    *(b"tier", b"band", b"macro", b"pico", b"M2", b"P1", b"Total"),
    *(b"time", b"date", b"n1_pci", b"node", b"dBm", b"power_w", b"position", b"12 34 56 N", b"POINT (1 2)"),
    *(b"23:59:59", b"31/02/2024 1:00", b"Mar 1 9:00 +99", b"9999-12-31 23:59:59", b"1e18", b"-200", b"# end"),
]
NUMBERS = [-2, -1, 0, 1, 3, 2**31, 2**62, 1e30, 1e308, 1e-320, 0.5, np.nan, np.inf, -np.inf]
JSON_VALUES = [None, True, -1, 0, 2, 10**30, 1.5, "", "1", [], ["a"], [[], {}], {}, {"a": 1}]


def damaged_bytes(data, chance):
    at = chance.randrange(len(data) + 1)
    noise = chance.randbytes(chance.randint(1, 4))
    return chance.choice(
        [
            data[:at],
            data[:at] + noise + data[at:],
            data[:at] + noise + data[at + len(noise) :],
            data[:at] + data[at + chance.randint(1, 20) :],
            data[:at] + data[chance.randrange(at + 1) :],
        ]
    )


def damaged_table(data, chance):
    for _ in range(chance.randint(1, 3)):
        if chance.random() < 0.25:
            data = damaged_bytes(data, chance)
        else:
            parts = re.split(rb"([,\n])", data)
            parts[chance.randrange(0, len(parts), 2)] = chance.choice(FIELDS)
            data = b"".join(parts)
    return data


def damaged_array(array, chance):
    array = np.array(array, dtype=chance.choice([array.dtype, float]))
    if chance.random() < 0.6:
        with np.errstate(all="ignore"):
            array.flat[chance.randrange(array.size)] = np.array(chance.choice(NUMBERS)).astype(array.dtype)
        return array
    with np.errstate(all="ignore"):
        kinds = [array.astype(kind) for kind in ("U8", "S8", ">f4", "c16", "u1", "?", "M8[s]", "O", "i8,f8")]
    return chance.choice([array[:-1], array[:0], array.T, array[None], array.ravel(), array.flat[0], *kinds])


def damaged_archive(data, chance):
    """Damage inside a valid zip file, which its checksums do not catch."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    name, way, stored = chance.choice(list(members)), chance.random(), io.BytesIO()
    if way < 0.05:
        del members[name]
    elif way < 0.2:
        members[name] = damaged_bytes(members[name], chance)
    elif way < 0.25:
        members[name] = re.sub(rb"\((\d+),", rb"(\g<1>000000000,", members[name]).replace(b" " * 9, b"", 1)
    elif way < 0.5 or name == "header.npy":
        header = json.loads(np.load(io.BytesIO(members["header.npy"])).item())
        header[chance.choice(list(header))] = chance.choice(JSON_VALUES)
        np.save(stored, np.array(json.dumps(header).encode()))
        members["header.npy"] = stored.getvalue()
    else:
        np.save(stored, damaged_array(np.load(io.BytesIO(members[name])), chance))
        members[name] = stored.getvalue()
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def fuzz(attempt, rounds):
    """Both outcomes must occur, or the damage is too light or too heavy to test anything."""
    outcomes = set()
    tracemalloc.start()
    try:
        for seed in range(rounds):
            try:
                instance = attempt(random.Random(seed))
            except InputError as error:
                assert len(str(error)) < 2000, seed
                outcomes.add("refused")
            else:
                use(instance)
                outcomes.add("read")
        assert tracemalloc.get_traced_memory()[1] < MOST_BYTES
    finally:
        tracemalloc.stop()
    assert outcomes == {"read", "refused"}


def use(instance):
    if isinstance(instance, Sites):
        instance = dc_gym.scenario(instance, users=2).sample(0)
    if isinstance(instance, Trace):
        instance = next(instance.instances())
    assert Instance.from_arrays(*instance.to_arrays()) == instance
    allocation = dc_gym.allocate(instance.replace(min_rate=0), instance.tuple_pico[:, 0])
    assert np.isfinite(allocation.value)


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        *((name, {}) for name in SAMPLES),
        ("register", {"where": {"Operator": "Alfa"}, "within": (48.86, 2.35, 5), "skip_bad_rows": True}),
        ("log", {"time_column": "Time", "skip_bad_rows": True}),
        ("routes", {"speed_kmh": 300, "skip_bad_rows": True, "frame_seconds": 10}),
    ],
)
def test_damaged_tables(tmp_path, name, keywords):
    def attempt(chance):
        return read_sample(tmp_path, name, damaged_table(SAMPLES[name].encode(), chance), **keywords)

    use(read_sample(tmp_path, name, **keywords))
    fuzz(attempt, ROUNDS)


def damaged_xml(data, chance):
    if chance.random() < 0.3:
        return damaged_bytes(data, chance)
    parts = re.split(rb'([<>"])', data)
    parts[chance.randrange(0, len(parts), 2)] = chance.choice(FIELDS)
    return b"".join(parts)


def damaged_workbook(data, chance):
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(packed := io.BytesIO(), "w") as new:
        hit = chance.choice([*old.namelist(), *["xl/worksheets/sheet1.xml"] * 9])
        for name in old.namelist():
            new.writestr(name, damaged_xml(old.read(name), chance) if name == hit else old.read(name))
    return packed.getvalue()


def overwritten(data, chance):
    """Damage that leaves every offset where it was."""
    data = bytearray(data)
    for _ in range(chance.randint(1, 3)):
        data[chance.randrange(len(data))] = chance.choice([0, 1, 127, 255, chance.randrange(256)])
    return bytes(data)


FORMATS = {
    "GPX": ("routes", GPX.encode, damaged_xml),
    "SUMO": ("routes", SUMO.encode, damaged_xml),
    "workbook": ("sites", lambda: as_workbook(Data=typed_rows(SAMPLES["sites"])), damaged_workbook),
    "Parquet": ("long", lambda: as_parquet(SAMPLES["long"]), overwritten),
    "MATLAB": ("wide", lambda: as_matlab(power=np.full((3, 4), -80.5), title="a run"), overwritten),
}


@pytest.mark.parametrize("kind", FORMATS)
def test_damaged_files_of_other_formats(tmp_path, kind):
    name, make, damage = FORMATS[kind]
    use(read_sample(tmp_path, name, data := make()))
    fuzz(lambda chance: read_sample(tmp_path, name, damage(data, chance)), ROUNDS // 4)


@pytest.mark.parametrize("damage", [damaged_bytes, damaged_archive])
def test_damaged_instance_files(tmp_path, damage):
    use(instance := read_sample(tmp_path, "sites"))
    instance.save(path := tmp_path / "instance.npz")
    data = path.read_bytes()

    def attempt(chance):
        path.write_bytes(damage(data, chance))
        return Instance.load(path)

    fuzz(attempt, 2 * ROUNDS)
