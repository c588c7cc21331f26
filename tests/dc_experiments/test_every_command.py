"""What holds for every command: help, and a clean end whatever goes wrong outside."""

import contextlib
import errno
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer

from dc_experiments.cli import COMMANDS, IMPORTS, app, main
from dc_experiments.cli.options import parse_settings
from dc_gym import InputError
from dc_gym.support.storage import is_empty_folder, locked

EVERY = [*COMMANDS, *(f"import {name}" for name in IMPORTS)]
TINY = "--scenario small --set users=4"
# Each writes under out/, and needs that package.
WRITERS = {
    "demo": ("--steps 1 --instances 1 --out out/demo", "torch"),
    "train": (f"{TINY} --steps 1 --out out/run", "torch"),
    "imitate": (f"{TINY} --episodes 2 --steps 1 --out out/run", "torch"),
    "compare": (f"{TINY} --methods random --instances 2 --out out/report", "numpy"),
    "solve": ("small --out out/served.csv", "numpy"),
    "tune": ("--set frames=2 --method guard --generations 1 --traces 1 --out out/guard.toml", "numpy"),
    "dataset": (f"{TINY} --episodes 2 --id new-v0", "minari"),
    "export": ("old-v0 --out out/steps.npz", "minari"),
    "paper": ("--drops 1 --set picos_per_macro=1 --out out/figures", "numpy"),
    "suite": ("small --objective wsr --out out/suite", "numpy"),
    "import sites": ("sites.csv --out out/city.npz", "numpy"),
    "import routes": ("routes.csv --sites sites.csv --out out/trace.npz", "numpy"),
    "import signals": ("signals.csv --cells cells.csv --out out/drive.npz", "numpy"),
}
INPUTS = {
    "sites.csv": "x,y,tier\n0,0,macro\n200,0,pico\n",
    "signals.csv": "user,cell,rsrp\nu,m,-80\nu,p,-90\n",
    "routes.csv": "time,x,y\n0,10,10\n1,20,10\n2,30,10\n",
    "cells.csv": "cell,tier\nm,macro\np,pico\n",
}

_watchers = []
sys.addaudithook(lambda event, arguments: _watchers and _watchers[0](event, arguments))


@contextlib.contextmanager
def on_writing(folder, events, fault):
    """Raise `fault(path)` when Python writes under `folder`. File modes would not stop a root user."""

    def watch(event, arguments):
        if event in events and isinstance(arguments[0], str | os.PathLike):
            path = Path(arguments[0]).absolute()
            reads = event == "open" and not arguments[2] & (os.O_WRONLY | os.O_RDWR)
            if folder in path.parents and not reads:
                raise fault(str(path))

    _watchers.append(watch)
    try:
        yield
    finally:
        _watchers.clear()


def read_only(folder):
    return on_writing(folder, ("open", "os.mkdir"), lambda path: OSError(errno.EROFS, "Read-only", path))


def interrupted(folder):
    """Ctrl-C at the worst moment: a file is written, and not yet in its place."""
    return on_writing(folder, ("os.rename",), KeyboardInterrupt)


@contextlib.contextmanager
def full_disk(folder):
    """The system refuses to let any file grow past 100 bytes."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_every_command_that_writes_is_tried():
    assert {name for name in EVERY if "--out" in flags_of(name)} | {"dataset"} == set(WRITERS)


@pytest.mark.parametrize("fault", [read_only, interrupted, full_disk])
@pytest.mark.parametrize("name", WRITERS)
def test_a_fault_outside_ends_in_one_line_and_no_damaged_file(name, fault, tmp_path, monkeypatch, capsys):
    arguments, package = WRITERS[name]
    pytest.importorskip(package)
    monkeypatch.chdir(tmp_path)
    for file, text in INPUTS.items():
        Path(file).write_text(text)
    out = tmp_path / "out"
    out.mkdir()
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "in" if name == "export" else out))
    if name == "export":
        assert main(shlex.split(f"dataset {TINY} --episodes 1 --id old-v0")) == 0
        capsys.readouterr()

    with fault(out):
        status = main(shlex.split(f"{name} {arguments}"))

    errors = capsys.readouterr().err
    assert "Traceback" not in errors
    if fault is interrupted:
        assert (status, errors.splitlines()[-1]) == (130, "Interrupted.")
    else:
        assert status == 2
        assert re.fullmatch(r"Error: .*out.*(Read-only|too large).*", errors.splitlines()[-1])
    for path in out.rglob("*"):
        assert not path.name.startswith(".partial")
        if path.suffix == ".json":
            json.loads(path.read_bytes())
        elif path.suffix == ".npz":
            dict(np.load(path))
        elif path.suffix in (".csv", ".jsonl"):
            assert path.read_bytes().endswith(b"\n")


@pytest.mark.parametrize("name", ["compare", "paper", "suite"])
def test_a_folder_that_another_command_is_writing_is_refused(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    arguments = shlex.split(WRITERS[name][0])
    with locked(arguments[-1]):
        assert main([name, *arguments]) == 2
        assert is_empty_folder(Path(arguments[-1]))
    assert "another dc-gym command is writing" in capsys.readouterr().err


def flags_of(name):
    command = typer.main.get_command(app)
    for word in name.split():
        command = command.commands[word]
    return {flag for parameter in command.params for flag in parameter.opts}


@pytest.mark.parametrize("name", EVERY)
def test_help_has_an_example_whose_flags_exist(name, capsys):
    assert main([*name.split(), "--help"]) == 0
    example = re.search(r"Examples?:\n((?: {4}.*\n)+)", capsys.readouterr().out)[1]
    assert example.lstrip().startswith(f"dc-gym {name}")
    assert set(re.findall(r"--[a-z-]+", example)) <= flags_of(name)


def dc_gym(*arguments, **streams):
    return subprocess.run([sys.executable, *arguments], stderr=subprocess.PIPE, text=True, **streams)


def test_help_imports_nothing_heavy():
    imports = dc_gym("-X", "importtime", "-m", "dc_experiments.cli", "--help", stdout=subprocess.PIPE)
    assert "compare" in imports.stdout
    loaded = set(re.findall(r"\| +(\w+)", imports.stderr))
    assert "typer" in loaded
    assert not loaded & {"dc_gym", "gymnasium", "matplotlib", "numba", "numpy", "torch"}


def test_a_closed_pipe_ends_in_silence():
    reader, writer = os.pipe()
    os.close(reader)
    ended = dc_gym("-m", "dc_experiments.cli", "--version", stdout=writer)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (1, "")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_results_that_a_full_disk_refuses_are_an_error():
    with Path("/dev/full").open("w") as full:
        ended = dc_gym("-m", "dc_experiments.cli", "--version", stdout=full)
    assert (ended.returncode, ended.stderr) == (2, "Error: No space left on device\n")


def test_a_fault_of_ours_keeps_its_traceback(monkeypatch):
    monkeypatch.setattr("dc_experiments.comparison.contenders.gather", lambda *_, **__: int("ours"))
    with pytest.raises(ValueError, match="ours"):
        main(["compare", "--scenario", "small", "--methods", "gels"])


def test_settings_are_typed():
    texts = ["users=200", "band=in", "share=1e-1", "wrap=False", "limit=inf", "range=[1, 2.5]", "cut=none"]
    typed = [200, "in", 0.1, False, np.inf, [1, 2.5], None]
    assert list(parse_settings(texts).values()) == typed
    for bad in (["users"], ["users="], ["users=1", "users=2"]):
        with pytest.raises(InputError, match="--set"):
            parse_settings(bad)
