"""Hashes of a method's source and pickled state, so that stored work is never taken for another's.

No hash sees the files that a method opens, or all the code that it calls. So whoever reuses stored work also
replays some of it.
"""

import functools
import hashlib
import importlib.util
import inspect
import io
import pickle
import sys
from pathlib import Path
from typing import Any

import numpy as np

_OURS = ("dc_gym", "dc_baselines", "dc_agents")
_PROTOCOL = 4


def fingerprint(target: Any, *arguments: Any) -> str:
    """Hash a function or an object, and its arguments. What cannot be pickled counts by its class alone."""
    content = io.BytesIO()
    _Canonical(content).dump((target, arguments))
    return hashlib.sha256(content.getbuffer()).hexdigest()[:16]


@functools.cache
def package_fingerprint() -> str:
    """A hash of the source of all that decides our own methods' answers."""
    digest = hashlib.sha256()
    for spec in filter(None, map(importlib.util.find_spec, _OURS)):
        for path in sorted(Path(str(spec.origin)).parent.rglob("*.py")):
            digest.update(path.read_text("utf-8").encode())
    return digest.hexdigest()[:16]


def say_reused(done: int, total: int, what: str, place: object) -> None:
    """Tell the user, on stderr, of any stored work that is taken in place of new."""
    if done:
        print(f"dc-gym: reused {done:,} of {total:,} {what} from {place}.", file=sys.stderr, flush=True)


class _Canonical(pickle.Pickler):
    """Its pickles are the same in every process, hold code as source, and are never loaded."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, _PROTOCOL)
        self._functions: list[Any] = []

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, str):  # Pickle would tell equal strings from shared ones.
            return int.from_bytes(value.encode(errors="replace") + b"\1", "little")
        if isinstance(value, set | frozenset):
            return sorted(map(fingerprint, value))
        if inspect.isclass(value):
            return [_source(base) for base in value.__mro__]
        if inspect.ismodule(value):
            return [value.__name__]
        if inspect.isfunction(value):
            return self._function(value)
        if inspect.ismethod(value):
            return [value.__func__, value.__self__]
        if callable(value) and "__wrapped__" in getattr(value, "__dict__", ()):  # Compiled, or cached.
            return [value.__wrapped__]
        if hasattr(type(value), "detach"):  # A tensor's pickle holds its address.
            return [value.detach().cpu().double().numpy()]
        # The rest of Stable-Baselines3's models, policies and normalisers is buffers and caches.
        if hasattr(type(value), "get_parameters") and hasattr(value, "policy"):
            return [value.policy]
        if hasattr(type(value), "obs_to_tensor"):
            return [type(value), repr(value), list(value.state_dict().values())]
        if hasattr(type(value), "normalize_obs"):
            return [getattr(value, name, None) for name in ("obs_rms", "norm_obs", "clip_obs")]
        if _package(type(value)) == "dc_agents" and hasattr(value, "weights"):
            return [value.objective, value.env, value.weights]  # A policy is the same wherever its file is.
        return None

    def _function(self, function: Any) -> list[Any]:
        if function in self._functions:  # A closure may hold itself.
            return [self._functions.index(function)]
        self._functions.append(function)
        closed_over = inspect.getclosurevars(function).nonlocals
        return [_source(function), function.__defaults__, function.__kwdefaults__, closed_over]

    def reducer_override(self, value: Any) -> Any:
        if inspect.isroutine(value) or isinstance(value, np.ufunc):
            return NotImplemented
        try:
            value.__reduce_ex__(_PROTOCOL)
        except Exception:  # Locks, files and generators each refuse in a way of their own.
            return type(value), ()
        return NotImplemented


def _source(code: Any) -> str:
    """A function's or a class's own text. Ours and a library's go by their names."""
    package, name = _package(code), f"{code.__module__}.{code.__qualname__}"
    path = getattr(sys.modules.get(package), "__file__", None) or ""
    if package in (*_OURS, *sys.stdlib_module_names) or "-packages" in path:
        return name
    try:
        return inspect.getsource(code)
    except (OSError, TypeError):  # It was typed at a prompt.
        return name


def _package(code: Any) -> str:
    return str(code.__module__).partition(".")[0]
