"""Only a kernel that Python calls gets machine code. Those that it calls are translated and linked into it.

Numba optimises each function together with all that it calls, and makes machine code of the lot. In a chain
of calls it would therefore compile the last link once for every link, which doubles the time of a first run.
"""

from typing import Any, NamedTuple

from llvmlite import binding as llvm
from numba.core import codegen, compiler, types, typing

from dc_gym.compiled.cache import SourceKeyedCache
from dc_gym.compiled.progress import compiling


class _WholeProgramLibrary(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        # Nothing outside calls these copies of the callees, so LLVM may drop the arguments that they ignore.
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = llvm.Linkage.internal
        super()._optimize_final_module()


class _LinkOnlyLibrary(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _Callee(NamedTuple):
    """A kernel for one signature, as LLVM's intermediate code."""

    target_context: Any
    library: Any
    descriptor: Any
    signature: Any
    environments: tuple[Any, ...]  # Numba finds them by name, but only while somebody holds them.

    def _reduce(self) -> tuple[Any, ...]:
        self.descriptor.typemap = self.descriptor.calltypes = None  # They are not needed, and may not pickle.
        return self.library._final_module.as_bitcode(), self.descriptor, self.signature, self.environments

    @classmethod
    def rebuild(cls, target_context: Any, bitcode: bytes, descriptor: Any, *rest: Any) -> "_Callee":
        library = _LinkOnlyLibrary(target_context.codegen(), descriptor.qualname)
        library._final_module = llvm.parse_bitcode(bitcode)
        library._finalize_final_module()
        return cls(target_context, library, descriptor, *rest)


class Callees:
    """Answers, in a dispatcher's place, numba's two questions about a call from another kernel."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._cache = SourceKeyedCache(dispatcher.py_func, "callee.nbc", _Callee.rebuild)
        self._known: dict[tuple[Any, ...], _Callee] = {}

    def get_call_template(self, arguments: Any, keywords: Any) -> tuple[Any, ...]:
        """The call's types."""
        parameters, arguments = self._dispatcher.fold_argument_types(arguments, keywords)
        # Otherwise a kernel would be translated again for each constant, and for an int32, that it is passed.
        arguments = tuple(types.int64 if kind == types.int32 else types.unliteral(kind) for kind in arguments)
        if arguments not in self._known:
            context = self._dispatcher.targetctx
            callee = self._cache.load_overload(arguments, context) or self._translate(arguments)
            context.insert_user_function(callee.library, callee.descriptor, [callee.library])
            self._known[arguments] = callee
        name, signatures = self._dispatcher.__name__, [self._known[arguments].signature]
        return typing.make_concrete_template(name, name, signatures), parameters, arguments, {}

    def get_overload(self, signature: Any) -> Any:
        """The key under which the call's code was inserted."""
        return self._known[tuple(getattr(signature, "args", signature))].library

    def _translate(self, arguments: tuple[Any, ...]) -> _Callee:
        context = self._dispatcher.targetctx
        library = _LinkOnlyLibrary(context.codegen(), self._dispatcher.__qualname__)
        result = _compile(self._dispatcher, arguments, library)
        library.finalize()
        environments = tuple(result._find_referenced_environments())
        callee = _Callee(context, library, result.fndesc, result.signature, environments)
        self._cache.save_overload(arguments, callee)
        return callee


def compile_for_python(dispatcher: Any, arguments: tuple[Any, ...], return_type: None) -> Any:
    """A kernel's machine code, with all its callees'."""
    library = _WholeProgramLibrary(dispatcher.targetctx.codegen(), dispatcher.__qualname__)
    library.enable_object_caching()
    result = _compile(dispatcher, arguments, library)
    # An environment holds a function's Python constants, which `print` and some exceptions need.
    for environment in result._find_referenced_environments():
        library.codegen.set_env(environment.env_name, environment)
    return result


def _compile(dispatcher: Any, arguments: tuple[Any, ...], library: Any) -> Any:
    flags: Any = compiler.Flags()
    dispatcher.targetdescr.options.parse_as_flags(flags, dispatcher.targetoptions)
    if isinstance(library, _LinkOnlyLibrary):
        flags.no_compile = flags.no_cpython_wrapper = True
    contexts = dispatcher.typingctx, dispatcher.targetctx
    with compiling():
        return compiler.compile_extra(*contexts, dispatcher.py_func, arguments, None, flags, {}, library)
