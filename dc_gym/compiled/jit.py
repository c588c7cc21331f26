"""The one decorator for compiled kernels."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, overload

import numba

from dc_gym.compiled.cache import SourceKeyedCache
from dc_gym.compiled.linking import Callees, compile_for_python
from dc_gym.errors import InputError

_numba: Any = numba  # Its type stubs leave out the settings and the options that we need.

# Ids whose columns begin alike share kernels. Numba compiles each exactly, but remarks on the likeness.
warnings.filterwarnings("ignore", "(?s).*has been considered a subtype", module="dc_gym")

Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, allocates: bool = True, inner: bool = False) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, allocates: bool = True, inner: bool = False) -> Any:
    """Compile a function on first use. It releases the GIL, and divides by zero as NumPy does.

    It may call other kernels, but not itself.

    Args:
        allocates: False for a kernel that creates and returns no array. That drops reference counting, which
            costs more than a small kernel's own work.
        inner: True for a small step that only other kernels call. It is inlined, and Python cannot call it.
    """
    if function is None:
        return functools.partial(kernel, allocates=allocates, inner=inner)
    if _numba.config.DISABLE_JIT:
        return _refuse_to_interpret
    dispatcher = _numba.njit(
        nogil=True,
        error_model="numpy",
        no_cfunc_wrapper=True,
        no_cpython_wrapper=inner,
        forceinline=inner,
        _nrt=allocates,
    )(function)
    dispatcher._cache = SourceKeyedCache(function)
    dispatcher._compiler.compile = functools.partial(compile_for_python, dispatcher)
    callees = Callees(dispatcher)
    dispatcher.get_call_template, dispatcher.get_overload = callees.get_call_template, callees.get_overload
    return dispatcher


def _refuse_to_interpret(*_: Any) -> None:
    raise InputError("dc-gym's kernels run only compiled, and NUMBA_DISABLE_JIT is set. Unset it")
