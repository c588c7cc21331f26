"""A disk cache for kernels that cannot serve stale code.

Numba's own cache watches only the file that defines a function, so it misses a change in a kernel that the
function calls. Ours is keyed on the source of the kernel's module and of all our modules that it imports.
"""

import ast
import functools
import hashlib
import importlib.util
import os
import pickle
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
from numba.core import caching, compiler, config, serialize

from dc_gym.support.storage import write_bytes

_config: Any = config  # Its type stubs leave out the settings.


class SourceKeyedCache(caching.NullCache):
    """A file for each kernel, signature, version of the sources and processor, with a checksum in front.

    Numba's own files share an index, which processes on different processors can race for, and it runs
    damaged machine code unchecked.
    """

    def __init__(self, function: Any, suffix: str = "nbc", rebuild: Callable[..., Any] | None = None) -> None:
        """`rebuild` undoes the `_reduce` of what is kept, which by default is numba's compiled function."""
        self._name, self._suffix = f"{function.__module__}.{function.__name__}", suffix
        self._rebuild = rebuild or compiler.CompileResult._rebuild
        self._line = function.__code__.co_firstlineno
        self._sources = None if function.__closure__ else _hash_of_sources(function.__module__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        try:
            content = self._path(sig, target_context).read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                return self._rebuild(target_context, *pickle.loads(content[32:]))
        except OSError:
            pass
        except Exception as error:  # Compiling cures it, whatever it is.
            _warn_once(error)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if self._sources is None or cres.library.has_dynamic_globals:
            return
        try:
            content = serialize.dumps(cres._reduce())
            write_bytes(
                self._path(sig, cres.target_context),
                hashlib.sha256(content).digest() + content,
                overwrite=True,
            )
        except FileNotFoundError:  # Another process has begun to save the same kernel.
            pass
        except Exception as error:
            _warn_once(error)

    def _path(self, signature: Any, target_context: Any) -> Path:
        machine = target_context.codegen().magic_tuple(), sys.version, numba.__version__, np.__version__
        key = self._line, tuple(getattr(signature, "args", signature)), machine, _config.BOUNDSCHECK
        name = f"{self._name}-{hashlib.sha256(str(key).encode()).hexdigest()[:16]}.{self._suffix}"
        return cache_root() / str(self._sources) / name


_cache_failures: list[Exception] = []


def _warn_once(error: Exception) -> None:
    if not _cache_failures:
        _cache_failures.append(error)
        warnings.warn(
            f"dc-gym cannot keep its compiled kernels in {cache_root()} ({error}), so each run compiles "
            "them again. NUMBA_CACHE_DIR names another folder",
            RuntimeWarning,
            stacklevel=1,
        )


def cache_root() -> Path:
    """The folder for what dc-gym keeps between runs, and can make again."""
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(base).absolute() / "dc-gym"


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
