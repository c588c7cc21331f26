"""A hash of all that decides a solver's answers, so that stored work is never taken for another's."""

import collections
import contextlib
import dis
import enum
import functools
import hashlib
import inspect
import itertools
import logging
import os
import sys
import types
from collections.abc import Iterator, Mapping
from typing import Any

import gymnasium
import numpy as np

_OURS = ("dc_gym", "dc_baselines", "dc_agents", "dc_experiments")
_PLAIN = (str, bytes, int, float, complex, range, slice, type(None), np.generic, np.dtype, enum.Enum)
_SOLVING_METHODS = ("solve", "__call__", "act", "reset")


def fingerprint(target: Any, *arguments: Any) -> str:
    """Hash a function or an object, its arguments, and the code, constants and weights that they can reach.

    The user's own code is followed from module to module, and an installed library's is known by its name.
    A solver's count of its calls and a list that it appends to are left out. So are the files that it opens.
    """
    home = _package(target if inspect.isroutine(target) else type(target))
    digest = hashlib.sha256()
    # Holding each value keeps its id from being used again.
    seen: dict[int, tuple[int, Any]] = {}
    waiting = collections.deque([target, *arguments])
    while waiting:
        value = waiting.popleft()
        if isinstance(value, _PLAIN):
            digest.update(repr(value).encode() + b"\0")
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            digest.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        elif id(value) in seen:
            digest.update(f"again {seen[id(value)][0]}".encode())
        else:
            if not isinstance(value, tuple | frozenset):  # Python shares equal ones or not, as it pleases.
                seen[id(value)] = len(seen), value
            parts = list(_parts(value, home))
            digest.update(f"{type(value).__name__} of {len(parts)}".encode())
            waiting += parts
    return digest.hexdigest()[:16]


def say_reused(done: int, total: int, what: str, place: object) -> None:
    """Tell the user, on stderr, of any stored work that is taken in place of new."""
    if done:
        print(f"dc-gym: reused {done:,} of {total:,} {what} from {place}.", file=sys.stderr, flush=True)


def _parts(value: Any, home: str) -> Iterator[Any]:
    if isinstance(value, os.PathLike):
        yield os.fspath(value)
    elif isinstance(value, Mapping):
        yield from itertools.chain.from_iterable(value.items())
    elif isinstance(value, set | frozenset):
        yield from sorted(map(fingerprint, value))
    elif isinstance(value, list | tuple | collections.deque | np.ndarray):
        yield from value.tolist() if isinstance(value, np.ndarray) and not value.ndim else value
    elif isinstance(value, types.CodeType):
        yield from (value.co_code, value.co_names, value.co_consts)
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif inspect.ismethod(value):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, property | functools.cached_property):
        yield value.fget if isinstance(value, property) else value.func
    elif inspect.isfunction(value):
        yield from _function_parts(value, home)
    elif inspect.isclass(value) and _is_own(value, home):
        yield value.__bases__
        yield {name: each for name, each in vars(value).items() if name[:2] != "__" or callable(each)}
    elif inspect.isclass(value) or inspect.ismodule(value) or inspect.isbuiltin(value):
        yield value.__name__
    else:
        yield from _object_parts(value, home)


def _function_parts(function: types.FunctionType, home: str) -> Iterator[Any]:
    code, tallies = function.__code__, _tallies(function)
    yield from (function.__defaults__, function.__kwdefaults__)
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # The variable is not yet assigned.
            yield None if name in tallies else cell.cell_contents
    if not _is_own(function, home):
        yield function.__qualname__
        return
    yield code
    steps = list(_instructions(code))
    names = dict.fromkeys(step.argval for step in steps if step.opcode in dis.hasname)
    used = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")} - tallies
    reached = [function.__globals__[name] for name in sorted(used & function.__globals__.keys())]
    # Of the user's own modules, such as one of settings, only the names that this code spells are read.
    for value in reached:
        yield value
        if inspect.ismodule(value) and _is_own(value, home):
            members = [vars(value)[name] for name in names if name in vars(value) and name not in tallies]
            reached += [each for each in members if not any(each is other for other in reached)]


