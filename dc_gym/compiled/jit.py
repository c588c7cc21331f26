"""The one decorator for compiled kernels, with a disk cache that cannot serve stale code.

Numba's own cache watches only the file that defines a function, so it misses a change in a kernel that the
function calls. Ours is keyed on the source of the kernel's module and of all our modules that it imports.
"""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import multiprocessing
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import caching

_numba: Any = numba  # Its type stubs leave out the settings and the options that we need.

Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, allocates: bool = True, inner: bool = False) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, allocates: bool = True, inner: bool = False) -> Any:
    """Compile a function on first use. It releases the GIL, and divides by zero as NumPy does.

    Args:
        allocates: False for a kernel that creates and returns no array. That drops reference counting, which
            costs more than a small kernel's own work.
        inner: True for a small step that only other kernels call. It is inlined, and Python cannot call it.
    """
    if function is None:
        return functools.partial(kernel, allocates=allocates, inner=inner)
    if _numba.config.DISABLE_JIT:
        return function
    dispatcher = _numba.njit(
        nogil=True,
        error_model="numpy",
        no_cfunc_wrapper=True,
        no_cpython_wrapper=inner,
        forceinline=inner,
        _nrt=allocates,
    )(function)
    dispatcher._cache = _SourceKeyedCache(function)
    dispatcher.get_call_template = functools.partial(_call_with_plain_types, dispatcher.get_call_template)
    return dispatcher


def _call_with_plain_types(get_call_template: Callable[..., Any], arguments: Any, keywords: Any) -> Any:
    """Otherwise numba compiles a kernel again for each constant, and for an int32, that another passes it."""
    plain = (_numba.int64 if kind == _numba.int32 else _numba.types.unliteral(kind) for kind in arguments)
    return get_call_template(tuple(plain), keywords)


class _SourceKeyedCache(caching.NullCache):
    """Numba's cache, in a folder for each version of the sources. With nowhere to write, it does nothing."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._sources = _hash_of_sources(function.__module__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        compiled = None
        with contextlib.suppress(Exception):  # Whatever is wrong with a cached file, compiling cures it.
            compiled = self._open(sig).load_overload(sig, target_context)
        if compiled is None:
            _announce_compilation()
        return compiled

    def save_overload(self, sig: Any, cres: Any) -> None:
        with contextlib.suppress(Exception):
            self._open(sig).save_overload(sig, cres)

    def _open(self, signature: Any) -> Any:
        if self._sources is None:
            return caching.NullCache()
        # A folder for each signature too: two processes that save different ones can mix up numba's index.
        name = hashlib.sha256(str(tuple(getattr(signature, "args", signature))).encode()).hexdigest()[:8]
        folder = str(_cache_root() / f"{self._sources}-{name}")
        before, _numba.config.CACHE_DIR = _numba.config.CACHE_DIR, folder
        try:
            cache = caching.FunctionCache(self._function)
        finally:
            _numba.config.CACHE_DIR = before
        # When it cannot write there, numba falls back to a folder that is not keyed on the sources.
        return cache if cache.cache_path.startswith(folder) else caching.NullCache()


def _cache_root() -> Path:
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(base).absolute() / "dc-gym"


@functools.cache
def _announce_compilation() -> None:
    if multiprocessing.parent_process() is None:
        print("dc-gym: compiling kernels for this machine; later runs load them at once.", file=sys.stderr)


@functools.cache
def _hash_of_sources(module: str) -> str | None:
    """A hash of `module` and all that it imports from our packages or its own; None if it has no source."""
    own_package = module.partition(".")[0]
    sources: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in sources and (name.startswith("dc_") or name.partition(".")[0] == own_package):
            try:
                sources[name], imported = _read_module(name)
            except (AttributeError, KeyError, OSError, SyntaxError, TypeError, ValueError):
                return None
            waiting += [other for other in imported if other in sys.modules]
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()[:16]


@functools.cache
def _read_module(name: str) -> tuple[bytes, list[str]]:
    """A module's source, and the names that its top level may import as modules."""
    module = sys.modules[name]
    source = Path(cast(str, module.__file__)).read_bytes()
    imported = []
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parent = importlib.util.resolve_name("." * node.level + (node.module or ""), module.__package__)
            imported += [parent, *(f"{parent}.{alias.name}" for alias in node.names)]
    return source, imported
