import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from dc_gym.compiled.intrinsics import prefetch, trailing_zeros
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

    def run(base, cache=tmp_path / "cache", **variables):
        (package / "inner.py").write_text(HEAD + f"@kernel\ndef base():\n  return {base}\n")
        program = [sys.executable, "-B", "-c", "from toy.outer import top; print(top())"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | variables
        done = subprocess.run(
            program, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        )
        run.said = done.stderr
        return int(done.stdout), "compiling" in done.stderr

    return run


def test_a_changed_kernel_is_never_served_from_the_old_cache(run):
    assert [run(1), run(1), run(5)] == [(2, True), (2, False), (6, True)]


def test_with_nowhere_to_write_it_compiles_each_time(run, tmp_path):
    (tmp_path / "file").touch()
    assert [run(1, tmp_path / "file"), run(5, tmp_path / "file")] == [(2, True), (6, True)]
    assert run.said.count("cannot keep its compiled kernels") == 1


def test_each_processor_has_its_own_files(run):
    assert [run(1), run(1, NUMBA_CPU_NAME="generic"), run(1)] == [(2, True), (2, True), (2, False)]


def test_kernels_refuse_to_run_uncompiled(run):
    with pytest.raises(subprocess.CalledProcessError) as refusal:
        run(1, NUMBA_DISABLE_JIT="1")
    assert "NUMBA_DISABLE_JIT is set" in refusal.value.stderr


@pytest.mark.parametrize("damage", [lambda old: old[:100], lambda old: old[:400] + bytes(200) + old[600:]])
def test_a_damaged_cache_is_compiled_again(run, tmp_path, damage):
    run(1)
    for path in (tmp_path / "cache").rglob("*.nbc"):
        path.write_bytes(damage(path.read_bytes()))
    assert [run(1), run(1)] == [(2, True), (2, False)]


def test_a_kernel_compiles_once_for_constants_and_for_both_widths_of_integer(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    @kernel
    def doubled(number):
        return 2 * number

    @kernel
    def total(narrow, wide):
        return doubled(narrow[0]) + doubled(wide) + doubled(100)

    assert total(np.array([1], np.int32), 10) == 222
    assert len(doubled.get_overload.__self__._known) == 1


def test_only_the_kernel_that_python_calls_gets_machine_code(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    @kernel
    def checked(number):
        print("checking", number)
        if number < 0:
            raise ValueError("negative:", number)
        return number

    @kernel
    def next_to(number):
        return checked(number) + 1

    assert (next_to(2), capsys.readouterr().out) == (3, "checking 2\n")
    with pytest.raises(ValueError, match="'negative:', -4"):
        next_to(-4)
    assert not checked.signatures
    assert checked(7) == 7


def test_a_cached_callee_serves_a_new_caller(run, tmp_path):
    run(1)
    (callee,) = (tmp_path / "cache").rglob("*.callee.nbc")
    written = callee.stat().st_mtime_ns
    outer = tmp_path / "toy" / "outer.py"
    outer.write_text(outer.read_text().replace("+ 1", "+ 10"))
    assert run(1) == (11, True)
    assert callee.stat().st_mtime_ns == written


def test_the_intrinsics_do_what_plain_code_would():
    @kernel
    def lowest_bits(numbers):
        for index in range(len(numbers)):
            prefetch(numbers, index)
            numbers[index] = trailing_zeros(numbers[index])

    numbers = np.array([1, 12, 2**62, -(2**63)])
    lowest_bits(numbers)
    assert numbers.tolist() == [0, 2, 62, 63]


def test_a_kernel_that_does_not_allocate_counts_no_references():
    @kernel(allocates=False)
    def fresh():
        return np.empty(3).size

    with pytest.raises(numba.TypingError):
        fresh()