def _object_parts(value: Any, home: str) -> Iterator[Any]:
    kind = type(value)
    if hasattr(kind, "detach") and hasattr(kind, "numpy"):  # A torch tensor, on any device.
        yield value.detach().cpu().double().numpy()
    elif hasattr(kind, "state_dict") and hasattr(kind, "named_parameters"):
        yield list(value.state_dict().values())
        for layer in value.modules():
            yield type(layer)
            if _is_own(type(layer), home):
                yield {
                    key: each for key, each in _state(layer).items() if key[0] != "_" and key != "training"
                }
    elif hasattr(kind, "get_parameters") and hasattr(value, "policy"):
        yield value.policy  # The rest of a Stable-Baselines3 model is buffers.
    elif hasattr(kind, "normalize_obs"):
        yield [getattr(value, name, None) for name in ("obs_rms", "norm_obs", "clip_obs")]
    elif _package(kind) == "dc_agents" and hasattr(kind, "weights"):
        yield from (value.objective, value.env, value.weights)  # A policy is the same wherever its file is.
    elif _package(kind) == "dc_gym" and (hasattr(value, "plan") or hasattr(value, "digest")):
        yield value.plan if hasattr(value, "plan") else value.digest()  # The rest is room for kernels.
    elif _package(kind) == "dc_gym" and kind.__name__ == "World":
        yield value.__reduce__()
    elif isinstance(value, np.random.Generator):
        # A seed that the user chose is short, and the system's is new in every process.
        seed = getattr(value.bit_generator.seed_seq, "entropy", None)
        yield None if isinstance(seed, int) and seed >= 2**64 else seed
    elif "__wrapped__" in _state(value):  # Compiled by numba, cached, or a static or class method.
        yield value.__wrapped__
    elif hasattr(kind, "__array__"):  # A table of pandas, or the like.
        yield np.asarray(value)
    elif not isinstance(value, logging.Logger | gymnasium.Env | gymnasium.vector.VectorEnv):
        # An object written in C, such as a date or a ufunc, shows what it holds only in its repr.
        yield from (kind, _state(value) or (" at 0x" not in repr(value) and repr(value)))


def _state(value: Any) -> dict[str, Any]:
    """An object's attributes, without its caches and tallies."""
    kind = type(value)
    slots = (
        name for base in kind.__mro__ for name in vars(base) if inspect.ismemberdescriptor(vars(base)[name])
    )
    state = {name: getattr(value, name, None) for name in slots if name != "__weakref__"}
    # Our own objects leave their caches out when they are pickled.
    pickles = _package(kind) in _OURS and "__getstate__" in vars(kind)
    state |= value.__getstate__() if pickles else getattr(value, "__dict__", {})
    tallies = set().union(*(_tallies(getattr(kind, name, None)) for name in _SOLVING_METHODS))
    return {
        name: each
        for name, each in sorted(state.items())
        if name not in tallies and not isinstance(getattr(kind, name, None), functools.cached_property)
    }


def _tallies(function: Any) -> set[str]:
    """The outer variables and the attributes that a function appends to, or counts in with `+= 1`."""
    if not inspect.isfunction(function):
        return set()
    steps = list(_instructions(function.__code__))
    return {
        name.argval
        for name, then, last in zip(steps, steps[1:], steps[2:], strict=False)
        if name.opname in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR")
        and (then.argval == "append" or (then.argval, last.argrepr) == (1, "+="))
    }


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _instructions(inner)


def _package(code: Any) -> str:
    module = code.__name__ if inspect.ismodule(code) else getattr(code, "__module__", None)
    return str(module).partition(".")[0]


def _is_own(code: Any, home: str) -> bool:
    """Whether a function, class or module is the user's, and so may change with no change of version."""
    package = _package(code)
    if package in _OURS or package in sys.stdlib_module_names:
        return False
    path = getattr(sys.modules.get(package), "__file__", None) or ""
    return package == home or not ("site-packages" in path or "dist-packages" in path)
