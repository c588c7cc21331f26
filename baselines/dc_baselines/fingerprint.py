"""A hash of a method's code and weights, so that a resumed comparison notices when they have changed."""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np

# Far enough for an agent, its function, a model that the function uses, and the model's network.
DEPTH = 4


def fingerprint(target: Any) -> str:
    """Hash the source of a function or class, and the arrays and torch weights within its reach.

    Other state is left out, since a solver may count its calls and still be the same solver.
    """
    digest = hashlib.sha256(_source(target))
    for part in _parts(target, DEPTH):
        digest.update(part)
    return digest.hexdigest()[:16]


def _source(target: Any) -> bytes:
    code = target if inspect.isroutine(target) or inspect.ismodule(target) else type(target)
    with contextlib.suppress(OSError, TypeError):
        return inspect.getsource(code).encode()
    # A function typed at a prompt has no source.
    compiled = getattr(code, "__code__", None)
    constants = [each for each in compiled.co_consts if not inspect.iscode(each)] if compiled else []
    return (compiled.co_code + _plain([*compiled.co_names, *constants])) if compiled else repr(code).encode()


def _plain(values: list[Any]) -> bytes:
    return repr([each for each in values if isinstance(each, str | int | float)]).encode()


def _parts(target: Any, depth: int) -> Iterator[bytes]:
    within: list[Any] = []
    if inspect.isclass(target) or inspect.ismodule(target):
        return
    if isinstance(target, np.ndarray):
        yield b"" if target.dtype.hasobject else target.tobytes()
    elif hasattr(target, "state_dict") and hasattr(target, "named_parameters"):
        tensors = (each for each in target.state_dict().values() if hasattr(each, "detach"))
        yield from (each.detach().cpu().double().numpy().tobytes() for each in tensors)
    elif isinstance(target, functools.partial):
        within = [target.func, *target.args, *target.keywords.values()]
        yield _plain(within)
    elif inspect.ismethod(target):
        within = [target.__self__]
    elif inspect.isfunction(target):
        within = [*(target.__defaults__ or ()), *(target.__kwdefaults__ or {}).values()]
        yield _source(target) + _plain(within)
        with contextlib.suppress(ValueError):
            used = inspect.getclosurevars(target)
            within += [value for _, value in sorted((dict(used.globals) | dict(used.nonlocals)).items())]
    elif hasattr(target, "get_parameters") and hasattr(target, "policy"):
        within = [target.policy]  # The rest of a Stable-Baselines3 model is buffers.
    else:
        within = [value for name, value in getattr(target, "__dict__", {}).items() if name[:1] != "_"]
    for each in within if depth else ():
        yield from _parts(each, depth - 1)
