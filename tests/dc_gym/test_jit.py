import os
import subprocess
import sys

import numpy as np
import pytest

from dc_gym.compiled.jit import kernel

HEAD = "from dc_gym.compiled.jit import kernel\n"


@pytest.fixture
def run(tmp_path):
    """A fresh process runs a kernel that calls one in another file. Gives (result, whether it compiled)."""
    package = tmp_path / "toy"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "outer.py").write_text(
        HEAD + "from toy.inner import base\n@kernel\ndef top():\n  return base() + 1\n"
    )

    def run(base, cache=tmp_path / "cache"):
        (package / "inner.py").write_text(HEAD + f"@kernel\ndef base():\n  return {base}\n")
        program = [sys.executable, "-B", "-c", "from toy.outer import top; print(top())"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        done = subprocess.run(
            program, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        )
        return int(done.stdout), "compiling" in done.stderr

    return run


def test_a_changed_kernel_is_never_served_from_the_old_cache(run):
    assert [run(1), run(1), run(5)] == [(2, True), (2, False), (6, True)]


def test_with_nowhere_to_write_it_compiles_each_time(run, tmp_path):
    (tmp_path / "file").touch()
    assert [run(1, tmp_path / "file"), run(5, tmp_path / "file")] == [(2, True), (6, True)]


def test_a_damaged_cache_is_compiled_again(run, tmp_path):
    run(1)
    for path in (tmp_path / "cache").rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:100])
    assert run(1) == (2, True)


def test_a_kernel_compiles_once_for_constants_and_for_both_widths_of_integer(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    @kernel
    def doubled(number):
        return 2 * number

    @kernel
    def total(narrow, wide):
        return doubled(narrow[0]) + doubled(wide) + doubled(100)

    assert total(np.array([1], np.int32), 10) == 222
    assert len(doubled.signatures) == 1
